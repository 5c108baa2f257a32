"""All that is read from a call's folder: its outputs, and the words that fail it."""

import os
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

from hybridplug._base.errors import InputError
from hybridplug._base.options import check_names
from hybridplug._base.text import listed, value_text
from hybridplug._base.toml import errors_at
from hybridplug._problem.facts import MissingOutput, facts_of
from hybridplug._program.decoding import tail, without_colours
from hybridplug._program.files import inside
from hybridplug._program.launching import STDERR, STDOUT, ProgramFailure
from hybridplug._program.printed_numbers import Unreadable
from hybridplug._program.readings import MAX_WHOLE_BYTES, Reading, Written

ONLY_VALUE = ""
MOST_FAULTS = 5


class Outputs(NamedTuple):
    readings: tuple[tuple[str, Reading], ...]
    fail_if: tuple[tuple[str, str | None], ...]
    """Words, each with its file. None: what is printed, and each file that an output is in."""

    @classmethod
    def described(
        cls, outputs: Any, output: str | None, pattern: str | None, fail_if: Any, base: Path
    ) -> Self:
        several = fail_if if isinstance(fail_if, list | tuple) else [fail_if]
        readings = _readings(outputs, os.fspath(output or STDOUT), pattern, base)
        return cls(tuple(readings.items()), tuple(map(_failing, several)))

    @property
    def files(self) -> list[str]:
        named = [*(one.file for _, one in self.readings), *(file for _, file in self.fail_if)]
        return list(dict.fromkeys(filter(None, named)))

    def read(self, folder: Path) -> dict[str, Any]:
        self._check_words(folder)
        labels = [reading.label for _, reading in self.readings]
        written = cache(lambda file: Written(folder / file, labels))
        found, faults = {}, dict[str, list[str]]()
        for name, reading in self.readings:
            try:
                found[name] = reading.value(written(reading.file))
            except Unreadable as error:
                if reading.optional:
                    found[name] = None
                else:
                    faults.setdefault(f"{reading.file} {error}", []).append(name)
        if not faults:
            return found
        if self.readings[0][0] == ONLY_VALUE:
            raise ProgramFailure(next(iter(faults)))
        lines = [
            f"The output{'s' * (len(names) > 1)} {listed(names)} cannot be read: {fault}."
            for fault, names in faults.items()
        ]
        if further := [name for names in list(faults.values())[MOST_FAULTS:] for name in names]:
            lines[MOST_FAULTS:] = [f"Neither can {listed(further)}."]
        if found:
            lines.append(f"The call did give {value_text(found):.500}.")
        missing = MissingOutput("\n".join(lines))
        missing.facts = facts_of(found)
        missing.facts.mark_unfinished()
        raise missing

    def _check_words(self, folder: Path) -> None:
        usual = [STDOUT, STDERR, *(reading.file for _, reading in self.readings)]
        for name in dict.fromkeys([*usual, *self.files]):
            own = [w for w, file in self.fail_if if file == name or (not file and name in usual)]
            if own and (folder / name).is_file() and (line := _line_with(own, folder / name)):
                raise ProgramFailure(f"{name} says {line!r}, which fail_if counts as failed")


def _line_with(phrases: list[str], file: Path) -> str | None:
    text = without_colours(tail(file, MAX_WHOLE_BYTES, phrases))
    for phrase in phrases:
        if found := re.search(r"\s+".join(map(re.escape, phrase.split())), text):
            start = max(text.rfind("\n", 0, found.start()) + 1, found.start() - 100)
            rest = text[found.end() : found.end() + 100].partition("\n")[0]
            return " ".join((text[start : found.end()] + rest).split())
    return None


def _failing(given: Any) -> tuple[str, str | None]:
    options = given if isinstance(given, Mapping) else {"text": given}
    check_names("fail_if", options, ("text", "file"))
    if "text" not in options or not all(isinstance(v, str) and v.strip() for v in options.values()):
        raise InputError(
            'fail_if takes words such as "Convergence failed", or a list of them; '
            f"not {given!r:.80}."
        )
    return options["text"], inside(options["file"]) if "file" in options else None


def _readings(outputs: Any, file: str, pattern: str | None, base: Path) -> dict[str, Reading]:
    if outputs is None:
        return {ONLY_VALUE: Reading.described(pattern or {}, inside(file), base)}
    if pattern:
        raise InputError("pattern is for a single value. With outputs, each has its own.")
    named = isinstance(outputs, Mapping) and all(isinstance(k, str) and k for k in outputs)
    if not (named and outputs):
        raise InputError(
            "outputs must say where each value stands, as in {'mass': {'after': 'mass ='}}; "
            f"not {outputs!r:.80}."
        )
    readings = {}
    for name, given in outputs.items():
        with errors_at(f"The output {name!r}"):
            readings[name] = Reading.described(given, file, base)
            inside(readings[name].file)
    return readings
