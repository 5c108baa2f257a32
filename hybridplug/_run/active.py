"""Says which bounds and limits hold the best point back, for a run and for a journal alike."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridplug._problem.constraints import Constraint
from hybridplug._problem.points import Array
from hybridplug._problem.space import Space
from hybridplug._problem.values import as_floats
from hybridplug._search.ledger import Ledger

# How near counts as at a bound, as a share of the axis, and at a limit, as a share of the limit.
AT_BOUND, AT_LIMIT = 1e-6, 1e-3
# So many of the first calls show how large a constraint's values usually are.
EARLY_CALLS = 200

Outputs = Mapping[str, Any]


def active_limits(ledger: Ledger) -> list[str]:
    if ledger.best is None or ledger.best_real is None:
        return []
    record, details = ledger.record, ledger.best_details
    limits = Restraints(
        ledger.space,
        ledger.objective.constraints,
        ledger.ranking.tolerance,
        record.values[: record.size, ledger.ranking.g],
        record.outputs.values(),
    )
    outputs = details.outputs | details.vectors
    return limits.at(ledger.best_real, ledger.best.g, ledger.best.h, outputs)


@dataclass(frozen=True, eq=False)
class Restraints:
    space: Space
    constraints: Sequence[Constraint]
    tolerance: float
    G: Array
    """The inequalities of all calls, in order."""
    outputs: Iterable[Outputs]

    def at(self, x: Array, g: Array, h: Array, outputs: Outputs) -> list[str]:
        """Those that this call meets or breaks, in words."""
        said: list[str] = []
        # Limits on outputs come last in g and h. What lies before them is known by its number.
        for constraint in reversed(self.constraints):
            name = constraint.output or ""
            if not name or name not in outputs or (values := as_floats(outputs[name])) is None:
                break
            said[:0] = self._of_output(constraint, values.ravel())
            own_g, own_h = constraint.split(values.ravel())
            g, h = g[: len(g) - len(own_g)], h[: len(h) - len(own_h)]
        return [*said, *self._by_number(g, h), *self._of_variables(x)]

    def _titles(self) -> Iterator[str]:
        """The inequalities in order, for as long as they are those of a problem file's rules."""
        for constraint in itertools.takewhile(lambda c: c.rule, self.constraints):
            for _ in constraint.split(np.zeros(constraint.lower.size))[0]:
                yield f"the rule {constraint.rule!r}"

    def _by_number(self, g: Array, h: Array) -> Iterator[str]:
        titles = self._titles()
        early = self.G[:EARLY_CALLS]
        sizes = np.abs(early[np.isfinite(early).all(axis=1)])
        scale = np.median(sizes, axis=0) if len(sizes) else np.zeros(len(g))
        for i, value in enumerate(g):
            title = next(titles, f"inequality {i}")
            if value > 0:
                yield f"{title} is broken by {value:.3g}"
            elif value >= -AT_LIMIT * scale[i]:
                yield f"{title} is active"
        for i in np.flatnonzero(np.abs(h) > self.tolerance).tolist():
            yield f"equality {i} is missed by {abs(h[i]):.3g}"

    def _of_output(self, constraint: Constraint, values: Array) -> Iterator[str]:
        output = constraint.output or ""
        limits = (np.broadcast_to(b, values.shape) for b in (constraint.lower, constraint.upper))
        early = (as_floats(own.get(output)) for own in itertools.islice(self.outputs, EARLY_CALLS))
        sizes = [
            np.abs(v).max() for v in early if v is not None and v.size and np.isfinite(v).all()
        ]
        typical = float(np.median(sizes)) if sizes else 0.0
        for i, (value, low, high) in enumerate(zip(values, *limits, strict=True)):
            name = f"{output}[{i}]" if len(values) > 1 else output
            if low == high:
                miss = abs(value - low)
                held = miss <= self.tolerance
                yield (
                    f"{name} is held at {low:g}" if held else f"{name} misses {low:g} by {miss:.3g}"
                )
                continue
            for side, limit, excess in (("lower", low, low - value), ("upper", high, value - high)):
                near = AT_LIMIT * min(abs(limit) or typical, high - low)
                if excess > 0:
                    yield f"{name} breaks its {side} limit {limit:g} by {excess:.3g}"
                elif np.isfinite(limit) and -excess <= near:
                    yield f"{name} is at its {side} limit {limit:g}"

    def _of_variables(self, x: Array) -> Iterator[str]:
        space, domain = self.space, self.space.domain
        unit, names = space.to_unit(x[None])[0], domain.names
        free = np.flatnonzero(space.free)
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
