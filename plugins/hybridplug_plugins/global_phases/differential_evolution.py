"""Differential evolution that tunes itself: JADE, after Zhang and Sanderson (2009)."""

from collections.abc import Generator
from typing import Annotated

import numpy as np
from annotated_types import Interval

from hybridplug import GlobalPhase, Points, Search
from hybridplug_plugins._shared import Array

LEAST_SIZE = 4
LEARNING_RATE = 0.1


class DifferentialEvolution(GlobalPhase):
    """Each member steps towards one of the best and along a difference of two others."""

    mutation: Annotated[float, Interval(gt=0, le=2)] | None = None
    """The weight of the differences. None: follow the weights that have succeeded."""
    crossover: Annotated[float, Interval(ge=0, le=1)] | None = None
    """The chance that a variable takes the new value. None: follow what has succeeded."""
    elite: Annotated[float, Interval(gt=0, le=1)] = 0.2
    """The share of the population that counts as the best."""

    def population_size(self, search: Search) -> int:
        return round(max(8, min(15 + 3 * search.dim, 100, search.remaining**0.5)))

    def default_iterations(self, pop_size: int, dim: int) -> int:
        return 100 + 50 * dim

    def iterate(self, search: Search, population: Points) -> Generator[Points, None, str]:
        rng = search.rng
        if (missing := LEAST_SIZE - len(population)) > 0:
            population = Points.concat(
                [population, search.evaluate(rng.random((missing, search.dim)))]
            )
        size = len(population)
        usual_weight = usual_rate = 0.5
        replaced = np.empty((0, search.dim))
        while np.ptp(population.X, axis=0).max() > 1e-13:
            weights = (
                np.full(size, self.mutation) if self.mutation else _weights(usual_weight, size, rng)
            )
            rates = rng.normal(usual_rate, 0.1, size).clip(0, 1)
            if self.crossover is not None:
                rates[:] = self.crossover
            trials = search.evaluate(self._trials(population, replaced, weights, rates, rng))

            if (won := trials.score < population.score).any():
                replaced = rng.permutation(np.vstack([replaced, population.X[won]]))[:size]
                good = weights[won]
                usual_weight += LEARNING_RATE * (good @ good / good.sum() - usual_weight)
                usual_rate += LEARNING_RATE * (rates[won].mean() - usual_rate)
            # Ties move too, so that the population drifts across plateaus.
            moves = trials.score <= population.score
            population = population.copy()
            population[moves] = trials[moves]
            yield population
        return "the population gathered at one point"

    def _trials(
        self,
        population: Points,
        replaced: Array,
        weights: Array,
        rates: Array,
        rng: np.random.Generator,
    ) -> Array:
        X, (size, dim) = population.X, population.X.shape
        members = np.arange(size)
        best = population.score.argsort(kind="stable")[: max(2, round(self.elite * size))]
        pool = np.vstack([X, replaced])
        first = (members + rng.integers(1, size, size)) % size
        second = (first + rng.integers(1, len(pool), size)) % len(pool)
        mutants = X + weights[:, None] * (X[rng.choice(best, size)] - X + X[first] - pool[second])
        mutants = np.where(mutants < 0, X / 2, np.where(mutants > 1, (X + 1) / 2, mutants))
        crossed = rng.random((size, dim)) < rates[:, None]
        crossed[members, rng.integers(dim, size=size)] = True
        return np.where(crossed, mutants, X)


def _weights(usual: float, count: int, rng: np.random.Generator) -> Array:
    """Cauchy draws around `usual`, kept above 0 and cut off at 1."""
    angles = rng.uniform(np.arctan(-usual / 0.1), np.pi / 2, count)
    return np.clip(usual + 0.1 * np.tan(angles), 1e-6, 1.0)
