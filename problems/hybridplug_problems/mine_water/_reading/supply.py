"""The pools, the bought water and the routes: what they cost, and how much may flow."""

from __future__ import annotations

from typing import Any

import numpy as np

from hybridplug.tables import Row
from hybridplug_problems.mine_water._model.names import key
from hybridplug_problems.mine_water._reading import units
from hybridplug_problems.mine_water._reading.conversion import RATE, Converter
from hybridplug_problems.mine_water._reading.lookup import Names, Periods
from hybridplug_problems.mine_water._reading.sheets import Sheet

_YES = {"yes", "y", "true", "1", "是", "ja", "oui", "sí", "si", "sim", "да", "wahr", "vrai"}
_LENGTHS = {"m", "km", "ft", "mi", "米", "千米", "公里"}
_NO = {"no", "n", "false", "0", "否", "nein", "non", "não", "нет", "falsch", "faux"}


def read_supply(
    pools: Sheet, bought: Sheet | None, converter: Converter, *, staged: bool
) -> dict[str, Any]:
    """Arrays by pool, in which the bought sources follow the mine's own."""
    own: dict[str, Any] = {
        "throughput": converter.numbers(pools, "throughput", RATE, positive=True),
        "chemicals": converter.numbers(pools, "chemicals", converter.cost),
        "electricity": converter.numbers(pools, "electricity", converter.cost),
        "price": 0.0,
        "bought": False,
    }
    parts = [(pools, own)]
    if bought:
        price = converter.numbers(bought, "price", converter.cost)
        costs = {"chemicals": 0.0, "electricity": 0.0, "price": price}
        parts.append((bought, {"throughput": np.inf, "bought": True, **costs}))
    for sheet, fields in parts:
        fields["min_rate"] = least = converter.numbers(sheet, "min rate", RATE, default=0.0)
        fields["max_rate"] = most = converter.numbers(sheet, "max rate", RATE, default=np.inf)
        highest = most if staged else np.minimum(most, fields["throughput"])
        for row, low, high in zip(sheet.rows, least, highest, strict=True):
            _require_order(sheet, row, low, high)
    return {
        name: np.concatenate(
            [np.broadcast_to(part[name], len(sheet.rows)) for sheet, part in parts]
        )
        for name in own
    }


def read_limits(
    sheet: Sheet,
    pools: Names,
    periods: Periods,
    supply: dict[str, Any],
    converter: Converter,
    *,
    staged: bool,
) -> dict[str, Any]:
    """The rates by period and pool, where the sheet replaces the usual ones in single periods."""
    least, most = (np.tile(supply[name], (len(periods), 1)) for name in ("min_rate", "max_rate"))
    lows, highs = (
        converter.numbers(sheet, name, RATE, default=np.nan) for name in ("min rate", "max rate")
    )
    spelt = periods.as_spelt_in(sheet.texts("period"))
    seen: dict[object, Row] = {}
    cells = []
    for row, high in zip(sheet.rows, highs, strict=True):
        if (unit := sheet.text(row, "unit")) and not RATE.fits(units.parse(unit) or units.Unit()):
            raise sheet.error(row, "unit", f"{unit!r} is no known unit of a rate, such as t/h.")
        at = sheet.index(row, "period", spelt), sheet.index(row, "pool", pools)
        sheet.once(seen, at, row, "period", "this period and pool")
        most[at] = most[at] if np.isnan(high) else high
        cells.append(at)
    # A pool that is throttled or shut is excused from its usual minimum, as are later stages.
    reachable, own = most.copy(), ~supply["bought"]
    if staged:
        reachable[:, own] = np.minimum.accumulate(most[:, own], axis=1)
    changed = [period for period, _ in cells]
    least[changed] = np.minimum(least, reachable)[changed]
    for row, at, low in zip(sheet.rows, cells, lows, strict=True):
        least[at] = least[at] if np.isnan(low) else low
        throughput = np.inf if staged else supply["throughput"][at[1]]
        _require_order(sheet, row, least[at], min(most[at], throughput))
    return {"min_rate": least, "max_rate": most}


def _require_order(sheet: Sheet, row: Row, low: float, high: float) -> None:
    if low > high:
        raise sheet.error(row, "min rate", f"{low:g} is above the pool's limit of {high:g} t/h.")


def read_routes(
    sheet: Sheet, pools: Names, points: Names, converter: Converter, *, only_listed: bool
) -> dict[str, Any]:
    """Distances are only compared with each other, so any one unit will do."""
    if len(lengths := _LENGTHS & set(map(key, sheet.texts("unit")))) > 1:
        message = f"give all distances in one unit, not in {' and '.join(sorted(lengths))}."
        raise sheet.error(sheet.header, "unit", message)
    shape = len(pools), len(points)
    allowed, listed = np.full(shape, not only_listed), np.zeros(shape, dtype=bool)
    pumping, distance = np.zeros(shape), np.full(shape, np.inf)
    costs = converter.numbers(sheet, "pumping", converter.cost, default=0.0)
    seen: dict[object, Row] = {}
    for row, cost in zip(sheet.rows, costs, strict=True):
        route = sheet.index(row, "pool", pools), sheet.index(row, "point", points)
        sheet.once(seen, route, row, "pool", "this route")
        forbidden = _flag(sheet, row, "forbidden", False)
        allowed[route] = _flag(sheet, row, "allowed", True) and not forbidden
        listed[route], pumping[route] = True, cost
        distance[route] = sheet.number(row, "distance", np.inf)
    return {"allowed": allowed, "listed": listed, "pumping": pumping, "distance": distance}


def _flag(sheet: Sheet, row: Row, column: str, default: bool) -> bool:
    text = sheet.text(row, column)
    if text and key(text) not in _YES | _NO:
        raise sheet.error(row, column, f"write yes or no, not {text!r}.")
    return key(text) in _YES if text else default
