"""The indicators of the pools' water, and the points' limits on them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hybridplug.tables import Row
from hybridplug_problems.mine_water._model.names import key, listed, unknown
from hybridplug_problems.mine_water._model.site import Array
from hybridplug_problems.mine_water._reading import units
from hybridplug_problems.mine_water._reading.limit_words import (
    AT_LEAST,
    AT_MOST,
    HOW_TO_MARK,
    looks_like_a_limit,
)
from hybridplug_problems.mine_water._reading.sheets import Sheet

_BOUND = r"(min|max)(?:imum)?\.?"
_BRACKETED_BOUND = re.compile(r"\((min|max|≤|≥)\)", re.IGNORECASE)
_BOUND_SIGNS = {
    "max": "|".join([*AT_MOST, "<", "上限", "最大值?"]),
    "min": "|".join([*AT_LEAST, ">", "下限", "最小值?"]),
}
_SIGN = re.compile("|".join([*AT_MOST, *AT_LEAST, "[<>]"]))
_RANGE = re.compile(r"(.*\d) *(?:[-–—~…]|\.\.+|to|至) *(\d.*)")
_NOT_DETECTED = {"nd", "n.d.", "bdl", "not detected", "未检出", "不得检出"}
_MAY_BE_NEGATIVE = re.compile(
    r"orp|\beh\b|redox|temp|index|\blsi\b|\bnet\b|acidity|δ|温度|电位|指数"
)
_NEVER_NEGATIVE = re.compile(
    r"\b(?:t?ss|tds|[bc]od\d?|toc|ec|fe|mn|cl|so4)\b|solid|hardness|turbid|conductiv|salin|sul[fp]"
    r"|chlor|iron|mangan|coli|oil|悬浮|固体|硬度|浊度"
)


class _Column(NamedTuple):
    sheet: Sheet
    at: int

    def unit(self) -> str:
        """The last thing in its heading's brackets, or else a unit in a title above it."""
        heading = _BRACKETED_BOUND.sub(" ", self.sheet.headings[self.at])
        items = _split(heading)[1] or [
            caption.text
            for caption in self.sheet.captions
            if caption.column in (self.at, None) and units.concentration(caption.text)
            if "ph" not in key(heading).split()
        ]
        known = [item for item in items if units.concentration(item)]
        return units.plain((known or items or [""])[-1])


def read_quality(suppliers: Sequence[Sheet], points: Sheet) -> dict[str, Any]:
    """An indicator is a column of the pools on which a column of the points sets a limit."""
    pools = suppliers[0]
    offered = {column: _name(heading) for column, heading in pools.others.items()}
    bounds = _limit_columns(points, list(offered.values()))
    names = {key(name): name for name in reversed(offered.values()) if key(name) in bounds}
    indicators = [name for name in offered.values() if names.get(key(name)) is name]
    found = [
        _indicator(name, [_claim(sheet, name) for sheet in suppliers], points, bounds[key(name)])
        for name in indicators
    ]
    if not found:
        return {}
    quality, least, most = (np.transpose(part) for part in zip(*found, strict=True))
    return {"indicators": indicators, "quality": quality, "quality_min": least, "quality_max": most}


def _split(heading: str) -> tuple[str, list[str]]:
    """Without brackets only a concentration is a unit, since the "min" of "pH min" is none."""
    bare = units.split_bare(heading)
    return bare if any(map(units.concentration, bare[1][-1:])) else units.split(heading)


def _name(heading: str) -> str:
    return _split(heading)[0]


def _claim(sheet: Sheet, name: str) -> _Column:
    columns = [at for at, heading in sheet.others.items() if key(_name(heading)) == key(name)]
    if not columns:
        raise sheet.error(sheet.header, 0, f"a point limits {name!r}, so add a column for it.")
    if len(columns) > 1:
        raise sheet.error(sheet.header, columns[1], f"the column {name!r} appears twice.")
    del sheet.others[columns[0]]
    return _Column(sheet, columns[0])


def _limit_columns(points: Sheet, offered: Sequence[str]) -> dict[str, dict[str, int]]:
    """By indicator, the columns for "min" and "max", or for "" if each cell says which it is."""
    bounds: dict[str, dict[str, int]] = {}
    for column, heading in list(points.others.items()):
        plain = key(_name(_BRACKETED_BOUND.sub(r" \1 ", heading)))
        for word, signs in _BOUND_SIGNS.items():
            plain = re.sub(signs, f" {word} ", plain).strip()
        for name in map(re.escape, map(key, offered)):  # "SSmax" lacks only a blank
            plain = re.sub(rf"^({name})(?={_BOUND}$)|^{_BOUND}(?={name}$)", r"\g<0> ", plain)
        if match := re.fullmatch(rf"(.+?)[ -]+{_BOUND}", plain):
            indicator, bound = match.groups()
        elif match := re.fullmatch(rf"{_BOUND}[ -]+(.+)", plain):
            bound, indicator = match.groups()
        elif alike := [n for n in offered if re.match(rf"{re.escape(key(n))}(?![a-z0-9])", plain)]:
            cells = list(filter(None, points.texts(column)))
            if not cells or not all(_SIGN.match(cell) or _RANGE.fullmatch(cell) for cell in cells):
                message = f"write {heading!r} as the indicator followed by 'min' or 'max'."
                raise points.error(points.header, column, f"{message} {HOW_TO_MARK}")
            indicator, bound = key(max(alike, key=len)), ""
        elif _is_range_of_an_indicator(points, column):
            indicator, bound = plain, ""
        else:
            continue
        if indicator not in map(key, offered):
            if bound and not looks_like_a_limit(heading):  # as in "wash time (min)"
                continue
            message = unknown("column of the pools", indicator, offered)
            message = f"{heading!r} looks like a limit, but {message} {HOW_TO_MARK}"
            raise points.error(points.header, column, message)
        if bounds.setdefault(indicator, {}).setdefault(bound, column) != column:
            raise points.error(points.header, column, f"the column {heading!r} appears twice.")
        del points.others[column]
    return bounds


def _is_range_of_an_indicator(points: Sheet, column: int) -> bool:
    name, items = _split(points.headings[column])
    is_indicator = key(name) == "ph" or any(map(units.concentration, items))
    return is_indicator and any(map(_RANGE.fullmatch, points.texts(column)))


def _indicator(
    name: str, waters: Sequence[_Column], points: Sheet, bounds: dict[str, int]
) -> tuple[list[float], Array, Array]:
    """Each pool's value and each point's least and most, all in one unit."""
    limits = {bound: _Column(points, at) for bound, at in bounds.items()}
    columns = [*waters, *limits.values()]
    unit, factors = _common_unit(name, columns)
    lowest, highest = np.full(len(points.rows), -np.inf), np.full(len(points.rows), np.inf)
    for bound, column in limits.items():
        for index, row in enumerate(points.rows):
            if text := points.text(row, column.at):
                low, high = _range_in(column, row, unit, factors[column])
                if (bound == "max" and high == np.inf) or (bound == "min" and low == -np.inf):
                    raise points.error(row, column.at, f"{text!r} is no {bound}imum.")
                if bound != "max" or low != high:
                    lowest[index] = max(lowest[index], low)
                if bound != "min" or low != high:
                    highest[index] = min(highest[index], high)
                if lowest[index] > highest[index]:
                    message = f"{lowest[index]:g} is above the {name} max of {highest[index]:g}."
                    raise points.error(row, bounds.get("min", column.at), message)
                if fault := _impossible(name, unit, high if high < np.inf else low):
                    points.note(f"this limit cannot be reached: {fault}.", row, column.at)
    values = [
        _value(name, column, row, unit, factors[column], lowest, highest)
        for column in waters
        for row in column.sheet.rows
    ]
    return values, lowest, highest


def _common_unit(name: str, columns: Sequence[_Column]) -> tuple[str, dict[_Column, float]]:
    given = {column: column.unit() for column in columns}
    unit = next(filter(None, given.values()), "")
    kind, size = units.concentration(unit) or ("", 1.0)
    factors = dict.fromkeys(columns, 1.0)
    for column, own in given.items():
        sheet, theirs = column.sheet, units.concentration(own)
        if own and own.replace(" ", "") != unit.replace(" ", ""):
            if not theirs or theirs[0] != kind:
                message = f"{name!r} is given in both {listed([unit, own])}. Use one unit."
                raise sheet.error(sheet.header, column.at, message)
            factors[column] = theirs[1] / size
            sheet.note(f"{name!r} is converted from {own!r} to {unit!r}.", column=column.at)
        elif not own and len(set(given.values())) > 2:
            message = f"{name!r} is given in several units elsewhere. Name this column's."
            raise sheet.error(sheet.header, column.at, message)
        elif not own and kind == "mass" and (size < 1 if column is columns[0] else size > 1):
            # If this column were in the usual mg/L after all, dirty water would pass.
            message = f"{name!r} is in {unit!r} elsewhere. Name the unit of this column too."
            raise sheet.error(sheet.header, column.at, message)
        elif not own and unit not in ("", "mg/l"):
            sheet.note(f"{name!r} has no unit here, so {unit!r} is assumed.", column=column.at)
    cells = [(column, text) for column in columns for text in column.sheet.texts(column.at)]
    if not unit and any(text.endswith("%") for _, text in cells):
        for column in columns:
            for index in np.flatnonzero(column.sheet.raw([column.at]) > 1):
                message = f"other values of {name!r} are percentages. Is this one too?"
                raise column.sheet.error(column.sheet.rows[index], column.at, message)
    return unit, factors


def _range_in(column: _Column, row: Row, unit: str, factor: float) -> tuple[float, float]:
    """The least and the most that a cell allows: 5, ≤5, <5, ≥6, 6-9, 5% or "not detected"."""
    sheet, text = column.sheet, column.sheet.text(row, column.at)
    beside = units.concentration(sheet.text(row, "unit"))
    if beside and beside != units.concentration(column.unit() or unit or "mg/l"):
        raise sheet.error(row, "unit", "put the unit of an indicator in its column's heading.")

    def number(part: str | None) -> float:
        scale = factor
        if part and text.endswith("%") and unit in ("", "%"):
            part, scale = part.rstrip("%"), 1 if unit else 0.01
        value = sheet.number_in(row, column.at, part)
        return value if scale == 1 else float(f"{value * scale:.14g}")

    if key(text) in _NOT_DETECTED:
        sheet.note(f"{text!r} is read as 0.", row, column.at)
        return 0, 0
    if sign := _SIGN.match(text):
        value = number(text[sign.end() :])
        if sign[0] in (*AT_MOST, "<"):
            return -np.inf, value if sign[0] in AT_MOST else math.nextafter(value, -np.inf)
        return value if sign[0] in AT_LEAST else math.nextafter(value, np.inf), np.inf
    if ends := _RANGE.fullmatch(text):
        return number(ends[1]), number(ends[2])
    value = number(text if text.endswith("%") else None)
    return value, value


def _value(
    name: str, column: _Column, row: Row, unit: str, factor: float, lowest: Array, highest: Array
) -> float:
    """One number for a pool's water. For <0.5 or 7-8, it is one that gives the cautious answer."""
    sheet, (low, high) = column.sheet, _range_in(column, row, unit, factor)
    ends = [end for end in (high, low) if math.isfinite(end)]
    for end in ends:
        if fault := _impossible(name, unit, end):
            raise sheet.error(row, column.at, f"{end:g} is impossible: {fault}.")
        if end < 0 and not _MAY_BE_NEGATIVE.search(key(name)):
            sheet.note(f"{name!r} is below 0, so it passes any max. Is that right?", row, column.at)
    floor = 0 if low == -np.inf and high > 0 else low
    surely_met = (lowest <= floor) & (high <= highest)
    for end in ends if low <= high else ():
        if (((lowest <= end) & (end <= highest)) == surely_met).all():
            return end
    text = sheet.text(row, column.at)
    raise sheet.error(row, column.at, f"{text!r} leaves open which limits are met. Give a number.")


def _impossible(name: str, unit: str, value: float) -> str:
    kind, size = units.concentration(unit) or ("", 1.0)
    if re.fullmatch(r"ph(?:值| value|-wert)?", key(name)):
        return "" if 0 <= value <= 14 else "pH runs from 0 to 14"
    if _MAY_BE_NEGATIVE.search(key(name)):
        return ""
    if value < 0 and (kind or unit in ("%", "ntu") or _NEVER_NEGATIVE.search(key(name))):
        return f"{name} cannot be below 0"
    return f"{name} would outweigh the water" if kind == "mass" and value * size > 1e6 else ""
