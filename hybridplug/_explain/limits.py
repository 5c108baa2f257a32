"""The limits and bounds of a design, as a user names them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hybridplug._calls.active import active_margins, limited_outputs, rule_titles
from hybridplug._calls.record import Call, Record
from hybridplug._problem.points import CONSTRAINTS


@dataclass(frozen=True, eq=False)
class Limit:
    """What is moved as one: all the values of an output, on whichever sides they are held."""

    name: str
    title: str
    side: str
    """upper, lower, both, or equal."""
    columns: NDArray[np.intp]
    """In the record's values."""
    is_active: bool
    level: float | None = None
    """Where it lies, if that is one number."""


def limits_of(record: Record, call: Call) -> list[Limit]:
    active = np.append(
        np.zeros(CONSTRAINTS, dtype=bool), call.point.g >= -active_margins(record, call)
    )
    n_ieq, n_eq = record.ranking.n_ieq, record.ranking.n_eq
    g, h = np.arange(n_ieq) + CONSTRAINTS, np.arange(n_eq) + CONSTRAINTS + n_ieq
    found: list[Limit] = []
    for constraint, values in reversed(limited_outputs(record, call)):
        name = constraint.output or ""
        lower, upper = (
            np.resize(side, len(values)) for side in (constraint.lower, constraint.upper)
        )
        equal = lower == upper
        below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
        g, lows, highs = np.split(g, [len(g) - below.sum() - above.sum(), len(g) - above.sum()])
        h, levels = np.split(h, [len(h) - equal.sum()])
        sides = {"lower": (lows, lower[below]), "upper": (highs, upper[above])}
        held = [side for side, (columns, _) in sides.items() if active[columns].any()]
        own = []
        if len(held) == 2:
            own.append(Limit(name, name, "both", np.append(lows, highs), True))
        for side, (columns, level) in sides.items() if len(held) < 2 else ():
            if len(columns):
                own.append(Limit(name, name, side, columns, side in held, _single(level)))
        if len(levels):
            key = f"{name} (equal)" if own else name
            own.append(Limit(key, name, "equal", levels, True, _single(lower[equal])))
        found[:0] = own
    titles = itertools.chain(rule_titles(record), (None for _ in itertools.count()))
    numbered: Iterator[Limit] = (
        Limit(f"g{i}", title or f"inequality {i}", "upper", g[i : i + 1], bool(active[g[i]]))
        for i, title in zip(range(len(g)), titles, strict=False)
    )
    equalities = (
        Limit(f"h{i}", f"equality {i}", "equal", h[i : i + 1], True) for i in range(len(h))
    )
    return [*found, *numbered, *equalities]


def _single(levels: NDArray[np.float64]) -> float | None:
    return float(levels[0]) if (levels == levels[0]).all() else None
