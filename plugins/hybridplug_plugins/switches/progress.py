"""Switch criteria that read values and progress."""

import math
from typing import Annotated

import numpy as np
from annotated_types import Ge, Interval

from hybridplug import Points, Progress, Switch


class FitnessSpread(Switch):
    """Switch when the values' standard deviation is at most `ratio` of the start population's."""

    ratio: Annotated[float, Ge(0)] = 0.25

    def check(self, population: Points, progress: Progress) -> str | None:
        now, first = _deviation(population), _deviation(progress.first)
        if now <= self.ratio * first:
            return f"the spread of values is {now / (first or 1.0):.2g} of the first"
        return None


class Stagnation(Switch):
    """Switch when the last `iterations` brought at most `tolerance` of the phase's whole gain."""

    handles_fronts = True
    iterations: Annotated[int, Ge(1)] = 10
    tolerance: Annotated[float, Interval(ge=0, lt=1)] = 0.0

    def check(self, population: Points, progress: Progress) -> str | None:
        history = progress.history
        if len(history) <= self.iterations or math.isinf(then := history[-1 - self.iterations]):
            return None
        first = next(score for score in history if math.isfinite(score))
        if then - history[-1] <= self.tolerance * (first - history[-1]):
            return f"no real gain in {self.iterations} iterations"
        return None


class BudgetShare(Switch):
    """Switch once more than `share` of the phase's evaluations or iterations is used."""

    handles_fronts = True
    share: Annotated[float, Interval(ge=0, le=1)] = 0.5

    def check(self, population: Points, progress: Progress) -> str | None:
        return f"past {self.share:.0%} of its schedule" if progress.fraction > self.share else None


def _deviation(points: Points) -> float:
    """NaN, which meets no threshold, for fewer than two valid values."""
    f = points.f[np.isfinite(points.f)]
    if len(f) < 2:
        return math.nan
    unit = float(np.abs(f).max()) or 1.0  # so that squares neither overflow nor vanish
    return unit * float(np.std(f / unit))
