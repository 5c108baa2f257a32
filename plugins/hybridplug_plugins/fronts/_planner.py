"""Seeks the point of which the models expect the largest gain in hypervolume. It makes no call."""

import numpy as np
from scipy.spatial.distance import cdist

from hybridplug import Points, Search
from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import FrontFit, Fronts
from hybridplug_plugins.fronts._breeding import children, parents_among
from hybridplug_plugins.fronts._climbing import Climber
from hybridplug_plugins.fronts._evidence import Evidence
from hybridplug_plugins.fronts._outputs import OutputModels
from hybridplug_plugins.fronts._prospects import Prospects, scale_of
from hybridplug_plugins.models._coding import Coding


def has_enough_to_fit(search: Search) -> bool:
    recent = search.points[-FrontFit.MEMORY :]
    return int(np.count_nonzero(recent.cv < np.inf)) >= FrontFit.FEWEST


class Planner:
    def __init__(self, search: Search, coding: Coding) -> None:
        self._search, self._coding = search, coding
        self._models = OutputModels(search, coding)
        self._climber = Climber(self._models, coding)
        self._ends: dict[int, Array] = {}
        """For each objective, where the models last saw its best."""
        self._spare = np.empty((0, search.dim))
        """The tops of earlier climbs, which may fill the next hole."""
        self._turn = 0
        self._end_due = np.full(search.n_obj, Fronts.FIRST_END * (search.dim + 2))
        """The turn from which each end may be called for its own sake."""

    def ranked(self) -> Array:
        """Points, the most promising first: children of the front, and a climb from the best."""
        search, evidence = self._search, self._fit()
        points, near, front = evidence.points, evidence.near, evidence.front
        if search.noisy:
            front = (near := self._smoothed(points, 0.0)).front()
        feasible, pending = front.F[front.cv == 0], self._coding.snap(search.pending)
        self._seek_ends(points, *scale_of(feasible, points.F))
        ends = np.array([*self._ends.values()])
        ventures = self._ventures()
        reach = Fronts.FURTHEST ** search.rng.random() if ventures else Fronts.REFERENCE - 1
        focus = evidence.focus.F
        prospects = Prospects(self._models, feasible, points.F, focus, ends, pending, reach)
        anywhere = self._coding.snap(search.rng.random((Fronts.BROOD // 2 * ventures, search.dim)))

        if (end := self._end_worth_a_call(prospects, feasible)) is not None:
            return end[None]

        def rated(X: Array) -> tuple[Array, Array]:
            (scores, hopes), (chance, nearest) = prospects.scores(X), evidence.outlook(X)
            nearest = np.minimum(nearest, cdist(X, pending).min(axis=1, initial=np.inf))
            scores[(nearest < 1e-7) & (not search.noisy)] = -np.inf
            caution = Fronts.CAUTION * np.log(chance + 1e-30)
            return scores + caution, hopes + caution

        mates = parents_among(near, near[cdist(near.X, front.X).min(axis=1) == 0])
        parents = mates[search.rng.integers(len(mates), size=Fronts.BROOD)]
        brood = children(parents, np.vstack([mates, ends]), self._coding)
        scores, hopes = rated(X := np.vstack([brood, self._spare, ends, anywhere]))
        tops = self._climber.climb(X[np.nan_to_num(hopes, nan=-np.inf).argmax()], prospects.gain)
        self._spare = np.vstack([tops[-1:], tops[:1], self._spare])[: Fronts.SPARE]
        return np.vstack([X, tops])[np.argsort(-np.append(scores, rated(tops)[0]), kind="stable")]

    @np.errstate(all="ignore")
    def estimated_front(self, count: int) -> Array:
        """Called points that should stay on the front, and within the limits, when called again."""
        if not has_enough_to_fit(self._search):
            return self._spare[:0]
        front = self._smoothed(self._fit().points, Fronts.SAFE).front()
        return front[front.cv == 0].spread(count).X

    def _end_worth_a_call(self, prospects: Prospects, front: Array) -> Array | None:
        """A steep end adds little volume, but users want it, and it settles the scale."""
        for j in np.flatnonzero(self._end_due <= self._turn).tolist() if len(front) else ():
            if prospects.ends_ahead[j] > Fronts.WORTHY_END:
                self._end_due[j] = Fronts.END_WAIT * self._turn
                return self._ends[j]
        return None

    def _ventures(self) -> bool:
        """The true front may reach far beyond the piece that is known, across a gap."""
        search = self._search
        ripeness = (len(search.points) / search.dim - Fronts.FIRST_VENTURE) / Fronts.VENTURE_PACE
        return search.rng.random() < min(ripeness, Fronts.VENTURES)

    def _fit(self) -> Evidence:
        evidence = Evidence(self._search, self._coding)
        self._models.fit(evidence.points)
        return evidence

    def _smoothed(self, points: Points, margin: float) -> Points:
        """With the models' values in place of the noisy ones, and so many errors to each limit."""
        (means, stds), models = self._models.predict(points.X), self._models
        excess = (means + margin * np.hypot(stds, models.noise / 2))[:, models.inequalities]
        smoothed = points.copy()
        smoothed.F[:], smoothed.cv[:] = means[:, : self._search.n_obj], excess.clip(0).sum(axis=1)
        return smoothed

    def _seek_ends(self, points: Points, low: Array, span: Array) -> None:
        """At first in every turn, and then ever more rarely."""
        search, self._turn = self._search, self._turn + 1
        due = [j for j in range(search.n_obj) if j not in self._ends]
        if not due and self._turn % (1 + len(search.points) // (Fronts.END_PACE * search.dim)) == 0:
            due = [int(search.rng.integers(search.n_obj))]
        for j in due:
            # The others count by their whole range, since the front may be far wider than is known.
            others = Fronts.TIE_BREAK / np.maximum(span, np.ptp(points.F, axis=0))
            weights = np.where(np.arange(search.n_obj) == j, 1 / span, others)
            start = points.X[np.lexsort((points.F @ weights, points.cv))[0]]
            if search.rng.random() < Fronts.RANDOM_END:
                start = self._coding.snap(search.rng.random(search.dim))

            def fall(F: Array, weights: Array = Fronts.END_GAIN * weights) -> tuple[float, Array]:
                return float((low - F) @ weights), -weights

            tops = self._climber.climb(start, fall)
            self._ends[j], self._spare = tops[len(tops) // 2], np.vstack([tops, self._spare])
