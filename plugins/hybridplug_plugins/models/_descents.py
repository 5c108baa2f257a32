"""Descents on models: each is a small sample, and then a trust region at its best point."""

import functools
import math
import threading
from collections import Counter, deque
from collections.abc import Generator
from contextlib import AbstractContextManager, nullcontext

import numpy as np
from threadpoolctl import ThreadpoolController

from hybridplug import Point, Points, Search, Task, Ticket
from hybridplug_plugins._restarting import Restarting
from hybridplug_plugins._shared import Array, Arrivals
from hybridplug_plugins._thresholds import ModelRegion, Restart, Start
from hybridplug_plugins.models._predictions import Setting
from hybridplug_plugins.models._region import NoisyRegion, Region
from hybridplug_plugins.models._selection import around, gaps, no_better, step_along, thinned

_THINKING = threading.RLock()
_blas = functools.cache(lambda: ThreadpoolController().select(user_api="blas"))


def _one_thread() -> AbstractContextManager[object]:
    """Threads only slow such small matrices down, and would change how their sums round."""
    alone = all(library.num_threads == 1 for library in _blas().lib_controllers)
    return nullcontext() if alone else _blas().limit(limits=1)


class ModelDescent:
    """A proposer. A `fresh` one samples the whole box, and is not drawn to what others find."""

    label = "descent"

    def __init__(self, owner: "ModelDescents", known: list[Point], fresh: bool) -> None:
        self._owner, self.search, self.coding = owner, owner.search, owner.setting.coding
        self.sample, self.fresh, self._roams = known, fresh, fresh
        self._arrivals, self._asked = Arrivals(self.search), 0
        self._tickets: dict[Ticket, Array] = {}
        self.region: Region | None = None
        self._start_if_ready()

    def propose(self, search: Search) -> Generator[Ticket, None, str]:
        while True:
            with _THINKING, _one_thread():
                if reason := self._catch_up():
                    return reason
                x = self._choose()
            wish = self.coding.snap(search.rng.random((1, search.dim)))[0] if x is None else x
            self._tickets[ticket := Ticket(wish)] = wish
            yield ticket
            if x is None and (self.region or not self.fresh):
                return "found no new point nearby"

    @np.errstate(all="ignore")
    def hessian(self) -> Array | None:
        """What it has learned of the objective's curvature, in the unit box."""
        return self.region.predicted.hessian() if self.region and self.region.predicted else None

    @np.errstate(all="ignore")
    def _catch_up(self) -> str | None:
        """Learn from the calls that have finished, and say why the descent is done if it is."""
        crowd, region = len(self._tickets), self.region
        done = {t: self._tickets.pop(t) for t in list(self._tickets) if t.done}
        # What it wished for is used up, also where keep_feasible moved it or it was passed over.
        lost = [x for ticket, x in done.items() if (ticket.x != x).any() or not ticket.point]
        self._owner.taken().extend(hash(x.tobytes()) for x in lost)
        own = Counter(ticket.x.tobytes() for ticket in done)
        for point in self._arrivals.take(ModelRegion.MOST_RECENT):
            if is_own := own[key := point.x.tobytes()] > 0:
                own[key] -= 1
            if not region and (is_own or not self.fresh):
                self.sample.append(point)
            elif region and is_own:
                region.learn(point, crowd)
            elif region and not self.fresh:
                region.overhear(point)
        if region:
            for _ in own.elements():  # these turned out to be known points
                region.shrink(1)
        self._start_if_ready()
        if not self.region:
            return None
        here = self.region.centre
        retraces = self.fresh and not self.search.noisy and self._owner.retraces(here)
        return self.region.verdict() or ("was heading for a known minimum" if retraces else None)

    @np.errstate(all="ignore")
    def _choose(self) -> Array | None:
        pending = self.coding.snap(self.search.pending)
        waiting, X = self.coding.keys(pending), self._ranked(pending)
        barred = () if self.search.noisy and self.region else self._owner.taken()
        if isinstance(self.region, NoisyRegion) and not self.region.centre.cv:
            self._owner.name_best(self.region, self.fresh)
        new = (x for x in X if (key := hash(x.tobytes())) not in waiting and key not in barred)
        return next(new, None)

    def _start_if_ready(self) -> None:
        search = self.search
        if self.region or not self.sample:
            return
        outside = search.outside[: 0 if self.fresh else None]
        if len(self.sample) + len(outside) < search.dim + 2:
            return
        points = Points.concat(self.sample).best_first()[: 2 * ModelRegion.MOST_POINTS]
        self.sample = list(points)
        valid = points.values[np.isfinite(points.f)]
        if not (len(valid) and (np.vstack([valid, outside.values]) != valid[0]).any()):
            # Models learn nothing from one value, nor from a plateau.
            self._roams = self.fresh or len(valid) != 1
            return
        # Among many known points, it goes on at the scale that they have reached.
        distances = np.sort(gaps(points.X, points.X[0]))[3 * search.dim + 6 :]
        radius = min(ModelRegion.FIRST_RADIUS, 2 * distances.min(initial=math.inf) or math.inf)
        kind = NoisyRegion if search.noisy else Region
        self.region = kind(self._owner.setting, points, radius)

    def _ranked(self, pending: Array) -> Array:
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
        base = min(self.sample, key=lambda point: point.standing, default=None)
        turn, axis = divmod(self._asked - 2, search.dim)
        if self._asked == 1:
            wish = middle
        elif base and base.f < math.inf and (turn == 0 or not len(pending)):
            wish = step_along(search, base.x, axis, Start.AXIS_STEP * 0.5 ** (turn % 12))
        else:
            return X
        return np.vstack([self.coding.snap(wish[None]), X])


class ModelDescents(Restarting):
    """Runs the descents of one search, and holds what they know of each other.

    The first goes on from `search.round_best`, or starts afresh after a restart.
    """

    def __init__(self, setting: Setting, restarts: bool) -> None:
        self.setting, self._restarts, self._count = setting, restarts, 0
        self.search = search = setting.search
        super().__init__("models", ModelRegion.ROOM * (search.dim + 2), ModelRegion.MOST_DESCENTS)
        self._arrivals, recent = Arrivals(search), ModelRegion.MOST_RECENT
        self._taken = deque(setting.coding.keys(search.points.X[-recent:]), maxlen=recent)
        self._leader: NoisyRegion | None = None
        self._descents: list[ModelDescent] = []
        self._ends = deque([search.best] if search.best else [], maxlen=50)
        start, most = search.round_best, 2 * ModelRegion.MOST_POINTS
        known = list(around(start, no_better(search.points, start), most)) if start else []
        self._first = ModelDescent(self, known, fresh=bool(search.best and not start))
        search.notes["curvature"] = self._first.hessian

    def points(self) -> Generator[Array | None, None, str]:
        """Bare points, since code that wraps a proposer may work on them."""
        tickets = self.propose(self.search)
        try:
            while True:
                yield ticket.x.copy() if (ticket := next(tickets)) else None
        except StopIteration as end:
            return end.value

    def next_task(self) -> Task:
        """Every other restart looks at the best point from afar, for a trend behind ripples."""
        search, known = self.search, list[Point]()
        afar = self._count and self._count % 2 == 0 and all(d.fresh for d in self._descents)
        if afar and search.best:
            points = Points.concat([search.best, search.points[-ModelRegion.MOST_RECENT :]])
            most = ModelRegion.MOST_POINTS // 2
            known = list(thinned(points.best_first(), ModelRegion.COARSE_SPACING, most))
        descent = ModelDescent(self, known, fresh=not known) if self._count else self._first
        self._count += 1
        self._descents.append(descent)
        return search.spawn(descent, sees="shared")

    def review(self, task: Task) -> str | None:
        descent = self._descents.pop(self.running.index(task))
        if descent.region:
            self._ends.append(descent.region.centre)
        return task.reason if descent is self._first and not self._restarts else None

    def taken(self) -> deque[int]:
        """The keys of the recent points, which are not worth another call."""
        fresh = self._arrivals.take(ModelRegion.MOST_RECENT)
        self._taken.extend(self.setting.coding.keys(fresh.X))
        return self._taken

    def retraces(self, here: Point) -> bool:
        rivals = [one.region.centre for one in self._descents if one.region]
        better = [end.x for end in (*self._ends, *rivals) if end.standing < here.standing]
        return bool(better) and gaps(np.array(better), here.x).min() < Restart.SAME_MINIMUM

    def name_best(self, region: NoisyRegion, fresh: bool) -> None:
        """The leading region keeps the title until another's estimate is clearly lower."""
        if self._leader:
            if region.estimate < self._leader.estimate - max(region.noise, self._leader.noise):
                self._leader = region
        elif not fresh or "estimated_best" not in self.search.notes:
            self._leader = region
        if self._leader:
            self.search.notes["estimated_best"] = self._leader.favourite
