"""Finds the rows of a table among the lines that a solver prints.

Titles, repeated headings and closing remarks are passed over. Any other line is a row or an error.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from hybridplug._base.toml import nearest
from hybridplug._program.printed_numbers import VECTOR, Unreadable, items_of, number, parted
from hybridplug.tables import readings

SAMPLE = 200

DATE = re.compile(r"\d{1,4}([-/.])(\d\d?|[A-Za-z]{3})\1\d{1,4}(T[\d:.+Z-]+)?")
TIME = re.compile(r"\d\d?:\d\d[\d:.+Z-]*")
_COMMENT = re.compile(r"\s*(?:#(?!N/A)|%|//)")
_RULE = re.compile(r"[-=_+|~,;\s─-╿]*")
_STARS = re.compile(r"\s*\*{20,}\s*")
_NO_VALUE = re.compile(r"(?i)#?n/?a|none|null")
_FIGURES = re.compile(r"[-+.]?\d(?:[-+.,:*\d]|[eEdD][-+\d])*|\*{2,}[-+.*\deEdD]*")
_WORD = re.compile(rf'{VECTOR.pattern}(?!\w)|"[^"]*"|\S+')
_REMARK = re.compile(r"[=:]\s")
_TOTAL = re.compile(
    r"(?i)(grand|total|sum(me)?|gesamt|mean|average|m(ax|in)imum|elapsed|cpu|合计)s?:?"
)
_TROUBLE = re.compile(
    r"(?i)(?<!no )(?<!\b0 )(error|fatal|abort|fail|diverg|not? converge|unconverged|too small)"
)


class Line(NamedTuple):
    number: int
    text: str
    separator: str
    cells: list[str]
    """A comment has none."""
    figures: int

    def flat(self) -> "Line":
        return self._replace(cells=_flat(self.cells))

    def headings(self) -> Iterator[list[str]]:
        """Each way in which it can be read as headings."""
        text = re.sub(r"^\s*(#|%|//|!)+", "", self.text)
        if self.separator != " ":
            yield cut(text, self.separator)
        yield re.findall(r'"([^"]*)"', text)
        if self.separator in " \t":
            yield re.sub(r" +(?=[(\[])", "", text).split()  # a unit stays with its name
            yield re.sub(r"[()]", " ", text).split()
            yield re.split(r"\s*\t\s*|\s{2,}", text.strip())

    def misfit(self, fault: str) -> Unreadable:
        return Unreadable(
            f"has {' '.join(self.text.split())!r:.100} in line {self.number}, which {fault}; "
            "after= beside column picks one table by its title, and pattern= picks single values"
        )


def is_figure(cell: str) -> bool:
    """A number, or what stands where one would: a date, stars, n/a, or numbers that touch."""
    return bool(
        _FIGURES.fullmatch(cell)
        or is_number(cell)
        or VECTOR.fullmatch(cell)
        or DATE.fullmatch(cell)
        or _NO_VALUE.fullmatch(cell)
    )


def is_number(cell: str) -> bool:
    return number(cell) is not None or bool(readings(cell))


def cut(text: str, separator: str) -> list[str]:
    """A line's cells. " " stands for any run of blanks, and a vector in brackets is one cell."""
    if _COMMENT.match(text):
        return []
    if separator == " ":
        return [one for word in _WORD.findall(text) for one in parted(word.strip('"'))]
    if separator == "\t":  # ngspice prints a complex number as "1.0,<tab>2.0"
        text = re.sub(r"(\S*\.\S*),\t\s*(\S+)", r"(\1 \2)", text)
    mark = re.escape(separator)
    cell = rf'(?:^|{mark}) *({VECTOR.pattern}(?= *(?:{mark}|$))|"(?:[^"]|"")*" *|[^{mark}]*)'
    line = text.strip().strip("|") if separator == "|" else text
    cells = [one.strip().strip('"') for one in re.findall(cell, f" {line}")]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _flat(cells: list[str]) -> list[str]:
    """With a cell for each number of a vector."""
    return [one for cell in cells for one in (items_of(cell) if VECTOR.fullmatch(cell) else [cell])]


def separator_of(text: str) -> str:
    lines = text[-50_000:].split("\n")[-SAMPLE:]

    def merit(separator: str) -> int:
        rows = (_flat(cut(line, separator)) for line in lines)
        return sum(is_number(k) and k[-1] != "," for row in rows if len(row) > 1 for k in row)

    best = max(("\t", ";", "|", " ", ","), key=merit)
    if merit(best):
        return best
    # Only the first column is filled.
    return next((k for k in ";," if all(k in line for line in lines if line.strip())), " ")


def places_of(key: str | int, header: Sequence[str]) -> list[int]:
    """A heading is found with or without its unit, and a number counts from 1."""
    if isinstance(key, int):
        return [key - 1]
    for pattern in (r"$^", r"\s", r"\s|(?<=.)[(\[].*"):
        names = [re.sub(pattern, "", name) for name in header]
        name = nearest(key.replace(" ", "") if pattern != "$^" else key, list(set(names)))
        if name in names:
            return [place for place, own in enumerate(names) if own == name]
    return []


def block_after(title: str, text: str) -> str:
    """From the last line with this title, to where a blank line and words follow its rows."""
    words = r"[ \t]*".join(map(re.escape, title.split()))
    if not (starts := [found.start() for found in re.finditer(words, text)]):
        raise Unreadable(f"has no line with {title!r}")
    before = text.count("\n", 0, starts[-1])
    lines, has_rows, gap = text.split("\n")[before:], False, False
    for end, line in enumerate(lines[1:], start=1):
        if _RULE.fullmatch(line):
            gap = True
            continue
        cells = re.split(r"[\s,;|]+", line.strip())
        is_row = is_figure(cells[0]) or 2 * sum(map(is_figure, cells)) >= len(cells)
        if has_rows and gap and not is_row:
            del lines[end:]
            break
        has_rows, gap = has_rows or is_row, False
    return "\n" * before + "\n".join(lines)


def lines_of(text: str, separator: str) -> list[Line]:
    """Without empty ones and rules. Stars right below a row are a row that did not fit."""
    lines: list[Line] = []
    for place, line in enumerate(text.replace("\f", "").split("\n"), start=1):
        last = lines[-1] if lines and lines[-1].number == place - 1 else None
        follows_row = last and last.cells and last.figures == len(last.cells)
        if not (_RULE.fullmatch(line) or (_STARS.fullmatch(line) and not follows_row)):
            cells = cut(line, separator)
            lines.append(Line(place, line, separator, cells, sum(map(is_figure, cells))))
    return lines


def rows_of(lines: list[Line], is_named: bool) -> tuple[list[Line], list[Line]]:
    """The lines above a table, and its rows."""
    shape = _Shape.of(lines)
    fitting = (i for i, counts in _headings(lines) if shape.width in counts)
    start = next(fitting, -1) + 1
    for line in (one for one in lines[:start] if shape.is_sure(one)):
        if shape.fills(line) or (line.figures == len(line.cells) > 2 and not is_named):
            raise line.misfit("looks like a row above the headings")
    if not (sure := [i for i in range(start, len(lines)) if shape.is_sure(lines[i])]):
        raise Unreadable("holds no rows of numbers")
    first = sure[0]
    while first > start and shape.fills(lines[first - 1]):
        if not start and is_named:
            break  # headings may hold numbers
        if not start:
            raise lines[first - 1].misfit("may be a row or a heading")
        first -= 1
    last = sure[-1]
    while last + 1 < len(lines) and shape.is_empty_row(lines[last + 1], lines[last]):
        last += 1
    titles = {_without_digits(line) for line in lines[:first]}
    rows: list[Line] = []
    for line in (line for line in lines[first : last + 1] if line.cells):
        is_row = shape.is_sure(line) or shape.fills(line)
        if not is_row and _without_digits(line) in titles:
            continue
        is_row = is_row or bool(rows and shape.is_empty_row(line, rows[-1]))
        if not is_row or _TOTAL.fullmatch(line.cells[0]):
            raise line.misfit("stands among the rows, and may be a total or begin another table")
        rows.append(line)
    for line in (line for line in lines[last + 1 :] if line.cells):
        # In a table of names, any line with a number may be a row whose name is long.
        may_be_named = line.figures and not (shape.starts_with_figure or _REMARK.search(line.text))
        is_like = may_be_named or 2 * line.figures > len(line.cells)
        is_next = line.number == lines[last].number + 1
        if (is_next and is_like) or shape.fills(line) or _TROUBLE.search(line.text):
            raise line.misfit("follows the rows, and may be a total or say that some are missing")
    return lines[:first], rows


class _Shape(NamedTuple):
    """The shape that most rows of a table have."""

    width: int
    figures: int
    starts_with_figure: bool

    @classmethod
    def of(cls, lines: list[Line]) -> "_Shape":
        votes: Counter[_Shape] = Counter()
        for line in (line for line in reversed(lines[-SAMPLE:]) if line.figures):
            weight = 0 if _REMARK.search(line.text) else line.figures
            votes[cls(len(line.cells), line.figures, is_figure(line.cells[0]))] += weight
        return votes.most_common(1)[0][0] if votes else cls(0, 0, True)

    def is_sure(self, line: Line) -> bool:
        """Whether it is meant as a row, sound or not."""
        if not line.figures:
            return False
        if self.starts_with_figure:
            return is_figure(line.cells[0]) or not line.cells[0]
        if _REMARK.search(line.text):
            return len(line.cells) == self.width and line.figures >= self.figures
        is_sentence = len(line.cells) - line.figures > 2 and len(line.cells) != self.width
        return line.figures >= self.figures or not is_sentence

    def is_empty_row(self, line: Line, above: Line) -> bool:
        """Whether it has a name and no values, right below a row that has both."""
        if self.starts_with_figure or line.number != above.number + 1 or not line.cells:
            return False
        separator = line.separator
        return len(line.cells) == self.width if separator == " " else separator in line.text

    def fills(self, line: Line) -> bool:
        enough = line.figures >= max(self.figures - 1, 1)
        return len(line.cells) == self.width and enough and not _REMARK.search(line.text)


def _headings(lines: list[Line]) -> Iterator[tuple[int, set[int]]]:
    """Each line without numbers that stands on a row, with the widths that it could be for."""
    for i, (line, below) in enumerate(pairwise(lines)):
        on_row = below.figures if below.cells else any(one.figures for one in lines[i + 2 : i + 3])
        if on_row and not line.figures:
            counts = {len(names) for names in line.headings()}
            if any(map(TIME.fullmatch, below.cells)):  # a date and its time may share a heading
                counts |= {n + 1 for n in counts}
            yield i, counts


def tables_with(key: str | int, lines: list[Line]) -> list[list[Line]]:
    """The lines of each table that has this heading. Under equal headings, a table goes on."""
    if isinstance(key, int):
        return [lines]
    starts: dict[int, list[list[str]]] = {}
    for i, counts in _headings(lines):
        below = lines[i + 1]
        if below.figures and counts & {len(below.cells), len(_flat(below.cells))}:
            starts[i] = list(lines[i].headings())
    own = [i for i, ways in starts.items() if any(places_of(key, names) for names in ways)]
    if not own:
        return [lines]
    words, width = set(_words(lines[own[0]])), len(lines[own[0] + 1].cells)
    titles = [
        line
        for line in lines[: own[0]]
        if not (starts.keys() & range(own[0]) and line.figures and is_figure(line.cells[0]))
    ]
    tables: dict[tuple[str, ...], list[Line]] = {}
    table: list[Line] = []
    for i, line in enumerate(lines[own[0] :], start=own[0]):
        if i in own:
            table = tables.setdefault(_words(line), list(titles))
        # A message among the rows can look like headings of the same width, but shares no word.
        elif i in starts and (len(lines[i + 1].cells) != width or words.intersection(_words(line))):
            table = []
        table.append(line)
    return list(tables.values())


def _words(line: Line) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\s,;|#%]+", line.text))


def _without_digits(line: Line) -> str:
    """So that "Page 2" repeats "Page 1"."""
    return re.sub(r"[\d\s]+", "", line.text)
