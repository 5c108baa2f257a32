"""Ways to pick among known points, and the step by which a search first looks along an axis."""

import numpy as np

from hybridplug import Point, Points, Search
from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import ModelRegion, Moves, Start


def no_better(points: Points, than: Point) -> Points:
    return points[(points.cv > than.cv) | ((points.cv == than.cv) & (points.f >= than.f))]


def gaps(X: Array, x: Array) -> Array:
    """How far each row lies from a point, as a typical variable's move."""
    return np.sqrt(((X - x) ** 2).mean(axis=1))


def thinned(points: Points, least_gaps: Array | float, count: int) -> Points:
    """Up to `count` points, in order, each at least its own gap away from those before it."""
    least = np.broadcast_to(least_gaps, len(points))[: ModelRegion.MOST_THINNED]
    X, free, kept = points.X[: ModelRegion.MOST_THINNED], np.ones(len(least), bool), list[int]()
    while free.any() and len(kept) < count:
        kept.append(int(free.argmax()))
        free &= gaps(X, X[kept[-1]]) >= least
        free[kept[-1]] = False
    return points[kept]


def around(centre: Point, points: Points, count: int) -> Points:
    """The centre and its neighbours, without the clusters that finite differences leave."""
    distances = gaps(points.X, centre.x)
    order = np.flatnonzero(distances > 0)
    order = order[distances[order].argsort(kind="stable")[: ModelRegion.MOST_THINNED]]
    least = np.append(0.0, 0.05 * distances[order])
    return thinned(Points.concat([centre, points[order]]), least, count)


def fairly_good(points: Points) -> float:
    """The value from which to count a descent's fall, since far ones can be astronomical."""
    valid = np.sort(points.f[np.isfinite(points.f)])
    return float(valid[min(len(valid) // 2, 1 + points.X.shape[1] // 2)])


def is_rough(search: Search) -> bool:
    """Whether there are choices, or steps of most variables have twice met a plateau."""
    if search.unordered.any():
        return True
    points = search.points[-ModelRegion.MOST_THINNED :]
    lowest = np.minimum.accumulate(points.f)
    ties = 1 + np.flatnonzero((points.f[1:] == lowest[:-1]) & np.isfinite(lowest[:-1]))
    moves = np.abs(points.X[ties] - points.X[np.searchsorted(-lowest, -lowest[ties])])
    far = (moves.max(axis=1) > Moves.PLATEAU) & ((moves > 0).mean(axis=1) > 0.5)
    return bool(far.sum() > 1)


def step_along(search: Search, x: Array, axis: int, length: float = Start.AXIS_STEP) -> Array:
    """The point with one variable moved by about `length`, more likely inwards than outwards."""
    moved = x.copy()
    length = max(length * search.rng.uniform(0.8, 1.2), search.cells(x)[axis])
    moved[axis] += -length if search.rng.random() < x[axis] else length
    if abs(moved[axis] - 0.5) > 0.5:
        moved[axis] = 2 * x[axis] - moved[axis]
    return moved
