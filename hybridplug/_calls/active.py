"""Says which bounds and limits hold the best point back."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hybridplug._base.numbers import as_floats
from hybridplug._calls.record import Call, Record
from hybridplug._problem.constraints import Constraint
from hybridplug._problem.points import Array
from hybridplug._problem.space import Space

# How near counts as at a bound, as a share of the axis, and at a limit, as a share of the limit.
AT_BOUND, AT_LIMIT = 1e-6, 1e-3
# So many of the first calls show how large a constraint's values usually are.
EARLY_CALLS = 200
# Of more values than these, only the worst is named.
MOST_NAMED = 8


def active_limits(record: Record, call: Call) -> list[str]:
    """Those that this call meets or breaks, in words."""
    said: list[str] = []
    g, h, outputs = call.point.g, call.point.h, call.facts.named()
    # Limits on outputs come last in g and h. What lies before them is known by its number.
    for constraint in reversed(record.question.constraints):
        name = constraint.output or ""
        if name not in outputs or (found := as_floats(outputs[name])) is None:
            break
        values = constraint.unrounded(found.ravel(), call.x, record.question.domain)
        said[:0] = _of_output(record, constraint, values)
        own_g, own_h = constraint.split(values)
        g, h = g[: len(g) - len(own_g)], h[: len(h) - len(own_h)]
    return [*said, *_by_number(record, g, h), *_of_variables(record.space, call.x)]


def _by_number(record: Record, g: Array, h: Array) -> Iterator[str]:
    # The inequalities have titles for as long as they are those of a problem file's rules.
    titles = (
        f"the rule {constraint.rule!r}"
        for constraint in itertools.takewhile(lambda c: c.rule, record.question.constraints)
        for _ in constraint.split(np.zeros(constraint.lower.size))[0]
    )
    early = record.values[: min(record.size, EARLY_CALLS), record.ranking.g]
    sizes = np.abs(early[np.isfinite(early).all(axis=1)])
    scale = np.median(sizes, axis=0)[: len(g)] if len(sizes) else np.zeros(len(g))
    named, miss = [next(titles, f"inequality {i}") for i in range(len(g))], np.abs(h)
    active, missed = (g <= 0) & (g >= -AT_LIMIT * scale), miss > record.question.tolerance
    yield from _summed_up(
        g > 0, g, "inequalities are broken", lambda i: f"{named[i]} is broken by {g[i]:.3g}"
    )
    yield from _summed_up(active, g, "inequalities are active", lambda i: f"{named[i]} is active")
    yield from _summed_up(
        missed, miss, "equalities are missed", lambda i: f"equality {i} is missed by {miss[i]:.3g}"
    )


def _summed_up(holds: Any, excess: Array, what: str, said: Callable[[int], str]) -> Iterator[str]:
    """A sentence for each place where it `holds`; or for many, their number and the worst."""
    if len(places := np.flatnonzero(holds)) <= MOST_NAMED:
        yield from map(said, places.tolist())
    else:
        worst = said(int(places[np.argmax(excess[places])]))
        yield f"{len(places):,} of {len(excess):,} {what} (the worst: {worst})"


def _of_output(record: Record, constraint: Constraint, values: Array) -> Iterator[str]:
    output, sides = constraint.output or "", (constraint.lower, constraint.upper)
    limits = (np.broadcast_to(side.ravel(), values.shape) for side in sides)
    first = itertools.islice(record.facts.values(), EARLY_CALLS)
    early = (as_floats(facts.named().get(output)) for facts in first)
    sizes = [np.abs(v).max() for v in early if v is not None and v.size and np.isfinite(v).all()]
    typical = float(np.median(sizes)) if sizes else 0.0
    low, high = limits
    equal, miss = low == high, np.abs(values - low)

    def name(i: int) -> str:
        return f"{output}[{i}]" if len(values) > 1 else output

    def of_side(side: str, limit: Array, excess: Array) -> Iterator[str]:
        near = AT_LIMIT * np.minimum(np.where(limit == 0, typical, np.abs(limit)), high - low)
        yield from _summed_up(
            ~equal & (excess > 0),
            excess,
            f"values of {output} break their {side} limit",
            lambda i: f"{name(i)} breaks its {side} limit {limit[i]:g} by {excess[i]:.3g}",
        )
        yield from _summed_up(
            ~equal & np.isfinite(limit) & (excess <= 0) & (-excess <= near),
            excess,
            f"values of {output} are at their {side} limit",
            lambda i: f"{name(i)} is at its {side} limit {limit[i]:g}",
        )

    held = miss <= record.question.tolerance
    yield from _summed_up(
        equal & held,
        miss,
        f"values of {output} are held",
        lambda i: f"{name(i)} is held at {low[i]:g}",
    )
    yield from _summed_up(
        equal & ~held,
        miss,
        f"values of {output} miss their level",
        lambda i: f"{name(i)} misses {low[i]:g} by {miss[i]:.3g}",
    )
    yield from of_side("lower", low, low - values)
    yield from of_side("upper", high, values - high)


def _of_variables(space: Space, x: Array) -> Iterator[str]:
    domain, unit, free = space.domain, space.to_unit(x[None])[0], np.flatnonzero(space.free)
    names = domain.names
    for axis in np.flatnonzero(np.minimum(unit, 1 - unit) <= AT_BOUND + space.steps / 2):
        if (i := free[axis]) not in domain.options:
            side, given, used = (
                ("lower", domain.lower, space.lower)
                if unit[axis] < 0.5
                else ("upper", domain.upper, space.upper)
            )
            if given[i] == used[i]:
                yield f"{names[i]} is at its {side} bound {given[i]:g}"
            else:
                yield f"{names[i]} has run to {used[i]:g}, as far as an open side is searched"
