"""A first look along each axis, which also shows whether the variables act alone."""

import math

import numpy as np

from hybridplug import Point, Points, Search
from hybridplug_plugins.auto.local_first import is_separable
from hybridplug_plugins.models._selection import AXIS_STEP, step_along

# A rise of this many times the start's own size says that the step was far too long.
BLOWN_UP = 1e6


def look_along_axes(search: Search, start: Point, batch_size: int) -> bool:
    """Move each variable once, keeping what helps. True if the objective proves separable."""
    base, tried, length = start, [start], AXIS_STEP
    # All the moves that were not kept, and the change that they would make if they acted alone.
    together, expected, largest = start.x.copy(), 0.0, 0.0
    for first in range(0, search.dim, batch_size):
        axes = range(first, min(first + batch_size, search.dim))
        found = search.evaluate([step_along(search, base.x, axis, length) for axis in axes])
        kept = int(found.f.argmin()) if found.f.min() < base.f else None
        for place, (axis, point) in enumerate(zip(axes, found, strict=True)):
            largest = max(largest, abs(point.f - base.f))
            if place != kept:
                together[axis], expected = point.x[axis], expected + point.f - base.f
        if kept is not None:
            base = found[kept]
        elif found.f.min() - base.f > BLOWN_UP * abs(base.f) > 0:
            length = max(length / 2, AXIS_STEP / 8)
        tried += found
    if search.noisy or not 0 < largest < math.inf:
        return False
    tried += search.evaluate(together)
    tolerance = 1e-10 * largest + 2e-15 * search.dim * abs(start.f)
    if not abs(tried[-1].f - start.f - expected) <= tolerance:
        return False
    for curved in (False, True):
        tried += search.evaluate(_bottom(Points.concat(tried), base, largest, curved))
        if tried[-1].f == math.inf:
            break
    return is_separable(search, Points.concat(tried).best)


def _bottom(points: Points, base: Point, unit: float, curved: bool) -> np.ndarray:
    """The lowest point of the plane, or of the round bowl, that fits the points best."""
    Z = points.X - base.x
    terms = np.column_stack([Z, np.ones(len(Z)), curved * (Z**2).sum(axis=1)])
    heights = np.clip(points.f - base.f, -1e9 * unit, 1e9 * unit) / unit
    *slopes, _, bend = np.linalg.lstsq(terms, heights)[0]
    return base.x - np.array(slopes) / (2 * max(bend, 1e-9))
