"""The limits and bounds of a design, as a user names them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hybridplug._calls.active import active_margins, rule_titles
from hybridplug._calls.record import Call, Record
from hybridplug._problem.constraints import Constraint
from hybridplug._problem.points import Array

# The values of a constraint without a name are limits of their own, unless there are more.
MOST_APART = 8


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
    ranking, values = record.ranking, call.point.values
    active = np.zeros(len(values), dtype=bool)
    active[ranking.g] = call.point.g >= -active_margins(record, call)
    columns = np.arange(len(values))
    g, h = columns[ranking.g], columns[ranking.h]
    found: list[Limit] = []
    for constraint, size in _sizes(record, call):
        lower, upper = (np.resize(side, size) for side in (constraint.lower, constraint.upper))
        equal = lower == upper
        below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
        lows, highs, g = np.split(g, np.cumsum([below.sum(), above.sum()]))
        levels, h = np.split(h, [0 if constraint.kept else equal.sum()])
        if constraint.output or size > MOST_APART:
            name = constraint.output or constraint.title
            sides = {"lower": (lows, lower[below]), "upper": (highs, upper[above])}
            own = list(_of_sides(name, sides, active))
            if len(levels):
                key = f"{name} (equal)" if own else name
                own.append(Limit(key, name, "equal", levels, True, _single(lower[equal])))
            found += own
    taken = {column for one in found for column in one.columns.tolist()}
    titles = rule_titles(record)
    for i, column in enumerate(columns[ranking.g]):
        title = next(titles, f"inequality {i}")
        if column not in taken:
            found.append(Limit(f"g{i}", title, "upper", columns[[column]], active[column]))
    for i, column in enumerate(columns[ranking.h]):
        if column not in taken:
            found.append(Limit(f"h{i}", f"equality {i}", "equal", columns[[column]], True))
    return found


def kept_equalities(record: Record, x: Array) -> Iterator[tuple[Constraint, Array | None]]:
    """They have no column, since every call meets them. A linear one has its rows that apply."""
    for one in record.question.constraints:
        if one.kept and (equal := one.lower == one.upper).any():
            if one.matrix is None:
                yield one, None
            else:
                rows = np.atleast_2d(one.matrix @ np.eye(len(x)))
                if len(rows := rows[equal & one.applies(x, record.space.domain)]):
                    yield one, rows


def _sizes(record: Record, call: Call) -> Iterator[tuple[Constraint, int]]:
    """The constraints in the order of their columns, for as long as the call shows their sizes."""
    for one in record.question.constraints:
        if one.matrix is not None:
            yield one, one.matrix.shape[0]
        elif (name := one.output or one.key or "") in call.facts:
            yield one, call.facts.numbers(name, name).size
        else:
            return


def _of_sides(
    name: str, sides: dict[str, tuple[NDArray[np.intp], Array]], active: NDArray[np.bool_]
) -> Iterator[Limit]:
    held = [side for side, (columns, _) in sides.items() if active[columns].any()]
    if len(held) == 2:
        yield Limit(name, name, "both", np.concatenate([own for own, _ in sides.values()]), True)
        return
    for side, (columns, levels) in sides.items():
        if len(columns):
            yield Limit(name, name, side, columns, side in held, _single(levels))


def _single(levels: NDArray[np.float64]) -> float | None:
    return float(levels[0]) if (levels == levels[0]).all() else None
