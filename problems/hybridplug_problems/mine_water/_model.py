"""The paper's equations: what a site permits, and what an allocation costs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridplug import InputError
from hybridplug_problems.mine_water._site import Array, Mask, Site

ExtraCost = Callable[[Array, int], float]
"""Money on top of the linear costs, from one period's (pools, points) tonnes and its index."""


def usable_routes(site: Site) -> Mask:
    """(pools, points): the route is allowed and the water is clean enough (Eq. 7)."""
    water = site.quality[:, None, :]
    return site.allowed & ((site.quality_min <= water) & (water <= site.quality_max)).all(axis=2)


@dataclass(frozen=True)
class Period:
    """One period's allocation problem. Allocations are tonnes of shape (..., pools, points)."""

    site: Site
    index: int
    routes: Mask
    """The usable routes from a pool that is open to a point that needs water."""
    least: Array
    most: Array
    """The tonnes that each pool must and may deliver (Eq. 9)."""

    @property
    def name(self) -> str:
        return self.site.periods[self.index]

    @property
    def demand(self) -> Array:
        return self.site.demand[self.index]

    @property
    def scale(self) -> float:
        """The tonnes against which the objective and the violations are measured."""
        return float(self.demand.sum()) or 1.0

    def cost(self, tonnes: Array, extra_cost: ExtraCost | None = None) -> Array:
        cost = np.einsum("...ij,ij->...", tonnes, _prices(self.site))
        if extra_cost is None:
            return cost
        each = tonnes.reshape(-1, *self.routes.shape)
        extra = [_money(extra_cost(allocation.copy(), self.index)) for allocation in each]
        return cost + np.reshape(extra, cost.shape)

    def running_time(self, tonnes: Array) -> Array:
        """Hours, summed over the pools."""
        return tonnes.sum(axis=-1) @ (1 / self.site.throughput)

    def objective(self, tonnes: Array, extra_cost: ExtraCost | None = None) -> Array:
        """Eq. 6."""
        cost = self.cost(tonnes, extra_cost)
        return _weighted(self.site, cost, self.running_time(tonnes)) / self.scale


def periods_of(site: Site) -> list[Period]:
    usable = usable_routes(site)
    least = site.min_rate * site.hours[:, None]
    most = np.minimum(site.max_rate, site.throughput) * site.hours[:, None]
    return [
        Period(site, t, usable & (most[t, :, None] > 0) & (site.demand[t] > 0), least[t], most[t])
        for t in range(len(site.periods))
    ]


def objective_per_tonne(site: Site) -> Array:
    """(pools, points): the coefficients of Eq. 6, but for the period's `scale`."""
    return _weighted(site, _prices(site), 1 / site.throughput[:, None])


def _prices(site: Site) -> Array:
    return (site.chemicals + site.electricity + site.upkeep)[:, None] + site.pumping


def _weighted(site: Site, cost: Array, time: Array) -> Array:
    """Cost in tonnes of the dearest pool's water, plus time in tonnes from the slowest pool."""
    dearest = (site.chemicals + site.electricity).max() + site.upkeep or site.pumping.max() or 1
    return site.cost_weight * cost / dearest + site.time_weight * time * site.throughput.min()


def _money(value: Any) -> float:
    if np.ndim(value) or not np.issubdtype(np.asarray(value).dtype, np.number):
        shown = f"an array of shape {np.shape(value)}" if np.ndim(value) else repr(value)
        raise InputError(f"extra_cost must return one number, not {shown}.")
    return float(value)
