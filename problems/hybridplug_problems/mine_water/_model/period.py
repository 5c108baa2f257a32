"""The paper's equations: what a site permits, and what an allocation costs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridplug import InputError
from hybridplug_problems.mine_water._model.site import ALL_INFLOW, DELIVERIES, Array, Mask, Site

ExtraCost = Callable[[Array, int], float]
"""Money on top of the linear costs, from one period's (pools, points) tonnes and its index."""

DELIVERY, MIN_RATE, STAGE, INFLOW = "delivery", "min rate", "stage", "inflow"


def usable_routes(site: Site) -> Mask:
    """(pools, points): the route is allowed and the water is clean enough (Eq. 7)."""
    water = site.quality[:, None, :]
    return site.allowed & ((site.quality_min <= water) & (water <= site.quality_max)).all(axis=2)


@dataclass(frozen=True)
class Limits:
    """Eqs. 8 and 9 as rows of `weights @ supply <= bounds`. Only the bounds vary by period.

    The rows are each pool's delivery, each pool's min rate, any stages' speeds, and the inflow.
    """

    kind: NDArray[np.str_]
    pool: NDArray[np.intp]
    weights: Array
    per_inflow: Array
    """What one more tonne of inflow adds to each bound."""
    soft: Mask
    """The rows that delivering less water cannot always satisfy."""


@dataclass(frozen=True)
class Period:
    """One period's allocation problem. Allocations are tonnes of shape (..., pools, points)."""

    site: Site
    index: int
    demand: Array
    routes: Mask
    """The usable routes from a pool that is open to a point that needs water."""
    limits: Limits
    bounds: Array
    missed: Array | None = None
    """Set where the period was cut down to what can be met: the tonnes added to each bound."""

    @property
    def name(self) -> str:
        return self.site.periods[self.index]

    @property
    def scale(self) -> float:
        """The tonnes against which the objective and the violations are measured."""
        return float(self.demand.sum()) or 1.0

    def room(self, tonnes: Array) -> Array:
        """The tonnes left under each limit."""
        return self.bounds - tonnes.sum(axis=-1) @ self.limits.weights.T

    def cost(self, tonnes: Array, extra_cost: ExtraCost | None = None) -> Array:
        cost = np.einsum("...ij,ij->...", tonnes, prices(self.site))
        if extra_cost is None:
            return cost
        each = tonnes.reshape(-1, *self.routes.shape)
        extra = [_money(extra_cost(allocation.copy(), self.index)) for allocation in each]
        return cost + np.reshape(extra, cost.shape)

    def running_time(self, tonnes: Array) -> Array:
        """Hours, summed over the mine's own pools."""
        return tonnes.sum(axis=-1) @ hours_per_tonne(self.site)

    def objective(self, tonnes: Array, extra_cost: ExtraCost | None = None) -> Array:
        """Eq. 6."""
        time = tonnes.sum(axis=-1) @ charged_hours(self.site)
        return _weighted(self.site, self.cost(tonnes, extra_cost), time) / self.scale


def periods_of(site: Site) -> list[Period]:
    limits, bounds = _limits(site)
    is_open = site.max_rate > 0
    if site.rate_limits != DELIVERIES:  # no water passes a stage that is shut
        is_open[:, ~site.bought] = np.logical_and.accumulate(is_open[:, ~site.bought], axis=1)
    usable = usable_routes(site)
    return [
        Period(site, t, demand, usable & is_open[t, :, None] & (demand > 0), limits, bounds[t])
        for t, demand in enumerate(site.demand)
    ]


def _limits(site: Site) -> tuple[Limits, Array]:
    """The rows, and their bounds of shape (periods, rows)."""
    own, hours = ~site.bought, site.hours[:, None]
    each, single = np.arange(len(own)), np.eye(len(own))
    staged = own & (site.rate_limits != DELIVERIES)
    whole = own & (site.rate_limits == ALL_INFLOW)
    # A rate limit counts `treated @ supply`, and the inflow on top where `whole`.
    onward = np.where(staged[:, None], np.triu(np.ones_like(single)) * own, single)
    treated = onward - np.outer(whole, own)
    least, most = site.min_rate * hours, site.max_rate * hours
    deliverable = np.minimum(site.throughput * hours, np.where(staged, np.inf, most))
    blocks = [
        (DELIVERY, each, single, deliverable, 0.0, False),
        (MIN_RATE, each, -treated, -least, 1.0 * whole, True),
        (STAGE, each[staged], onward[staged], most[:, staged], 0.0, False),
        (STAGE, each[whole], treated[whole], most[:, whole], -1.0, True),
        (INFLOW, np.array([-1]), 1.0 * own[None], np.zeros_like(hours), 1.0, False),
    ]
    kind, pool, weights, bounds, per_inflow, soft = zip(*blocks, strict=True)

    def by_row(values: tuple[Any, ...]) -> Any:
        pairs = zip(values, pool, strict=True)
        return np.concatenate([np.broadcast_to(value, len(rows)) for value, rows in pairs])

    limits = Limits(
        by_row(kind), by_row(pool), np.vstack(weights), by_row(per_inflow), by_row(soft)
    )
    return limits, np.hstack(bounds) + np.outer(site.inflow, limits.per_inflow)


def objective_per_tonne(site: Site) -> Array:
    """(pools, points): the coefficients of Eq. 6, but for the period's `scale`."""
    return _weighted(site, prices(site), charged_hours(site)[:, None])


def prices(site: Site) -> Array:
    """(pools, points): the money that a tonne costs on each route."""
    at_the_pool = site.chemicals + site.electricity + np.where(site.bought, site.price, site.upkeep)
    return at_the_pool[:, None] + site.pumping


def hours_per_tonne(site: Site) -> Array:
    return np.where(site.bought, 0, 1 / site.throughput)


def charged_hours(site: Site) -> Array:
    """Bought water counts as the slowest pool's, so that none is bought merely to save time."""
    hours = hours_per_tonne(site)
    return np.where(site.bought, hours.max(), hours)


def _weighted(site: Site, cost: Array, time: Array) -> Array:
    """Cost in tonnes of the dearest pool's water, plus time in tonnes from the slowest pool."""
    own = ~site.bought
    dearest = (site.chemicals + site.electricity)[own].max() + site.upkeep
    dearest = dearest or prices(site).max() or 1
    return site.cost_weight * cost / dearest + site.time_weight * time * site.throughput[own].min()


def _money(value: Any) -> float:
    if np.ndim(value) or not np.issubdtype(np.asarray(value).dtype, np.number):
        shown = f"an array of shape {np.shape(value)}" if np.ndim(value) else repr(value)
        raise InputError(f"extra_cost must return one number, not {shown}.")
    return float(value)
