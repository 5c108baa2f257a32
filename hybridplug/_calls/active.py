"""Says which bounds and limits hold the best point back."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hybridplug._base.numbers import as_floats
from hybridplug._calls.record import Call, Record
from hybridplug._problem.constraints import Constraint
from hybridplug._problem.domain import Domain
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
    limited = limited_outputs(record, call)
    own = [constraint.split(values) for constraint, values in limited]
    n_ieq = len(call.point.g) - sum(len(g) for g, _ in own)
    n_eq = len(call.point.h) - sum(len(h) for _, h in own)
    return [
        *(said for one in limited for said in _of_output(record, *one)),
        *_by_number(record, call.point.g[:n_ieq], call.point.h[:n_eq]),
        *_of_variables(record.space, call.x),
    ]


def limited_outputs(record: Record, call: Call) -> list[tuple[Constraint, Array]]:
    """Limits on outputs come last in g and h. What lies before them is known by its number."""
    found: list[tuple[Constraint, Array]] = []
    outputs = call.facts.named()
    for constraint in reversed(record.question.constraints):
        name = constraint.output or ""
        if name not in outputs or (values := as_floats(outputs[name])) is None:
            break
        values = constraint.unrounded(values.ravel(), call.x, record.question.domain)
        found.insert(0, (constraint, values))
    return found


def active_margins(record: Record, call: Call) -> Array:
    """For each of the call's g, how far below 0 still counts as at its limit."""
    own = []
    for constraint, values in limited_outputs(record, call):
        low, high, near_low, near_high = _sides(record, constraint, values)
        own.append(near_low[np.isfinite(low) & (low < high)])
        own.append(near_high[np.isfinite(high) & (low < high)])
    n_others = len(call.point.g) - sum(map(len, own))
    return np.concatenate([_near_zero(record)[:n_others], *own])


def active_bounds(space: Space, x: Array) -> Iterator[tuple[int, str]]:
    """Each variable that is at an end of its axis, with "lower" or "upper"."""
    unit, free = space.to_unit(x[None])[0], np.flatnonzero(space.free).tolist()
    at_end = np.minimum(unit, 1 - unit) <= AT_BOUND + space.cells(unit) / 2
    for axis in np.flatnonzero(at_end & space.used(unit)):
        if free[axis] not in space.domain.options:
            yield free[axis], "lower" if unit[axis] < 0.5 else "upper"


def can_be_widened(domain: Domain, i: int, side: str) -> bool:
    """An open side has no bound to move, and a variable with two values is always at one."""
    is_bounded = np.isfinite(getattr(domain, side)[i])
    return bool(is_bounded and domain.upper[i] - domain.lower[i] > domain.step[i])


def title_of(constraint: Constraint) -> str:
    return f"the rule {constraint.rule!r}" if constraint.rule else constraint.title


def rule_titles(record: Record) -> Iterator[str]:
    """Of the first inequalities, for as long as they are those of a problem file's rules."""
    for constraint in itertools.takewhile(lambda c: c.rule, record.question.constraints):
        for _ in constraint.split(np.zeros(constraint.lower.size))[0]:
            yield title_of(constraint)


def _near_zero(record: Record) -> Array:
    early = record.values[: min(record.size, EARLY_CALLS), record.ranking.g]
    sizes = np.abs(early[np.isfinite(early).all(axis=1)])
    return AT_LIMIT * _typical(record, sizes) if len(sizes) else np.zeros(early.shape[1])


def _typical(record: Record, sizes: Array) -> Array:
    """A search that finds its limit at once makes most of its calls right there."""
    return np.maximum(np.median(sizes, axis=0), np.median(sizes[: record.space.dim + 3], axis=0))


def _sides(record: Record, constraint: Constraint, values: Array) -> list[Array]:
    """The lower and upper limit of each value, and how near counts as at each."""
    sides = (constraint.lower, constraint.upper)
    low, high = (np.broadcast_to(side.ravel(), values.shape) for side in sides)
    first = itertools.islice(record.facts.values(), EARLY_CALLS)
    early = (as_floats(facts.named().get(constraint.output or "")) for facts in first)
    sizes = [np.abs(v).max() for v in early if v is not None and v.size and np.isfinite(v).all()]
    typical = float(_typical(record, np.array(sizes))) if sizes else 0.0
    scales = (np.where(limit == 0, typical, np.abs(limit)) for limit in (low, high))
    return [low, high, *(AT_LIMIT * np.minimum(scale, high - low) for scale in scales)]


def _by_number(record: Record, g: Array, h: Array) -> Iterator[str]:
    titles = rule_titles(record)
    named, miss = [next(titles, f"inequality {i}") for i in range(len(g))], np.abs(h)
    active = (g <= 0) & (g >= -_near_zero(record)[: len(g)])
    missed = miss > record.question.tolerance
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
    output = constraint.output or ""
    low, high, near_low, near_high = _sides(record, constraint, values)
    equal, miss = low == high, np.abs(values - low)

    def said(holds: Any, limit: Array, excess: Array, of_one: str, of_many: str) -> Iterator[str]:
        def sentence(i: int) -> str:
            name = f"{output}[{i}]" if len(values) > 1 else output
            return f"{name} {of_one.format(limit=limit[i], by=excess[i])}"

        return _summed_up(holds, excess, f"values of {output} {of_many}", sentence)

    held = miss <= record.question.tolerance
    yield from said(equal & held, low, miss, "is held at {limit:g}", "are held")
    yield from said(equal & ~held, low, miss, "misses {limit:g} by {by:.3g}", "miss their level")
    sides = ("lower", low, low - values, near_low), ("upper", high, values - high, near_high)
    for side, limit, excess, near in sides:
        breaks = f"breaks its {side} limit {{limit:g}} by {{by:.3g}}"
        yield from said(~equal & (excess > 0), limit, excess, breaks, f"break their {side} limit")
        at_limit = ~equal & np.isfinite(limit) & (excess <= 0) & (-excess <= near)
        is_at = f"is at its {side} limit {{limit:g}}"
        yield from said(at_limit, limit, excess, is_at, f"are at their {side} limit")


def _of_variables(space: Space, x: Array) -> Iterator[str]:
    for i, side in active_bounds(space, x):
        name, given, used = space.domain.names[i], getattr(space.domain, side), getattr(space, side)
        if given[i] == used[i]:
            yield f"{name} is at its {side} bound {given[i]:g}"
        else:
            yield f"{name} has run to {used[i]:g}, as far as an open side is searched"
