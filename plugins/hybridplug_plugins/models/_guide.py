"""The model-based search as a whole: descents in turn, or side by side on many workers."""

import functools
import threading
from collections import deque
from collections.abc import Generator

import numpy as np
from threadpoolctl import ThreadpoolController

from hybridplug import Point, Points, Search
from hybridplug_plugins.models._coding import Coding
from hybridplug_plugins.models._descent import Descent
from hybridplug_plugins.models._region import MOST_ROWS, NoisyRegion
from hybridplug_plugins.models._selection import (
    Array,
    around,
    best_first,
    gaps,
    no_better,
    standing,
    thinned,
)

# How many of the latest points a new one is checked against, and a restart looks at.
RECENT = 5000
# A descent can use this many blind points a variable; workers beyond that get another descent.
ROOM, MOST_DESCENTS = 3, 8
# As a typical variable's move: how near a known minimum a descent ends, and how far apart the
# points of a view from afar are.
SAME_MINIMUM, COARSE = 0.03, 0.05

_THINKING = threading.RLock()
_libraries = functools.cache(ThreadpoolController)


class Guide:
    """Chooses points by models of all that is known. After `search.restart()` it starts afresh."""

    def __init__(self, search: Search) -> None:
        self.search, self.coding = search, Coding(search)
        self._finished = self._count_finished()
        self._taken = deque(self._keys(search.points.X[-RECENT:]), maxlen=RECENT)
        self._asked: dict[int, tuple[Descent, Array]] = {}
        self._descents: list[Descent] = []
        self._ends = deque([search.best] if search.best else [], maxlen=50)
        self._leader: NoisyRegion | None = None
        self._restarts = 0
        self._verdict: str | None = None
        start, known = search.round_best, list[Point]()
        if start:
            known = list(around(start, no_better(search.points, start), 2 * MOST_ROWS))
        self._first = self._begin(known, fresh=bool(search.best and not start))

    def proposals(self, restarts: bool) -> Generator[Array, None, str]:
        while True:
            # Threads only slow such small matrices down, and would change how their sums round.
            with (
                _THINKING,
                _libraries().limit(limits=1, user_api="blas"),
                np.errstate(all="ignore"),
            ):
                pending = self.coding.snap(self.search.pending)
                self._catch_up(pending)
                if self._verdict and not restarts:
                    return self._verdict
                x = self._choose(pending)
            yield x

    def hessian(self) -> Array | None:
        """What the first descent has learned of the objective's curvature, in the unit box."""
        outlook = self._first.region.outlook if self._first.region else None
        with np.errstate(all="ignore"):
            return outlook.hessian() if outlook else None

    def _choose(self, pending: Array) -> Array:
        search, descent, waiting = self.search, self._with_room(), self._keys(pending)
        X = descent.ranked(pending)
        keys = (hash(x.tobytes()) for x in X)
        barred = () if search.noisy and descent.region else self._taken
        new = (
            x for x, key in zip(X, keys, strict=True) if key not in waiting and key not in barred
        )
        if (x := next(new, None)) is None:
            if descent.region or descent is self._first:
                self._end(descent, "found no new point nearby")
            x = self.coding.snap(search.rng.random((1, search.dim)))[0]
        self._asked[hash(x.tobytes())] = descent, x
        self._name_best_estimate(descent)
        return x.copy()

    def _keys(self, X: Array) -> list[int]:
        return [hash(x.tobytes()) for x in self.coding.snap(X)]

    def _count_finished(self) -> int:
        # An asynchronous call counts from its start. The length of `points` can also fall.
        return self.search.n_eval - self.search.asynchronous * len(self.search.pending)

    def _catch_up(self, pending: Array) -> None:
        """Learn from the calls that have finished, and end the descents that are done."""
        count = self._count_finished() - self._finished
        self._finished += count
        new = self.search.points[-min(count, RECENT) :] if count > 0 else self.search.points[:0]
        self._trace_missing(np.vstack([new.X, pending]))
        owners = [descent for descent, _ in self._asked.values()]
        for point, key in zip(new, self._keys(new.X), strict=True):
            self._taken.append(key)
            owner = self._asked.pop(key)[0] if key in self._asked else None
            for descent in self._descents:
                descent.hear(point, owner, owners.count(descent))
        for descent in list(self._descents):
            descent.start_if_ready()
            if descent.region and (reason := descent.region.verdict() or self._retraces(descent)):
                self._end(descent, reason)

    def _trace_missing(self, X: Array) -> None:
        """Find the points that keep_feasible moved. Any others that went missing were known."""
        keys = self._keys(X)
        for key in [key for key in self._asked if key not in keys]:
            descent, x = self._asked.pop(key)
            self._taken.append(key)
            strays = [i for i, other in enumerate(keys) if other not in self._asked]
            if strays and not self.search.allows(x)[0]:
                nearest = strays[int(gaps(X[strays], x).argmin())]
                self._asked[keys[nearest]] = descent, X[nearest]
            elif descent.region:
                descent.region.shrink(1)

    def _retraces(self, descent: Descent) -> str | None:
        if descent.fresh and descent.region and not self.search.noisy:
            here = descent.region.centre
            rivals = [other.region.centre for other in self._descents if other.region]
            better = [end.x for end in (*self._ends, *rivals) if standing(end) < standing(here)]
            if better and gaps(np.array(better), here.x).min() < SAME_MINIMUM:
                return "was heading for a known minimum"
        return None

    def _end(self, descent: Descent, reason: str) -> None:
        self._descents.remove(descent)
        if descent.region:
            self._ends.append(descent.region.centre)
        if descent is self._first:
            self._verdict = reason

    def _with_room(self) -> Descent:
        """The oldest descent that can use another point, or else a new one.

        Every other restart looks at the best point from afar, where a trend may show in ripples.
        """
        search, owners = self.search, [descent for descent, _ in self._asked.values()]
        for descent in self._descents:
            if owners.count(descent) < ROOM * (search.dim + 2):
                return descent
        if len(self._descents) >= MOST_DESCENTS:
            return min(self._descents, key=owners.count)
        self._restarts += 1
        if search.best and self._restarts % 2 == 0 and all(d.fresh for d in self._descents):
            known = best_first(Points.concat([search.best, search.points[-RECENT:]]))
            return self._begin(list(thinned(known, COARSE, MOST_ROWS // 2)), fresh=False)
        return self._begin([], fresh=True)

    def _begin(self, known: list[Point], fresh: bool) -> Descent:
        self._descents.append(descent := Descent(self.search, self.coding, known, fresh))
        descent.start_if_ready()
        return descent

    def _name_best_estimate(self, descent: Descent) -> None:
        """The leading region keeps the title until another's estimate is clearly lower."""
        region = descent.region
        if not isinstance(region, NoisyRegion) or region.centre.cv:
            return
        if self._leader:
            margin = max(region.noise, self._leader.noise)
            if region.estimate < self._leader.estimate - margin:
                self._leader = region
        elif not descent.fresh or "estimated_best" not in self.search.notes:
            self._leader = region
        if self._leader:
            self.search.notes["estimated_best"] = self._leader.centre.x
