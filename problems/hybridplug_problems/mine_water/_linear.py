"""The linear programmes: the exact optimum and the nearest-pool baseline."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csc_array

from hybridplug import HybridplugError
from hybridplug_problems.mine_water._diagnosis import ImpossibleSite, explain
from hybridplug_problems.mine_water._model import Period, objective_per_tonne
from hybridplug_problems.mine_water._site import Array, Site

# HiGHS's tolerances are absolute, so each period is scaled to this total demand.
_TOTAL = 1e3


def exact(periods: Sequence[Period]) -> Array:
    """(periods, pools, points): the tonnes that minimise Eq. 6. Raises `ImpossibleSite`."""
    return _cheapest_for_all(periods, objective_per_tonne(periods[0].site))


def nearest(periods: Sequence[Period]) -> Array:
    """Each point from its nearest usable pool.

    Where that would break a pool's limits, the plan within them that moves water the least far.
    """
    return _cheapest_for_all(periods, remoteness(periods[0].site))


def remoteness(site: Site) -> Array:
    """Distances in which an unknown one is the longest, and a tie goes to the earlier pool."""
    known = np.isfinite(site.distance)
    longest = site.distance[known].max(initial=0) or 1
    order = np.arange(len(site.pools))[:, None] / len(site.pools)
    return np.where(known, site.distance / longest + 1e-9 * order, 2 + order)


def first_choice(period: Period, per_tonne: Array) -> Array:
    """Each point wholly from the pool with the least `per_tonne`, whatever the pools' limits."""
    tonnes = np.zeros(period.routes.shape)
    best = np.where(period.routes, per_tonne, np.inf).argmin(axis=0)
    tonnes[best, np.arange(len(best))] = period.demand
    return tonnes


def _cheapest_for_all(periods: Sequence[Period], per_tonne: Array) -> Array:
    tonnes = np.empty((len(periods), *per_tonne.shape))
    impossible = []
    for row, period in enumerate(periods):
        found = _cheapest(period, per_tonne)
        if found is None:
            impossible.append(period)
        else:
            tonnes[row] = found
    if impossible:
        raise ImpossibleSite(explain(impossible))
    return tonnes


def _cheapest(period: Period, per_tonne: Array) -> Array | None:
    demand, needy = period.demand, period.demand > 0
    if demand.sum() > period.site.inflow[period.index] * (1 + 1e-12):  # Eq. 8
        return None
    if (needy & ~period.routes.any(axis=0)).any():
        return None
    tonnes = first_choice(period, per_tonne)
    supply = tonnes.sum(axis=1)
    if ((period.least <= supply) & (supply <= period.most)).all():
        return tonnes
    if not needy.any():
        return None

    # One variable for each route: the share of the point's demand that it carries.
    pool, point = np.nonzero(period.routes)
    route, unit = np.arange(len(pool)), _TOTAL / period.scale
    load = demand[point] * unit
    n_pools = len(supply)
    result = linprog(
        per_tonne[pool, point] / (per_tonne.max() or 1) * load,
        A_ub=csc_array(
            (np.r_[load, -load], (np.r_[pool, pool + n_pools], np.r_[route, route])),
            shape=(2 * n_pools, len(route)),
        ),
        b_ub=np.r_[period.most, -period.least] * unit,
        A_eq=csc_array((np.ones(len(route)), (np.cumsum(needy)[point] - 1, route))),
        b_eq=np.ones(needy.sum()),
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-9, "presolve": False},
    )
    if result.status == 2:
        return None
    if not result.success:
        raise HybridplugError(f"HiGHS could not solve period {period.name!r}: {result.message}")
    tonnes[:] = 0
    tonnes[pool, point] = np.where(result.x > 1e-12, result.x, 0) * demand[point]
    return tonnes
