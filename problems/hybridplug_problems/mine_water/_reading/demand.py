"""The demand sheet, in which periods run down and points across, or the other way round."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from hybridplug.tables import Row, Table
from hybridplug_problems.mine_water._model.site import MAX_VALUE, Array
from hybridplug_problems.mine_water._reading import units
from hybridplug_problems.mine_water._reading.conversion import (
    Converter,
    Given,
    Measure,
    amounts,
    tidy,
)
from hybridplug_problems.mine_water._reading.headings import header_row, known_heading
from hybridplug_problems.mine_water._reading.lookup import Names, Periods
from hybridplug_problems.mine_water._reading.sheets import Sheet
from hybridplug_problems.mine_water._reading.totals import Lines


class _Label(NamedTuple):
    text: str
    row: Row
    column: int


class DemandSheet:
    """`figures` is (periods, points) as typed, in the order of `labels`."""

    def __init__(self, table: Table, notes: list[str]) -> None:
        axes = ["period", "point"]
        cells = header_row(table, axes[:1], axes).cells
        self._down = next(filter(None, (known_heading(str(cell), axes) for cell in cells)))
        self._sheet = sheet = Sheet(table, notes, [self._down])
        corner = sheet.position(self._down)
        self._across = "point" if self._down == "period" else "period"
        self.labels = {
            self._down: [_Label(sheet.text(row, corner), row, corner) for row in sheet.rows],
            self._across: [_Label(text, sheet.header, at) for at, text in sheet.others.items()],
        }
        typed = sheet.raw(list(sheet.others))
        self.figures = typed if self._down == "period" else typed.T
        sheet.note_headless_columns()

    def texts(self, axis: str) -> list[str]:
        return [label.text for label in self.labels[axis]]

    def lines(self, axis: str) -> Lines:
        places = [
            (row, None) if axis == self._down else (None, column)
            for _, row, column in self.labels[axis]
        ]
        if axis == "point":
            return Lines(self.texts(axis), self.figures.T, self._sheet, places)
        return Lines(self.texts(axis), self.figures, self._sheet, places, self.rates())

    def rates(self) -> set[int]:
        """The points whose figures are for a day or the like, not for the period."""
        everywhere = [caption.text for caption in self._sheet.captions]
        return {
            index
            for index, (text, row, _) in enumerate(self.labels["point"])
            for item in (*units.split_bare(text)[1], self._sheet.text(row, "unit"), *everywhere)
            if (unit := units.parse(item)) and unit.span
        }

    def drop(self, axis: str, indices: Collection[int]) -> None:
        self.labels[axis] = [one for i, one in enumerate(self.labels[axis]) if i not in indices]
        self.figures = np.delete(self.figures, list(indices), axis=int(axis == "point"))

    def fill_in(self, demand: Array, points: Names, periods: Periods, converter: Converter) -> None:
        """A number replaces the estimate in `demand`, and an empty cell keeps it."""
        names = {"point": points, "period": periods.as_spelt_in(self.texts("period"))}
        indices = {axis: self._indices(axis, names[axis]) for axis in (self._across, self._down)}
        at = np.ix_(indices["period"], indices["point"])
        for t, j in np.argwhere(~((self.figures >= 0) & (self.figures <= MAX_VALUE))):
            cell = {"period": self.labels["period"][t], "point": self.labels["point"][j]}
            row, column = cell[self._down].row, cell[self._across].column
            estimate = demand[indices["period"][t], indices["point"][j]]
            if self._sheet.text(row, column) or np.isnan(estimate):
                self._sheet.number(row, column)  # says what is wrong with it
        measure = amounts(periods.names, periods.hours)
        factors = self._factors(names, np.array(indices["period"], dtype=int), measure, converter)
        given = tidy(self.figures * factors, factors)
        demand[at] = np.where(np.isnan(given), demand[at], given)

    def _indices(self, axis: str, names: Names) -> list[int]:
        seen: dict[object, Row] = {}
        indices: list[int] = []
        for text, row, column in self.labels[axis]:
            index = self._sheet.index(row, column, names, text)
            if axis == self._across and index in seen:
                raise self._sheet.error(row, column, f"the column {text!r} appears twice.")
            self._sheet.once(seen, index, row, column, repr(names.names[index]))
            indices.append(index)
        return indices

    def _factors(
        self, names: dict[str, Names], periods: Array, measure: Measure, converter: Converter
    ) -> Array:
        """A figure takes the unit of its row or its column, or else that of a title."""
        sheet = self._sheet

        def own(axis: str, label: _Label) -> Given | None:
            text, row, column = label
            texts, beside = names[axis].units_beside(text), sheet.text(row, "unit")
            given = converter.given(sheet, row, column, texts, measure, sure=axis == "point")
            if axis == self._across:
                return given
            in_cell = converter.given(sheet, row, column, [beside], measure)
            return converter.either(sheet, row, column, given, in_cell)

        rows = [own(self._down, label) for label in self.labels[self._down]]
        with_units = [(index, given) for index, given in enumerate(rows) if given]
        factors = np.ones((len(rows), len(self.labels[self._across])))
        for at, label in enumerate(self.labels[self._across]):
            period = periods if self._down == "period" else np.full(len(rows), periods[at])
            in_heading = own(self._across, label)
            usual = converter.with_titles(sheet, label.column, measure, in_heading)
            if usual and len(with_units) < len(rows):
                converter.record(sheet, label.column, usual, measure)
                factors[:, at] = usual.factor[period]
            for index, given in with_units:
                if in_heading:
                    converter.either(sheet, label.row, label.column, given, in_heading)
                converter.record(sheet, label.column, given, measure)
                factors[index, at] = given.factor[period[index]]
        return factors if self._down == "period" else factors.T
