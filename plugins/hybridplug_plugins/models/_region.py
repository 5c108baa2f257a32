"""A trust region: it follows its best point, and keeps the points that its models are fitted to."""

import math
from collections import deque

import numpy as np

from hybridplug import Point, Points, Search
from hybridplug_plugins.models._candidates import Candidates
from hybridplug_plugins.models._coding import Coding
from hybridplug_plugins.models._outlook import Outlook
from hybridplug_plugins.models._process import Beliefs
from hybridplug_plugins.models._selection import Array, around, standing

# A fit's time grows with the cube of its points, so there are never more than these.
MOST_ROWS = 160
# A point counts as meeting an equality within this share of the radius.
SLACK = 0.1
# Steps up the likelihood for one fit: at most, and the extra ones while rows are few.
MOST_STEPS, EXTRA_STEPS, FEW_ROWS = 20, 2, 60
LEAST_RADIUS, FIRST_RADIUS, LARGEST_RADIUS = 1e-9, 0.25, 0.4
# It ends when its recent gain is this share of its whole descent, or of the gap to the best point.
SETTLED, HOPELESS = 1e-6, 0.05


class Region:
    """Starts at the first of its points. The radius is a typical variable's largest move."""

    def __init__(self, search: Search, coding: Coding, points: Points, radius: float) -> None:
        self.search, self.coding, self.radius = search, coding, radius
        self.beliefs = Beliefs(coding.dim, search.noisy)
        self.rows = min(MOST_ROWS, 10 + 8 * search.dim)
        self.points, self.centre = points, points[0]
        # Far points can be astronomically bad, so the descent counts from a fairly good one.
        valid = np.sort(points.f[np.isfinite(points.f)])
        self.start_value = float(valid[min(len(valid) // 2, 1 + search.dim // 2)])
        self.history: deque[Point] = deque(maxlen=6 + 3 * search.dim // 2)
        self.hopes: deque[float] = deque([math.inf], maxlen=4)
        self.unfitted = len(points)
        self._slack = np.zeros(search.n_eq)
        self.outlook: Outlook | None = None
        self._outside = around(self.centre, search.outside, MOST_ROWS)[1:]

    def learn(self, point: Point, crowd: int) -> None:
        """Take in a point that it proposed, as one of a crowd that was chosen blind to the rest."""
        if self.beats_centre(point):
            step = self.distances(point.x[None])[0]
            self.radius = min(max(self.radius, 2 * step), 2 * self.radius, LARGEST_RADIUS)
        elif standing(point) == standing(self.centre):
            # On a plateau, or among rounded values, only longer steps show anything.
            self.radius = min(1.2 * self.radius, LARGEST_RADIUS)
        else:
            self.shrink(crowd)
        self._keep(point)
        self.history.append(self.centre)

    def overhear(self, point: Point) -> None:
        """Take in a point from elsewhere, if it is the best of the run or news from nearby."""
        distance, best = self.distances(point.x[None])[0], self.search.best
        if distance > 2 * self.radius and not (best and standing(point) <= standing(best)):
            return
        twins = self.distances(self.points.X, point.x) < 0.02 * min(self.radius, distance + 1e-3)
        if self.beats_centre(point):
            self.points = self.points[~twins]
            self._keep(point)
        elif not twins.any():
            self._keep(point)

    def beats_centre(self, point: Point) -> bool:
        if not self.search.n_eq or point.f == math.inf:
            return standing(point) < standing(self.centre)
        new, old = self._violations(Points.concat([point, self.centre]))
        return (new, point.f) < (old, self.centre.f)

    def _violations(self, points: Points) -> Array:
        """Any step along an equality misses it, so a miss that is small for the radius is none."""
        missed = np.maximum(np.abs(points.H) - self._slack, 0).sum(axis=1)
        return np.where(points.cv > 0, np.maximum(points.G, 0).sum(axis=1) + missed, 0.0)

    def _renew_slack(self) -> None:
        valid = self.points[np.isfinite(self.points.f)]
        slopes = np.abs(valid.H - self.centre.h) / (self.distances(valid.X)[:, None] + 1e-300)
        self._slack = SLACK * self.radius * np.median(slopes, axis=0)
        self.centre = valid[int(np.lexsort((valid.f, self._violations(valid)))[0])]

    def shrink(self, crowd: int) -> None:
        self.radius *= 0.5 ** (1 / (2 + self.search.dim / 2) / math.sqrt(crowd))

    def _keep(self, point: Point) -> None:
        if self.beats_centre(point):
            self.centre = point
        self.points = Points.concat([point, self.points])
        self.unfitted += 1
        if len(self.points) > 3 * self.rows:
            self._sort()

    def distances(self, X: Array, x: Array | None = None) -> Array:
        """From `x` or the centre, in the metric that the models have learned."""
        U = self.coding.encode(
            self.coding.centred(np.vstack([X, self.centre.x if x is None else x]))
        )
        return np.sqrt((((U[:-1] - U[-1]) @ self.beliefs.metric) ** 2).sum(axis=1) / U.shape[1])

    def _remoteness(self) -> Array:
        return self.distances(self.points.X)

    def _sort(self) -> None:
        """Put the centre first and the nearest points next, and forget the furthest."""
        points, remoteness = self.points, self._remoteness()
        remoteness[(self.centre.x == points.X).all(axis=1) & (points.f == self.centre.f)] = -1
        self.points = points[remoteness.argsort(kind="stable")[: 2 * self.rows]]

    def fit(self) -> Outlook:
        if self.search.n_eq:
            self._renew_slack()
        self._sort()
        near = self.points[: self.rows]
        steps = min(MOST_STEPS, self.unfitted + EXTRA_STEPS * (len(near) < FEW_ROWS))
        self.unfitted = 0
        met = self._violations(near) == 0
        if len(self._outside):
            # Calls beyond the bounds join if they are among the nearest. None can be the centre.
            distances = self.distances(np.vstack([near.X, self._outside.X]))
            nearest = distances.argsort(kind="stable")[: self.rows] - len(near)
            near = Points.concat([near, self._outside[nearest[nearest >= 0]]])
        met = np.pad(met, (0, len(near) - len(met)))
        return Outlook(self.search, self.coding, self.beliefs, near, met, steps)

    def ranked(self, pending: Array) -> Array:
        """Points to try, the most promising first."""
        if self.unfitted or not self.outlook:
            self.outlook = self.fit()
        if len(pending):
            self.outlook.expect(pending[self.distances(pending).argsort(kind="stable")[:MOST_ROWS]])
        X, gain = Candidates(self.outlook, self.radius).ranked()
        self.hopes.append(gain)
        return X

    def verdict(self) -> str | None:
        """Why it should end, judged by what it has lately gained and what its models expect."""
        if self.radius < LEAST_RADIUS:
            return "its steps became too small to matter"
        if len(self.history) != self.history.maxlen or self.history[0].cv > self.centre.cv:
            return None
        if self.centre.cv:
            return "found no way to meet the constraints" if self.radius < 1e-6 else None
        gain = max(self.history[0].f - self.centre.f, len(self.history) * max(self.hopes))
        if gain <= SETTLED * abs(self.start_value - self.centre.f):
            return "its models expected little more"
        if gain < HOPELESS * (self.centre.f - (self.search.best or self.centre).f):
            return "was not going to beat the best point"
        return None


class NoisyRegion(Region):
    """Follows the model's best point, and stays wide enough for the trend to show in the noise."""

    # In standard deviations of the noise: a clear gain, and the least rise across the region.
    CLEAR, VISIBLE = 2.5, 3.0

    def __init__(self, search: Search, coding: Coding, points: Points, radius: float) -> None:
        super().__init__(search, coding, points, radius)
        self.rows = min(MOST_ROWS, 60 + 20 * search.dim)
        self.estimate, self.noise, self.rise = self.centre.f, 0.0, math.inf
        self.misses = 0

    def beats_centre(self, point: Point) -> bool:
        if point.cv or self.centre.cv:
            return point.cv < self.centre.cv
        return point.f < min(self.centre.f, self.estimate - self.CLEAR * self.noise)

    def shrink(self, crowd: int) -> None:
        if self.rise > self.VISIBLE * self.noise:
            super().shrink(crowd)
        else:
            self.misses += 1
            self.radius = min(1.05 * self.radius, LARGEST_RADIUS)

    def _remoteness(self) -> Array:
        # Within the region the newest points count, since the very nearest show only noise.
        return np.maximum(super()._remoteness(), 2 * self.radius)

    def fit(self) -> Outlook:
        outlook = super().fit()
        near = self.points[: self.rows]
        near = near[outlook.valid[: len(near)]]
        smoothed = outlook.smoothed()[: len(near)]
        leader = int(np.lexsort((smoothed, near.cv))[0])
        self.centre, self.estimate, self.noise = near[leader], smoothed[leader], outlook.noise()
        self.rise = outlook.rise(Candidates(outlook, self.radius).scattered(16))
        return outlook

    def verdict(self) -> str | None:
        if self.misses > 2 * self.rows:
            return "had learned what the noise allows"
        negligible = self.noise <= SETTLED * abs(self.start_value - self.estimate)
        return super().verdict() if negligible or self.radius < LEAST_RADIUS else None
