"""A table under its header, with errors that say where."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence

import numpy as np

from hybridplug import InputError
from hybridplug.tables import Row, Table, readings
from hybridplug_problems.mine_water._model.names import closest, key, listed, narrow
from hybridplug_problems.mine_water._model.site import MAX_VALUE, Array
from hybridplug_problems.mine_water._reading import units
from hybridplug_problems.mine_water._reading.headings import (
    BLANKS,
    UNIT_HEADINGS,
    heading_key,
    known_heading,
    read_header,
    units_in_title,
)
from hybridplug_problems.mine_water._reading.limit_words import (
    AT_LEAST,
    AT_MOST,
    HOW_TO_MARK,
    HOW_TO_MEND,
    is_remark_heading,
    looks_like_a_limit,
    states_a_limit,
)
from hybridplug_problems.mine_water._reading.lookup import Names

MAX_NAME_LENGTH = 200
_RATES = ("min rate", "max rate", "throughput")

Column = str | int
"""A known heading, or a position."""


class Sheet:
    """`columns` are the known ones. `others` are the rest, until a reader claims them."""

    def __init__(
        self, table: Table, notes: list[str], required: Sequence[str], optional: Sequence[str] = ()
    ) -> None:
        self.table, self._notes = table, notes
        self.required, self._known = required, [*required, *optional]
        header = read_header(table, required, self._known)
        self.header, self.headings, self.captions = header.row, header.headings, header.captions
        self._titles = header.titles
        for row in self._titles:
            self._refuse_limit_in_title(row)
        self.rows = [row for row in header.body if not self._is_section_title(row)]
        self.columns: dict[str, int] = {}
        self.others: dict[int, str] = {}
        self._sort_columns()
        for name in required:
            if name not in self.columns:
                self._refuse_misspelt_columns()
                raise InputError(
                    f"{table.source}, row {self.header.line}: the column {name!r} is missing."
                )
        if table.separator == ",":
            self._refuse_split_numbers()

    def _sort_columns(self) -> None:
        for column, heading in self.headings.items():
            if known := known_heading(heading, self._known):
                if self.columns.setdefault(known, column) != column:
                    raise self.error(self.header, column, f"the column {known!r} appears twice.")
            elif heading_key(heading) in UNIT_HEADINGS and np.isnan(self.raw([column])).all():
                self.columns["unit"] = column
            elif not is_remark_heading(heading):
                self.others[column] = heading
        for column, heading in list(self.others.items()):
            name, items = units.split_bare(heading)
            if (known := known_heading(name, self._known)) and known not in self.columns:
                self.columns[known], self.headings[column] = column, f"{name} ({'; '.join(items)})"
                del self.others[column]

    def _is_section_title(self, row: Row) -> bool:
        """One text merged across the whole table, such as "Underground"."""
        texts = {row.cell(column) for column in self.headings}
        text = texts.pop()
        if (
            texts
            or len(self.headings) < min(3, len(self.required) + 1)
            or not re.search(r"[^\W\d]", row.text(min(self.headings)))
        ):
            return False
        if any(units.parse(item) or units.names_a_unit(item) for item in units_in_title(str(text))):
            raise self.error(row, min(self.headings), "put this unit in the columns' headings.")
        self._refuse_limit_in_title(row)
        self.note(f"{text!r} spans the table, so it is skipped as a title.", row)
        return True

    def _refuse_limit_in_title(self, row: Row) -> None:
        for at, text in enumerate(map(row.text, range(len(row.cells)))):
            if text and (states_a_limit(text) or states_a_limit(f"{text} {row.text(at + 1)}")):
                raise self.unused_limit(row, at, text)

    def unused_limit(self, row: Row | None, column: int | None, text: str) -> InputError:
        place = self.table.place(row, column)
        return InputError(f"{place}: {text!r} looks like a limit, but {HOW_TO_MEND} {HOW_TO_MARK}")

    def _refuse_split_numbers(self) -> None:
        width = max(len(self.header.cells), max(self.headings) + 1)
        if all(len(row.cells) <= width for row in self.rows):
            return
        figures = self.raw([*self.others, width])
        for row, (*parts, last) in zip(self.rows, figures, strict=True):
            is_total = len(row.cells) == width + 1 and np.isclose(np.nansum(parts), last)
            if len(row.cells) > width and not is_total:
                message = "this cell has no heading. Does a name or number in the row hold a comma?"
                raise self.error(row, len(row.cells) - 1, message)

    def _refuse_misspelt_columns(self) -> None:
        absent = [name for name in self._known if name not in self.columns]
        for column, heading in self.others.items():
            if meant := closest(heading_key(heading), absent, cutoff=0.75):
                message = f"{heading!r} is not a known column. Did you mean {meant!r}?"
                raise self.error(self.header, column, f"{message} {HOW_TO_MARK}")

    def pass_over_others(self) -> None:
        self._refuse_misspelt_columns()
        for column in self.others:
            self._refuse_limit_in(column)
        if self.others:
            self.note(f"nothing uses {listed(self.others.values())}.")
        if self.has("unit") and not {"setting", "rate"} & set(self.required):
            self.note("only units of flow or cost are read from here.", None, self.columns["unit"])
        self.note_headless_columns()

    def note_headless_columns(self) -> None:
        filled = {at for row in self.rows for at, cell in enumerate(row.cells) if cell != ""}
        for column in sorted(filled - self.headings.keys()):
            self._refuse_limit_in(column)
            self.note("this column has no heading, and is not read.", column=column)

    def _refuse_limit_in(self, column: int) -> None:
        """For a column that nothing uses. Its heading, a heading above it or its cells may tell."""
        heading = self.headings.get(column, "")
        filled = [(row, text) for row in self.rows if (text := self.text(row, column))]
        if not filled:
            return
        is_about_pools = bool({"pool", "source"} & set(self.required))
        is_misspelt = is_about_pools and closest(heading_key(heading), _RATES, cutoff=0.8)
        if is_misspelt or looks_like_a_limit(heading):
            raise self.unused_limit(self.header, column, heading)
        for row in self._titles:
            is_own = row.cell(column) != row.cell(min(self.headings))  # not a merged title
            if is_own and looks_like_a_limit(row.text(column)):
                raise self.unused_limit(row, column, row.text(column))
        # Among the pools, <0.5 is a laboratory's value.
        signs = AT_MOST + AT_LEAST + (() if is_about_pools else ("<", ">"))
        is_limits_sheet = is_about_pools and "period" in self.required
        for row, text in filled:
            lacks_a_rate = is_limits_sheet and not any(self.text(row, rate) for rate in _RATES)
            if text.startswith(signs) or states_a_limit(text) or (lacks_a_rate and readings(text)):
                raise self.unused_limit(row, column, heading or text)

    def note(self, text: str, row: Row | None = None, column: int | None = None) -> None:
        self._notes.append(f"{self.table.place(row, column)}: {text}")

    def error(self, row: Row, column: Column, message: str) -> InputError:
        return self.table.error(row, self.position(column), message)

    def drop(self, indices: Collection[int | None]) -> None:
        self.rows = [row for index, row in enumerate(self.rows) if index not in indices]

    def position(self, column: Column) -> int:
        return column if isinstance(column, int) else self.columns[column]

    def has(self, column: Column) -> bool:
        return isinstance(column, int) or column in self.columns

    def text(self, row: Row, column: Column) -> str:
        if not self.has(column):
            return ""
        text = narrow(row.text(self.position(column)))
        return "" if text.lower() in BLANKS else text

    def name(self, row: Row, column: Column) -> str:
        """As `text`, but full-width forms stay as they were typed."""
        return self.text(row, column) and " ".join(row.text(self.position(column)).split())

    def texts(self, column: Column) -> list[str]:
        return [self.text(row, column) for row in self.rows]

    def number(
        self,
        row: Row,
        column: Column,
        default: float | None = None,
        *,
        positive: bool = False,
        percent: bool = False,
        part: str | None = None,
    ) -> float:
        """A number of 0 or more. With `percent`, 70% is 0.7. A limit may repeat its sign: ≤10."""
        text = self.text(row, column)
        if default is not None and not text:
            return default
        signs = {"max rate": AT_MOST, "min rate": AT_LEAST}.get(str(column), ())
        sign = next(filter(text.startswith, signs), "")
        if percent and text.endswith("%"):
            value = self.number_in(row, column, text[:-1]) / 100
        else:
            value = self.number_in(row, column, text[len(sign) :] if sign else part)
        if value < 0 or (value == 0 and positive):
            wanted = "more than 0" if positive else "0 or more"
            raise self.error(row, column, f"this must be {wanted}, not {value:g}.")
        return value

    def number_in(self, row: Row, column: Column, part: str | None = None) -> float:
        """The cell's number, or the number in `part` of its text."""
        value = self.table.number(row, self.position(column), part)
        if not abs(value) <= MAX_VALUE:
            raise self.error(row, column, f"{value:g} is over the limit of {MAX_VALUE:g}.")
        return value

    def raw(self, columns: Sequence[Column]) -> Array:
        """(rows, columns) as typed, with NaN for whatever is no number."""

        def value(row: Row, column: int) -> float:
            try:
                return self.table.number(row, column) if row.cell(column) != "" else math.nan
            except InputError:
                return math.nan

        positions = [self.position(column) for column in columns if self.has(column)]
        values = [[value(row, at) for at in positions] for row in self.rows]
        return np.array(values).reshape(len(self.rows), len(positions))

    def define(self, column: str, most: int) -> list[str]:
        """The names that this sheet introduces, one a row."""
        if not self.rows:
            raise self.error(self.header, column, f"no {column} is listed under this heading.")
        if len(self.rows) > most:
            raise self.error(self.rows[most], column, f"a site has at most {most:,} {column}s.")
        names = [self.name(row, column) for row in self.rows]
        seen: dict[object, Row] = {}
        for row, name in zip(self.rows, names, strict=True):
            if not key(name) or len(name) > MAX_NAME_LENGTH:
                message = f"the {column} needs a name of 1 to {MAX_NAME_LENGTH} characters."
                raise self.error(row, column, message)
            if not all(self.text(row, one) for one in self.required) and looks_like_a_limit(name):
                raise self.unused_limit(row, None, name)
            self.once(seen, key(name), row, column, repr(name))
        return names

    def index(self, row: Row, column: Column, names: Names, text: str | None = None) -> int:
        text = self.text(row, column) if text is None else text
        if not text:
            raise self.error(row, column, f"the {names.what} is missing.")
        index = names.find(text)
        if index is None:
            advice = f" {HOW_TO_MARK}" if looks_like_a_limit(text) else ""
            raise self.error(row, column, names.why_not_found(text) + advice)
        return index

    def once(
        self, seen: dict[object, Row], identity: object, row: Row, column: Column, what: str
    ) -> None:
        if (first := seen.setdefault(identity, row)) is not row:
            raise self.error(row, column, f"{what} is already in row {first.line}.")
