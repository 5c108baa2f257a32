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
            extra = search.evaluate(rng.random((missing, search.dim)))
            population = Points.concat([population, extra])
        size = len(population)
        usual_weight = usual_rate = 0.5
        archive = np.empty((0, search.dim))  # members that were replaced
        while np.ptp(population.X, axis=0).max() > 1e-13:
            weights = self._weights(usual_weight, size, rng)
            rates = rng.normal(usual_rate, 0.1, size).clip(0, 1)
            if self.crossover is not None:
                rates[:] = self.crossover
            mutants = self._mutants(population, archive, weights, rng)
            crossed = rng.random(mutants.shape) < rates[:, None]
            crossed[np.arange(size), rng.integers(search.dim, size=size)] = True
            trials = search.evaluate(np.where(crossed, mutants, population.X))

            if (won := trials.score < population.score).any():
                archive = rng.permutation(np.vstack([archive, population.X[won]]))[:size]
                good = weights[won]
                usual_weight += LEARNING_RATE * (good @ good / good.sum() - usual_weight)
                usual_rate += LEARNING_RATE * (rates[won].mean() - usual_rate)
            # Ties move too, so that the population drifts across plateaus.
            moves = trials.score <= population.score
            population = population.copy()
            population[moves] = trials[moves]
            yield population
        return "the population gathered at one point"

    def _weights(self, usual: float, count: int, rng: np.random.Generator) -> Array:
        """`mutation`, or else Cauchy draws around `usual`, kept above 0 and cut off at 1."""
        if self.mutation:
            return np.full(count, self.mutation)
        angles = rng.uniform(np.arctan(-usual / 0.1), np.pi / 2, count)
        return np.clip(usual + 0.1 * np.tan(angles), 1e-6, 1.0)

    def _mutants(
        self, population: Points, archive: Array, weights: Array, rng: np.random.Generator
    ) -> Array:
        X, size = population.X, len(population)
        best = population.score.argsort(kind="stable")[: max(2, round(self.elite * size))]
        pool = np.vstack([X, archive])
        first = (np.arange(size) + rng.integers(1, size, size)) % size
        second = (first + rng.integers(1, len(pool), size)) % len(pool)
        mutants = X + weights[:, None] * (X[rng.choice(best, size)] - X + X[first] - pool[second])
        return np.where(mutants < 0, X / 2, np.where(mutants > 1, (X + 1) / 2, mutants))
