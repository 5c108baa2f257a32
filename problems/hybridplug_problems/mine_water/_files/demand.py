"""Demand, given directly or estimated from the terms of the paper's Eqs. 1 to 4."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from hybridplug_problems._tables import Row, Table
from hybridplug_problems.mine_water._files.sheets import Names, Sheet, first_heading
from hybridplug_problems.mine_water._names import HOURS_IN_A_YEAR, key, unknown
from hybridplug_problems.mine_water._site import Array

_HOURS_IN = {
    "hour": 1,
    "day": 24,
    "week": 168,
    "month": HOURS_IN_A_YEAR / 12,
    "year": HOURS_IN_A_YEAR,
}


def read_demand(
    tables: Mapping[str, Table],
    point_sheet: Sheet,
    points: Names,
    periods: Names,
    hours: Array,
    notes: list[str],
) -> Array:
    """(periods, points). A number in the demand sheet replaces the estimate."""
    demand = np.full((len(periods), len(points)), np.nan)
    if "usage" in tables:
        _estimate(demand, tables["usage"], points, periods, hours, notes)
    if "demand" in tables:
        _fill_in(demand, tables["demand"], points, periods)
    for period, point in np.argwhere(np.isnan(demand))[:1]:
        raise point_sheet.error(
            point_sheet.rows[point],
            "point",
            f"{points.names[point]!r} has no demand for {periods.names[period]!r}. "
            "Give it in the demand sheet (0 if there is none) or in the usage sheet.",
        )
    return demand


def _estimate(
    demand: Array, table: Table, points: Names, periods: Names, hours: Array, notes: list[str]
) -> None:
    """Every term of Eqs. 1 to 4 is a product of up to three numbers, and a point's terms add up."""
    sheet = Sheet(table, ["point", "rate", "quantity", "per"], ["factor", "period"])
    sheet.pass_over_others(notes)
    for row in sheet.rows:
        point = sheet.index(row, "point", points)
        when = sheet.index(row, "period", periods) if sheet.text(row, "period") else slice(None)
        term = sheet.number(row, "rate") * sheet.number(row, "quantity")
        term *= sheet.number(row, "factor", 1.0)
        per = key(sheet.text(row, "per")).removesuffix("s")
        if per != "period" and per not in _HOURS_IN:
            choices = [*_HOURS_IN, "period"]
            raise sheet.error(row, "per", unknown("span", sheet.text(row, "per"), choices))
        spans = 1 if per == "period" else hours[when] / _HOURS_IN[per]
        demand[when, point] = np.nan_to_num(demand[when, point]) + term * spans


def _fill_in(demand: Array, table: Table, points: Names, periods: Names) -> None:
    """Periods run down and points across, or the other way round."""
    corner = first_heading(table, ["period", "point"])
    down, across, grid = (
        (periods, points, demand) if corner == "period" else (points, periods, demand.T)
    )
    sheet = Sheet(table, [corner])
    columns: dict[int, int] = {}
    for column, heading in sheet.others.items():
        if columns.setdefault(sheet.index(sheet.header, column, across), column) != column:
            raise sheet.error(sheet.header, column, f"the column {heading!r} appears twice.")
    seen: dict[object, Row] = {}
    for row in sheet.rows:
        index = sheet.index(row, corner, down)
        sheet.once(seen, index, row, corner, repr(down.names[index]))
        for other, column in columns.items():
            if sheet.text(row, column) or np.isnan(grid[index, other]):
                grid[index, other] = sheet.number(row, column)
