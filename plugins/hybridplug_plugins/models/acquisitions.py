"""Ways to weigh a low prediction against an unsure one."""

import math
from typing import Annotated

import numpy as np
from annotated_types import Interval

from hybridplug import Acquisition
from hybridplug_plugins._shared import Array


class ExpectedImprovement(Acquisition):
    """By how much a point is expected to beat the best value, counting a worse value as zero."""

    logarithmic = True

    def score(self, mean: Array, std: Array, best: float) -> Array:
        from scipy.special import erfcx, ndtr

        std, peak = np.maximum(std, 1e-200), 1 / math.sqrt(2 * math.pi)
        z = ((best - mean) / std).clip(-1e6, 1e12)
        low, high = np.minimum(z, 0), np.maximum(z, 0)
        # Below zero the plain formula underflows, so the density is taken out as a factor.
        tail = np.maximum(peak + low / 2 * erfcx(-low / math.sqrt(2)), 1e-14)
        plain = high * ndtr(high) + peak * np.exp(-(high**2) / 2)
        scores = np.log(std) + np.where(z < 0, np.log(tail) - low**2 / 2, np.log(plain))
        return np.where(z < 1e12, scores, np.log(np.maximum(best - mean, 1e-300)))


class LowerConfidenceBound(Acquisition):
    """The predicted value, less `kappa` standard deviations. The lowest is tried next."""

    kappa: Annotated[float, Interval(ge=0, le=100)] = 1.0
    """Larger values explore more."""

    def score(self, mean: Array, std: Array, best: float) -> Array:
        return best - mean + self.kappa * std
