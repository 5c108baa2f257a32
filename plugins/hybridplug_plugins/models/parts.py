"""The model-based search as a proposer and as a global phase."""

import math
from collections.abc import Generator
from typing import Annotated

import numpy as np
from annotated_types import Ge

from hybridplug import Acquisition, GlobalPhase, InputError, Points, Proposer, Search, Surrogate
from hybridplug_plugins._shared import Array, BatchSize, reflected, whole_batches
from hybridplug_plugins._thresholds import ModelRegion, MostVariables
from hybridplug_plugins.models.acquisitions import ExpectedImprovement
from hybridplug_plugins.models.surrogates import GaussianProcess


class ModelSearch(Proposer):
    """Proposes the point that a surrogate expects most of, within a trust region.

    Above 60 variables the default models give way to moves of a few of the best point's variables.
    """

    surrogate: Surrogate = GaussianProcess()
    acquisition: Acquisition = ExpectedImprovement()
    restarts: bool = True
    """Whether to start again when a descent is done. False ends the search there."""

    def is_modelled(self, search: Search) -> bool:
        if (self.surrogate, self.acquisition) == (GaussianProcess(), ExpectedImprovement()):
            return search.dim <= MostVariables.MODELS
        if search.dim > (most := MostVariables.CHOSEN_SURROGATE):
            raise InputError(f"A chosen surrogate or acquisition takes at most {most} variables.")
        return True

    def propose(self, search: Search) -> Generator[Array | None, None, str]:
        if not self.is_modelled(search):
            return _mutations(search, self.restarts)
        from hybridplug_plugins.models._descents import ModelDescents
        from hybridplug_plugins.models._predictions import Setting

        setting = Setting(search, self.surrogate, self.acquisition)
        return ModelDescents(setting, self.restarts).points()


def _mutations(search: Search, restarts: bool) -> Generator[Array, None, str]:
    """Move a few variables of the best point, by steps that grow while a fifth of them succeed.

    It has no model, so its time and memory for a point grow only with the point's length.
    """
    rng, step, leader = search.rng, ModelRegion.FIRST_MUTATION, search.round_best
    largest = ModelRegion.LARGEST_MUTATION
    if not leader:
        yield np.full(search.dim, 0.5)
    while True:
        if not (best := search.round_best):
            yield rng.random(search.dim)
            continue
        gained, leader = best is not leader, best
        step = min(step * np.exp((4 if gained else -1) / (10 + search.dim)), largest)
        if step < ModelRegion.LEAST_MUTATION:
            if not restarts:
                return "converged"
            step = ModelRegion.FIRST_MUTATION
        axes = rng.integers(search.dim, size=int(search.dim ** rng.random() ** 2))
        cells = np.where(search.unordered, largest, search.cells(best.x))[axes]
        x = best.x.copy()
        x[axes] += np.maximum(step, cells) * rng.standard_normal(len(axes))
        yield reflected(x)


class CoordinateMoves(Proposer):
    """Moves a few of the best point's variables a long way, where a rough model expects most."""

    patience: Annotated[int, Ge(1)] | None = None
    """End after so many calls per variable without a gain."""

    def propose(self, search: Search) -> Generator[Array, None, str]:
        from hybridplug_plugins.models._moves import coordinate_moves

        return coordinate_moves(search, self.patience)


class ModelPhase(GlobalPhase):
    """The model-based search as a global phase. Its population is the best points so far."""

    proposer: Proposer = ModelSearch()
    batch_size: BatchSize = 1
    """How many points to ask for at once."""

    def population_size(self, search: Search) -> int:
        return whole_batches(min(search.dim + 2, 32), self.batch_size)

    def default_iterations(self, pop_size: int, dim: int) -> int:
        return math.ceil(100 * dim / pop_size)

    def iterate(self, search: Search, population: Points) -> Generator[Points, None, str]:
        size, task = len(population), search.spawn(self.proposer, sees="shared")
        while not task.reason:
            before = search.n_eval
            task.advance(whole_batches(size, self.batch_size), self.batch_size)
            if spent := search.n_eval - before:
                population = Points.concat([population, search.points[-spent:]]).best_first()[:size]
            yield population
        return task.reason
