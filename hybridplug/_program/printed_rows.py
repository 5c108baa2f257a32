"""Finds the rows of a table among the lines that a solver prints.

Titles, repeated headings and closing remarks are passed over. Any other line is a row or an error.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from hybridplug._base.toml import nearest
from hybridplug._program.printed_numbers import VECTOR, Unreadable, items_of, number, parted
from hybridplug.tables import readings

SAMPLE = 200

DATE = re.compile(r"\d{1,4}([-/.])(\d\d?|[A-Za-z]{3})\1\d{1,4}(T[\d:.+Z-]+)?")
TIME = re.compile(r"\d\d?:\d\d[\d:.+Z-]*")
_COMMENT = re.compile(r"\s*(?:#(?!N/A)|%|//|!)")
_RULE = re.compile(r"[-=_+|~,;\s─-╿]*|\s*\*{30,}\s*")
_FIGURES = re.compile(r"[-+.]?\d(?:[-+.,:*\d]|[eEdD][-+\d])*|\*{2,}[-+.*\deEdD]*")
_WORD = re.compile(rf'{VECTOR.pattern}(?!\w)|"[^"]*"|\S+')
_TOTAL = re.compile(r"(?i)(grand|total|sum|mean|average)s?:?")
_TROUBLE = re.compile(
    r"(?i)(?<!no )(?<!\b0 )(error|fatal|abort|fail|diverg|not converge|too small)"
)


class Line(NamedTuple):
    number: int
    text: str
    cells: list[str]
    """None of a comment's."""
    figures: int

    def misfit(self, fault: str) -> Unreadable:
        return Unreadable(
            f"has {' '.join(self.text.split())!r:.100} in line {self.number}, which {fault}; "
            "pattern= can pick values out of such a file"
        )


def is_figure(cell: str) -> bool:
    """A number, or what stands where one would: a date, stars, or numbers that touch."""
    return bool(
        _FIGURES.fullmatch(cell)
        or is_number(cell)
        or VECTOR.fullmatch(cell)
        or DATE.fullmatch(cell)
    )


def is_number(cell: str) -> bool:
    return number(cell) is not None or bool(readings(cell))


def cut(text: str, separator: str) -> list[str]:
    """A line's cells. " " stands for any run of blanks, and a vector in brackets is one cell."""
    if _COMMENT.match(text):
        return []
    if separator == " ":
        return [one for word in _WORD.findall(text) for one in parted(word.strip('"'))]
    mark = re.escape(separator)
    cell = rf'(?:^|{mark}) *({VECTOR.pattern}(?= *(?:{mark}|$))|"(?:[^"]|"")*" *|[^{mark}]*)'
    line = text.strip().strip("|") if separator == "|" else text
    cells = [one.strip().strip('"') for one in re.findall(cell, f" {line}")]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def flat(cells: list[str]) -> list[str]:
    return [one for cell in cells for one in (items_of(cell) if VECTOR.fullmatch(cell) else [cell])]


def separator_of(text: str) -> str:
    lines = text[-50_000:].split("\n")[-SAMPLE:]

    def merit(separator: str) -> int:
        rows = (flat(cut(line, separator)) for line in lines)
        return sum(is_number(k) and k[-1] != "," for row in rows if len(row) > 1 for k in row)

    best = max(("\t", ";", "|", " ", ","), key=merit)
    if merit(best):
        return best
    # Only the first column is filled.
    return next((k for k in ";," if all(k in line for line in lines if line.strip())), " ")


def headings_in(text: str, separator: str) -> Iterator[list[str]]:
    """Each way in which a line can be read as headings."""
    text = re.sub(r"^\s*(#|%|//|!)+", "", text)
    if separator != " ":
        yield cut(text, separator)
    if separator in " \t":
        yield re.sub(r" +(?=[(\[])", "", text).split()  # a unit stays with its name
        yield re.sub(r"[()]", " ", text).split()
        yield re.split(r"\s*\t\s*|\s{2,}", text.strip())


def place_of(key: str, header: list[str]) -> int | None:
    """A heading is found with or without its unit."""
    for pattern in (r"$^", r"\s", r"\s|(?<=.)[(\[].*"):
        names = [re.sub(pattern, "", name) for name in header]
        name = nearest(key.replace(" ", "") if pattern != "$^" else key, names)
        if name in names:
            return names.index(name) if names.count(name) == 1 else None
    return None


def lines_of(text: str, separator: str) -> list[Line]:
    """Without empty ones and rules."""
    return [
        Line(number, line, cells := cut(line, separator), sum(map(is_figure, cells)))
        for number, line in enumerate(text.replace("\f", "").split("\n"), start=1)
        if not _RULE.fullmatch(line)
    ]


def rows_of(lines: list[Line], separator: str, key: str | int) -> tuple[list[Line], list[Line]]:
    """The lines above the table that has this column, and its rows."""
    lines = _under_heading(key, lines, separator) if isinstance(key, str) else lines
    shape = _Shape.of(lines)
    fitting = (i for i, counts in _headings(lines, separator) if shape.width in counts)
    start = next(fitting, -1) + 1
    for line in (one for one in lines[:start] if shape.is_sure(one) and shape.fills(one)):
        raise line.misfit("looks like a row above the headings")
    if not (sure := [i for i in range(start, len(lines)) if shape.is_sure(lines[i])]):
        raise Unreadable("holds no rows of numbers")
    first = sure[0]
    while first > start and shape.fills(lines[first - 1]):
        if not start and isinstance(key, str):
            break  # headings may hold numbers
        if not start:
            raise lines[first - 1].misfit("may be a row or a heading")
        first -= 1
    titles = {_without_digits(line) for line in lines[:first]}
    rows = []
    for line in (line for line in lines[first : sure[-1] + 1] if line.cells):
        if (shape.is_sure(line) or shape.fills(line)) and not _TOTAL.fullmatch(line.cells[0]):
            rows.append(line)
        elif _without_digits(line) not in titles:
            raise line.misfit("stands among the rows, and may be a total or begin another table")
    for line in (line for line in lines[sure[-1] + 1 :] if line.cells):
        if _TROUBLE.search(line.text) or shape.fills(line) or 2 * line.figures > len(line.cells):
            raise line.misfit("follows the rows, and may be a total or say that some are missing")
    return lines[:first], rows


class _Shape(NamedTuple):
    """That of most rows."""

    width: int
    figures: int
    starts_with_figure: bool

    @classmethod
    def of(cls, lines: list[Line]) -> "_Shape":
        votes: Counter[_Shape] = Counter()
        for line in (line for line in reversed(lines[-SAMPLE:]) if line.figures):
            votes[cls(len(line.cells), line.figures, is_figure(line.cells[0]))] += line.figures
        return votes.most_common(1)[0][0] if votes else cls(0, 0, True)

    def is_sure(self, line: Line) -> bool:
        """Whether it is meant as a row, sound or not."""
        if not line.figures:
            return False
        if self.starts_with_figure:
            return is_figure(line.cells[0]) or not line.cells[0]
        if re.search(r"[=:]\s", line.text):
            return len(line.cells) == self.width and line.figures >= self.figures
        is_sentence = len(line.cells) - line.figures > 2 and len(line.cells) != self.width
        return line.figures >= self.figures or not is_sentence

    def fills(self, line: Line) -> bool:
        enough = line.figures >= max(self.figures - 1, 1)
        return len(line.cells) == self.width and enough and not re.search(r"[=:]\s", line.text)


def _headings(lines: list[Line], separator: str) -> Iterator[tuple[int, set[int]]]:
    """Each line without numbers that stands on a row, with the widths that it could be for."""
    for i, line in enumerate(lines[:-1]):
        if not line.figures and (lines[i + 1].figures or not lines[i + 1].cells):
            counts = {len(names) for names in headings_in(line.text, separator)}
            if any(one.figures for one in lines[i + 1 : i + 3]):
                yield (
                    i,
                    counts
                    | {n + 1 for n in counts if any(map(TIME.fullmatch, lines[i + 1].cells))},
                )


def _under_heading(key: str, lines: list[Line], separator: str) -> list[Line]:
    """Without the tables that plainly are others."""

    def names_it(line: Line) -> bool:
        return any(place_of(key, names) is not None for names in headings_in(line.text, separator))

    starts = {}
    for i, counts in _headings(lines, separator):
        if lines[i + 1].figures and counts & {
            len(lines[i + 1].cells),
            len(flat(lines[i + 1].cells)),
        }:
            starts[i] = names_it(lines[i])
    if not (own := [i for i, named in starts.items() if named]):
        return lines
    kept, keeps, width = [], True, len(lines[own[0] + 1].cells)
    for i, line in enumerate(lines):
        if i in starts:  # a message among the rows can look like headings of the same width
            keeps = starts[i] or (i > own[0] and len(lines[i + 1].cells) == width)
        if keeps or (i < own[0] and not line.figures):
            kept.append(line)
    return kept


def _without_digits(line: Line) -> str:
    """So that "Page 2" repeats "Page 1"."""
    return re.sub(r"[\d\s]+", "", line.text)
