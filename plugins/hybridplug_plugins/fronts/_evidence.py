"""Which of the known points the models are fitted to, and which they keep away from."""

import numpy as np
from scipy.spatial.distance import cdist

from hybridplug import Points, Search
from hybridplug_plugins._shared import Array, replaced
from hybridplug_plugins._thresholds import FrontFit
from hybridplug_plugins.models._coding import Coding


class Evidence:
    """Where there are too many points for one fit, each fit has another design as its focus."""

    def __init__(self, search: Search, coding: Coding) -> None:
        front, known = search.front, search.points[-FrontFit.MEMORY :]
        every = Points.concat([front, known])
        every.X = search.centred(every.X)
        wildness = _wildness(every, search.points[: 3 * (search.dim + 2)])
        # A design of the front counts, unless its value can only stand for a failure.
        on_front = np.arange(len(every)) < len(front)
        useful = wildness < np.where(on_front, FrontFit.STAND_IN, FrontFit.WILD)
        if np.count_nonzero(useful[len(front) :]) < FrontFit.FEWEST:
            useful = every.cv < np.inf
        keys = coding.keys(every.X)
        firsts = np.sort(np.unique(keys, return_index=True)[1])
        rows = np.arange(len(front), len(every)) if search.noisy else firsts
        self._X, self._useful = every.X[rows], useful[rows]
        self.points = self.near = every[rows[self._useful]]
        """Those to fit, and those of them among which the models can be trusted."""
        self.front = self.points.front()
        self.focus = self.front[int(search.rng.integers(len(self.front)))]
        most = max(FrontFit.MOST_POINTS, FrontFit.POINTS_PER_AXIS * search.dim)
        if len(self.points) > most:
            order = np.linalg.norm(self.points.X - self.focus.x, axis=1).argsort(kind="stable")
            near, far = np.split(order, [int(most * FrontFit.NEAR)])
            # The latest stay in sight, or a long step that failed would be tried again.
            older, latest = np.split(np.sort(far), [-(count := (most - len(near)) // 2)])
            rows = np.concatenate([near, latest, search.rng.permutation(older)[:count]])
            self.near, self.points = self.points[near], self.points[rows]

    def outlook(self, X: Array) -> tuple[Array, Array]:
        """For each row, the chance of a useful value and the distance to the nearest call."""
        distances = cdist(X, self._X)
        if self._useful.all():
            return np.ones(len(X)), distances.min(axis=1)
        votes = (distances + 1e-9) ** -6
        return votes @ self._useful / votes.sum(axis=1), distances.min(axis=1)


def _wildness(points: Points, early: Points) -> Array:
    """By how many usual spreads a point's worst output lies above the usual. Inf if it failed."""

    def table(points: Points) -> Array:
        return np.hstack([points.F, points.G, np.abs(points.H)])[points.cv < np.inf]

    # Later points crowd onto the front and its limits, so the early ones show the spread too.
    ranges = [
        np.quantile(own, [0.1, 0.6], axis=0, method="lower")
        for own in map(table, (points, early))
        if len(own)
    ]
    high, spread = np.max([one[1] for one in ranges], axis=0), np.ptp(ranges, axis=1).max(axis=0)
    heights = (table(points) - high) / np.where(spread > 0, spread, np.inf)
    return replaced(np.full(len(points), np.inf), points.cv < np.inf, heights.max(axis=1))
