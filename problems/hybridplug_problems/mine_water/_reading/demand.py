"""Demand: as the demand sheet gives it, or as the usage sheet estimates it (Eqs. 1 to 4)."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from hybridplug.tables import Row, Table
from hybridplug_problems.mine_water._model.names import unknown
from hybridplug_problems.mine_water._model.site import MAX_VALUE, Array
from hybridplug_problems.mine_water._reading import units
from hybridplug_problems.mine_water._reading.conversion import (
    NUMBER,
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
from hybridplug_problems.mine_water._reading.units import HOURS_IN, TIME, WATER, Unit

_SPANS = ("hour", "day", "week", "month", "quarter", "year", "period")
_TONNES_EACH = Measure("tonnes", lambda unit: unit.of in (WATER, "") and not unit.per_kwh)
_AREA = re.compile(r"k?m2|ha|hectares?|acres?|ft2|亩|公顷|平方米")


class _Label(NamedTuple):
    text: str
    row: Row
    column: int


class DemandSheet:
    """Periods run down or across. `figures` is (periods, points) as typed, ordered as `labels`."""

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


def estimate(sheet: Sheet | None, points: Names, periods: Periods, converter: Converter) -> Array:
    """(periods, points), NaN without a term. Each term is a product, and a point's terms add up."""
    demand = np.full((len(periods), len(points)), np.nan)
    if sheet is None:
        return demand
    spelt = periods.as_spelt_in(sheet.texts("period"))
    own = converter.in_heading(sheet, "rate", _TONNES_EACH)
    usual = converter.with_titles(sheet, "rate", _TONNES_EACH, own) or Given("", Unit())
    for row in sheet.rows:
        point = sheet.index(row, "point", points)
        when = sheet.index(row, "period", spelt) if sheet.text(row, "period") else slice(None)
        per = units.span_named(sheet.text(row, "per"))
        if per not in _SPANS:
            raise sheet.error(row, "per", unknown("span", sheet.text(row, "per"), _SPANS))
        texts = [sheet.text(row, "unit"), *points.units_beside(sheet.text(row, "point"))]
        beside = converter.given(sheet, row, "rate", texts, _TONNES_EACH)
        rate = converter.either(sheet, row, "rate", beside, own) or usual
        converter.record(sheet, "rate", rate, _TONNES_EACH)
        _check_span(sheet, row, rate, per)
        term = sheet.number(row, "rate", percent=True)
        term *= 1 if _is_percent(sheet, row, "rate") and rate.text == "%" else rate.factor
        term *= _count(sheet, row, "quantity", None, rate, converter)
        term *= _count(sheet, row, "factor", 1.0, rate, converter)
        spans = 1 if per == "period" else periods.hours[when] / HOURS_IN[per]
        demand[when, point] = np.nan_to_num(demand[when, point]) + term * spans
    return demand


def _is_percent(sheet: Sheet, row: Row, column: str) -> bool:
    return sheet.text(row, column).endswith("%")


def _check_span(sheet: Sheet, row: Row, rate: Given, per: str) -> None:
    """A rate in t/h fits a term for a day only if the quantity counts running hours."""
    span = rate.unit.span
    if span in ("", per):
        return
    if span not in ("hour", "day") or HOURS_IN[span] > HOURS_IN.get(per, np.inf):
        message = f"the rate is in {rate.text!r}, but the term is for one {per}. Make them agree."
        raise sheet.error(row, "per", message)
    sheet.note(
        f"the rate is in {rate.text!r}, so the quantity or the factor is taken to count the "
        f"{span}s of use in one {per}."
    )


def _count(
    sheet: Sheet, row: Row, column: str, default: float | None, rate: Given, converter: Converter
) -> float:
    """A quantity or a factor. It counts whatever the rate is for, so only its scale can be read."""
    value = sheet.number(row, column, default, percent=True)
    if not sheet.text(row, column) or _is_percent(sheet, row, column):
        return value
    for text in units.split(sheet.headings[sheet.position(column)])[1]:
        unit, plain = units.parse(text), units.plain(text)
        if unit and NUMBER.fits(unit):
            converter.record(sheet, column, Given(text, unit, unit.scale), NUMBER)
            value *= unit.scale
            continue
        areas = {one for one in (plain, *rate.unit.per_things) if _AREA.fullmatch(one)}
        if unit and unit.of == TIME:
            differs = unit.scale != HOURS_IN.get(rate.unit.span, max(unit.scale, 1))
        else:
            differs = unit.scale != 1 if unit else bool(re.match(r"[\d'x×万千]|thous|mill", plain))
        if differs or len(areas) > 1:
            message = f"give the {column} in the unit that the rate is for, not in {text!r}."
            raise sheet.error(sheet.header, column, message)
    return value
