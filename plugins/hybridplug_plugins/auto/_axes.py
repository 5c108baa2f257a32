"""A first look along each axis, which also shows whether the variables act alone."""

import math

import numpy as np

from hybridplug import Point, Points, Search
from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import ManyVariables, MostVariables, Start
from hybridplug_plugins.auto.local_first import is_separable
from hybridplug_plugins.models._selection import step_along

# The start and the moved points, the change that each move made, and a point that combines moves.
Look = tuple[list[Point], list[float], Array]


def look_along_axes(search: Search, start: Point, batch_size: int, test: bool) -> bool:
    """Try the middle, and move each variable once. True if a test shows that they act alone."""
    if batch_size > 1 or search.workers > 1:
        tried, changes, together = _all_at_once(search, start, batch_size)
    else:
        tried, changes, together = _one_by_one(search, start)
    start, largest = tried[0], max(map(abs, changes))
    if search.noisy or not test or not 0 < largest < math.inf:
        return False
    tried += search.evaluate(together)
    moved = together != start.x
    expected = sum(change for change, counts in zip(changes, moved, strict=True) if counts)
    tolerance = 1e-10 * largest + 2e-15 * search.dim * abs(start.f)
    if not abs(tried[-1].f - start.f - expected) <= tolerance:
        return False
    base = Points.concat(tried).best
    for curved in (False, True):
        tried += search.evaluate(_bottom(Points.concat(tried), base, largest, curved))
        if tried[-1].f == math.inf:
            break
    return is_separable(search, Points.concat(tried).best)


def _one_by_one(search: Search, start: Point) -> Look:
    """Each move that helps is kept. The test makes all the other moves together."""
    base = start
    if (start.x != 0.5).any():
        base = Points.concat([start, search.evaluate(np.full(search.dim, 0.5))]).best
    tried, changes, together, length = [base], [], base.x.copy(), Start.AXIS_STEP
    if search.dim > MostVariables.FEW:
        length = ManyVariables.AXIS_STEP
    for axis in range(search.dim):
        tried += search.evaluate(step_along(search, base.x, axis, length))
        changes.append(tried[-1].f - base.f)
        if changes[-1] < 0:
            base = tried[-1]
            continue
        together[axis] = tried[-1].x[axis]
        if changes[-1] > Start.BLOWN_UP * abs(base.f) > 0:
            length = max(length / 2, Start.AXIS_STEP / 8)
    return tried, changes, together


def _all_at_once(search: Search, start: Point, batch_size: int) -> Look:
    """One request holds the test too, and random points fill its last batch."""
    steps = np.array([step_along(search, start.x, axis) for axis in range(search.dim)])
    together, middle = steps.diagonal().copy(), np.full(search.dim, 0.5)
    X = np.vstack([steps, together] + [middle] * bool((start.x != 0.5).any()))
    found = search.evaluate(np.vstack([X, search.rng.random((-len(X) % batch_size, search.dim))]))
    tried = list(found[: search.dim])
    return [start, *tried], [point.f - start.f for point in tried], together


def _bottom(points: Points, base: Point, unit: float, curved: bool) -> Array:
    """The lowest point of the plane, or of the round bowl, that fits the points best."""
    Z = points.X - base.x
    terms = np.column_stack([Z, np.ones(len(Z)), curved * (Z**2).sum(axis=1)])
    heights = np.clip(points.f - base.f, -1e9 * unit, 1e9 * unit) / unit
    *slopes, _, bend = np.linalg.lstsq(terms, heights)[0]
    return base.x - np.array(slopes) / (2 * max(bend, 1e-9))
