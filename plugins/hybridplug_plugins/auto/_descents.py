"""Descents on models from one start after another, for as long as that pays."""

import math
from collections.abc import Callable, Iterable
from itertools import cycle
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Interval

from hybridplug import Point, Refine, Search, Stage
from hybridplug_plugins.refiners._trust.crew import Crew, Job
from hybridplug_plugins.refiners._trust.descent import Asking, Descent
from hybridplug_plugins.refiners._trust.endings import NOT_YET
from hybridplug_plugins.refiners._trust.scales import Array
from hybridplug_plugins.refiners.model_based import ConstrainedModels, GaussNewton, too_large

FIRST_STEP, LEAST_STEP = 0.1, 1e-4
# In calls a variable: how long it goes on without a gain, unless the gains so far took longer;
# how long a descent may take to meet the constraints before another has a turn; and how long it
# samples in search of a valid point.
PATIENCE, TURN, DRAWS = 50, 10, 20
# It also ends when this many descents in a row came back to the best point.
AGREEING = 8
# A fall by less than this share of |f| is no gain.
GAIN = 1e-4
# A fit is exact below this share of the best value that lies elsewhere.
EXACT = 1e-16
MOST_AT_ONCE = 8
# A descent has a use for this many workers beyond one a variable.
WIDTH = 12
# Descents stop at this tolerance. The best point is polished once this many have not beaten it.
COARSE, UNBEATEN = 1e-6, 2

# Gives the next start, from the search and its best point.
Start = Callable[[Search, Point], Array]


def anywhere(search: Search, best: Point) -> Array:
    return search.rng.random(search.dim)


def partly_new(search: Search, best: Point) -> Array:
    """A better minimum often shares most of its coordinates with the best one."""
    redrawn = search.rng.random(search.dim) < np.where(search.unordered, 1 / 2, 1 / 3)
    redrawn[search.rng.integers(search.dim)] = True
    return np.where(redrawn, search.rng.random(search.dim), best.x)


class Descents(Stage):
    """The common part of the stages for constraints and for fits."""

    uses_free_workers = True
    starts: ClassVar[tuple[Start, ...]]
    """The ways to choose a new start, which take turns."""

    batch_size: Annotated[int, Interval(ge=1, le=10_000)] = 1
    """How many points to ask for at once."""

    def run(self, search: Search) -> None:
        refiner = (GaussNewton if search.least_squares else ConstrainedModels)(
            batch_size=self.batch_size
        )
        if too_large(search, search.least_squares):
            search.run(Refine(refiner))
            return
        with search.phase(refiner.label) as phase:
            campaign = _Campaign(search, self.starts)
            crew = Crew(campaign.job(leads=True), campaign.hire, search.dim + WIDTH)
            phase.reason = crew.run(search, self.batch_size)


class _Campaign:
    """Chooses the starts, and keeps the score of the descents."""

    def __init__(self, search: Search, starts: Iterable[Start]) -> None:
        self.search = search
        self.rival: Point | None = None
        self.running: list[Descent] = []
        self.paused: list[Point] = []
        self.starts = cycle(starts)
        self.jobs = self.started = self.agreeing = self.pauses = self.unbeaten = 0
        self.polished, self.noisy = False, search.noisy
        self.began = self.gained = search.n_eval

    def hire(self) -> Job | None:
        search = self.search
        if self.jobs >= MOST_AT_ONCE or not search.best:
            return None
        # Each descent keeps its own copies of the residuals near it.
        if search.least_squares and len(search.residuals(search.best)) * self.jobs > 50_000:
            return None
        return self.job(leads=False)

    def job(self, *, leads: bool) -> Job:
        self.jobs += 1
        current: list[Descent] = []

        def spare() -> Array | None:
            return current[0].spare() if current else self.search.rng.random(self.search.dim)

        def twin(x: Array) -> Array | None:
            return current[0].twin(x) if current else None

        return Job(self._work(current, leads), spare, twin)

    def _work(self, current: list[Descent], leads: bool) -> Asking[str]:
        search = self.search
        if leads:
            start = search.round_best or (yield from self._valid(np.full(search.dim, 0.5)))
            if not start:
                return "found no valid point to start from"
            first = yield from self._descend(start, _first_step(search, start), current, leads)
        while True:
            reason = self._reason_to_end() if leads else None
            if leads and not self.polished and (reason or self.unbeaten >= UNBEATEN):
                yield from self._polish(current)
            if reason:
                return f"first descent: {first}; {reason}"
            if start := (yield from self._next_start()):
                yield from self._descend(start, FIRST_STEP, current, leads=False)
            elif leads:
                return f"first descent: {first}; then it found no valid point to start from"

    def _polish(self, current: list[Descent]) -> Asking[None]:
        search, best, self.polished = self.search, self.search.best, True
        if best and not best.cv and not self.noisy:
            scale = min(_first_step(search, best), 10 * LEAST_STEP)
            current.append(Descent(search, best, scale, search.least_squares))
            yield from current[0].requests()
            current.clear()

    def _descend(
        self, start: Point, scale: float, current: list[Descent], leads: bool
    ) -> Asking[str]:
        search = self.search
        descent = Descent(search, start, scale, search.least_squares)
        descent.region.leads, descent.endings.rival = leads, self.rival
        descent.endings.patience = TURN * (search.dim + 1) * (1 + self.pauses // 2)
        descent.endings.tolerance = COARSE
        self.started += 1
        self.running.append(descent)
        current.append(descent)
        reason = yield from descent.requests()
        self.running.remove(descent)
        current.clear()
        self.noisy |= descent.region.noisy
        if reason == NOT_YET:
            self.pauses += 1
            self.paused.append(descent.region.centre)
        self._take_stock(descent.region.centre)
        return reason

    def _take_stock(self, end: Point) -> None:
        best, old = self.search.best, self.rival
        assert best
        if (
            not old
            or best.cv < 0.9 * old.cv
            or (not best.cv and best.f < old.f - GAIN * abs(old.f))
        ):
            self.gained, self.polished = self.search.n_eval, False
            self.agreeing = self.unbeaten = 0
        else:
            self.unbeaten += 1
            self.agreeing = (self.agreeing + 1) * bool(np.abs(end.x - best.x).max() < 0.03)
        # A point that a running descent has just found is its own, and no reason to give up.
        if not old or (end.cv, end.f) < (old.cv, old.f):
            self.rival = end if self.running else best
        elif not self.running:
            self.rival = best
        for descent in self.running:
            descent.endings.rival = None if descent.region.leads else self.rival

    def _reason_to_end(self) -> str | None:
        search, best = self.search, self.search.best
        if best and search.least_squares and not best.cv:
            points = search.points
            others = points.f[np.abs(points.X - best.x).max(axis=1) > 0.01]
            if best.f <= EXACT * others.min(initial=math.inf) < math.inf:
                return "the fit is exact"
        if self.agreeing >= AGREEING:
            return (
                f"the last {self.agreeing} of {self.started} descents came back to the best point"
            )
        if search.n_eval - self.gained > max(PATIENCE * search.dim, self.gained - self.began):
            return f"after {self.started} descents, new starts no longer paid"
        return None

    def _next_start(self) -> Asking[Point | None]:
        search = self.search
        if self.paused and self.started % 2 == 0:
            self.paused.sort(key=lambda point: point.cv)
            return self.paused.pop(0)
        if self.started == 1 and np.abs(search.points.X - 0.5).max(axis=1).min() > 1e-9:
            return (yield from self._valid(np.full(search.dim, 0.5)))
        assert search.best
        return (yield from self._valid(next(self.starts)(search, search.best)))

    def _valid(self, x: Array) -> Asking[Point | None]:
        """The point at x, or else the first random one that has a value."""
        for _ in range(DRAWS * self.search.dim):
            if (point := (yield x[None])[0]).f < math.inf:
                return point
            x = self.search.rng.random(self.search.dim)
        return None


def _first_step(search: Search, start: Point) -> float:
    """Where the known points crowd around the start, it goes on at their scale."""
    distances = np.sort(np.abs(search.points.X - start.x).max(axis=1))
    if len(distances) <= 2 * search.dim + 1:
        return FIRST_STEP
    return float(np.clip(distances[2 * search.dim + 1], LEAST_STEP, FIRST_STEP))
