"""Says which bounds and limits hold the best point back."""

from collections.abc import Iterator

import numpy as np

from hybridplug._problem.constraints import Constraint
from hybridplug._problem.points import Array
from hybridplug._problem.values import as_floats
from hybridplug._search.ledger import Ledger

# How near counts as at a bound, as a share of the axis, and at a limit, as a share of the limit.
AT_BOUND, AT_LIMIT = 1e-6, 1e-3


def active_limits(ledger: Ledger) -> list[str]:
    if ledger.best is None or ledger.best_real is None:
        return []
    outputs = ledger.best_details.outputs | ledger.best_details.vectors
    said: list[str] = []
    n_ieq, n_eq = ledger.layout.n_ieq, ledger.layout.n_eq
    for constraint in ledger.objective.constraints:
        if (
            constraint.output in outputs
            and (values := as_floats(outputs[constraint.output])) is not None
        ):
            said += _of_output(constraint, values.ravel(), ledger)
            g, h = constraint.split(values.ravel())
            n_ieq, n_eq = n_ieq - len(g), n_eq - len(h)
    # Constraints without a name come first in G and H.
    first = ledger.record.values[: min(ledger.record.size, 200)]
    typical = np.abs(first[np.isfinite(first[:, 0])][:, ledger.ranking.g])
    scale = np.median(typical, axis=0) if len(typical) else np.zeros(ledger.layout.n_ieq)
    for i, g in enumerate(ledger.best.g[:n_ieq]):
        if g >= -AT_LIMIT * scale[i]:
            said.append(
                f"inequality {i} is broken by {g:.3g}" if g > 0 else f"inequality {i} is active"
            )
    for i, h in enumerate(ledger.best.h[:n_eq]):
        if abs(h) > ledger.ranking.tolerance:
            said.append(f"equality {i} is missed by {abs(h):.3g}")
    return [*said, *_of_variables(ledger, ledger.best_real)]


def _of_output(constraint: Constraint, values: Array, ledger: Ledger) -> Iterator[str]:
    lower, upper = (np.broadcast_to(b, values.shape) for b in (constraint.lower, constraint.upper))
    seen = (
        as_floats(own.get(constraint.output or ""))
        for _, own in zip(range(50), ledger.record.outputs.values(), strict=False)
    )
    sizes = [
        np.abs(one).max() for one in seen if one is not None and one.size and np.isfinite(one).all()
    ]
    typical = float(np.median(sizes)) if sizes else 0.0
    for i, (value, low, high) in enumerate(zip(values, lower, upper, strict=True)):
        name = f"{constraint.output}[{i}]" if len(values) > 1 else constraint.output
        if low == high:
            met = abs(value - low) <= ledger.ranking.tolerance
            yield (
                f"{name} is held at {low:g}"
                if met
                else f"{name} misses {low:g} by {abs(value - low):.3g}"
            )
            continue
        for side, limit, excess in (("lower", low, low - value), ("upper", high, value - high)):
            if excess > 0:
                yield f"{name} breaks its {side} limit {limit:g} by {excess:.3g}"
            elif np.isfinite(limit) and -excess <= AT_LIMIT * min(
                abs(limit) or typical, high - low
            ):
                yield f"{name} is at its {side} limit {limit:g}"


def _of_variables(ledger: Ledger, real: Array) -> Iterator[str]:
    space, domain = ledger.space, ledger.space.domain
    unit, names = space.to_unit(real[None])[0], domain.names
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
