"""An input file with marks in it."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, Self

from hybridplug._base.errors import InputError
from hybridplug._problem.facts import UnusableValue
from hybridplug._program.decoding import encoding_of
from hybridplug._program.marks import filled

MAX_TEMPLATE_BYTES = 64 * 2**20


class Template(NamedTuple):
    name: str
    """Of the file that it becomes."""
    text: str
    encoding: str

    @classmethod
    def read(cls, name: str, source: Path) -> Self:
        if not source.is_file() or source.stat().st_size > MAX_TEMPLATE_BYTES:
            raise InputError(
                f"The template {source} must be a file of at most {MAX_TEMPLATE_BYTES >> 20} MiB."
            )
        data = source.read_bytes()
        encoding = encoding_of(data[:4096])
        # The bytes of any code page come back as they were.
        return cls(name, data.decode(encoding, "surrogateescape"), encoding)

    def filled(self, written: Mapping[str, str]) -> str:
        foreign = [
            text for mark, text in written.items() if not text.isascii() and mark in self.text
        ]
        if foreign and re.search("[\udc80-\udcff]", self.text):
            raise UnusableValue(
                f"The template of {self.name} is in an unknown code page, so {foreign[0]!r} "
                "cannot be written into it. Save the template as UTF-8."
            )
        return filled(self.text, written)
