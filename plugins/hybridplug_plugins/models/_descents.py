"""The model-based search as a whole: where its descents start, and what they have in common."""

from collections import deque
from collections.abc import Generator

import numpy as np

from hybridplug import Acquisition, Point, Points, Search, Surrogate, Task
from hybridplug_plugins._restarting import Restarting
from hybridplug_plugins._shared import Array, Arrivals
from hybridplug_plugins._thresholds import ModelRegion, Restart
from hybridplug_plugins.models._descent import ModelDescent
from hybridplug_plugins.models._predictions import Setting
from hybridplug_plugins.models._region import NoisyRegion
from hybridplug_plugins.models._selection import around, gaps, no_better, thinned


class ModelDescents(Restarting):
    """The first descent goes on from `search.round_best`, or starts afresh after a restart."""

    def __init__(
        self, search: Search, surrogate: Surrogate, acquisition: Acquisition, restarts: bool
    ) -> None:
        super().__init__("models", ModelRegion.ROOM * (search.dim + 2), ModelRegion.MOST_DESCENTS)
        self._search, self._restarts = search, restarts
        self._setting, self._arrivals = Setting(search, surrogate, acquisition), Arrivals(search)
        recent = self._setting.coding.keys(search.points.X[-ModelRegion.MOST_RECENT :])
        self._taken = deque(recent, maxlen=ModelRegion.MOST_RECENT)
        self._descents: dict[Task, ModelDescent] = {}
        self._ends = deque([search.best] if search.best else [], maxlen=50)
        self._leader: NoisyRegion | None = None
        self._count = 0
        start, known = search.round_best, list[Point]()
        if start:
            known = list(
                around(start, no_better(search.points, start), 2 * ModelRegion.MOST_POINTS)
            )
        self._first = self._descent(known, fresh=bool(search.best and not start))
        search.notes["curvature"] = self._first.hessian

    def points(self) -> Generator[Array | None, None, str]:
        """Bare points, since code that wraps a proposer may work on them."""
        tickets = self.propose(self._search)
        try:
            while True:
                yield ticket.x.copy() if (ticket := next(tickets)) else None
        except StopIteration as end:
            return end.value

    def next_task(self) -> Task:
        """Every other restart looks at the best point from afar, for a trend behind ripples."""
        search, descent = self._search, self._first
        if self._count:
            known: list[Point] = []
            if (
                search.best
                and self._count % 2 == 0
                and all(d.fresh for d in self._descents.values())
            ):
                recent = search.points[-ModelRegion.MOST_RECENT :]
                points = Points.concat([search.best, recent]).best_first()
                known = list(
                    thinned(points, ModelRegion.COARSE_SPACING, ModelRegion.MOST_POINTS // 2)
                )
            descent = self._descent(known, fresh=not known)
        self._count += 1
        self._descents[task := search.spawn(descent, shared=True)] = descent
        return task

    def _descent(self, known: list[Point], fresh: bool) -> ModelDescent:
        return ModelDescent(
            self._setting, known, fresh, self._taken, self._retraces, self._name_best
        )

    def review(self, task: Task) -> str | None:
        new = self._arrivals.take(ModelRegion.MOST_RECENT)
        self._taken.extend(self._setting.coding.keys(new.X))
        if not task.reason:
            return None
        descent = self._descents.pop(task)
        if descent.region:
            self._ends.append(descent.region.centre)
        return task.reason if descent is self._first and not self._restarts else None

    def _retraces(self, here: Point) -> bool:
        rivals = [one.region.centre for one in self._descents.values() if one.region]
        better = [end.x for end in (*self._ends, *rivals) if end.standing < here.standing]
        return bool(better) and gaps(np.array(better), here.x).min() < Restart.SAME_MINIMUM

    def _name_best(self, region: NoisyRegion, fresh: bool) -> None:
        """The leading region keeps the title until another's estimate is clearly lower."""
        if self._leader:
            if region.estimate < self._leader.estimate - max(region.noise, self._leader.noise):
                self._leader = region
        elif not fresh or "estimated_best" not in self._search.notes:
            self._leader = region
        if self._leader:
            self._search.notes["estimated_best"] = self._leader.centre.x
