"""Models of all the objectives and of the constraints that matter, over the unit box."""

import numpy as np

from hybridplug import Points, Search
from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import FrontFit
from hybridplug_plugins.fronts._processes import Means, OutputProcess
from hybridplug_plugins.models._coding import Coding
from hybridplug_plugins.refiners._trust.scales import AxisScales

REST = -1
"""Stands for the worst of the inequalities that have no model of their own."""


class OutputModels:
    """Columns are the objectives, then inequalities, then equalities; each on its own scale."""

    def __init__(self, search: Search, coding: Coding) -> None:
        self._search, self._coding = search, coding
        self._scales = AxisScales(search, coding.ordered)
        self._rivals: dict[int, list[OutputProcess]] = {}
        """For each output, a process on straight axes and one on logarithmic axes."""
        self._on_logs: dict[int, bool] = {}
        self._fits = 0

    def fit(self, points: Points) -> None:
        search, columns = self._search, self._columns(points)
        both, n_obj = self._coordinates(points.X), search.n_obj
        self.inequalities = slice(n_obj, len(columns) - search.n_eq)
        self.equalities = slice(self.inequalities.stop, None)
        work = len(columns) * (len(points) ** 2 + FrontFit.OVERHEAD)
        steps, self._fits = FrontFit.WORK / work, self._fits + 1
        self.processes: list[OutputProcess] = []
        for place, (key, y) in enumerate(columns.items()):
            if new := key not in self._rivals:
                self._rivals[key] = [OutputProcess(self._coding.dim, search.noisy) for _ in both]
            rivals, turn = self._rivals[key], self._fits + place
            own = min(FrontFit.MOST_STEPS, int(steps * (turn + 1)) - int(steps * turn))
            if new or turn % int(1 + FrontFit.RIVALRY / steps) == 0:
                each = FrontFit.MOST_STEPS if new else max(own // 2, 1)
                for process, Z in zip(rivals, both, strict=True):
                    process.fit(Z, y, place >= n_obj, each)
                self._on_logs[key] = bool(rivals[-1].cost < rivals[0].cost)
            else:
                rivals[self._on_logs[key]].fit(both[self._on_logs[key]], y, place >= n_obj, own)
            self.processes.append(rivals[self._on_logs[key]])
        self._logs = np.array([self._on_logs[key] for key in columns])
        self._means = Means(self.processes)
        self.noise = np.array([process.noise for process in self.processes])

    def _columns(self, points: Points) -> dict[int, Array]:
        table, n_obj, G = np.hstack([points.F, points.G, points.H]), self._search.n_obj, points.G
        spread = np.ptp(G, axis=0)
        reach = G / np.where(spread > 0, spread, 1.0)
        near = np.flatnonzero((reach.max(axis=0) > -FrontFit.FAR_INSIDE) & (spread > 0))
        if len(near) > FrontFit.MOST_LIMITS:  # those that are most often the worst come first
            counts = np.bincount(reach[:, near].argmax(axis=1), minlength=len(near))
            near = near[np.argsort(-counts, kind="stable")]
        own, rest = np.split(near, [FrontFit.MOST_LIMITS])
        columns = {i: table[:, i] for i in [*range(n_obj), *(n_obj + own).tolist()]}
        columns |= {REST: reach[:, rest].max(axis=1)} if len(rest) else {}
        return columns | {i: table[:, i] for i in range(n_obj + G.shape[1], table.shape[1])}

    def _coordinates(self, X: Array) -> list[Array]:
        straight, count = self._coding.encode(X) - 0.5, len(self._coding.ordered)
        if not self._scales.able.any():
            return [straight]
        logs = self._scales.offsets(np.full(count, 0.5), straight[:, :count])
        return [straight, np.hstack([logs, straight[:, count:]])]

    def predict(self, X: Array) -> tuple[Array, Array]:
        """Means and standard deviations, as (point, column). Objectives are in their own units."""
        both, logs = self._coordinates(X), self._logs.tolist()
        found = [one.predict(both[log]) for one, log in zip(self.processes, logs, strict=True)]
        means, stds = np.array(found).transpose(1, 2, 0)
        for j, process in enumerate(self.processes[: self._search.n_obj]):
            # A gain lies below the mean, where a logarithmic scale leaves less room.
            means[:, j], lower = process.unwarped(means[:, j] - [[0], [1]] * stds[:, j])[0]
            stds[:, j] = means[:, j] - lower
        return means, stds

    def at(self, x: Array) -> tuple[Array, Array]:
        """The means at one point, and their slopes along the ordered axes."""
        both, logs, ordered = self._coordinates(x[None]), self._logs[:, None], self._coding.ordered
        means, slopes = self._means.at(np.where(logs, both[-1], both[0]))
        slopes = slopes[:, : len(ordered)] * np.where(logs, self._scales.rates(x[ordered]), 1.0)
        for j, process in enumerate(self.processes[: self._search.n_obj]):
            means[j], rate = process.unwarped(means[j])
            slopes[j] *= rate
        return means, slopes
