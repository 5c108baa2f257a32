"""The best step on the models within a trust region."""

from dataclasses import dataclass

import numpy as np

from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import Trust
from hybridplug_plugins.refiners._trust.solvers import least_squares_in_ball, quadratic_in_ball
from hybridplug_plugins.refiners._trust.subproblem import Subproblem


@dataclass
class Step:
    z: Array
    """In half-widths of the trust region."""
    gain: float
    """The fall in merit that the models promise."""
    penalty: float
    """The merit is f plus this much for each half-width of distance from the constraints."""
    weights: Array
    """How much an error in each output matters."""
    feasible: bool = True


def best_step(view: Subproblem, cells: Array) -> Step:
    """`cells` holds the size of each integer's step, and 0 for a real variable."""
    relaxed = _best_within(view, view.low, view.high)
    whole = cells > 0
    if not whole.any():
        return relaxed
    size = cells[whole] / view.widths[whole]
    counts = relaxed.z[whole] / size
    nearest = np.round(counts)
    other, doubtful = nearest.copy(), np.abs(counts - nearest).argmax()
    other[doubtful] += np.sign(counts - nearest)[doubtful]
    steps = []
    for choice in np.array(sorted({tuple(row) for row in (nearest, other, 0 * nearest)})):
        low, high = view.low.copy(), view.high.copy()
        low[whole] = high[whole] = choice * size
        if (np.abs(choice * size) <= 1).all():
            steps.append(_best_within(view, low, high))
    penalty = max(step.penalty for step in steps)
    for step in steps:
        step.penalty, step.gain = penalty, view.gain(step.z, penalty)
    return max(steps, key=lambda step: step.gain)


def way_back(view: Subproblem, cells: Array, caution: float) -> Array | None:
    """The shortest step to a point that safely meets the constraints."""
    low, high = (np.where(cells > 0, 0.0, side) for side in (view.low, view.high))
    z = view.project(view.origin, 0 * view.units, low, high)
    return None if z is None else view.project(z, caution * _margins(view, z), low, high)


def _margins(view: Subproblem, z: Array) -> Array:
    doubt = view.models.standard_error((z * view.widths)[None])[:, 0] + view.models.noise
    least = Trust.LEAST_MARGIN / view.widths.min()
    return view.unequal * (Trust.CAUTION * doubt / view.units + least)


def _best_within(view: Subproblem, low: Array, high: Array) -> Step:
    start = np.clip(view.origin, low, high)
    if (z := _without_constraints(view, start, low, high)) is not None:
        return Step(z, view.gain(z, 0.0), 0.0, np.ones(1))
    z = view.project(start, 0 * view.units, low, high)
    if not (feasible := z is not None and float(np.linalg.norm(z[low < high])) <= 1):
        z = view.least_violation(start, low, high)
    assert z is not None
    pulls = np.zeros(len(view.units))
    if feasible or np.linalg.norm(z[low < high]) < 0.8:
        z, pulls = view.lowest(z, low, high)
    change, nearer = view.values(z)[0], view.distance(view.origin) - view.distance(z)
    slope = abs(change) / max(float(np.linalg.norm(z)), 1e-12)
    penalty = max(1.5 * float(np.linalg.norm(pulls)), 0.5 * slope, 1e-6)
    if nearer > 0:
        penalty = max(penalty, 1.5 * change / nearer)
    if not feasible:
        penalty = max(10 * penalty, 10.0)
        broken = np.abs(view.broken(view.values(z)))
        pulls = penalty * broken / (np.linalg.norm(broken) or 1.0)
    penalty *= view.units[0]
    if feasible and view.unequal.any():
        z = _with_caution(view, z, penalty, low, high)
    weights = np.append(1.0, np.abs(pulls[1:]) * view.units[0] / view.units[1:])
    return Step(z, view.gain(z, penalty), penalty, weights, feasible)


def _without_constraints(view: Subproblem, start: Array, low: Array, high: Array) -> Array | None:
    """Residuals have a solver that minds no narrow valley, and many variables a quick one."""
    fit, widths = view.models.residuals, view.widths
    if len(view.units) > 1:
        return None
    if fit:
        unit = np.ldexp(1.0, np.frexp(np.abs(view.models.r).max(initial=0.0))[1])
        z = start + least_squares_in_ball(
            lambda z: (view.models.r + fit.values((start + z) * widths)) / unit,
            lambda z: fit.jacobian((start + z) * widths) * (widths / unit),
            low - start,
            high - start,
        )
    elif (hessian := view.models.hessian()) is not None:
        slope, hessian = view.jacobian(start)[0], hessian * np.outer(widths, widths) / view.units[0]
        if not np.isfinite(hessian.sum() + slope.sum()):
            return None
        z = start + quadratic_in_ball(slope, hessian, low - start, high - start)
        z = max(z, (start + z) / 2, key=lambda z: view.gain(z, 0.0))  # by the cubes too
    else:
        return None
    return None if (view.walls[0] @ z > view.walls[1]).any() else z


def _with_caution(view: Subproblem, z: Array, penalty: float, low: Array, high: Array) -> Array:
    gain, margins = view.gain(z, penalty), _margins(view, z)
    for _ in range(3):
        safe = view.project(z, margins, low, high)
        share = 0.2
        if safe is not None and np.linalg.norm(safe - z) < 0.5:
            if (loss := gain - view.gain(safe, penalty)) <= Trust.PRICE_OF_CAUTION * gain:
                return safe
            share = 0.9 * Trust.PRICE_OF_CAUTION * gain / loss if gain > 0 else 0.0
        margins = margins * share
    return z
