"""Lets a stage that knows one objective find a front."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import field
from typing import Annotated, NamedTuple

import numpy as np
from annotated_types import Ge

from hybridplug._base.fronts import scaled
from hybridplug._pipeline.parts import Stage
from hybridplug._problem.points import Array, Points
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
            search.run(self.part)
            return
        most = math.inf if search.limited else RUNS * search.n_obj
        with search.phase("along-front") as phase:
            if len(search.points) < 2:  # the objectives' units come from the known points
                first = np.vstack([np.full(search.dim, 0.5), search.rng.random((3, search.dim))])
                search.evaluate(first)
            left, idle = search.remaining, 0
            usual = min(math.sqrt(3 * (search.dim + 1) * left), left / (search.n_obj + 1))
            calls = self.calls or max(usual, 1)
            share = None if calls < math.inf else 1 / RUNS / search.n_obj
            for done, aimed in enumerate(_aimed_runs(search), start=1):
                before = search.n_eval
                with search.limit(calls, share=share):
                    _run_aimed(search, self.part, aimed)
                idle = 0 if search.n_eval > before else idle + 1
                if done >= most or idle == MOST_IDLE:
                    break
            phase.reason = "found no new point to try" if idle == MOST_IDLE else f"made {most} runs"


class _AimedRun(NamedTuple):
    weights: Array
    limits: Array | None = None
    guess: Array | None = None


def _run_aimed(search: Search, stage: Stage, aimed: _AimedRun) -> None:
    weights, limits, start = aimed.weights, aimed.limits, None
    if aimed.guess is not None and limits is not None:
        guess = search.evaluate(aimed.guess)[0]
        if guess.cv == 0 and (search.front.F == guess.F).all(axis=1).any():
            start, limits = guess, np.where(limits < np.inf, guess.F, np.inf)

    def work(search: Search) -> None:
        search.restart(at=search.round_best or search.best)
        search.population = search.points.best_first()[: 2 * search.dim + 2] or None
        search.run(stage)

    task = search.spawn(work, start, weights=weights, limits=limits)
    try:
        task.advance()
    finally:
        task.close("used its share of the evaluations")


def _aimed_runs(search: Search) -> Iterator[_AimedRun]:
    """The ends get another turn whenever the number of runs has tripled."""
    count, aimed = search.n_obj, np.empty((0, search.n_obj))
    weights = np.maximum(np.eye(count), TIE_BREAK)
    for turn in itertools.count(1):
        yield from map(_AimedRun, weights)
        for _ in range(count * 3**turn):
            if len(front := search.front) < 2 or front.cv[0] > 0:
                yield _AimedRun(search.rng.dirichlet(np.ones(count)))
                continue
            pair, shares = _largest_hole(front, aimed, search.rng)
            aimed = np.vstack([aimed, middle := shares @ pair.F])
            # Limits on the objectives in which the two differ most part them best.
            axis = np.ptp(scaled(pair.F, front.F), axis=0).argmin()
            limits = np.where(np.arange(count) == axis, np.inf, middle)
            yield _AimedRun(weights[axis], limits, shares @ pair.X)


def _largest_hole(front: Points, aimed: Array, rng: np.random.Generator) -> tuple[Points, Array]:
    """Two designs, and their shares in the blend that lies furthest from all designs and aims."""
    from scipy.spatial import KDTree

    first = rng.integers(len(front), size=PAIRS)
    pairs = np.column_stack([first, (first + rng.integers(1, len(front), PAIRS)) % len(front)])
    if front.F.shape[1] == 2:  # in its order, so only neighbours have a hole between them
        pairs = np.column_stack([np.arange(len(front) - 1), np.arange(1, len(front))])
    shares = rng.dirichlet([50, 50], len(pairs))
    blends = np.einsum("ik,ikj->ij", shares, front.F[pairs])
    taken = KDTree(scaled(np.vstack([front.F, aimed]), front.F))
    i = int(taken.query(scaled(blends, front.F))[0].argmax())
    return front[pairs[i]], shares[i]
