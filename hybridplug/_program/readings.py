"""Picks values out of what a program wrote."""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.numbers import as_floats
from hybridplug._base.options import check_names
from hybridplug._program.decoding import tail, without_colours
from hybridplug._program.files import existing
from hybridplug._program.printed_numbers import VECTOR, Unreadable, as_numbers, items_of, parted
from hybridplug._program.printed_rows import block_after
from hybridplug._program.printed_table import PrintedTable
from hybridplug.tables import read_numbers

_SOURCES = ("after", "pattern", "json", "column")
# The most of a file that JSON or a vector is read from.
MAX_WHOLE_BYTES = 200_000_000
# Only the end of a longer output is searched for a single value.
MAX_OUTPUT_BYTES = 16 * 2**20
# The letters of an unknown code page may have become any signs.
_WORD_BEFORE = re.compile(r"(?:^|\s)([^\W\d]+|(?=[A-Za-z]*[^\x00-\x7f])(?![─-╿]+ )\S+[^\s=:,;]) +$")


class Written:
    """One file that a call wrote. It is parsed once, however many outputs it holds."""

    def __init__(self, path: Path, labels: list[str]) -> None:
        if not path.is_file():
            raise Unreadable("is missing: the program wrote no file of that name")
        self._path, self._labels = path, labels
        self._tables: dict[str | None, PrintedTable] = {}

    @cached_property
    def end(self) -> str:
        return tail(self._path, MAX_OUTPUT_BYTES, self._labels)

    @cached_property
    def whole(self) -> str:
        if self._path.stat().st_size > MAX_WHOLE_BYTES:
            raise Unreadable(f"is larger than the limit of {MAX_WHOLE_BYTES / 1e6:g} MB")
        return tail(self._path, MAX_WHOLE_BYTES, self._labels)

    @cached_property
    def document(self) -> Any:
        """The whole text as JSON, or else the last object that begins a line, amid a log."""
        text = self.whole
        try:
            with suppress(ValueError):
                return json.loads(text)
            return json.JSONDecoder().raw_decode(text[text.rfind("\n{") + 1 :].lstrip())[0]
        except (ValueError, RecursionError) as error:
            raise Unreadable(f"is not JSON ({error})") from None

    def table(self, title: str | None) -> PrintedTable:
        if title not in self._tables:
            text = without_colours(self.whole).replace("\r", "\n").rstrip("\x1a")
            self._tables[title] = PrintedTable(text if title is None else block_after(title, text))
        return self._tables[title]


@dataclass(frozen=True)
class Reading:
    """Where one output stands. With only a file, it is the last word there."""

    file: str
    after: str | None = None
    pattern: str | None = None
    json: str | None = None
    column: str | int | None = None
    text: bool = False
    all: bool = False
    optional: bool = False
    minus: tuple[float, ...] | None = None

    @classmethod
    def described(cls, given: Any, file: str, base: Path) -> Self:
        options: Any = {"pattern": given} if isinstance(given, str) else given
        if not isinstance(options, Mapping):
            raise InputError(f"Give a pattern, or options such as after; not {given!r:.80}.")
        check_names("an output", options, OUTPUT_OPTIONS)
        options = {"file": file, **options}
        for key, value in options.items():
            if key == "column" and type(value) is int:
                if value < 1:
                    raise InputError(f"Columns count from 1, so column cannot be {value}.")
            elif key in ("file", *_SOURCES) and not (isinstance(value, str) and value.strip()):
                raise InputError(f"{key} must be text, not {value!r:.80}.")
            if key in ("text", "all", "optional") and not isinstance(value, bool):
                raise InputError(f"{key} must be true or false, not {value!r:.80}.")
        sources = [key for key in _SOURCES if key in options]
        if len(sources) > 1 and sources != ["after", "column"]:
            raise InputError(f"Give {sources[0]} or {sources[1]}, not both.")
        if options.get("text") and options.keys() & {"minus", "column"}:
            raise InputError("minus and column are for numbers, so they do not go with text.")
        if "pattern" in options:
            _check_pattern(options["pattern"])
        if "minus" in options:
            minus = options["minus"]
            if isinstance(minus, str | os.PathLike):
                minus = read_numbers(existing(minus, base), columns=(1,)).values
            minus = as_floats(minus)
            if minus is None or not minus.size or not np.isfinite(minus).all():
                raise InputError(f"minus must be numbers, not {options['minus']!r:.80}.")
            options["minus"] = tuple(minus.ravel().tolist())
        return cls(**options)

    @property
    def label(self) -> str:
        """The text by which it is found."""
        return " ".join(
            str(one) for one in (self.after, self.pattern, self.json, self.column) if one
        )

    def value(self, written: Written) -> Any:
        if self.json is not None:
            found = _at_key(written.document, self.json)
        elif self.column is not None:
            found = written.table(self.after).column(self.column, self.all)
        else:
            items = self._words(written.whole if self.all else written.end)
            found = items if self.all else items[-1]
        if self.text:
            return found
        numbers = np.array(as_numbers(found), dtype=float)
        if self.minus is not None:
            if len(self.minus) not in (1, numbers.size):
                raise Unreadable(
                    f"gives {numbers.size:,} value(s), but minus holds {len(self.minus):,}"
                )
            numbers = (numbers.ravel() - self.minus).reshape(numbers.shape)
        return numbers if numbers.ndim else float(numbers)

    def _words(self, text: str) -> list[str]:
        if self.after is not None:
            return _words_after(self.after, text, rest_of_line=self.text)
        if self.pattern is not None:
            if not (found := re.findall(self.pattern, text, re.MULTILINE)):
                raise Unreadable(f"has no match for the pattern '{self.pattern}'")
            return [word.strip() for word in found]
        if not (words := text.split()):
            raise Unreadable("has no text")
        if self.text:
            return words
        if self.all:
            lists = VECTOR.sub(lambda vector: f" {' '.join(items_of(vector[0]))} ", text)
            return [one for word in lists.split() for one in parted(word)]
        *_, last = None, *VECTOR.finditer(end := text[-10_000:].rstrip())
        if last and last.end() == len(end):
            return [last[0]]
        return parted(re.split("[=:]", words[-1])[-1])


OUTPUT_OPTIONS = tuple(field.name for field in fields(Reading))


def _at_key(document: Any, key: str) -> Any:
    """`key` is a path such as stress.max or modes[0].frequency."""
    rest = key
    while rest:
        if isinstance(document, list) and (index := re.match(r"\[?(-?\d+)\]?\.?", rest)):
            if not -len(document) <= int(index[1]) < len(document):
                raise Unreadable(f"has no {key!r}: the list has {len(document)} items")
            document, rest = document[int(index[1])], rest[index.end() :]
        elif isinstance(document, dict):
            # A key may itself hold a dot.
            starts = [k for k in document if f"{rest}.".startswith((f"{k}.", f"{k}["))]
            if not starts:
                hint = unknown_name("key", re.split(r"[.\[]", rest)[0], list(document)[:40])
                raise Unreadable(f"has no {key!r}. {str(hint).removesuffix('.')}")
            longest = max(starts, key=len)
            document, rest = document[longest], rest[len(longest) :].removeprefix(".")
        else:
            raise Unreadable(f"has no {key!r}: it finds {document!r:.60} before {rest!r}")
    return document


def _words_after(label: str, text: str, rest_of_line: bool) -> list[str]:
    spelled = r"[ \t\xa0]*".join(map(re.escape, re.findall(r"\w+|\S", label)))
    start = r"(?<![\w.-])" if re.match(r"\s*\w", label) else ""
    end = r"(?![\w(\[]|[-.][^\W\d])" if re.search(r"\w\s*$", label) else ""
    # In "CL (1) = 0.5", the brackets are part of the label.
    vector = rf"(?![(\[]\s*\d+\s*[)\]])(?:array\()?{VECTOR.pattern}(?![ \t]*[=:])"
    value = r"(.*)" if rest_of_line else rf"(?:\.{{2,}}[ \t=:]+)?({vector}|\S*)"
    text = without_colours(text)
    by_prefix: dict[str, list[str]] = {}
    for match in re.finditer(rf"{start}{spelled}{end}[ \t\xa0=:：＝]*{value}", text):
        before = text[max(0, match.start() - 80) : match.start()].rpartition("\n")[2]
        prefix = word[1] if (word := _WORD_BEFORE.search(before)) else ""
        found = match[1].removeprefix("array(").rstrip(",;")
        if VECTOR.fullmatch(found) and not re.match(
            vector, text[match.start(1) : match.end() + 9].removeprefix("array(")
        ):
            found += "..."  # so that it is refused
        elif re.search(r"\.\d{3}|\d[eEdD]", found):  # and 1.5-2.5 is a range
            found = parted(found)[0]
        by_prefix.setdefault(prefix, []).append(match[1].strip() if rest_of_line else found)
    if not by_prefix:
        raise Unreadable(f"has no line with {label!r}")
    # "stress" is not "yield stress", if both are there.
    if "" not in by_prefix and len(by_prefix) > 1:
        first, second, *_ = (f"{prefix} {label}" for prefix in by_prefix)
        raise Unreadable(f"has both {first!r} and {second!r}; say which one is meant")
    return by_prefix.get("") or next(iter(by_prefix.values()))


def _check_pattern(pattern: str) -> None:
    try:
        groups = re.compile(pattern).groups
    except re.error as error:
        raise InputError(f"pattern is not a regular expression: {error}.") from None
    if groups != 1:
        raise InputError(
            f"pattern needs exactly one (group), around the value; it has {groups}. For the number "
            "that follows a plain text, an output takes after= instead."
        )
