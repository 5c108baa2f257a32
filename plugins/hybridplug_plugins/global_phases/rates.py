"""Rates that change with time or with an individual's standing."""

from abc import abstractmethod
from typing import Annotated

import numpy as np
from annotated_types import Interval

from hybridplug import Component, Points
from hybridplug_plugins._shared import Array

Share = Annotated[float, Interval(ge=0, le=1)]


class Rate(Component):
    """A probability or weight for each individual."""

    @abstractmethod
    def values(self, advantage: Array, progress: float) -> Array:
        """`advantage` is 1 for the population's best and 0 from its average down."""


class LinearRate(Rate):
    """The same for all, moving from `first` to `last` over the phase."""

    first: Share
    last: Share

    def values(self, advantage: Array, progress: float) -> Array:
        return np.full(len(advantage), self.first + (self.last - self.first) * progress)


class AdaptiveRate(Rate):
    """`high` for individuals no better than average, falling to `low` for the best."""

    high: Share
    low: Share

    def values(self, advantage: Array, progress: float) -> Array:
        return self.high - advantage * (self.high - self.low)


def rate_values(rate: float | Rate, advantage: Array, progress: float) -> Array:
    if isinstance(rate, Rate):
        return rate.values(advantage, progress)
    return np.full(len(advantage), rate)


def advantages(cost: Array) -> Array:
    """(f_avg - f) / (f_avg - f_min) where that is positive; 0 for all if they are equal."""
    above_best = cost - cost.min()
    average = above_best.mean()
    return np.maximum(1.0 - above_best / average, 0.0) if average > 0 else np.zeros(len(cost))


def costs(population: Points) -> Array:
    """Scores mapped to [0, 1], with invalid points at 1."""
    score, valid = population.score, np.isfinite(population.f)
    if population.cv[valid].any():
        # The gap between feasible and infeasible scores is arbitrary, so only ranks count.
        score = np.unique(score, return_inverse=True)[1].astype(float)
    halves = score / 2  # so that the span cannot overflow
    if not len(known := halves[valid]):
        return np.ones(len(score))
    lowest = known.min()
    return np.minimum((halves - lowest) / (known.max() - lowest or 1.0), 1.0)
