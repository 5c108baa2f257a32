"""The routes sheet."""

from __future__ import annotations

from typing import Any

import numpy as np

from hybridplug.tables import Row
from hybridplug_problems.mine_water._model.names import key
from hybridplug_problems.mine_water._reading.conversion import Converter
from hybridplug_problems.mine_water._reading.lookup import Names
from hybridplug_problems.mine_water._reading.sheets import Sheet

_YES = {"yes", "y", "true", "1", "是", "ja", "oui", "sí", "si", "sim", "да", "wahr", "vrai"}
_LENGTHS = {"m", "km", "ft", "mi", "米", "千米", "公里"}
_NO = {"no", "n", "false", "0", "否", "nein", "non", "não", "нет", "falsch", "faux"}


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
    costs = converter.numbers(sheet, "pumping", converter.cost, 0.0)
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
