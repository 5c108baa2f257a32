"""Puts a part of any kind into a pipeline, wrapped so that what it hands back is inspected."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from hybridplug._pipeline.parts import GlobalPhase, Part, Progress, Refiner, Sampler, Stage, Switch
from hybridplug._pipeline.stages import Explore, Memetic, Refine, Sample
from hybridplug._problem.points import Array, Point, Points, keys_of
from hybridplug._search.search import Search
from hybridplug.testing._cases import Case
from hybridplug.testing._faults import Fault


def stage_around(part: Part, case: Case, answers: list[object]) -> Stage:
    """A stage that exercises `part`. A switch's answers are appended to `answers`."""
    sizes: dict[str, Any] = {"pop_size": case.pop_size, "iterations": case.iterations}
    if isinstance(part, Sampler):
        return Sample(part, count=case.pop_size)
    if isinstance(part, GlobalPhase):
        watched = _WatchedPhase(inner=part)
        if case.memetic:
            return Memetic(watched, sampler=_Uniform(), refiner=_Nudge(), every=2, **sizes)
        return Explore(watched, sampler=_Uniform(), **sizes)
    if isinstance(part, Switch):
        switch = _WatchedSwitch(inner=part, answers=answers)
        return Explore(_Gather(keep=case.gathering), sampler=_Uniform(), switch=switch, **sizes)
    if isinstance(part, Refiner):
        wrapper = _WatchedConstrainedRefiner if part.handles_constraints else _WatchedRefiner
        return Refine(wrapper(inner=part))
    assert isinstance(part, Stage)
    return part


class _Uniform(Sampler):
    def sample(self, count: int, dim: int, rng: np.random.Generator) -> Array:
        return rng.random((count, dim))


class _Gather(GlobalPhase):
    """Draws a population towards its best member, so that a switch sees a swarm converge."""

    keep: float

    def iterate(self, search: Search, population: Points) -> Iterator[Points]:
        while True:
            centre = population.best.x
            shrink = self.keep * search.rng.uniform(0.5, 1.5, population.X.shape)
            population = search.evaluate(centre + shrink * (population.X - centre))
            yield population


class _Nudge(Refiner):
    def refine(self, search: Search, start: Point, scale: float) -> None:
        search.evaluate(start.x + scale * search.rng.normal(size=(4, search.dim)))


class _WatchedPhase(GlobalPhase):
    inner: GlobalPhase

    @property
    def label(self) -> str:
        return self.inner.label

    def population_size(self, search: Search) -> int:
        size = _count("population_size", self.inner.population_size(search))
        _count("default_iterations", self.inner.default_iterations(size, search.dim))
        return size

    def iterate(self, search: Search, population: Points) -> Generator[Points, None, str | None]:
        populations = self.inner.iterate(search, population)
        if not isinstance(populations, Iterator):
            raise Fault(
                f"iterate() returned {populations!r:.80}.",
                "Make it a generator: loop, and `yield` the population after each iteration.",
                "contract",
            )
        while True:
            try:
                population = next(populations)
            except StopIteration as end:
                return _reason("iterate", end.value)
            _inspect_population(search, population)
            yield population


class _WatchedSwitch(Switch):
    """Never switches, so that the criterion is asked about every iteration."""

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
        raise Fault(
            f"iterate() yielded {population!r:.80}.",
            "Yield the Points that search.evaluate() returns, or a selection of at least one.",
            "contract",
        )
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
    return (
        set(keys_of(np.hstack([search.decode(points.X), points.values]))) if len(points) else set()
    )


def _reason(method: str, value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    raise Fault(
        f"{method}() returned {value!r:.80}.",
        "Return a reason in words, which the result shows, or None.",
        "contract",
    )


def _count(method: str, value: object) -> int:
    if isinstance(value, int | np.integer) and value >= 1:
        return int(value)
    raise Fault(f"{method}() returned {value!r}.", "Return a whole number from 1 up.", "contract")


def _contents(population: Points, progress: Progress) -> list[bytes]:
    first = progress.first
    arrays = (population.X, population.values, first.X, first.values, np.array(progress.history))
    return [array.tobytes() for array in arrays]
