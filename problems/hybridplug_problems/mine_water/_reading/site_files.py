"""From a workbook or a folder of CSV files to a `Site`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from hybridplug import InputError
from hybridplug.tables import Table
from hybridplug_problems.mine_water._model.dates import (
    calendar_quarters,
    dates_of,
    doubt_about_years,
)
from hybridplug_problems.mine_water._model.names import key, listed
from hybridplug_problems.mine_water._model.site import DELIVERIES, Site
from hybridplug_problems.mine_water._reading.conversion import Converter, amounts
from hybridplug_problems.mine_water._reading.definitions import read_names
from hybridplug_problems.mine_water._reading.demand import DemandSheet, estimate
from hybridplug_problems.mine_water._reading.headings import heading_key
from hybridplug_problems.mine_water._reading.lookup import Periods
from hybridplug_problems.mine_water._reading.quality import read_quality
from hybridplug_problems.mine_water._reading.settings import Settings, read_settings
from hybridplug_problems.mine_water._reading.sheets import Sheet
from hybridplug_problems.mine_water._reading.supply import read_limits, read_routes, read_supply
from hybridplug_problems.mine_water._reading.tables import load_tables

EXAMPLE = Path(__file__).parent.parent / "_example"

# The required columns of each sheet, and the optional ones.
_COLUMNS = {
    "pools": (["pool", "throughput", "chemicals", "electricity"], ["min rate", "max rate"]),
    "bought": (["source", "price"], ["min rate", "max rate"]),
    "points": (["point"], []),
    "periods": (["period", "hours", "inflow"], ["quarter"]),
    "usage": (["point", "rate", "quantity", "per"], ["factor", "period"]),
    "routes": (["pool", "point"], ["allowed", "forbidden", "pumping", "distance"]),
    "limits": (["period", "pool"], ["min rate", "max rate"]),
}
_PRIORITIES = {"high": 1, "medium": 2, "low": 3, "高": 1, "中": 2, "低": 3}


def example_site() -> Site:
    """A made-up site at the scale of the paper's mine: 4 pools, 14 points, 12 months."""
    return read_site(EXAMPLE)


def read_site(path: str | os.PathLike[str], *, encoding: str | None = None) -> Site:
    """Read an .xlsx workbook or a folder of CSV files.

    `encoding` names the code page of CSV files that are not Unicode, GBK or Windows-1252.
    """
    path = Path(path)
    notes: list[str] = []
    tables, converter = load_tables(path, encoding, notes), Converter()
    settings = read_settings(tables.get("settings"), converter, notes)
    needed = ["pools", "points", "periods", *["routes"] * settings.only_listed_routes]
    if missing := [sheet for sheet in needed if sheet not in tables]:
        kind = "CSV file" if path.is_dir() else "sheet"
        raise InputError(
            f"{path} needs a filled-in {kind} named {listed(missing)}. "
            "`hybridplug mine-water --template site.xlsx` writes a site to start from."
        )
    fields: dict[str, Any] = {"name": path.resolve().stem} | settings.fields
    fields |= _fields(tables, settings, converter, notes)
    converter.write_notes()
    brief = [note.removeprefix(f"{path}{os.sep}").removeprefix(f"{path}, ") for note in notes]
    currency = converter.currency.label if converter.currency else Site.currency
    return Site(**fields, currency=currency, notes=list(dict.fromkeys(brief)))


def _fields(
    tables: dict[str, Table], settings: Settings, converter: Converter, notes: list[str]
) -> dict[str, Any]:
    sheets = {
        name: Sheet(tables[name], notes, *_COLUMNS[name]) for name in _COLUMNS if name in tables
    }
    if "bought" in sheets and not sheets["bought"].rows:
        del sheets["bought"]
    given = DemandSheet(tables["demand"], notes) if "demand" in tables else None
    pools, points, periods = read_names(sheets, given, settings.not_totals, converter)
    staged = settings.fields.get("rate_limits", DELIVERIES) != DELIVERIES

    fields = read_supply(sheets["pools"], sheets.get("bought"), converter, staged=staged)
    if "limits" in sheets:
        fields |= read_limits(sheets["limits"], pools, periods, fields, converter, staged=staged)
    fields |= {"pools": pools.names, "points": points.names, "periods": periods.names}
    fields |= _periods(sheets["periods"], periods, converter)
    fields["priority"] = _priorities(sheets["points"], settings)
    suppliers = [sheets[name] for name in ("pools", "bought") if name in sheets]
    fields |= read_quality(suppliers, sheets["points"])
    for sheet in sheets.values():
        sheet.pass_over_others()
    fields["demand"] = demand = estimate(sheets.get("usage"), points, periods, converter)
    if given:
        given.fill_in(demand, points, periods, converter)
    for period, point in np.argwhere(np.isnan(demand))[:1]:
        raise sheets["points"].error(
            sheets["points"].rows[point],
            "point",
            f"{points.names[point]!r} has no demand for {periods.names[period]!r}. "
            "Give it in the demand sheet (0 if there is none) or in the usage sheet.",
        )
    fields["listed"] = False
    if "routes" in sheets:
        only_listed = settings.only_listed_routes
        fields |= read_routes(sheets["routes"], pools, points, converter, only_listed=only_listed)
    return fields


def _periods(sheet: Sheet, periods: Periods, converter: Converter) -> dict[str, Any]:
    quarters = [sheet.name(row, "quarter") for row in sheet.rows]
    for index, row in enumerate(sheet.rows):
        if any(quarters) and not quarters[index]:
            if index == 0:
                raise sheet.error(row, "quarter", "the quarter is missing.")
            quarters[index] = quarters[index - 1]  # a merged cell, saved as CSV
    if not any(quarters) and not calendar_quarters(periods.names, periods.hours):
        dated = dates_of(periods.names, periods.hours)
        reason = "leave open which is the day and which the month" if dated else "are not all dates"
        sheet.note(
            f"the periods' names {reason}, so quarters are counted from the first period. "
            "A column 'quarter' sets them."
        )
    elif not any(quarters) and (doubt := doubt_about_years(periods.names, periods.hours)):
        sheet.note(f"{doubt}. If that is wrong, write the years with four digits.")
    return {
        "hours": periods.hours,
        "inflow": converter.numbers(sheet, "inflow", amounts(periods.names, periods.hours)),
        "quarters": [f"Q{name}" if name.isdecimal() else name for name in quarters if name],
    }


def _priorities(sheet: Sheet, settings: Settings) -> Any:
    column = {heading_key(text): at for at, text in reversed(sheet.others.items())}.get("priority")
    if column is None:
        return np.inf
    try:
        priorities = [
            _PRIORITIES.get(key(sheet.text(row, column))) or sheet.number(row, column, np.inf)
            for row in sheet.rows
        ]
    except InputError:
        if settings.version >= 2:
            raise
        # Format 1 had no such column, so a site of that time may keep anything in it.
        sheet.note("priorities are numbers, 1 first, or high, medium and low.", column=column)
        return np.inf
    del sheet.others[column]
    return priorities
