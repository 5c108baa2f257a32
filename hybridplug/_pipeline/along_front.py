"""Lets a stage that knows one objective find a front."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from dataclasses import field
from typing import Annotated

import numpy as np
from annotated_types import Ge

from hybridplug._base.fronts import scaled
from hybridplug._pipeline.parts import Stage
from hybridplug._problem.points import Array
from hybridplug._search.search import Search

# The weight of the other objectives, so that none is left needlessly bad.
TIE_BREAK = 1e-3
# Where no number of calls limits the stage, it makes so many runs for each objective.
RUNS = 5
# Holes are sought among so many pairs of designs, and so many runs may make no call.
PAIRS, MOST_IDLE = 300, 10


class AlongFront(Stage):
    """Runs a stage on one objective at a time: to each end of the front, and then into its holes.

    For a hole it minimises one objective, under limits on the others.
    """

    handles_fronts = True
    part: Stage = field(kw_only=False)
    calls: Annotated[int, Ge(1)] | None = None
    """The limit on one run. By default the number of runs and their length grow together."""

    @property
    def label(self) -> str:
        return self.part.label

    @property
    def uses_free_workers(self) -> bool:
        return self.part.uses_free_workers

    def run(self, search: Search) -> None:
        if search.n_obj == 1:
            return search.run(self.part)
        most = math.inf if search.limited else RUNS * search.n_obj
        with search.phase("along-front") as phase:
            if len(search.points) < 2:  # the objectives' units come from the known points
                first = np.vstack([np.full(search.dim, 0.5), search.rng.random((3, search.dim))])
                search.evaluate(first)
            calls, idle = self._calls(search), 0
            for done, (weights, limits) in enumerate(_aims(search), start=1):
                before = search.n_eval
                with search.limit(
                    calls, share=None if calls < math.inf else 1 / RUNS / search.n_obj
                ):
                    run_aimed(search, self.part, weights, limits)
                idle = 0 if search.n_eval > before else idle + 1
                if done >= most or idle == MOST_IDLE:
                    break
            phase.reason = "found no new point to try" if idle == MOST_IDLE else f"made {most} runs"
        return None

    def _calls(self, search: Search) -> float:
        left = search.remaining
        usual = min(math.sqrt(3 * (search.dim + 1) * left), left / (search.n_obj + 1))
        return self.calls or max(usual, 1)


def along_front(stage: Stage) -> Stage:
    return AlongFront(dataclasses.replace(stage, share=None), share=stage.share)  # type: ignore[type-var]


def run_aimed(search: Search, stage: Stage, weights: Array, limits: Array) -> None:
    def from_the_best(search: Search) -> None:
        search.restart(at=search.best)
        search.population = search.points.best_first()[: 2 * search.dim + 2] or None
        search.run(stage)

    task = search.spawn(from_the_best, weights=weights, limits=limits)
    try:
        task.advance()
    finally:
        task.close("used its share of the evaluations")


def _aims(search: Search) -> Iterator[tuple[Array, Array]]:
    """Weights and limits. The ends get another turn whenever the number of runs has tripled."""
    count, aimed = search.n_obj, np.empty((0, search.n_obj))
    weights, free = np.maximum(np.eye(count), TIE_BREAK), np.full(count, np.inf)
    for turn in itertools.count(1):
        yield from ((own, free) for own in weights)
        for _ in range(count * 3**turn):
            if len(front := search.front) < 2 or front.cv[0] > 0:
                yield search.rng.dirichlet(np.ones(count)), free
                continue
            middle, axis = _largest_hole(front.F, aimed, search.rng)
            aimed = np.vstack([aimed, middle])
            yield weights[axis], np.where(np.arange(count) == axis, np.inf, middle)


def _largest_hole(front: Array, aimed: Array, rng: np.random.Generator) -> tuple[Array, int]:
    """The point between two designs that is furthest from all, and the objective to minimise."""
    from scipy.spatial import KDTree

    first = rng.integers(len(front), size=PAIRS)
    pairs = np.column_stack([first, (first + rng.integers(1, len(front), PAIRS)) % len(front)])
    if front.shape[1] == 2:  # in its order, so only neighbours have a hole between them
        pairs = np.column_stack([np.arange(len(front) - 1), np.arange(1, len(front))])
    a, b = front[pairs[:, 0]], front[pairs[:, 1]]
    middles = a + rng.uniform(0.4, 0.6, (len(pairs), 1)) * (b - a)
    taken = KDTree(scaled(np.vstack([front, aimed]), front))
    i = int(taken.query(scaled(middles, front))[0].argmax())
    apart = np.abs(scaled(a[i], front) - scaled(b[i], front))
    # A limit on the objective in which they differ most parts them best.
    return middles[i], int(apart.argmin())
