"""Points of the unit box as allocations in which every demand and quality limit holds."""

from __future__ import annotations

import numpy as np

from hybridplug_problems.mine_water._model.period import Period
from hybridplug_problems.mine_water._model.site import Array


class ShareEncoding:
    """A point's usable pools, in treatment order, each take a share of what is still unserved.

    The last takes the rest, so a point with k pools has k - 1 variables. Every allocation that
    meets demand and quality can be reached, and no cost is used in doing so.
    """

    def __init__(self, period: Period) -> None:
        self._demand = period.demand
        pools_to_come = np.cumsum(period.routes[::-1], axis=0)[::-1]
        self._last = period.routes & (pools_to_come == 1)
        # Ordered by point, so that a crossover keeps a point's variables together.
        self._point, self._pool = np.nonzero((period.routes & ~self._last).T)
        self.n_var = max(len(self._pool), 1)  # pymoo needs one even where nothing is left to choose

    def decode(self, x: Array) -> Array:
        """From (..., n_var) to tonnes of shape (..., pools, points)."""
        share = np.zeros((*x.shape[:-1], *self._last.shape)) + self._last
        if len(self._pool):
            share[..., self._pool, self._point] = np.clip(x, 0, 1)
        unserved = np.cumprod(1 - share[..., :-1, :], axis=-2)
        share[..., 1:, :] *= unserved
        return share * self._demand

    def encode(self, tonnes: Array) -> Array:
        """A point that decodes to the (pools, points) allocation."""
        if not len(self._pool):
            return np.zeros(1)
        unserved = np.cumsum(tonnes[::-1], axis=0)[::-1]
        share = np.divide(tonnes, unserved, out=np.zeros_like(tonnes), where=unserved > 0)
        return share[self._pool, self._point]
