"""A site's pools, points and periods, less the totals that stand among them."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from hybridplug_problems.mine_water._model.names import key
from hybridplug_problems.mine_water._model.site import MAX_NAMES, check_size
from hybridplug_problems.mine_water._reading import units
from hybridplug_problems.mine_water._reading.conversion import HOURS, Converter
from hybridplug_problems.mine_water._reading.demand import DemandSheet
from hybridplug_problems.mine_water._reading.lookup import Names, Periods
from hybridplug_problems.mine_water._reading.sheets import Sheet
from hybridplug_problems.mine_water._reading.totals import (
    drop_totals,
    rows_of,
    totals_among_definitions,
    totals_among_references,
)


def read_names(
    sheets: dict[str, Sheet], demand: DemandSheet | None, not_totals: set[str], converter: Converter
) -> tuple[Names, Names, Periods]:
    """The totals are also dropped from the sheets."""
    referring = [sheets[name] for name in ("usage", "routes", "limits") if name in sheets]
    used = {column: _referred_to(referring, column) for column in ("pool", "point", "period")}
    names = _pools(sheets["pools"], "pool", not_totals, used["pool"])
    if bought := sheets.get("bought"):
        sources = _pools(bought, "source", not_totals, used["pool"])
        for row, source in zip(bought.rows, sources, strict=True):
            if key(source) in map(key, names):
                raise bought.error(row, "source", f"{source!r} is also the name of a pool.")
        names += sources
    pools = Names("pool", names)
    points = _points(sheets["points"], demand, not_totals, used["point"])
    periods = _periods(sheets["periods"], demand, not_totals, used["period"], converter)
    check_size(len(pools), len(points), len(periods))
    for sheet in referring:
        spelt = periods.as_spelt_in(sheet.texts("period"))
        known = {"pool": pools, "point": points, "period": spelt}
        required = {name: known[name] for name in known if name in sheet.required}
        drop_totals(sheet, required, [name for name in sheet.columns if name not in known])
    return pools, points, periods


def _referred_to(sheets: Iterable[Sheet], column: str) -> set[str]:
    """The names that other sheets refer to, which a mere total would not be."""
    return {
        key(sheet.text(row, column))
        for sheet in sheets
        for row in sheet.rows
        if all(sheet.text(row, name) for name in sheet.required)
        and sheet.text(row, "pool") != (sheet.text(row, "point") or None)  # one merged label
    }


def _pools(sheet: Sheet, column: str, not_totals: set[str], used: set[str]) -> list[str]:
    labels = sheet.texts(column)
    first = [name for name in ("throughput", "max rate") if sheet.has(name)]
    values = sheet.raw([*first, *sheet.headings])
    lines = rows_of(sheet, labels, values, chief="".join(first[:1]))
    sheet.drop(totals_among_definitions(lines, not_totals, _among(labels, used)))
    return sheet.define(column, MAX_NAMES["pools"])


def _points(
    sheet: Sheet, demand: DemandSheet | None, not_totals: set[str], used: set[str]
) -> Names:
    """A point is a total by its demand, unless it has limits or routes of its own."""
    labels = sheet.texts("point")
    listed = Names("point", labels)
    has_limits = [any(sheet.text(row, at) for at in sheet.others) for row in sheet.rows]
    if demand:
        found = [listed.find(text) for text in demand.texts("point")]

        def in_use(index: int) -> bool:
            row = found[index]
            return row is not None and (has_limits[row] or key(labels[row]) in used)

        skipped = totals_among_definitions(
            demand.lines("point"),
            not_totals,
            in_use,
            needs_variety=lambda index: found[index] is not None,
        )
        sheet.drop({found[index] for index in skipped})
        demand.drop("point", skipped)
    labels = sheet.texts("point")
    in_demand = {listed.find(text) for text in (demand.texts("point") if demand else ())}
    needs_water = used | {key(listed.names[row]) for row in in_demand if row is not None}
    lines = rows_of(sheet, labels, sheet.raw(list(sheet.others)))
    sheet.drop(totals_among_references(lines, _among(labels, needs_water)))
    return Names("point", sheet.define("point", MAX_NAMES["points"]))


def _periods(
    sheet: Sheet,
    demand: DemandSheet | None,
    not_totals: set[str],
    used: set[str],
    converter: Converter,
) -> Periods:
    """A period is a total if its hours, its inflow and its demands all are."""
    labels, values = sheet.texts("period"), sheet.raw(["hours", "inflow"])
    beside = units.split(sheet.headings[sheet.position("inflow")])[1]
    beside += [*(caption.text for caption in sheet.captions), *sheet.texts("unit")]
    averaged = {1 for text in beside if (unit := units.parse(text)) and unit.span}
    if demand:
        listed = Periods(labels, np.nan_to_num(values[:, 0])).as_spelt_in(demand.texts("period"))
        figures = np.full((len(labels), demand.figures.shape[1]), np.nan)
        for text, row in zip(demand.texts("period"), demand.figures, strict=True):
            if text and (index := listed.find(text)) is not None:
                figures[index] = row
        values, averaged = np.c_[values, figures], averaged | {2 + j for j in demand.rates()}
    lines = rows_of(sheet, labels, values, averaged=averaged, chief="hours")
    skipped = totals_among_definitions(lines, not_totals, _among(labels, used))
    sheet.drop(skipped)
    names = sheet.define("period", MAX_NAMES["periods"])
    periods = Periods(names, converter.numbers(sheet, "hours", HOURS, positive=True))
    if demand:
        texts = demand.texts("period")
        spelt, gone = periods.as_spelt_in(texts), {key(labels[index]) for index in skipped} - {""}
        demand.drop("period", [index for index, text in enumerate(texts) if key(text) in gone])
        lines = demand.lines("period")
        is_known = [spelt.find(text) is not None for text in lines.labels]
        demand.drop("period", totals_among_references(lines, is_known.__getitem__))
    return periods


def _among(labels: list[str], names: set[str]) -> Callable[[int], bool]:
    return lambda index: bool(labels[index]) and key(labels[index]) in names
