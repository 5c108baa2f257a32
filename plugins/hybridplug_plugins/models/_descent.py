"""One descent: a small sample, and then a trust region that starts at the sample's best point."""

import functools
import math
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator

import numpy as np
from threadpoolctl import ThreadpoolController

from hybridplug import Point, Points, Search, Ticket
from hybridplug_plugins._shared import Array, Arrivals
from hybridplug_plugins._thresholds import ModelRegion, Start
from hybridplug_plugins.models._predictions import Setting
from hybridplug_plugins.models._region import NoisyRegion, Region
from hybridplug_plugins.models._selection import gaps, step_along

_THINKING = threading.RLock()
_libraries = functools.cache(ThreadpoolController)


class ModelDescent:
    """A proposer. A `fresh` one samples the whole box, and is not drawn to what others find."""

    label = "descent"

    def __init__(
        self,
        setting: Setting,
        known: list[Point],
        fresh: bool,
        taken: deque[int],
        retraces: Callable[[Point], bool],
        name_best: Callable[[NoisyRegion, bool], None],
    ) -> None:
        self._setting, self.search, self.coding = setting, setting.search, setting.coding
        self.sample, self.fresh, self._roams = known, fresh, fresh
        self._taken, self._retraces, self._name_best = taken, retraces, name_best
        self._arrivals, self._asked = Arrivals(self.search), 0
        self._tickets: dict[Ticket, Array] = {}
        self.region: Region | None = None
        self._start_if_ready()

    def propose(self, search: Search) -> Generator[Ticket, None, str]:
        while True:
            # Threads only slow such small matrices down, and would change how their sums round.
            with (
                _THINKING,
                _libraries().limit(limits=1, user_api="blas"),
                np.errstate(all="ignore"),
            ):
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

    def _catch_up(self) -> str | None:
        """Learn from the calls that have finished, and say why the descent is done if it is."""
        crowd, region = len(self._tickets), self.region
        done = {t: self._tickets.pop(t) for t in list(self._tickets) if t.done}
        # What it wished for is used up, also where keep_feasible moved it or it was passed over.
        self._taken.extend(
            hash(x.tobytes()) for t, x in done.items() if (t.x != x).any() or not t.point
        )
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
        retraces = self.fresh and not self.search.noisy and self._retraces(self.region.centre)
        return self.region.verdict() or ("was heading for a known minimum" if retraces else None)

    def _choose(self) -> Array | None:
        pending = self.coding.snap(self.search.pending)
        waiting, X = self.coding.keys(pending), self._ranked(pending)
        barred = () if self.search.noisy and self.region else self._taken
        if isinstance(self.region, NoisyRegion) and not self.region.centre.cv:
            self._name_best(self.region, self.fresh)
        return next(
            (x for x in X if (key := hash(x.tobytes())) not in waiting and key not in barred), None
        )

    def _start_if_ready(self) -> None:
        search = self.search
        if self.region or not self.sample:
            return
        outside = search.outside[: 0 if self.fresh else None]
        if len(self.sample) + len(outside) < search.dim + 2:
            return
        self.sample = sorted(self.sample, key=lambda point: point.standing)[
            : 2 * ModelRegion.MOST_POINTS
        ]
        points = Points.concat(self.sample)
        valid = points.values[np.isfinite(points.f)]
        if not (len(valid) and (np.vstack([valid, outside.values]) != valid[0]).any()):
            # Models learn nothing from one value, nor from a plateau.
            self._roams = self.fresh or len(valid) != 1
            return
        # Among many known points, it goes on at the scale that they have reached.
        distances = np.sort(gaps(points.X, points.X[0]))[3 * search.dim + 6 :]
        radius = min(ModelRegion.FIRST_RADIUS, 2 * distances.min(initial=math.inf) or math.inf)
        kind = NoisyRegion if search.noisy else Region
        self.region = kind(self._setting, points, radius)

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
