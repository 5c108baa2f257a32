"""Chooses the point of which the models expect the largest gain in hypervolume."""

import numpy as np
from moocore import is_nondominated
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from hybridplug import Points, Search
from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import Fronts
from hybridplug_plugins.fronts._breeding import children, parents_among
from hybridplug_plugins.fronts._climbing import Climber
from hybridplug_plugins.fronts._holes import Holes
from hybridplug_plugins.fronts._outputs import OutputModels
from hybridplug_plugins.models._coding import Coding


class Planner:
    def __init__(self, search: Search, coding: Coding) -> None:
        self._search, self._coding, self._n_obj = search, coding, search.n_obj
        self._models = OutputModels(search, coding)
        self._climber = Climber(self._models, coding)
        self._ends: dict[int, Array] = {}
        """For each objective, where the models last saw its best."""
        self._spare = np.empty((0, search.dim))
        self._turn = 0
        self.radius = 1.0

    def ranked(self) -> Array:
        """Points, the most promising first."""
        search, rng = self._search, self._search.rng
        self._turn += 1
        self._study()
        self._seek_ends()
        self._map_holes()
        parents = self._parents[rng.integers(len(self._parents), size=Fronts.BROOD)]
        ends = np.reshape([*self._ends.values()], (-1, search.dim))
        X = np.vstack(
            [children(parents, np.vstack([self._parents, ends]), self._coding), self._spare, ends]
        )
        scores, hopes = self._scores(X)
        tops = []
        for start in _apart(X, hopes, Fronts.CLIMBS):
            radius = min(self.radius, rng.choice(Fronts.RADII))
            if rng.random() < Fronts.FROM_PARENT:
                start = parents[0]
            tops.append(self._coding.snap(self._climber.climb(start, self._gain, radius)))
        tops = np.vstack(tops)
        X, scores = np.vstack([X, tops]), np.append(scores, self._scores(tops)[0])
        self._spare = np.vstack([tops[-1:], tops[:1], self._spare])[: Fronts.SPARE]
        return X[np.argsort(-scores, kind="stable")]

    def note(self, gained: bool) -> None:
        """Until a point is feasible, steps are kept as short as the models need to be right."""
        radius = self.radius * (Fronts.GROW if gained else Fronts.SHRINK)
        self.radius = (
            1.0 if self._search.front.cv[0] == 0 else min(max(radius, Fronts.LEAST_RADIUS), 1)
        )

    def estimated_front(self, count: int) -> Array:
        """Called points that should stay on the front, and within the limits, when called again."""
        if np.count_nonzero(self._search.points.cv < np.inf) < Fronts.FEWEST:
            return self._spare[:0]
        with np.errstate(all="ignore"):
            self._study()
            front = self._smoothed(self._points, Fronts.SAFE).front()
        if not len(front) or front.cv[0] > 0:
            return self._spare[:0]
        return front.spread(count).X

    def _study(self) -> None:
        """Fit the models to the points that matter now."""
        search, rng = self._search, self._search.rng
        self._known, front = search.points[-Fronts.MEMORY :], search.front
        self._known.X = search.centred(self._known.X)
        self._failed = _is_useless(self._known)
        points = Points.concat([front, self._known[~self._failed]])
        points.X = search.centred(points.X)
        points = (
            points[np.sort(np.unique(self._coding.keys(points.X), return_index=True)[1])]
            if not search.noisy
            else points[len(front) :] or points
        )
        self._focus = focus = front[int(rng.integers(len(front)))]
        local, most = points, max(Fronts.MOST_POINTS, Fronts.POINTS_PER_AXIS * search.dim)
        if len(points) > most:
            order = np.linalg.norm(points.X - focus.x, axis=1).argsort(kind="stable")
            near, far = np.split(order, [int(most * Fronts.NEAR)])
            far, recent = np.sort(far), (most - len(near)) // 2
            far = np.append(far[-recent:], rng.permutation(far[:-recent])[:recent])
            local, points = points[near], points[np.append(near, far)]
        self._models.fit(points)
        self._points = points
        if search.noisy:
            local = self._smoothed(points, 0.0)
            front = local.front()
        self._front = front.F[front.cv == 0]
        on_front = cdist(local.X, search.centred(front.X)).min(axis=1) == 0
        self._parents = parents_among(local, local[on_front])
        self._scale(self._front)

    def _smoothed(self, points: Points, margin: float) -> Points:
        """With the models' values in place of the noisy ones."""
        means, stds = self._models.predict(points.X)
        noise = np.array([process.noise for process in self._models.processes])
        excess = (means + margin * np.hypot(stds, noise / 2))[:, self._models.inequalities]
        smoothed = points.copy()
        smoothed.F[:], smoothed.cv[:] = means[:, : self._n_obj], np.maximum(excess, 0).sum(axis=1)
        return smoothed

    def _scale(self, front: Array) -> None:
        F = self._points.F
        wide = np.where(np.ptp(F, axis=0) > 0, np.ptp(F, axis=0), 1.0)
        front = front if len(front) > 1 else F
        self._low = front.min(axis=0)
        self._span = np.where(np.ptp(front, axis=0) > 1e-6 * wide, np.ptp(front, axis=0), wide)

    def _seek_ends(self) -> None:
        search, count = self._search, self._n_obj
        due = [j for j in range(count) if j not in self._ends]
        if not due and self._turn % (1 + len(search.points) // (Fronts.END_PACE * search.dim)) == 0:
            due = [int(search.rng.integers(count))]
        for j in due:
            weights = np.where(np.arange(count) == j, 1.0, Fronts.TIE_BREAK) / self._span * 10
            order = np.lexsort((self._points.F @ weights, self._points.cv))
            start = search.centred(self._points.X[order[0]])
            if search.rng.random() < Fronts.RANDOM_END:
                start = self._coding.snap(search.rng.random(search.dim))
            tops = self._climber.climb(
                start, lambda F, w=weights: (-(F - self._low) @ w, -w), self.radius
            )
            tops = self._coding.snap(tops)
            self._spare = np.vstack([tops, self._spare])
            self._ends[j] = tops[len(tops) // 2]

    def _map_holes(self) -> None:
        count, pending = self._n_obj, self._search.pending
        means, stds = self._models.predict(
            np.vstack([*self._ends.values(), self._coding.snap(pending)])
        )
        likely = self._log_chance(means, stds) > np.log(0.3)
        is_end = np.arange(len(means)) < len(self._ends)
        seen = self._points.F
        room = Fronts.BEYOND * np.ptp(seen, axis=0)
        ends = np.clip(
            means[likely & is_end, :count], seen.min(axis=0) - room, seen.max(axis=0) + room
        )
        whole = np.vstack([self._front, ends])
        if len(whole):
            Z = (whole - self._low) / self._span
            whole = whole[is_nondominated(Z + Fronts.LEAST_TRADE * Z.sum(axis=1)[:, None])]
        self._scale(whole)
        Z = (np.vstack([self._front, means[likely & ~is_end, :count]]) - self._low) / self._span
        floor, most = np.full(count, -Fronts.FLOOR), Fronts.MOST_CORNERS.get(count, 10)
        if len(Z) > most:
            focus = (self._focus.F - self._low) / self._span
            Z = Z[np.linalg.norm(Z - focus, axis=1).argsort(kind="stable")]
            least = Z[: most * 2 // 3].min(axis=0)
            floor = np.where(Z.min(axis=0) < least, least, floor)
        Z = np.maximum(Z, floor)
        Z = Z[is_nondominated(Z)][:most] if len(Z) else Z
        self._holes = Holes(Z, floor, np.full(count, Fronts.REFERENCE if len(self._front) else 3.0))
        self._blur = Fronts.BLUR / (1 + len(self._front)) ** (1 / (count - 1))

    def _gain(self, F: Array) -> tuple[float, Array]:
        value, slopes = self._holes.smooth_gain((F - self._low) / self._span, self._blur)
        return value, slopes / self._span

    def _log_chance(self, means: Array, stds: Array, slack: float = 0.0) -> Array:
        models = self._models
        stds = np.hypot(
            stds * Fronts.G_STD, [process.noise + slack for process in models.processes]
        )
        z, miss = (
            (-means / stds)[:, models.inequalities],
            (means / (stds + 1e-6))[:, models.equalities],
        )
        return log_ndtr(z).sum(axis=1) - (miss**2).sum(axis=1) / 2

    def _scores(self, X: Array) -> tuple[Array, Array]:
        """The logarithm of the expected gain; and the same if small violations are forgiven."""
        means, stds = self._models.predict(X)
        Z = (means[:, : self._n_obj] - self._low) / self._span
        spread = np.clip(Fronts.F_STD * stds[:, : self._n_obj] / self._span, 1e-9, Fronts.MOST_STD)
        gain = np.log(self._holes.expected_gain(Z, spread) + 1e-30)
        gain *= 1.0 if len(self._front) else Fronts.EARLY_GAIN
        known = self._known
        distances = cdist(X, np.vstack([known.X, self._coding.snap(self._search.pending)]))
        if (failed := self._failed).any():
            votes = (distances[:, : len(known)] + 1e-9) ** -6
            gain += 2 * np.log(votes @ ~failed / votes.sum(axis=1) + 1e-30)
        scores = gain + Fronts.CAUTION * self._log_chance(means, stds)
        scores[(distances.min(axis=1) < 1e-7) & (not self._search.noisy)] = -np.inf
        return scores, gain + self._log_chance(means, stds, Fronts.SLACK)


def _is_useless(points: Points) -> np.ndarray:
    """A failed call, or one whose values would dwarf all others, as 1e30 for a failure does."""
    useless = points.cv == np.inf
    table = np.hstack([points.F, points.G, np.abs(points.H)])[~useless]
    if len(table) > Fronts.FEWEST:
        low, high = np.quantile(table, [0.1, 0.6], axis=0, method="lower")
        wild = ((table - high > Fronts.WILD * (high - low)) & (high > low)).any(axis=1)
        useless[~useless] = wild & (np.count_nonzero(~wild) >= Fronts.FEWEST)
    return useless


def _apart(X: Array, scores: Array, count: int) -> list[Array]:
    best = X[np.argsort(-scores, kind="stable")[: len(X) // 8]]
    taken = [best[0]]
    while len(taken) < count:
        taken.append(best[cdist(best, taken).min(axis=1).argmax()])
    return taken
