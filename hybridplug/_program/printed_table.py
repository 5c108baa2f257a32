"""A column of a table as a solver prints it. Only the cells that are asked for must be numbers."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from typing import Any

from hybridplug._base.errors import InputError
from hybridplug._program.printed_numbers import VECTOR, Unreadable, as_numbers, number
from hybridplug._program.printed_rows import (
    DATE,
    SAMPLE,
    TIME,
    Line,
    cut,
    is_figure,
    is_number,
    lines_of,
    places_of,
    rows_of,
    separator_of,
    tables_with,
)
from hybridplug.tables import Numbers, Row, Table, marks_in, numbers_in

Layout = tuple[list[str], list[Line]]
"""The headings, if any fit, and rows that all have as many cells."""


class PrintedTable:
    def __init__(self, text: str) -> None:
        self._text = text

    def column(self, key: str | int, whole: bool) -> Any:
        """All of a column, or its last value. Under a heading, a cell in brackets is a vector."""
        plain = self._plain
        if plain and not (isinstance(key, str) and self._is_headed_again):
            places = places_of(key, plain.header)
            if places and places[0] < plain.values.shape[1]:
                values = plain.values[slice(None) if whole else -1]
                return _the_one([values[..., place].tolist() for place in places], key)
        found = []
        for header, rows in (self._layout(lines, key) for lines in tables_with(key, self._lines)):
            if not (places := places_of(key, header)):
                headings = ", ".join(header or (plain.header if plain else ())) or "missing"
                raise Unreadable(f"has no single column {key!r}; its headings are {headings:.300}")
            found += [self._values(header, rows, place, whole) for place in places]
        return _the_one(found, key)

    def _values(self, header: list[str], rows: list[Line], place: int, whole: bool) -> Any:
        if place >= len(rows[0].cells):
            raise Unreadable(f"has only {len(rows[0].cells)} column(s)")
        if not header and all(any(map(_is_fused, row.cells[:place])) for row in rows):
            raise rows[0].misfit("holds numbers that touch, and where they part cannot be told")
        marks = marks_in([Row(row.number, row.cells) for row in rows[:SAMPLE]])
        table = Table("", (), marks, self._separator)
        values = [_value(row, place, table) for row in (rows if whole else rows[-1:])]
        return as_numbers(values if whole else values[0])

    @cached_property
    def _plain(self) -> Numbers | None:
        """Most tables hold only numbers, and for those there is a quick reader."""
        with suppress(InputError):
            plain = numbers_in(self._text, "")
            titles = self._text.split("\n", plain.lines[0] - 1)[:-1]
            starts = (cut(title, self._separator)[:1] for title in titles)
            if not any(is_figure(cell) for own in starts for cell in own):
                return plain
        return None

    @cached_property
    def _separator(self) -> str:
        return separator_of(self._text)

    @cached_property
    def _lines(self) -> list[Line]:
        return lines_of(self._text, self._separator)

    @cached_property
    def _is_headed_again(self) -> bool:
        """Whether a comment among the plain rows has some of their headings, but not all."""
        assert self._plain
        names, rest = list(self._plain.header), self._text.split("\n", self._plain.lines[0])[-1]
        texts = re.findall(r"(?m)^ *[#%]+(.*)", rest)
        comments = (re.findall(r"[^\s,;|]+", text) for text in texts)
        return any(own != names and set(own) & set(names) for own in comments)

    def _layout(self, table: list[Line], key: str | int) -> Layout:
        above, rows = rows_of(table, isinstance(key, str))
        headings = [names for line in reversed(above[-4:]) for names in line.headings()]
        headings += _with_units(above[-2:])
        is_indented = above and above[-1].text[0] == " "
        if is_indented and len(above[-1].text.rstrip()) == len(rows[0].text.rstrip()):
            headings.append(["", *above[-1].cells])  # pandas gives its index no heading
        even: Layout | None = None
        headed: Layout | None = None
        for layout in self._layouts(rows, {len(names) for names in headings}):
            if len({len(row.cells) for row in layout}) == 1:
                even = even or ([], layout)
                for names in (names for names in headings if len(names) == len(layout[0].cells)):
                    if isinstance(key, int):
                        return names, _even([row.flat() for row in layout])
                    if places_of(key, names):
                        return names, layout
                    headed = headed or (names, layout)
        found: Layout = headed or even or ([], _even(rows))
        return found[0], _even([row.flat() for row in found[1]])

    def _layouts(self, rows: list[Line], headings: set[int]) -> Iterator[list[Line]]:
        """The ways to cut the rows into cells, the plainest first."""
        yield rows
        yield [row.flat() for row in rows]
        if self._separator != " ":
            # Empty cells at the end of a row have been dropped.
            widths = Counter(row.text.count(self._separator) for row in rows)
            if len(widths) == 1:
                for width in (max(len(row.cells) for row in rows), *headings):
                    yield [r._replace(cells=r.cells + [""] * (width - len(r.cells))) for r in rows]
            return
        for joins in (_is_one_date, _is_one_name):
            yield [row._replace(cells=_joined(row.cells, joins)) for row in rows]
        # Without headings, a row that ends early may go on in the next line.
        if (fixed := _in_fixed_fields(rows)) and (
            len(fixed[0].cells) in headings or all(row.cells[-1] for row in fixed)
        ):
            yield fixed
        spaced = [row._replace(cells=re.split(r"\s{2,}|\t", row.text.strip())) for row in rows]
        firsts = (own[0] for row in spaced for one in row.cells if len(own := cut(one, " ")) > 1)
        if not any(is_figure(word) and not DATE.fullmatch(word) for word in firsts):
            yield spaced
        yield [row._replace(cells=_without_remark(row.cells)) for row in rows]


def _the_one(found: list[Any], key: str | int) -> Any:
    """A heading may stand twice, as the time does beside each of several curves."""
    if any(repr(other) != repr(found[0]) for other in found[1:]):
        raise Unreadable(
            f"has several columns {key!r} that differ; after= picks one table by its title"
        )
    return found[0]


def _even(rows: list[Line]) -> list[Line]:
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for row in (row for row in rows if len(row.cells) != usual):
        raise row.misfit(f"holds {len(row.cells)} cell(s) where other rows hold {usual}")
    return rows


def _with_units(lines: list[Line]) -> list[list[str]]:
    """Two lines of headings, read as "depth (m)"."""
    if len(lines) < 2:
        return []
    upper, lower = lines
    if len(upper.cells) + 1 == len(lower.cells) and upper.text[0] == " ":
        first, *units = lower.cells  # only the lower line names the first column
        return [[first, *(f"{a} ({b})" for a, b in zip(upper.cells, units, strict=True))]]
    return [
        [f"{name} ({unit.strip('()[]')})" for name, unit in zip(names, units, strict=True)]
        for names, units in zip(upper.headings(), lower.headings(), strict=True)
        if len(names) == len(units)
    ]


def _is_one_date(before: str, cell: str) -> bool:
    return bool(DATE.fullmatch(before) and TIME.fullmatch(cell))


def _is_one_name(before: str, cell: str) -> bool:
    return _is_one_date(before, cell) or not (is_figure(before.split()[-1]) or is_figure(cell))


def _joined(cells: list[str], joins: Any) -> list[str]:
    joined = cells[:1]
    for cell in cells[1:]:
        joined += [f"{joined.pop()} {cell}" if joined[-1] and joins(joined[-1], cell) else cell]
    return joined


def _without_remark(cells: list[str]) -> list[str]:
    return cells[: max((i for i, cell in enumerate(cells) if is_figure(cell)), default=0) + 1]


def _in_fixed_fields(rows: list[Line]) -> list[Line] | None:
    """Where the fullest rows end their numbers shows the fields of those whose numbers touch."""
    width = max(len(row.text.split()) for row in rows)
    full = [list(re.finditer(r"\S+", row.text)) for row in rows if len(row.text.split()) == width]
    ends = [max(words[i].end() for words in full) for i in range(width)]
    cut_rows = []
    for row in rows:
        fields = [row.text.ljust(ends[-1])[a:b] for a, b in pairwise([0, *ends])]
        for cell, field in ((field.strip(), field) for field in fields):
            if is_figure(cell) and (field.endswith(" ") or _is_fused(cell.strip("*") or "0")):
                return None
            if " " in cell and any(map(is_figure, cell.split())):
                return None
        if row.text[ends[-1] :].strip():
            return None
        cut_rows.append(row._replace(cells=[field.strip() for field in fields]))
    return cut_rows


def _is_fused(cell: str) -> bool:
    """Whether it may be more than one cell."""
    is_one = is_number(cell) or DATE.fullmatch(cell) or TIME.fullmatch(cell)
    return is_figure(cell) and not (is_one or VECTOR.fullmatch(cell))


def _value(row: Line, place: int, table: Table) -> Any:
    cell = row.cells[place]
    try:
        if VECTOR.fullmatch(cell):
            return as_numbers(cell)
        has_no_comma = "," not in table.decimal_marks or re.search("(?i)nan|inf", cell)
        if has_no_comma and (value := number(cell)) is not None:
            return value
        return table.number(Row(row.number, row.cells), place)
    except InputError as error:
        why = str(error).partition(": ")[2].removesuffix(".")
        raise Unreadable(f"has no value in line {row.number}, column {place + 1}: {why}") from None
