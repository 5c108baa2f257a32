"""Text with `{{name}}` marks, and the encodings of a program's files."""

import codecs
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._problem.facts import UnusableValue

MAX_TEMPLATE_BYTES = 64 * 2**20

MARK = re.compile(r"\{\{\s*([^\s{}:,]+)\s*(?::([^{}]*))?\}\}")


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

    def filled(self, values: Mapping[str, Any]) -> bytes:
        foreign = [k for k, v in values.items() if isinstance(v, str) and not v.isascii()]
        if foreign and re.search("[\udc80-\udcff]", self.text):
            for name in set(foreign).intersection(names_in(self.text)):
                raise UnusableValue(
                    f"The template of {self.name} is in an unknown code page, so {values[name]!r} "
                    "cannot be written into it. Save the template as UTF-8."
                )
        return filled(self.text, values).encode(self.encoding, "surrogateescape")


def names_in(text: str) -> list[str]:
    """The variables that `text` marks. Refuses a format that suits neither numbers nor text."""
    marks = {match[0]: match for match in MARK.finditer(text)}.values()
    for match in marks:
        try:
            _formatted("", match)
        except UnusableValue:
            _formatted(1.0, match)
    return [match[1] for match in marks]


def filled(text: str, values: Mapping[str, Any]) -> str:
    def fill(match: re.Match[str]) -> str:
        if match[1] not in values:
            raise UnusableValue(str(unknown_name("variable", match[1], values)))
        return _formatted(values[match[1]], match)

    return MARK.sub(fill, text)


def encoding_of(start: bytes) -> str:
    marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
    # Without a mark, UTF-16 shows in the zero half of each digit and Latin letter.
    even, odd = start[::2].count(0), start[1::2].count(0)
    unmarked = "utf-16-le" if odd > even else "utf-16-be"
    return marks.get(start[:2]) or (unmarked if 8 * abs(odd - even) > len(start) else "utf-8")


def _formatted(value: Any, mark: re.Match[str]) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    spec = mark[2] or ""
    if isinstance(value, bool) and not spec:
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        # A whole number is written without a point, since a reader of integers would refuse one.
        value = value if "." in spec else int(value)
    try:
        return format(value, spec)
    except (ValueError, TypeError) as error:
        raise UnusableValue(f"The format in {mark[0]} is not valid: {error}.") from None
