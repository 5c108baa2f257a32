"""Demand estimated from the terms of the paper's Eqs. 1 to 4."""

from __future__ import annotations

import re

import numpy as np

from hybridplug.tables import Row
from hybridplug_problems.mine_water._model.names import unknown
from hybridplug_problems.mine_water._model.site import Array
from hybridplug_problems.mine_water._reading import units
from hybridplug_problems.mine_water._reading.conversion import NUMBER, Converter, Given, Measure
from hybridplug_problems.mine_water._reading.lookup import Names, Periods
from hybridplug_problems.mine_water._reading.sheets import Sheet
from hybridplug_problems.mine_water._reading.units import HOURS_IN, TIME, WATER, Unit

_SPANS = ("hour", "day", "week", "month", "quarter", "year", "period")
_TONNES_EACH = Measure("tonnes", lambda unit: unit.of in (WATER, "") and not unit.per_kwh)
_AREA = re.compile(r"k?m2|ha|hectares?|acres?|ft2|亩|公顷|平方米")


def estimate(sheet: Sheet, points: Names, periods: Periods, converter: Converter) -> Array:
    """(periods, points), NaN without a term. Each term is a product, and a point's terms add up."""
    demand = np.full((len(periods), len(points)), np.nan)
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
