"""The stages that pipelines are made of."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import field
from typing import Annotated

import numpy as np
from annotated_types import Interval, MinLen

from hybridplug._base.errors import InputError, PluginError
from hybridplug._base.evaluations import distinct_rows
from hybridplug._base.fronts import front_rows, hypervolume, scaled
from hybridplug._pipeline.constraints import refine_under_constraints, relax_equalities
from hybridplug._pipeline.parts import (
    GlobalPhase,
    Progress,
    Proposer,
    Refiner,
    Sampler,
    Stage,
    Switch,
    as_part,
)
from hybridplug._problem.points import Array, Point, Points
from hybridplug._search.search import Search

Count = Annotated[int, Interval(ge=1)]
PopSize = Annotated[int, Interval(ge=1, le=1_000_000)]

# Rounds without gain after which Repeat gives up, and draws in search of one valid point.
PATIENCE, DRAWS = 10, 1_000
# Where nothing limits the run, Propose ends after this many points per variable.
PROPOSALS = 100


class Sample(Stage):
    """Evaluate a sampler's points: `count`, else its whole allowance, else 10 per variable."""

    sampler: Sampler | None = field(default=None, kw_only=False)
    count: PopSize | None = None

    @property
    def handles_fronts(self) -> bool:
        """Sampling reads no values, but a subclass's own way might."""
        return type(self).run is Sample.run

    def run(self, search: Search) -> None:
        whole = min(search.remaining, 1e6) if math.isfinite(search.remaining) else 10 * search.dim
        with search.phase(_sampler(self.sampler).label) as phase:
            search.report(search.evaluate(_draw(self.sampler, self.count or int(whole), search)))
            phase.reason = "evaluated its sample"


class Explore(Stage):
    """Run a global phase from a sampled population until its switch or its schedule ends it.

    Up to half of the start population is taken over from guesses and earlier stages.
    """

    global_phase: GlobalPhase = field(kw_only=False)
    sampler: Sampler | None = None
    switch: Switch | None = None
    pop_size: PopSize | None = None
    iterations: Count | None = None

    @property
    def handles_fronts(self) -> bool:
        return self.global_phase.handles_fronts

    def run(self, search: Search) -> None:
        if search.n_obj > 1 and self.switch and not self.switch.handles_fronts:
            raise InputError(
                f"The switch {self.switch!r} judges one objective. For a front, use 'stagnation', "
                "'share' or 'kmeans'."
            )
        size = self.pop_size or self.global_phase.population_size(search)
        iterations = self.iterations or math.inf
        if min(iterations, search.remaining, search.remaining_generations) == math.inf:
            iterations = self.global_phase.default_iterations(size, search.dim)
        try:
            with (
                search.generations(size, iterations),
                search.phase(self.global_phase.label) as phase,
            ):
                phase.reason = self._explore(search, size)
        finally:
            search.widen_equalities(0.0)

    def _explore(self, search: Search, size: int) -> str | None:
        began = search.n_eval
        earlier = _best_earlier(search, size // 2)
        populations = self.global_phase.start_and_iterate(search, size, self.sampler, earlier)
        if populations is None:
            population = _start_population(search, self.sampler, size, earlier)
        else:
            population = next(populations)
        first, history = population.copy(), []
        standing = _best_score(first) if search.n_obj == 1 else _minus_hypervolume(search)
        relaxes = search.n_eq and search.penalty is None and search.n_obj == 1
        narrow = relax_equalities(search, first) if relaxes else None
        populations = populations or self._iterate(search, population)
        for iteration in itertools.count(1):
            if narrow:
                narrow(population)
            self._improve(search, population, iteration)
            search.report(population)
            search.end_generation()
            if self.switch:
                history.append(standing(population))
                spent = search.n_eval - began
                progress = Progress(iteration, search.progress, spent, first, history)
                if reason := self.switch.check(population, progress):
                    return reason if isinstance(reason, str) else f"{self.switch.label} was met"
            try:
                population = next(populations)
            except StopIteration as end:
                return end.value
            if not isinstance(population, Points) or not len(population):
                raise PluginError(
                    f"{self.global_phase.label} yielded {population!r}. Yield the Points that "
                    "search.evaluate() returns, or a selection of them."
                )
        raise AssertionError

    def _iterate(self, search: Search, population: Points) -> Iterator[Points]:
        populations = self.global_phase.iterate(search, population)
        if not isinstance(populations, Iterator):
            raise PluginError(
                f"{self.global_phase.label}.iterate() must be a generator of populations."
            )
        return populations

    def _improve(self, search: Search, population: Points, iteration: int) -> None:
        """A subclass may change the population here, between iterations."""


class Memetic(Explore):
    """Explore, and every few iterations refine the best member and write the result back."""

    refiner: Refiner
    every: Count = 5
    evaluations: Count | None = None
    """The limit on one refinement; by default 20 per variable."""

    def _improve(self, search: Search, population: Points, iteration: int) -> None:
        if iteration % self.every == 0:
            (self._improve_best if search.n_obj == 1 else self._improve_in_all)(search, population)

    def _improve_best(self, search: Search, population: Points) -> None:
        index = int(population.score.argmin())
        start = population[index]
        if start.f == math.inf:
            return
        before = search.n_eval
        with (
            search.limit(self.evaluations or 20 * search.dim),
            search.phase(self.refiner.label) as phase,
        ):
            phase.reason = _refine(search, self.refiner, start, _spread(population, start))
        if spent := search.n_eval - before:
            population[index] = Points.concat([start, search.points[-spent:]]).best

    def _improve_in_all(self, search: Search, population: Points) -> None:
        """Refine a random member of the population's front, letting no objective get worse."""
        if len(rows := front_rows(population.F, population.cv)):
            start = population[index := int(search.rng.choice(rows))]
            limits, scale = None if start.cv else start.F, _spread(population, start)
            weights = np.ones(search.n_obj)
            task = search.spawn(self.refiner, start, scale, weights=weights, limits=limits)
            with search.limit():
                task.advance(self.evaluations or 20 * search.dim)
            task.close("used its share of the evaluations")
            population[index] = task.best or start


class Refine(Stage):
    """Run a local refiner from the best point, or from a random one if none is known."""

    refiner: Refiner = field(kw_only=False)

    def run(self, search: Search) -> None:
        with search.phase(self.refiner.label) as phase:
            for _ in range(DRAWS):
                if search.round_best:
                    break
                search.evaluate(search.rng.random(search.dim))
            if start := search.round_best:
                scale = search.notes.get("step_size") or _spread(search.population, start)
                phase.reason = _refine(search, self.refiner, start, scale)
            else:
                phase.reason = "found no valid point to start from"


class Propose(Stage):
    """Evaluate a proposer's points, `batch_size` at a time or as asynchronous workers come free."""

    proposer: Proposer = field(kw_only=False)
    batch_size: PopSize = 1

    @property
    def handles_fronts(self) -> bool:
        return self.proposer.handles_fronts

    @property
    def uses_free_workers(self) -> bool:
        return True

    def run(self, search: Search) -> None:
        # A proposer need not end by itself.
        most = math.inf if search.limited else PROPOSALS * search.dim
        with search.limit(most), search.phase(self.proposer.label) as phase:
            phase.reason = search.follow(self.proposer, self.batch_size)


class Chain(Stage):
    """Run stages one after another."""

    stages: Annotated[tuple[Stage, ...], MinLen(1)] = field(kw_only=False)

    @property
    def uses_free_workers(self) -> bool:
        return any(stage.uses_free_workers for stage in self.stages)

    @property
    def handles_fronts(self) -> bool:
        """If none of its stages does, they work together on each single objective."""
        return any(stage.handles_fronts for stage in self.stages)

    def run(self, search: Search) -> None:
        for place, stage in enumerate(self.stages, start=1):
            search.run(stage, leave_room=place < len(self.stages))


class NamedChain(Chain):
    """A hybrid that keeps its name as a part of another, as in a portfolio."""

    name: str = "hybrid"

    @property
    def label(self) -> str:
        return self.name


class Repeat(Chain):
    """Run stages in rounds: `times` times, or else until the allowance is spent.

    Without any limit it ends after ten rounds in a row that found nothing better.
    """

    times: Count | None = None
    restart: bool = True
    """Whether each later round starts afresh, or from the best point and last population."""

    def run(self, search: Search) -> None:
        limited = self.times or search.limited
        fruitless = 0
        for done in itertools.count():
            if done == self.times or fruitless == PATIENCE:
                return
            if done and self.restart:
                search.restart()
            n_eval, best = search.n_eval, search.best
            with search.limit(share=1 / self.times if self.times else None):
                super().run(search)
            gained = search.n_eval > n_eval if limited else search.best is not best
            fruitless = 0 if gained else fruitless + 1


def _sampler(sampler: Sampler | None) -> Sampler:
    return sampler or as_part(Sampler, "hilbert")


def _draw(chosen: Sampler | None, count: int, search: Search) -> Array:
    sampler = _sampler(chosen)
    X = np.asarray(sampler.sample(count, search.dim, search.rng), dtype=float)
    if X.shape != (count, search.dim) or not ((X >= 0) & (X <= 1)).all():
        raise PluginError(
            f"{sampler.label}.sample() must return an array of shape ({count}, {search.dim}) "
            f"with values from 0 to 1; it returned shape {X.shape}, "
            f"from {X.min(initial=np.inf):g} to {X.max(initial=-np.inf):g}."
        )
    return X


def _best_score(first: Points) -> Callable[[Points], float]:
    leader = first.best

    def after(population: Points) -> float:
        nonlocal leader
        if population.score.min() < leader.score:
            leader = population.best
        return leader.score

    return after


def _minus_hypervolume(search: Search) -> Callable[[Points], float]:
    """Objectives are scaled to the population of the first iteration with a feasible point."""
    box: Array | None = None

    def after(population: Points) -> float:
        nonlocal box
        if not len(front := search.front) or front.cv[0] > 0:
            return math.inf
        if box is None:
            box = np.vstack([front.F, population.F[population.cv < math.inf]])
        return -hypervolume(scaled(front.F, box))

    return after


def _best_earlier(search: Search, count: int) -> Points | None:
    if search.n_obj > 1:
        front = search.front if search.round_best else search.points[:0]
        return front.spread(max(1, count)) or None
    if not (earlier := [group for group in (search.round_best, search.population) if group]):
        return None
    known = Points.concat(earlier)
    known = known[distinct_rows(known.X)]
    return known[known.score.argsort(kind="stable")[: max(1, count)]]


def _start_population(
    search: Search, sampler: Sampler | None, size: int, kept: Points | None
) -> Points:
    if kept is None:
        return search.evaluate(_draw(sampler, size, search))
    if len(kept) == size:
        return kept
    return Points.concat([kept, search.evaluate(_draw(sampler, size - len(kept), search))])


def _spread(population: Points | None, centre: Point) -> float:
    """A first step for a refiner: how far the population typically lies from its start."""
    if population is None or len(population) < 3:
        return 0.1
    return float(np.clip(np.median(np.abs(population.X - centre.x).max(axis=1)), 1e-3, 0.1))


def _refine(search: Search, refiner: Refiner, start: Point, scale: float) -> str | None:
    # The refiner gets its own copy, so that it may work on `start.x` in place.
    own = Points.concat([start])[0]
    if search.constrained:
        return refine_under_constraints(search, refiner, own, scale)
    return refiner.refine(search, own, scale)
