"""One period as a linear programme."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csc_array

from hybridplug import HybridplugError
from hybridplug_problems.mine_water._model.period import INFLOW, Period
from hybridplug_problems.mine_water._model.site import Array, Site

# HiGHS's tolerances are absolute, so each period is scaled to this total demand.
_TOTAL = 1e3
_INFEASIBLE = 2


class Solution(NamedTuple):
    period: Period
    tonnes: Array
    duals: Array
    """For each of the period's limits, what one more tonne of room takes off the objective."""


class Programme:
    """A variable for each route: the share of the point's demand that it carries."""

    def __init__(self, period: Period) -> None:
        limits, demand = period.limits, period.demand
        self.pool, self.point = np.nonzero(period.routes)
        self.unit = _TOTAL / period.scale
        self.load = demand[self.point] * self.unit
        self.needy = demand > 0
        ample = (limits.kind == INFLOW) & (period.bounds >= demand.sum())
        self.rows = np.isfinite(period.bounds) & ~ample
        self.limits = csc_array(limits.weights[self.rows][:, self.pool] * self.load)
        self.bounds = period.bounds[self.rows] * self.unit
        route = np.arange(len(self.pool))
        self.shares = csc_array(
            (np.ones(len(route)), (np.cumsum(self.needy)[self.point] - 1, route)),
            shape=(self.needy.sum(), len(route)),
        )


def solve(period: Period, costs: Array, *, may_fail: bool = False, **programme: Any) -> Any:
    """HiGHS's answer. A programme without one gives None if it `may_fail`."""
    options = {"primal_feasibility_tolerance": 1e-9, "presolve": False}
    options["dual_feasibility_tolerance"] = 1e-10  # or close corners of the trade-off would blur
    result = linprog(costs, method="highs-ds", options=options, **programme)
    if result.status == _INFEASIBLE and may_fail:
        return None
    if not result.success:
        raise HybridplugError(f"HiGHS could not solve period {period.name!r}: {result.message}")
    return result


def cheapest(period: Period, per_tonne: Array) -> Solution | None:
    """The allocation with the least sum of `per_tonne`, or None if the period has none."""
    demand, duals = period.demand, np.zeros(len(period.bounds))
    if ((demand > 0) & ~period.routes.any(axis=0)).any():
        return None
    tonnes = first_choice(period, per_tonne)
    if (period.room(tonnes) >= -1e-12 * demand.sum()).all():
        return Solution(period, tonnes, duals)
    if not demand.any():
        return None

    lp, largest = Programme(period), per_tonne.max() or 1
    result = solve(
        period,
        per_tonne[lp.pool, lp.point] / largest * lp.load,
        A_ub=lp.limits,
        b_ub=lp.bounds,
        A_eq=lp.shares,
        b_eq=np.ones(lp.needy.sum()),
        may_fail=True,
    )
    if result is None:
        return None
    tonnes[:] = 0
    tonnes[lp.pool, lp.point] = np.where(result.x > 1e-12, result.x, 0) * demand[lp.point]
    duals[lp.rows] = -result.ineqlin.marginals * largest
    return Solution(period, tonnes, duals)


def first_choice(period: Period, per_tonne: Array) -> Array:
    """Each point wholly from the pool with the least `per_tonne`, whatever the pools' limits."""
    tonnes = np.zeros(period.routes.shape)
    best = np.where(period.routes, per_tonne, np.inf).argmin(axis=0)
    tonnes[best, np.arange(len(best))] = period.demand
    return tonnes


def remoteness(site: Site) -> Array:
    """The baseline's distances. An unknown one is the longest, and a tie goes to the earlier pool.

    Bought water lies beyond any detour through the mine's own pools, so it is the last resort.
    """
    known = np.isfinite(site.distance)
    longest = site.distance[known].max(initial=0) or 1
    order = np.arange(len(site.pools))[:, None] / len(site.pools)
    distance = np.where(known, site.distance / longest + 1e-9 * order, 2 + order)
    return distance + 3 * len(site.pools) * site.bought[:, None]
