"""The model-based search as a proposer and as a global phase."""

import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Annotated

from annotated_types import Interval

from hybridplug import GlobalPhase, Points, Proposer, Search
from hybridplug_plugins.models._mutation import mutations
from hybridplug_plugins.models._selection import Array, best_first

# With more variables than this, the points that a fit can afford say too little about them.
MOST_VARIABLES = 60


class ModelSearch(Proposer):
    """Proposes the point that a Gaussian process expects most of, within a trust region.

    With more than 60 variables it has no model, and moves a few of the best point's at a time.
    """

    restarts: bool = True
    """Whether to start again when a descent is done. False ends the search there."""

    def propose(self, search: Search) -> Generator[Array, None, str]:
        if search.dim > MOST_VARIABLES:
            return mutations(search, self.restarts)
        from hybridplug_plugins.models._guide import Guide

        return Guide(search).proposals(self.restarts)


@dataclass(frozen=True)
class Instalment:
    """The next few of a proposer's points, for code that has other work to do between them."""

    label: str
    points: Iterator[Array]
    count: int

    def propose(self, search: Search) -> Iterator[Array]:
        return itertools.islice(self.points, self.count)


class ModelPhase(GlobalPhase):
    """The model-based search as a global phase. Its population is the best points so far."""

    batch_size: Annotated[int, Interval(ge=1, le=10_000)] = 1
    """How many points to ask for at once."""

    def population_size(self, search: Search) -> int:
        return math.ceil(min(search.dim + 2, 32) / self.batch_size) * self.batch_size

    def default_iterations(self, pop_size: int, dim: int) -> int:
        return math.ceil(100 * dim / pop_size)

    def iterate(self, search: Search, population: Points) -> Iterator[Points]:
        size = len(population)
        count = math.ceil(size / self.batch_size) * self.batch_size
        generation = Instalment(self.label, ModelSearch().propose(search), count)
        while True:
            before = search.n_eval
            search.follow(generation, self.batch_size)
            if spent := search.n_eval - before:
                population = best_first(Points.concat([population, search.points[-spent:]]))[:size]
            yield population
