"""Bringing a column into the site's units, or refusing it where its unit is not certain."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hybridplug.tables import Row
from hybridplug_problems.mine_water._model import dates
from hybridplug_problems.mine_water._model.names import key, listed
from hybridplug_problems.mine_water._model.site import Array
from hybridplug_problems.mine_water._reading import currencies, units
from hybridplug_problems.mine_water._reading.currencies import Currency
from hybridplug_problems.mine_water._reading.headings import Caption
from hybridplug_problems.mine_water._reading.sheets import Column, Sheet
from hybridplug_problems.mine_water._reading.units import ENERGY, HOURS_IN, MONEY, TIME, WATER, Unit

_REMARK_ON_A_RATE = re.compile(
    r"\b(?:design|rated|nominal|name ?plate|permit|licen[cs]e|actual|current|plan|forecast|est|new"
    r"|old|net|gross|peak|average|max|min|optional|note|pump|filter|20\d\d)|设计|额定|实际"
)
_FIGURE_AND_SIGN = re.compile(r"(\D*?)(-?(?:(?<![^\W\d])\.)?\d(?:.*\d)?)(\D*)")


class Measure(NamedTuple):
    """What a column holds. `factor` raises `ValueError` for a unit that fits but is uncertain."""

    wanted: str
    fits: Callable[[Unit], bool]
    factor: Callable[[Unit], Any] = lambda unit: unit.scale


class Given(NamedTuple):
    """A unit that the site names, and the factor from it to the unit of a `Measure`."""

    text: str
    unit: Unit
    factor: Any = 1.0


def _is_water(unit: Unit) -> bool:
    is_amount = unit.of == WATER or (not unit.of and unit.scale >= 1)
    return is_amount and not (unit.per_tonne or unit.per_kwh or unit.per_things)


def _is_duration(unit: Unit) -> bool:
    """Months differ in length, and "h/d" is not the length of a period."""
    is_time = unit._replace(scale=1, span="") == Unit(of=TIME)
    return is_time and unit.scale <= HOURS_IN["week"] and unit.span in ("", "month", "period")


def _is_cost(unit: Unit) -> bool:
    priced = unit.of == MONEY or (unit.of in (ENERGY, "") and unit.per_tonne)
    return priced and not (unit.span or unit.per_kwh or unit.per_things)


def _is_tariff(unit: Unit) -> bool:
    return unit.of in (MONEY, "") and not (unit.per_tonne or unit.span or unit.per_things)


def _hourly(unit: Unit) -> float:
    if unit.span in ("month", "quarter", "period"):
        raise ValueError(f"{unit.span}s differ in length")
    return unit.scale / HOURS_IN[unit.span]


RATE = Measure("tonnes an hour (t/h)", lambda unit: _is_water(unit) and bool(unit.span), _hourly)
HOURS = Measure("hours", _is_duration)
NUMBER = Measure("plain numbers", lambda unit: unit._replace(scale=1) == Unit())


def amounts(periods: Sequence[str], hours: Array) -> Measure:
    """Tonnes for each whole period. Its factors have one entry a period."""
    is_month = [{date.day for date in dates.readings(name).values()} == {0} for name in periods]

    def factor(unit: Unit) -> Array:
        if unit.span in ("", "period"):
            return np.full(len(hours), unit.scale)
        odd = np.array(is_month) & (abs(hours - 708) > 37)  # perhaps only its working hours
        if odd.any() and unit.span not in ("month", "hour"):
            raise ValueError(
                f"{periods[odd.argmax()]!r} is a month, but has {hours[odd][0]:g} hours"
            )
        spans = hours / HOURS_IN[unit.span]
        if unit.span in ("month", "quarter", "year"):  # February is one month, as March is
            whole = abs(spans - spans.round()) * HOURS_IN[unit.span] <= 60
            spans = np.where(whole & (spans > 0.5), spans.round(), spans)
        return unit.scale * np.where(np.array(is_month) & (unit.span == "month"), 1, spans)

    return Measure("tonnes for the whole period", _is_water, factor)


class Converter:
    """Reads the units of one site, which all share a currency, and notes each conversion."""

    def __init__(self) -> None:
        self.takes_remarks = True
        """Format 1 allowed any text in brackets, so what is unlike a unit is only noted there."""
        self.currency: Currency | None = None
        self.currency_is_stated = False
        self.electricity_price: float | None = None
        self.cost = Measure("money for a tonne", _is_cost, self._money)
        self.tariff = Measure("money for a kWh", _is_tariff, self._money)
        self._pending_notes: dict[tuple[Sheet, str], list[str]] = {}

    def numbers(self, sheet: Sheet, column: str, measure: Measure, **options: Any) -> Array:
        """The column in the site's units. A factor with several entries has one for each row."""
        values = np.array([self.figure(sheet, r, column, measure, **options) for r in sheet.rows])
        if not any(sheet.texts(column)):
            return values
        own = self.in_heading(sheet, column, measure)
        usual = self.with_titles(sheet, column, measure, own)
        factors = np.ones(len(values))
        for index, row in enumerate(sheet.rows):
            beside = self.given(sheet, row, column, [sheet.text(row, "unit")], measure, sure=False)
            if given := self.either(sheet, row, column, beside, own) or usual:
                self.record(sheet, column, given, measure)
                factors[index] = np.broadcast_to(given.factor, len(values))[index]
        return tidy(values * factors, factors)

    def figure(
        self, sheet: Sheet, row: Row, column: str, measure: Measure, **options: Any
    ) -> float:
        """A cell's number. Money may carry its sign, as in a sheet that was saved as CSV: $0.02."""
        parts = _FIGURE_AND_SIGN.fullmatch(sheet.text(row, column))
        sign = (parts[1] + parts[3]).strip() if parts else ""
        unit = self._parse(sign) if sign and measure in (self.cost, self.tariff) else None
        if parts and unit and unit == Unit(of=MONEY, currency=unit.currency):
            self.given(sheet, row, column, [sign], measure)
            return sheet.number(row, column, part=parts[2])
        return sheet.number(row, column, **options)

    def in_heading(self, sheet: Sheet, column: Column, measure: Measure) -> Given | None:
        items = units.split(sheet.headings[sheet.position(column)])[1]
        given = self.given(sheet, sheet.header, column, items, measure)
        if measure is RATE and not given:  # a limit in an unknown unit must not pass for t/h
            for text in (text for text in items if not _REMARK_ON_A_RATE.search(key(text))):
                message = f"{text!r} is no known unit. Name one, as in (t/h, {text}), or remove it."
                raise sheet.error(sheet.header, column, message)
        return given

    def given(
        self,
        sheet: Sheet,
        row: Row,
        column: Column,
        texts: Sequence[str],
        measure: Measure,
        *,
        sure: bool = True,
    ) -> Given | None:
        """The unit among `texts`. Unless `sure` that they speak of this figure, misfits pass."""
        found = None
        for text in filter(None, texts):
            unit = self._parse(text)
            if unit and measure.fits(unit) and (sure or unit.of != TIME):
                try:
                    given = Given(text, unit, measure.factor(unit))
                    if unit.currency:
                        self._agree_on(currencies.as_written(unit.currency, text))
                except ValueError as reason:
                    message = f"{text!r} cannot be converted: {reason}."
                    raise sheet.error(row, column, f"{message} Give {measure.wanted}.") from None
                found = self.either(sheet, row, column, found, given)
            elif self._is_doubtful(text, unit, measure, sure):
                raise sheet.error(
                    row,
                    column,
                    f"{text!r} cannot be converted to {measure.wanted} with certainty. Convert "
                    "the figures and name their unit, or remove this if it is no unit.",
                )
            elif sure:
                said = f"{text!r} is taken for a remark, and the figures for {measure.wanted}"
                self._note_later(sheet, column, said)
        return found

    def _is_doubtful(self, text: str, unit: Unit | None, measure: Measure, sure: bool) -> bool:
        if not sure:
            if unit and unit == Unit(unit.scale, WATER):  # kt for what span?
                return measure is RATE and unit.scale != 1
            if unit and unit.of == ENERGY:
                return measure is self.cost
            return (not unit or bool(unit.per_things)) and units.names_a_unit(text)
        if not self.takes_remarks:
            return True
        if measure is self.cost and text.isalpha() and not unit:  # as in "chemicals (PAC)"
            return units.names_a_unit(text)
        return bool(unit) or units.may_be_a_unit(text)

    def either(
        self, sheet: Sheet, row: Row, column: Column, one: Given | None, other: Given | None
    ) -> Given | None:
        """Whichever unit is given. If both are, they must agree."""
        if one and other and not np.allclose(one.factor, other.factor, rtol=1e-9, atol=0):
            message = f"the figures are in both {one.text!r} and {other.text!r}. Name one unit."
            raise sheet.error(row, column, message)
        return one or other

    def with_titles(
        self, sheet: Sheet, column: Column, measure: Measure, own: Given | None
    ) -> Given | None:
        """The column's `own` unit, or else that of a title or of a heading over several columns."""
        position, found = sheet.position(column), None
        if own:
            # "In thousands" or "per day" may add to a heading's (t), where "in m3/d" yields to it.
            for caption in sheet.captions:
                unit = units.parse(caption.text)
                if unit and not unit.of and (unit.scale != 1 or not own.unit.span):
                    given = self._in_caption(sheet, caption, measure)
                    self.either(sheet, caption.row, caption.at, given, own)
            return own
        for reach in (position, None):
            for caption in (one for one in sheet.captions if one.column == reach):
                given = self._in_caption(sheet, caption, measure)
                found = self.either(sheet, caption.row, caption.at, found, given)
            if found:
                return found
        for caption in sheet.captions:
            given = self._in_caption(sheet, caption, measure)
            if given and np.any(given.factor != 1):
                heading = sheet.headings[position]
                message = (
                    f"does {given.text!r} hold for {heading!r} too? Give each column its unit."
                )
                raise sheet.error(caption.row, caption.at, message)
        return None

    def _in_caption(self, sheet: Sheet, caption: Caption, measure: Measure) -> Given | None:
        text, row, at = caption.text, caption.row, caption.at
        sure = caption.marked and not self._parse(text) and not units.concentration(text)
        given = self.given(sheet, row, at, [text], measure, sure=sure)
        if given and not given.unit.of and given.unit.span and np.any(given.factor != 1):
            message = f"are the figures {text!r}? If so, write that as a unit such as (t/d) "
            raise sheet.error(row, at, message + "in its place; if not, reword this title.")
        return given

    def record(self, sheet: Sheet, column: Column, given: Given, measure: Measure) -> None:
        if re.search(r"\btons?\b", given.text, re.IGNORECASE):
            self._note_later(sheet, column, f"{given.text!r} is taken to mean metric tonnes")
        if np.any(given.factor != 1):
            self._note_later(sheet, column, f"{given.text!r} is converted to {measure.wanted}")

    def _note_later(self, sheet: Sheet, column: Column, text: str) -> None:
        name = units.split(sheet.headings[sheet.position(column)])[0]
        if name not in (names := self._pending_notes.setdefault((sheet, text), [])):
            names.append(name)

    def write_notes(self) -> None:
        for (sheet, text), columns in self._pending_notes.items():
            sheet.note(f"under {listed(columns)}, {text}.")

    def _parse(self, text: str) -> Unit | None:
        own = self.currency and key(text).replace(key(self.currency.label), "money", 1)
        return units.parse(text) or (units.parse(own) if own else None)

    def _money(self, unit: Unit) -> float:
        if unit.of == ENERGY:
            if self.electricity_price is None:
                raise ValueError("the settings name no 'electricity price' for a kWh")
            return unit.scale * self.electricity_price
        return unit.scale

    def _agree_on(self, named: Currency) -> None:
        """The stated label stays. Otherwise the most exact one does, such as A$ beside $."""
        own = self.currency or named
        if not (codes := own.codes & named.codes):
            raise ValueError(f"the site's currency is {own.label}")
        is_more_exact = named.codes < own.codes and not self.currency_is_stated
        self.currency = Currency(named.label if is_more_exact else own.label, codes)


def tidy(values: Array, factors: Any) -> Array:
    """Converted values without the last digits' noise, which could cross a limit that they meet."""
    changed = np.broadcast_to(factors != 1, values.shape)
    values[changed] = [float(f"{value:.14g}") for value in values[changed]]
    return values
