"""One descent: a small sample, and then a trust region that starts at the sample's best point."""

import math

import numpy as np

from hybridplug import Point, Points, Search
from hybridplug_plugins.models._coding import Coding
from hybridplug_plugins.models._region import FIRST_RADIUS, MOST_ROWS, NoisyRegion, Region
from hybridplug_plugins.models._selection import Array, best_first, gaps, standing, step_along


class Descent:
    """A `fresh` one samples the whole box, and is not drawn to what the other descents find."""

    def __init__(self, search: Search, coding: Coding, known: list[Point], fresh: bool) -> None:
        self.search, self.coding, self.sample, self.fresh = search, coding, known, fresh
        self.region: Region | None = None
        self._asked = 0
        self._roams = fresh

    def hear(self, point: Point, owner: "Descent | None", crowd: int) -> None:
        """Take in a finished call, which `owner` asked for, or else another part."""
        if owner is self and self.region:
            self.region.learn(point, crowd)
        elif owner is self or not (self.region or self.fresh or owner):
            self.sample.append(point)
        elif self.region and not self.fresh:
            self.region.overhear(point)

    def start_if_ready(self) -> None:
        search = self.search
        if self.region or not self.sample:
            return
        outside = search.outside[: 0 if self.fresh else None]
        if len(self.sample) + len(outside) < search.dim + 2:
            return
        self.sample = sorted(self.sample, key=standing)[: 2 * MOST_ROWS]
        points = best_first(Points.concat(self.sample))
        valid = points.values[np.isfinite(points.f)]
        if not (len(valid) and (np.vstack([valid, outside.values]) != valid[0]).any()):
            # Models learn nothing from one value, nor from a plateau.
            self._roams = self.fresh or len(valid) != 1
            return
        # Among many known points, it goes on at the scale that they have reached.
        distances = np.sort(gaps(points.X, points.X[0]))[3 * search.dim + 6 :]
        radius = min(FIRST_RADIUS, 2 * distances.min(initial=math.inf) or math.inf)
        kind = NoisyRegion if search.noisy else Region
        self.region = kind(search, self.coding, points, radius)

    def ranked(self, pending: Array) -> Array:
        """Points to try, in order of preference."""
        self._asked += 1
        if self.region:
            return self.region.ranked(pending)
        search, rng = self.search, self.search.rng
        X = self.coding.snap(rng.random((4, search.dim)))
        taken = np.vstack([search.points.X[-200:], pending])
        nearest = ((X[:, None] - taken) ** 2).sum(axis=2).min(axis=1, initial=math.inf)
        X = X[np.argsort(-nearest, kind="stable")]
        if self._roams:
            return X
        middle = np.full(search.dim, 0.5)
        base = min(self.sample, key=standing, default=None)
        turn, axis = divmod(self._asked - 2, search.dim)
        if self._asked == 1:
            wish = middle
        elif base and base.f < math.inf and (turn == 0 or not len(pending)):
            wish = step_along(search, base.x, axis, 0.25 * 0.5 ** (turn % 12))
        else:
            return X
        return np.vstack([self.coding.snap(wish[None]), X])
