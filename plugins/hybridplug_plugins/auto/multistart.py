"""Runs any part from one start after another."""

import dataclasses
import itertools
import math
from collections import deque
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, MinLen

from hybridplug import Explore, GlobalPhase, InputError, Part, Point, Refiner, Search, Stage, Task
from hybridplug_plugins._restarting import CANNOT_WIN, Restarting, cannot_win
from hybridplug_plugins._shared import BatchSize, batched
from hybridplug_plugins._thresholds import GivingUp, Options, Restart, Sharing, Start
from hybridplug_plugins.auto._starts import Starts, Way, first_step
from hybridplug_plugins.global_phases.cma_es import CMAES
from hybridplug_plugins.refiners import QuasiNewton
from hybridplug_plugins.refiners._trust.endings import HIDDEN
from hybridplug_plugins.refiners.model_based import OnModels

RUNNABLE = ("refiner", "global_phase", "proposer", "stage")
NOT_YET = "had not met the constraints yet"


class Multistart(Stage):
    """Runs a refiner, global phase, proposer, stage or preset again and again, from new starts."""

    uses_free_workers = True
    part: Part = field(default=QuasiNewton(give_up=True), kw_only=False)
    starts: Annotated[tuple[Way, ...], MinLen(1)] | None = None
    """These take turns. None: "random", "near-best" and "option" for a refiner, else "fresh"."""
    from_best: bool = True
    """Start at the best point first, and whenever another part has found a better one."""
    give_up: bool = False
    """End a run that gains too slowly to beat the best point."""
    grow: Annotated[float, Ge(1)] = 1.0
    """The factor by which a global phase's population grows at each new start."""
    patience: Annotated[int, Ge(1)] | None = None
    """End after so many calls per variable without a gain, or once the runs keep agreeing."""
    polish: Refiner | None = None
    """Finishes the best point, so that the runs themselves can stop early."""
    at_once: Annotated[int, Ge(1)] = Restart.MOST_AT_ONCE
    """The most runs side by side, where one leaves workers or a batch unfilled."""
    batch_size: BatchSize = 1

    def __post_init__(self) -> None:
        if self.part.kind not in RUNNABLE:
            raise InputError(
                f"{self.part!r} is no refiner, global phase, proposer, stage or preset, so it "
                "cannot search by itself."
            )
        if self.grow != 1 and not isinstance(self.part, GlobalPhase):
            raise InputError(f"grow needs a global phase, and {self.part.label} is none.")

    def run(self, search: Search) -> None:
        patience = self.patience or (None if search.limited else Restart.PATIENCE)
        runs = Runs(dataclasses.replace(self, patience=patience), search)
        with search.phase(runs.label, whole=True) as phase:
            phase.reason = search.follow(runs, self.batch_size)


def name_of(part: Part) -> str:
    """What results call it: a stage that only runs another part takes that part's name."""
    inner = (getattr(part, name, None) for name in ("part", "global_phase", "refiner", "proposer"))
    own = part.label in ("explore", "memetic", "refine", "propose", "multi-start")
    return next((name_of(one) for one in inner if own and isinstance(one, Part)), part.label)


@dataclass
class _Run:
    start: Point | None = None
    typical: Point | None = None
    """A random point of the time, from which to measure how far down it got."""
    end: Point | None = None
    is_choosing: bool = False
    """Whether it is still in the race that will give it a start."""
    checked_at: int = 0
    checked: Point | None = None
    """Its best point when it had made `checked_at` calls."""


class Runs(Restarting):
    """A Multistart at work: it chooses the starts, and keeps the score of the runs."""

    def __init__(self, options: Multistart, search: Search) -> None:
        self._options, self._search = options, search
        self._part = batched(options.part, options.batch_size)
        local = isinstance(self._part, Refiner)
        ways = options.starts or (("random", "near-best") if local else ())
        if local and not options.starts and search.unordered.any():
            ways = ("option", "near-best", "option", "random")
            if options.polish and isinstance(self._part, OnModels):
                tolerance = max(self._part.tolerance, Options.TOLERANCE)
                self._part = dataclasses.replace(self._part, tolerance=tolerance)
        self._ways, self._races = itertools.cycle(ways), "option" in ways
        self._starts = Starts(search, options.batch_size)
        self._runs: dict[Task, _Run] = {}
        self._leader: Task | None = None
        self._infeasible: list[Point] = []
        self._second: Point | None = None
        self._best: Point | None = None
        self._seen, self._first_reason = search.best, ""
        self._started = self._grown = self._agreeing = self._unbeaten = self._set_aside = 0
        self._began = self._gained = search.n_eval
        self._polished, self._noisy = False, search.noisy
        self._middle_is_due = options.from_best and local
        self.finished: deque[_Run] = deque(maxlen=9)
        count = len(search.residuals(search.best)) if search.least_squares and search.best else 1
        most = min(options.at_once, 1 + Restart.MOST_RESIDUALS // count)
        width = search.dim + Restart.SPARE_WORKERS if local else math.inf
        super().__init__(name_of(self._part), width, most)

    def next_task(self) -> Task | str:
        if self._leader in self.running:
            return self._next_run()
        # Only the one that leads may end the search, so the first descent is never cut short.
        reason = self._reason_to_end() if self._options.patience and self._started else None
        if self._an_option_promises():
            self._leader = self._next_run()
        elif (reason or self._unbeaten >= Restart.UNBEATEN) and (task := self._polishing()):
            self._leader = task
        elif reason:
            return f"first descent: {self._first_reason}; {reason}"
        else:
            self._leader = self._next_run()
        return self._leader

    def _polishing(self) -> Task | None:
        search, best, polish = self._search, self._search.best, self._options.polish
        if not (polish and best) or best.cv or self._polished or self._noisy:
            return None
        self._polished = True
        scale = min(first_step(search, best), 10 * Start.LEAST_STEP)
        refiner = batched(polish, self._options.batch_size)
        return self._spawn(lambda search: self._refine(refiner, best, scale), best)

    def _spawn(self, work: Any, start: Point | None) -> Task:
        # Proposers and models learn from any call. Other parts may take the latest for their own.
        learns = self._part.kind == "proposer" or isinstance(self._part, OnModels)
        return self._search.spawn(work, start, sees="all" if learns else "own")

    def _next_run(self) -> Task:
        search, run, scale = self._search, _Run(), None
        self._started += 1
        first = self._started == 1 and self._options.from_best
        if first or self._is_overtaken():
            run.start = search.round_best if first else search.best
            scale, self._seen = search.notes.pop("step_size", None), search.best
            if first and isinstance(self._part, OnModels):
                # Known points may crowd where other bounds or limits once held the search.
                scale = scale or Start.STEP
        elif self._second:
            run.start, self._second, scale = self._second, None, Start.STEP
        elif self._infeasible and self._started % 2:
            self._infeasible.sort(key=lambda point: point.cv)
            run.start, scale = self._infeasible.pop(0), Start.STEP
        way = None if run.start else self._next_way()
        task = self._spawn(lambda search: self._work(run, way, scale), run.start)
        self._runs[task] = run
        return task

    def _is_overtaken(self) -> bool:
        """Whether another part has found a better point, away from all that this one has seen."""
        own = [self._seen, *(task.best for task in self.running)]
        seen = min(filter(None, own), key=lambda point: point.standing, default=None)
        return self._options.from_best and moved(self._search.best, seen, Sharing.NEW_GROUND)

    def _work(self, run: _Run, way: Way | None, scale: float | None) -> str | None:
        """The body of one run's task."""
        search, part = self._search, self._part
        if way:
            self._grown += self._started > 1
            if way != "fresh" or isinstance(part, Refiner):
                run.is_choosing = way == "option"
                run.start, run.typical = self._starts.choose(way), self._starts.typical
                run.is_choosing = False
                if not run.start or run.start.f == math.inf:
                    return "found no valid point to start from"
                scale = Start.STEP_AFTER_HOP if way in ("hop", "option") else Start.STEP
        elif run.start and self._middle_is_due and self._is_a_fit_from_a_guess():
            self._middle_is_due, middle = False, search.evaluate(np.full(search.dim, 0.5))[0]
            if middle.f < math.inf and (middle.x != run.start.x).any():
                run.start, self._second = sorted([run.start, middle], key=lambda point: point.f)
        search.restart(at=run.start)
        try:
            if isinstance(part, CMAES):
                part.run_from(search, run.start, part.whole_batches(self._size(part)), scale)
            elif isinstance(part, GlobalPhase):
                search.run(Explore(part, pop_size=self._size(part)))
            elif isinstance(part, Refiner) and run.start:
                return self._refine(part, run.start, scale or first_step(search, run.start))
            else:
                search.notes["step_size"] = scale
                search.run(part)
        finally:
            run.end = search.round_best
        return None

    def _is_a_fit_from_a_guess(self) -> bool:
        """The middle then gets a descent too, and the better of the two goes first."""
        search = self._search
        return search.least_squares and not search.constrained and len(search.points) == 1

    def _refine(self, refiner: Refiner, start: Point, scale: float) -> str | None:
        if isinstance(refiner, OnModels):  # it steps back inside the constraints by itself
            return refiner.refine(self._search, start, scale)
        self._search.notes["step_size"] = scale
        self._search.run(refiner)
        return None

    def _size(self, phase: GlobalPhase) -> int:
        size = phase.population_size(self._search)
        most = max(size, Restart.LARGEST_POPULATION * self._search.dim)
        growth = math.exp(min(self._grown * math.log(self._options.grow), math.log(most / size)))
        return round(size * growth)

    def _an_option_promises(self) -> bool:
        return self._races and self._starts.an_option_promises()

    def _next_way(self) -> Way:
        """The middle of the box is a good first or second start, unless it is known."""
        if self._an_option_promises():
            return "option"
        due, self._middle_is_due = self._middle_is_due, False
        if due and np.abs(self._search.points.X - 0.5).max(axis=1).min(initial=1) > 1e-9:
            return "middle"
        return next(self._ways, "fresh")

    def watch(self, task: Task) -> None:
        search, own, best, run = self._search, task.best, self._search.best, self._runs.get(task)
        if not (self._options.give_up and run and own and best) or run.is_choosing:
            return
        # Spare calls beside each step make it no further along.
        crowd = max(1, min(max(self._options.batch_size, search.workers), self._width) / 2)
        allowed = Restart.TO_FEASIBLE * (search.dim + 1) * (1 + self._set_aside // 2)
        # A solver's steps along a constraint are often infeasible, so its gains show only late.
        window = (search.dim + 2) * (20 + 2 * search.dim if search.constrained else GivingUp.WINDOW)
        if best.cv and task.n_eval > crowd * allowed:
            task.close(NOT_YET)
        elif task.n_eval - run.checked_at >= crowd * window:
            before, run.checked, run.checked_at = run.checked or run.start or own, own, task.n_eval
            slow = cannot_win(before.f - own.f, own.f, best.f, GivingUp.DESCENT)
            if own.cv >= before.cv and (own.cv > best.cv or slow):
                task.close(CANNOT_WIN)

    def review(self, task: Task) -> None:
        if task.best and (not self._seen or task.best.standing < self._seen.standing):
            self._seen = task.best
        if (run := self._runs.pop(task, None)) is None:  # it was the polish
            return
        best, old, end = self._search.best, self._best, run.end or task.best
        self._first_reason = self._first_reason or str(task.reason)
        self._noisy |= task.reason == HIDDEN
        if not (best and end):
            return
        if run.start:
            self._starts.note(run.start, end)
            self.finished.append(run)
        if task.best and task.best.standing == best.standing and self._an_option_promises():
            for other in self.running:
                other.close("made way for other options")
        if task.reason == NOT_YET:
            self._set_aside += 1
            self._infeasible.append(end)
        lower = old and not best.cv and best.f < old.f - Restart.GAIN * abs(old.f)
        if not old or lower or best.cv < 0.9 * old.cv:
            self._gained, self._polished = self._search.n_eval, False
            self._agreeing = self._unbeaten = 0
        else:
            self._unbeaten += 1
            same = np.abs(end.x - best.x).max() < Restart.SAME_MINIMUM
            self._agreeing = self._agreeing + 1 if same else 0
        self._best = best

    def _reason_to_end(self) -> str | None:
        search, best, patience = self._search, self._search.best, self._options.patience or 0
        if not best:
            return "it found no valid point to start from"
        if search.least_squares and not best.cv:
            points = search.points
            others = points.f[np.abs(points.X - best.x).max(axis=1) > 0.01]
            if best.f <= Restart.EXACT_FIT * others.min(initial=math.inf) < math.inf:
                return "the fit is exact"
        if self._agreeing >= Restart.AGREEING:
            return f"the last {self._agreeing} of {self._started} descents ended at the best point"
        if search.n_eval - self._gained > max(patience * search.dim, self._gained - self._began):
            return f"after {self._started} descents, new starts no longer paid"
        return None


def moved(new: Point | None, old: Point | None, distance: float) -> bool:
    """Whether `new` is better than `old`, and lies further from it than this."""
    if new is None or old is None:
        return new is not None
    return new.standing < old.standing and float(abs(new.x - old.x).max()) > distance
