"""Shows a task one objective, made of several: a weighted sum, under limits on each."""

import functools
from typing import Any

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._base.fronts import spans
from hybridplug._base.numbers import as_floats
from hybridplug._calls.record import Record, standing
from hybridplug._problem.points import CV, Array, Point, Points, Ranking, best_first


class Aim:
    """Objectives count in units of the front's range when the task began, so scores never drift.

    Each finite limit is one more inequality, after those of the problem.
    """

    def __init__(self, record: Record, weights: Any, limits: Any) -> None:
        self._record, self._source = record, record.ranking
        count = self._source.n_obj
        weights = as_floats(np.ones(count) if weights is None else weights)
        limits = as_floats(np.full(count, np.inf) if limits is None else limits)
        if any(one is None or one.shape != (count,) for one in (weights, limits)) or not (
            np.isfinite(weights).all()
            and weights.min() >= 0 < weights.max()
            and limits.min() > -np.inf
        ):
            raise InputError(
                f"A task's weights and limits have a number for each of the {count} objectives. "
                "Weights are finite, from 0 up and not all 0. A limit of inf is none."
            )
        front, known = [call.point.F for call in record.front()], record.points()
        self._units = (
            spans(np.array(front), known.F[known.cv < np.inf]) if front else np.ones(count)
        )
        self._weights, self._limits = weights / self._units, limits
        self._limited = np.flatnonzero(limits < np.inf)
        n_ieq, source = self._source.n_ieq + len(self._limited), self._source
        self.ranking = Ranking(n_ieq, source.n_eq, source.tolerance, source.penalty)
        self._best: Point | None = None
        self._n_compared = 0

    def f_of(self, values: Array) -> Array:
        # Term by term, so that a point gets the very same number alone as among others.
        columns = np.moveaxis(values[..., self._source.objectives], -1, 0)
        with np.errstate(invalid="ignore", over="ignore"):
            return functools.reduce(np.add, map(np.multiply, self._weights, columns))

    def values(self, values: Array) -> Array:
        source, ranking = self._source, self.ranking
        excess = values[:, source.objectives][:, self._limited] - self._limits[self._limited]
        parts = [
            self.f_of(values)[:, None],
            values[:, source.g],
            excess / self._units[self._limited],
        ]
        ranking.resize(source.n_ieq + len(self._limited), source.n_eq)
        seen = ranking.values_of(np.hstack([*parts, values[:, source.h]]))
        seen[values[:, CV] == np.inf] = np.inf
        return seen

    def points(self, points: Points) -> Points:
        seen = self.values(points.values)
        seen.flags.writeable = points.values.flags.writeable
        return Points(points.X, seen, self.ranking)

    def point(self, point: Point) -> Point:
        return Point(point.x, self.values(point.values[None])[0], self.ranking)

    @property
    def best(self) -> Point | None:
        """Among all the run's calls."""
        record = self._record
        if (first := max(0, self._n_compared - record.n_dropped)) < record.size:
            self._n_compared = record.n_dropped + record.size
            fresh = self.points(record.points(np.arange(first, record.size)))
            if (leader := fresh[best_first(fresh.values)[0]]).standing < standing(self._best):
                self._best = leader
        return self._best
