"""A trust region: it follows its best point, and keeps the points that its models are fitted to."""

import math
from collections import deque

import numpy as np

from hybridplug import Point, Points
from hybridplug_plugins._restarting import CANNOT_WIN, cannot_win
from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import Fitting, GivingUp, ModelRegion, Moves, Noise
from hybridplug_plugins.models._candidates import Candidates
from hybridplug_plugins.models._predictions import Predictions, Setting
from hybridplug_plugins.models._selection import around, fairly_good


class Region:
    """Starts at the first of its points. The radius is a typical variable's largest move."""

    def __init__(self, setting: Setting, points: Points, radius: float) -> None:
        self.search = search = setting.search
        self.coding, self.radius = setting.coding, radius
        self._setting, self._learner = setting, setting.new_learner()
        self.rows = min(ModelRegion.MOST_POINTS, 10 + 8 * search.dim)
        self.points, self.centre = points, points[0]
        self.start_value = fairly_good(points)
        self.history: deque[Point] = deque(maxlen=6 + 3 * search.dim // 2)
        window = ModelRegion.STALL_WINDOW + 2 * search.dim
        self._trials: deque[tuple[float, float]] = deque(maxlen=window)
        self.expected_gains: deque[float] = deque([math.inf], maxlen=4)
        self.unfitted = len(points)
        self._slack = np.zeros(search.n_eq)
        self.predicted: Predictions | None = None
        self._outside = around(self.centre, search.outside, ModelRegion.MOST_POINTS)[1:]

    def learn(self, point: Point, crowd: int) -> None:
        """Take in a point that it proposed, as one of a crowd that was chosen blind to the rest."""
        if self.beats_centre(point):
            step = self.distances(point.x[None])[0]
            wider = min(max(self.radius, 2 * step), 2 * self.radius)
            self.radius = min(wider, ModelRegion.LARGEST_RADIUS)
        elif point.standing == self.centre.standing:
            # On a plateau, or among rounded values, only longer steps show anything.
            self.radius = min(1.2 * self.radius, ModelRegion.LARGEST_RADIUS)
        else:
            self.shrink(crowd)
        self._keep(point)
        self.history.append(self.centre)
        self._trials.append((math.inf if self.centre.cv else self.centre.f, point.f))

    def overhear(self, point: Point) -> None:
        """Take in a point from elsewhere, if it is the best of the run or news from nearby."""
        distance, best = self.distances(point.x[None])[0], self.search.best
        if distance > 2 * self.radius and not (best and point.standing <= best.standing):
            return
        twins = self.distances(self.points.X, point.x) < 0.02 * min(self.radius, distance + 1e-3)
        if self.beats_centre(point):
            self.radius = max(self.radius, min(Moves.WIDEN * distance, ModelRegion.FIRST_RADIUS))
            self.points = self.points[~twins]
            self._keep(point)
        elif not twins.any():
            self._keep(point)

    def beats_centre(self, point: Point) -> bool:
        if not self.search.n_eq or point.f == math.inf:
            return point.standing < self.centre.standing
        new, old = self._violations(Points.concat([point, self.centre]))
        return (new, point.f) < (old, self.centre.f)

    def _violations(self, points: Points) -> Array:
        """Any step along an equality misses it, so a miss that is small for the radius is none."""
        missed = np.maximum(np.abs(points.H) - self._slack, 0).sum(axis=1)
        return np.where(points.cv > 0, np.maximum(points.G, 0).sum(axis=1) + missed, 0.0)

    def _renew_slack(self) -> None:
        valid = self.points[np.isfinite(self.points.f)]
        slopes = np.abs(valid.H - self.centre.h) / (self.distances(valid.X)[:, None] + 1e-300)
        self._slack = ModelRegion.EQUALITY_SLACK * self.radius * np.median(slopes, axis=0)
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
        rows = np.vstack([X, self.centre.x if x is None else x])
        U = self.coding.encode(self.search.centred(rows))
        return np.sqrt((((U[:-1] - U[-1]) @ self._learner.metric) ** 2).sum(axis=1) / U.shape[1])

    def _remoteness(self) -> Array:
        return self.distances(self.points.X)

    def _sort(self) -> None:
        """Put the centre first and the nearest points next, and forget the furthest."""
        points, remoteness = self.points, self._remoteness()
        remoteness[(self.centre.x == points.X).all(axis=1) & (points.f == self.centre.f)] = -1
        self.points = points[remoteness.argsort(kind="stable")[: 2 * self.rows]]

    def fit(self) -> Predictions:
        if self.search.n_eq:
            self._renew_slack()
        self._sort()
        near = self.points[: self.rows]
        extra = Fitting.EXTRA_STEPS if len(near) < Fitting.FEW_POINTS else 0
        steps = min(Fitting.MOST_STEPS, self.unfitted + extra)
        self.unfitted = 0
        met = self._violations(near) == 0
        if len(self._outside):
            # Calls beyond the bounds join if they are among the nearest. None can be the centre.
            distances = self.distances(np.vstack([near.X, self._outside.X]))
            nearest = distances.argsort(kind="stable")[: self.rows] - len(near)
            near = Points.concat([near, self._outside[nearest[nearest >= 0]]])
        met = np.concatenate([met, np.zeros(len(near) - len(met), dtype=bool)])
        return Predictions(self._setting, self._learner, near, met, steps)

    def ranked(self, pending: Array) -> Array:
        """Points to try, the most promising first."""
        if self.unfitted or not self.predicted:
            self.predicted = self.fit()
        if len(pending):
            nearest = self.distances(pending).argsort(kind="stable")[: ModelRegion.MOST_POINTS]
            self.predicted.expect(pending[nearest])
        X, gain = Candidates(self.predicted, self.radius).ranked()
        self.expected_gains.append(gain)
        return X

    def verdict(self) -> str | None:
        """Why it should end, judged by what it has lately gained and what its models expect."""
        if self.radius < ModelRegion.LEAST_RADIUS:
            return "its steps became too small to matter"
        if len(self.history) != self.history.maxlen or self.history[0].cv > self.centre.cv:
            return None
        if self.centre.cv:
            return "found no way to meet the constraints" if self.radius < 1e-6 else None
        gain = max(self.history[0].f - self.centre.f, len(self.history) * max(self.expected_gains))
        if gain <= ModelRegion.SETTLED * abs(self.start_value - self.centre.f):
            return "its models expected little more"
        if self._has_stalled():
            return "had stopped gaining"
        best = self.search.best or self.centre
        return CANNOT_WIN if cannot_win(gain, self.centre.f, best.f, GivingUp.SURROGATE) else None

    def _has_stalled(self) -> bool:
        """Far worse calls show a region that is still too wide, and so say nothing of its end."""
        if len(self._trials) != self._trials.maxlen:
            return False
        (centres, values), f = np.transpose(self._trials), self.centre.f
        of_fall, of_value = ModelRegion.STALLED
        little = min(of_fall * abs(self.start_value - f), of_value * abs(f))
        return bool(centres[0] - f <= little and np.mean(values - f <= 10 * little) >= 0.25)


class NoisyRegion(Region):
    """Follows the model's best point, and stays wide enough for the trend to show in the noise."""

    def __init__(self, setting: Setting, points: Points, radius: float) -> None:
        super().__init__(setting, points, radius)
        self.rows = min(ModelRegion.MOST_POINTS, 60 + 20 * self.search.dim)
        self.estimate, self.noise, self.rise = self.centre.f, 0.0, math.inf
        self.misses, self.favourite = 0, self.centre.x
        """Where the models place the minimum. It need not have been called."""

    def beats_centre(self, point: Point) -> bool:
        if point.cv or self.centre.cv:
            return point.cv < self.centre.cv
        return point.f < min(self.centre.f, self.estimate - Noise.CLEAR_GAIN * self.noise)

    def shrink(self, crowd: int) -> None:
        if self.rise > Noise.VISIBLE_RISE * self.noise:
            super().shrink(crowd)
        else:
            self.misses += 1
            self.radius = min(1.05 * self.radius, ModelRegion.LARGEST_RADIUS)

    def _remoteness(self) -> Array:
        # Within the region the newest points count, since the very nearest show only noise.
        return np.maximum(super()._remoteness(), 2 * self.radius)

    def fit(self) -> Predictions:
        predicted = super().fit()
        near = self.points[: self.rows]
        near = near[predicted.valid[: len(near)]]
        smoothed = predicted.smoothed()[: len(near)]
        leader = int(np.lexsort((smoothed, near.cv))[0])
        self.centre, self.estimate, self.noise = near[leader], smoothed[leader], predicted.noise()
        self.rise = predicted.rise(Candidates(predicted, self.radius).scattered(16))
        return predicted

    def ranked(self, pending: Array) -> Array:
        X, predicted = super().ranked(pending), self.predicted
        assert predicted
        self.favourite = self.centre.x
        if self.search.constrained:
            return X
        self.favourite = predicted.safest(np.vstack([self.centre.x, X[self.search.allows(X)]]))
        faint = self.expected_gains[-1] < Noise.FAINT_GAIN * self.noise
        if faint and self.search.rng.random() < Noise.RIM_SHARE:
            rim = Candidates(predicted, self.radius).scattered(32)
            return np.vstack([predicted.most_telling(rim, Noise.HIGHEST_RIM * self.noise), X])
        return X

    def verdict(self) -> str | None:
        if self.misses > Noise.MOST_MISSES * self.rows:
            return "had learned what the noise allows"
        negligible = self.noise <= ModelRegion.SETTLED * abs(self.start_value - self.estimate)
        return super().verdict() if negligible or self.radius < ModelRegion.LEAST_RADIUS else None
