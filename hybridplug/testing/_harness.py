"""Puts a part of any kind into a pipeline, wrapped so that what it hands back is inspected."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hybridplug._pipeline.parts import (
    GlobalPhase,
    Part,
    Progress,
    Proposer,
    Refiner,
    Sampler,
    Stage,
    Switch,
)
from hybridplug._pipeline.stages import Explore, Memetic, Propose, Refine, Sample
from hybridplug._problem.points import Array, Point, Points, keys_of
from hybridplug._search.search import Search
from hybridplug._search.ticket import Ticket
from hybridplug.testing._cases import HIGH, LOW, MINIMUM, Case
from hybridplug.testing._faults import Fault

# The bowl's minimum, in the unit box.
BOTTOM = (MINIMUM - LOW) / (HIGH - LOW)


@dataclass
class Seen:
    """What the wrappers note of one run."""

    answers: list[object] = field(default_factory=list)
    """Of a switch."""
    populations: list[tuple[Points, int]] = field(default_factory=list)
    """Each one that a global phase yielded, with the evaluations until then."""
    undone: list[bool] = field(default_factory=list)
    """For each improvement that a memetic stage wrote, whether the old member came back."""
    repeated: list[bool] = field(default_factory=list)
    """For each point that a proposer gave while others were pending, whether it was one."""


def stage_around(part: Part, case: Case, seen: Seen) -> Stage:
    """A stage that exercises `part`."""
    sizes: dict[str, Any] = {"pop_size": case.pop_size, "iterations": case.iterations}
    if isinstance(part, Sampler):
        return Sample(part, count=case.pop_size)
    if isinstance(part, GlobalPhase):
        watched = _WatchedPhase(inner=part, seen=seen, lenient=case.lenient)
        if case.memetic:
            return Memetic(watched, sampler=_Uniform(), refiner=_Nudge(), every=2, **sizes)
        return Explore(watched, sampler=_Uniform(), **sizes)
    if isinstance(part, Switch):
        switch = _WatchedSwitch(inner=part, answers=seen.answers)
        return Explore(_Gather(keep=case.gathering), sampler=_Uniform(), switch=switch, **sizes)
    if isinstance(part, Refiner):
        wrapper = _WatchedConstrainedRefiner if part.handles_constraints else _WatchedRefiner
        stage = Refine(wrapper(inner=part))
        return stage if case.restart is None else _Restart(at=case.restart, inner=stage)
    if isinstance(part, Proposer):
        return Propose(_WatchedProposer(inner=part, seen=seen), batch_size=case.batch_size)
    assert isinstance(part, Stage)
    return part


class _Uniform(Sampler):
    def sample(self, count: int, dim: int, rng: np.random.Generator) -> Array:
        return rng.random((count, dim))


class _Gather(GlobalPhase):
    """Draws a population towards its best member, so that a switch sees a swarm converge."""

    handles_fronts = True
    keep: float

    def iterate(self, search: Search, population: Points) -> Iterator[Points]:
        while True:
            # By the sum, so that no objective comes first.
            lead = population.score if search.n_obj == 1 else population.F.sum(axis=1)
            centre = population.X[lead.argmin()]
            shrink = self.keep * search.rng.uniform(0.5, 1.5, population.X.shape)
            population = search.evaluate(centre + shrink * (population.X - centre))
            yield population


class _Nudge(Refiner):
    def refine(self, search: Search, start: Point, scale: float) -> None:
        search.evaluate(start.x + 0.6 * (BOTTOM - start.x))


class _Restart(Stage):
    at: float
    inner: Stage

    def run(self, search: Search) -> None:
        search.evaluate(np.full(search.dim, BOTTOM + 0.11))
        search.restart(at=search.evaluate(self.at * 0.93 ** np.arange(search.dim))[0])
        self.inner.run(search)


class _WatchedPhase(GlobalPhase):
    handles_fronts = True
    inner: GlobalPhase
    seen: Any
    lenient: bool

    @property
    def label(self) -> str:
        return self.inner.label

    def population_size(self, search: Search) -> int:
        size = _count("population_size", self.inner.population_size(search))
        _count("default_iterations", self.inner.default_iterations(size, search.dim))
        return size

    def start_and_iterate(
        self, search: Search, size: int, sampler: Sampler | None, earlier: Points | None
    ) -> Iterator[Points] | None:
        own = self.inner.start_and_iterate(search, size, sampler, earlier)
        return None if own is None else self._watched("start_and_iterate", search, own)

    def iterate(self, search: Search, population: Points) -> Iterator[Points]:
        return self._watched("iterate", search, self.inner.iterate(search, population))

    def _watched(
        self, method: str, search: Search, populations: object
    ) -> Generator[Points, None, str | None]:
        if not isinstance(populations, Iterator):
            fix = "Make it a generator: loop, and `yield` the population after each iteration."
            raise _bad_return(method, populations, fix)
        taken: set[bytes] = set()
        written: set[bytes] = set()
        while True:
            try:
                population = next(populations)
            except StopIteration as end:
                return _reason(method, end.value)
            if not self.lenient:
                _inspect_population(search, population)
            members = set(keys_of(population.X))
            if taken and written:
                self.seen.undone.append(taken <= members and not written & members)
            self.seen.populations.append((population.copy(), search.n_eval))
            yield population
            after = set(keys_of(population.X))
            taken, written = members - after, after - members


class _WatchedProposer(Proposer):
    handles_fronts = True
    inner: Proposer
    seen: Any

    @property
    def label(self) -> str:
        return self.inner.label

    def propose(self, search: Search) -> Generator[Any, None, str | None]:
        if not isinstance(points := self.inner.propose(search), Iterator):
            fix = "Make it a generator: loop, and `yield` one point at a time."
            raise _bad_return("propose", points, fix)
        while True:
            try:
                given = next(points)
            except StopIteration as end:
                return _reason("propose", end.value)
            x: Any = given.x if isinstance(given, Ticket) else given
            if len(pending := search.pending) and np.shape(x) == (search.dim,):
                self.seen.repeated.append(bool((pending == np.clip(x, 0, 1)).all(axis=1).any()))
            yield given


class _WatchedSwitch(Switch):
    """Never switches, so that the criterion is asked about every iteration."""

    handles_fronts = True
    inner: Switch
    answers: Any

    def check(self, population: Points, progress: Progress) -> None:
        before = _contents(population, progress)
        self.answers.append(_reason("check", self.inner.check(population, progress)))
        if _contents(population, progress) != before:
            raise Fault(
                "check() changed the population or the progress that it was shown.",
                "The global phase goes on with these. Work on copies: `X = population.X - centre` "
                "and `np.sort(...)`, not `X -= centre` or `.sort()`.",
                "contract",
            )


class _WatchedRefiner(Refiner):
    inner: Refiner

    @property
    def label(self) -> str:
        return self.inner.label

    def refine(self, search: Search, start: Point, scale: float) -> str | None:
        return _reason("refine", self.inner.refine(search, start, scale))


class _WatchedConstrainedRefiner(_WatchedRefiner):
    handles_constraints = True


def _inspect_population(search: Search, population: object) -> None:
    if not isinstance(population, Points) or not len(population):
        fix = "Yield the Points that search.evaluate() returns, or a selection of at least one."
        raise Fault(f"iterate() yielded {population!r:.80}.", fix, "contract")
    fix = (
        "Do not move `population.X` in place. Compute new coordinates, pass them to "
        "search.evaluate(), which keeps them in the unit box, and store the Points it returns."
    )
    if not ((population.X >= 0) & (population.X <= 1)).all():
        raise Fault("iterate() yielded points outside the unit box.", fix, "bounds")
    known = search.points[np.isin(search.points.f, population.f)]
    if not _entries(search, population) <= _entries(search, known):
        raise Fault("iterate() yielded points with values that are not theirs.", fix, "contract")


def _entries(search: Search, points: Points) -> set[bytes]:
    if not len(points):
        return set()
    return set(keys_of(np.hstack([search.decode(points.X), points.values])))


def _reason(method: str, value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    raise _bad_return(method, value, "Return a reason in words, which the result shows, or None.")


def _count(method: str, value: object) -> int:
    if isinstance(value, int | np.integer) and value >= 1:
        return int(value)
    raise _bad_return(method, value, "Return a whole number from 1 up.")


def _bad_return(method: str, value: object, fix: str) -> Fault:
    return Fault(f"{method}() returned {value!r:.80}.", fix, "contract")


def _contents(population: Points, progress: Progress) -> list[bytes]:
    first = progress.first
    arrays = (population.X, population.values, first.X, first.values, np.array(progress.history))
    return [array.tobytes() for array in arrays]
