"""Constraint handling that stages wrap around parts which know only scores."""

import math
from collections.abc import Callable

import numpy as np

from hybridplug._pipeline.parts import Refiner
from hybridplug._problem.points import CONSTRAINTS, Array, Point, Points
from hybridplug._search.search import Search

ROUNDS = 10


def relax_equalities(search: Search, first: Points) -> Callable[[Points], None]:
    """The step that follows each iteration of a global phase under equality constraints.

    A population ranked feasibility-first freezes wherever it first meets the thin feasible set.
    So the set starts as wide as the start population's median miss and narrows to the tolerance,
    while the best member is projected onto it to give the run a feasible point.
    """
    valid = np.isfinite(first.f)
    widest = np.median(np.abs(first.H[valid]), axis=0) if valid.any() else 0.0

    def narrow(population: Points) -> None:
        search.widen_equalities(widest * max(0.0, 1.0 - search.progress / 0.9) ** 4)
        project(search, population.best, tries=2)

    return narrow


def refine_under_constraints(
    search: Search, refiner: Refiner, start: Point, scale: float
) -> str | None:
    if not refiner.handles_constraints:
        if search.penalty is not None:
            return refiner.refine(search, start, scale)
        return _augmented_lagrangian(search, refiner, start, scale)
    before = search.n_eval
    reason = refiner.refine(search, start, scale)
    # Solvers end a rounding error outside an active constraint, where a point does not count.
    found, best = _since(search, before), search.round_best or start
    to_beat = math.inf if best.cv else best.f
    promising = found[np.flatnonzero((found.cv > 0) & (found.f < to_beat))]
    if len(promising):
        project(search, promising[int(promising.cv.argmin())])
    return reason


def _augmented_lagrangian(
    search: Search, refiner: Refiner, point: Point, scale: float
) -> str | None:
    """Run the refiner on a smooth merit, moving its multipliers until the constraints hold."""
    n_ieq = search.n_ieq
    step = np.maximum(scale, search.cells(point.x)) * np.where(point.x > 0.5, -1.0, 1.0)
    probes = search.evaluate(point.x + np.diag(step))
    changes = (probes.values - point.values) / np.abs(step)[:, None]
    slopes = np.linalg.norm(np.where(np.isfinite(changes), changes, 0.0), axis=0)
    slopes[slopes == 0] = 1.0
    f_unit, units = slopes[0], slopes[CONSTRAINTS:]
    multipliers, weight, missed = np.zeros(len(units)), 100.0, math.inf

    def pulls(G: Array, H: Array) -> Array:
        pull = multipliers + weight * np.hstack([G, H]) / units
        pull[..., :n_ieq] = np.maximum(pull[..., :n_ieq], 0.0)
        return pull

    def merit(f: Array, G: Array, H: Array) -> Array:
        return f + f_unit * (pulls(G, H) ** 2 - multipliers**2).sum(axis=1) / (2 * weight)

    for _ in range(ROUNDS):
        before, start = search.n_eval, point
        with search.scored_by(merit):
            # A round may take a third, or on a small budget all but a few calls for projecting.
            left, finished = search.remaining, False
            with search.limit(max(left / 3, min(30 * search.dim, left - 4), 1)):
                refiner.refine(search, start, scale)
                finished = True
            point = Points.concat([start, _since(search, before)]).best
        project(search, point)
        moved = float(np.abs(point.x - start.x).max())
        updated = pulls(point.g, point.h)
        previous, missed = missed, float(np.abs(updated - multipliers).max()) / weight
        if finished and missed < 1e-7 and (moved < 1e-5 or not updated.any()):
            return "converged, with the constraints met"
        multipliers = updated
        if missed > previous / 4:
            weight *= 10
        scale = min(scale, max(moved, missed, 1e-5))
    return f"ended after {ROUNDS} rounds of the augmented Lagrangian"


def project(search: Search, point: Point, tries: int = 4) -> None:
    """Move an infeasible point to where a linear fit of its neighbours meets the constraints."""
    for _ in range(tries):
        if not 0 < point.cv < math.inf:
            return
        step = _feasible_step(search, point)
        if not np.isfinite(step).all():
            return
        moved = search.evaluate(point.x + step)[0]
        if moved.cv >= point.cv:
            return
        point = moved


def _feasible_step(search: Search, point: Point) -> Array:
    near = search.points[-max(200, 10 * search.dim) :]
    near = near[np.flatnonzero(np.isfinite(near.values).all(axis=1))]
    distance = np.linalg.norm(near.X - point.x, axis=1)
    order = [int(i) for i in distance.argsort(kind="stable") if distance[i] > 1e-12]
    order = order[: 3 * search.dim + 3]
    values = point.values[CONSTRAINTS:]
    if not order or not np.isfinite(values).all():
        return np.full(search.dim, np.nan)
    weights = 1.0 / distance[order, None]
    offsets, changes = near.X[order] - point.x, near.values[order, CONSTRAINTS:] - values
    slopes = np.linalg.lstsq(offsets * weights, changes * weights, rcond=1e-8)[0].T

    sizes = np.ldexp(1.0, np.frexp(np.abs(slopes).max(axis=1))[1])  # so that no square overflows
    lengths = np.maximum(sizes * np.linalg.norm(slopes / sizes[:, None], axis=1), 1e-300)
    slopes, values = slopes / lengths[:, None], values / lengths
    inequality = np.arange(len(values)) < search.n_ieq
    active = ~inequality | (values > 0)
    # Aim a little inside each inequality, which has no tolerance.
    values = values + inequality * (0.02 * min(1.0, np.abs(values[active]).max()) + 1e-13)
    movable, step = search.steps == 0, np.zeros(search.dim)
    for _ in range(10):
        wanted = -values[active] - slopes[active][:, ~movable] @ step[~movable]
        step[movable] = np.linalg.lstsq(slopes[active][:, movable], wanted, rcond=1e-8)[0]
        inside = np.clip(step, -point.x, 1.0 - point.x)
        blocked, broken = inside != step, ~active & (values + slopes @ inside > 0)
        step, movable, active = inside, movable & ~blocked, active | broken
        if not (blocked.any() or broken.any()):
            break
    return step


def _since(search: Search, n_eval: int) -> Points:
    points = search.points
    return points[max(0, len(points) - (search.n_eval - n_eval)) :]
