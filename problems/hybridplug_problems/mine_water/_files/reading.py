"""From a workbook or a folder of CSV files to a `Site`."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from hybridplug import InputError
from hybridplug_problems._tables import Row, Table
from hybridplug_problems.mine_water._files.demand import read_demand
from hybridplug_problems.mine_water._files.sheets import (
    Names,
    Sheet,
    heading_key,
    load_tables,
    without_unit,
)
from hybridplug_problems.mine_water._names import key, listed, unknown
from hybridplug_problems.mine_water._site import MAX_NAMES, Site, check_size

FORMAT_VERSION = 1
EXAMPLE = Path(__file__).parent.parent / "_example"

_SETTINGS = ("format version", "name", "currency", "upkeep", "cost weight", "time weight")
_YES = {"yes", "y", "true", "1", "是"}
_NO = {"no", "n", "false", "0", "否"}
_BOUND = r"(min|max)(?:imum)?\.?"


def example_site() -> Site:
    """A made-up site at the scale of the paper's mine: 4 pools, 14 points, 12 months."""
    return read_site(EXAMPLE)


def read_site(path: str | os.PathLike[str], *, encoding: str | None = None) -> Site:
    """Read an .xlsx workbook or a folder of CSV files.

    `encoding` names the code page of CSV files that are not Unicode, GBK or Windows-1252.
    """
    path = Path(path)
    notes: list[str] = []
    tables = load_tables(path, encoding, notes)
    fields: dict[str, Any] = {"name": path.resolve().stem}
    if "settings" in tables:
        fields |= _settings(tables["settings"], notes)
    missing = [sheet for sheet in ("pools", "points", "periods") if sheet not in tables]
    if missing:
        kind = "CSV file" if path.is_dir() else "sheet"
        raise InputError(
            f"{path} needs a filled-in {kind} named {listed(missing)}. "
            "`hybridplug mine-water --template site.xlsx` writes a site to start from."
        )

    pool_sheet = Sheet(
        tables["pools"],
        ["pool", "throughput", "chemicals", "electricity"],
        ["min rate", "max rate"],
    )
    point_sheet = Sheet(tables["points"], ["point"])
    period_sheet = Sheet(tables["periods"], ["period", "hours", "inflow"], ["quarter"])
    pools = pool_sheet.define("pool", MAX_NAMES["pools"])
    points = point_sheet.define("point", MAX_NAMES["points"])
    periods = period_sheet.define("period", MAX_NAMES["periods"])
    check_size(pools=len(pools), points=len(points), periods=len(periods))

    fields |= _periods(period_sheet) | _pools(pool_sheet, len(periods))
    fields |= _quality(pool_sheet, point_sheet)
    for sheet in (pool_sheet, point_sheet, period_sheet):
        sheet.pass_over_others(notes)
    fields["demand"] = read_demand(tables, point_sheet, points, periods, fields["hours"], notes)
    if "routes" in tables:
        fields |= _routes(tables["routes"], pools, points, notes)
    if "limits" in tables:
        _limits(tables["limits"], pools, periods, fields, notes)
    return Site(
        pools=pools.names, points=points.names, periods=periods.names, notes=notes, **fields
    )


def _settings(table: Table, notes: list[str]) -> dict[str, Any]:
    sheet = Sheet(table, ["setting", "value"])
    sheet.pass_over_others(notes)
    names = [heading_key(sheet.text(row, "setting")) for row in sheet.rows]
    # The version comes first: a newer format may well have settings unknown to this one.
    if "format version" in names:
        row = sheet.rows[names.index("format version")]
        if (version := sheet.number(row, "value", positive=True)) > FORMAT_VERSION:
            raise sheet.error(
                row,
                "value",
                f"the site has format version {version:g}, and this hybridplug reads up to "
                f"{FORMAT_VERSION}. Upgrade hybridplug.",
            )
    fields: dict[str, Any] = {}
    seen: dict[object, Row] = {}
    for row, name in zip(sheet.rows, names, strict=True):
        if name not in _SETTINGS:
            raise sheet.error(row, "setting", unknown("setting", name, _SETTINGS))
        sheet.once(seen, name, row, "setting", repr(name))
        if name != "format version" and (text := sheet.text(row, "value")):
            is_text = name in ("name", "currency")
            fields[name.replace(" ", "_")] = text if is_text else sheet.number(row, "value")
    return fields


def _periods(sheet: Sheet) -> dict[str, Any]:
    if re.search(r"(/|per )\s*(h|小时)", sheet.unit("inflow")):
        raise sheet.error(sheet.header, "inflow", "give the inflow in tonnes for the whole period.")
    quarters = [sheet.text(row, "quarter") for row in sheet.rows]
    for index, row in enumerate(sheet.rows):
        if any(quarters) and not quarters[index]:
            if index == 0:
                raise sheet.error(row, "quarter", "the quarter is missing.")
            quarters[index] = quarters[index - 1]  # as in a merged cell
    return {
        "hours": np.array(sheet.numbers("hours", positive=True)),
        "inflow": sheet.numbers("inflow"),
        "quarters": [f"Q{name}" if name.isdecimal() else name for name in quarters if name],
    }


def _pools(sheet: Sheet, n_periods: int) -> dict[str, Any]:
    sheet.require_hourly("throughput", "min rate", "max rate")
    throughput = sheet.numbers("throughput", positive=True)
    least, most = sheet.numbers("min rate", 0.0), sheet.numbers("max rate", np.inf)
    for row, low, high in zip(sheet.rows, least, np.minimum(most, throughput), strict=True):
        if low > high:
            raise sheet.error(row, "min rate", f"{low:g} is above the pool's limit of {high:g}.")
    return {
        "throughput": throughput,
        "chemicals": sheet.numbers("chemicals"),
        "electricity": sheet.numbers("electricity"),
        "min_rate": np.tile(least, (n_periods, 1)),
        "max_rate": np.tile(most, (n_periods, 1)),
    }


def _quality(pools: Sheet, points: Sheet) -> dict[str, Any]:
    """An indicator is a column of the pools on which a column of the points sets a limit."""
    offered = [without_unit(heading) for heading in pools.others.values()]
    bounds: dict[str, dict[str, int]] = {}
    for column, heading in list(points.others.items()):
        plain = key(without_unit(heading)).replace("≤", " max ").replace("≥", " min ").strip()
        if match := re.fullmatch(rf"(.+?)[ -]+{_BOUND}", plain):
            indicator, bound = match.groups()
        elif match := re.fullmatch(rf"{_BOUND}[ -]+(.+)", plain):
            bound, indicator = match.groups()
        elif any(re.match(rf"{re.escape(key(name))}(?![a-z0-9])", plain) for name in offered):
            message = f"write {heading!r} as the indicator followed by 'min' or 'max'."
            raise points.error(points.header, column, message)
        else:
            continue
        if indicator not in map(key, offered):
            message = unknown("column of the pools", indicator, offered)
            raise points.error(points.header, column, message)
        if bounds.setdefault(indicator, {}).setdefault(bound, column) != column:
            raise points.error(points.header, column, f"the column {heading!r} appears twice.")
        del points.others[column]

    names: list[str] = []
    quality, lowest, highest = [], [], []
    for column, name in zip(list(pools.others), offered, strict=True):
        if key(name) not in bounds:
            continue
        if key(name) in map(key, names):
            raise pools.error(pools.header, column, f"the column {name!r} appears twice.")
        for limit in bounds[key(name)].values():
            if len(units := {pools.unit(column), points.unit(limit)} - {""}) > 1:
                message = f"the pools and the points give {name!r} in {listed(sorted(units))}."
                raise points.error(points.header, limit, message + " Use one unit.")
        del pools.others[column]
        names.append(name)
        low, high = (bounds[key(name)].get(bound, "absent") for bound in ("min", "max"))
        quality.append(pools.numbers(column, signed=True))
        lowest.append(points.numbers(low, -np.inf, signed=True))
        highest.append(points.numbers(high, np.inf, signed=True))
        for row, least, most in zip(points.rows, lowest[-1], highest[-1], strict=True):
            if least > most:
                raise points.error(row, low, f"{least:g} is above the {name} max of {most:g}.")
    if not names:
        return {}
    return {
        "indicators": names,
        "quality": np.transpose(quality),
        "quality_min": np.transpose(lowest),
        "quality_max": np.transpose(highest),
    }


def _routes(table: Table, pools: Names, points: Names, notes: list[str]) -> dict[str, Any]:
    sheet = Sheet(table, ["pool", "point"], ["allowed", "forbidden", "pumping", "distance"])
    sheet.pass_over_others(notes)
    shape = len(pools), len(points)
    allowed, pumping, distance = np.ones(shape), np.zeros(shape), np.full(shape, np.inf)
    seen: dict[object, Row] = {}
    for row in sheet.rows:
        route = sheet.index(row, "pool", pools), sheet.index(row, "point", points)
        sheet.once(seen, route, row, "pool", "this route")
        allowed[route] = _flag(sheet, row, "allowed", True) and not _flag(
            sheet, row, "forbidden", False
        )
        pumping[route] = sheet.number(row, "pumping", 0.0)
        distance[route] = sheet.number(row, "distance", np.inf)
    return {"allowed": allowed, "pumping": pumping, "distance": distance}


def _flag(sheet: Sheet, row: Row, column: str, default: bool) -> bool:
    text = sheet.text(row, column)
    if text and key(text) not in _YES | _NO:
        raise sheet.error(row, column, f"write yes or no, not {text!r}.")
    return key(text) in _YES if text else default


def _limits(
    table: Table, pools: Names, periods: Names, fields: dict[str, Any], notes: list[str]
) -> None:
    """Replace a pool's usual rates in single periods."""
    sheet = Sheet(table, ["period", "pool"], ["min rate", "max rate"])
    sheet.pass_over_others(notes)
    sheet.require_hourly("min rate", "max rate")
    least, most = fields["min_rate"], fields["max_rate"]
    seen: dict[object, Row] = {}
    for row in sheet.rows:
        at = sheet.index(row, "period", periods), sheet.index(row, "pool", pools)
        sheet.once(seen, at, row, "period", "this period and pool")
        most[at] = sheet.number(row, "max rate", most[at])
        # A pool that is throttled or shut down is excused from its usual minimum.
        least[at] = sheet.number(row, "min rate", min(least[at], most[at]))
        if least[at] > (high := min(most[at], fields["throughput"][at[1]])):
            message = f"{least[at]:g} is above the pool's limit of {high:g}."
            raise sheet.error(row, "min rate", message)
