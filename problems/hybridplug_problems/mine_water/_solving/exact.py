"""The exact plan and the nearest-pool baseline, or the reasons why a site has no plan."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import compress

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csc_array

from hybridplug import HybridplugError, InputError
from hybridplug_problems.mine_water._model.checks import missed_limits
from hybridplug_problems.mine_water._model.names import amount, listed
from hybridplug_problems.mine_water._model.period import Period, objective_per_tonne, usable_routes
from hybridplug_problems.mine_water._model.site import DELIVERIES, Array, Mask, Site
from hybridplug_problems.mine_water._solving.linear import Solution, cheapest, remoteness
from hybridplug_problems.mine_water._solving.shortfall import what_can_be_met
from hybridplug_problems.mine_water._solving.worth import binding_limits_of

_MOST_EXPLAINED = 12


def exact(periods: Sequence[Period], *, shortfall: bool = False) -> list[Solution]:
    """The least of Eq. 6 in each period. Without `shortfall`, raises `ImpossibleSite`."""
    per_tonne = objective_per_tonne(periods[0].site)
    found = [(period, cheapest(period, per_tonne)) for period in periods]
    if not shortfall and (impossible := [period for period, one in found if one is None]):
        raise ImpossibleSite(_why_no_plan(impossible))
    return [one or _plan_with_shortfall(period, per_tonne) for period, one in found]


def exact_at(period: Period) -> Callable[[Array], Solution]:
    """What `exact` gives for one period with `shortfall`, as a function of the coefficients."""
    cut = exact([period], shortfall=True)[0].period
    if cut.missed is not None and cut.missed.any():  # the coefficients decide which are missed
        return partial(_plan_with_shortfall, period)
    return partial(_possible, cut)


def nearest(periods: Sequence[Period]) -> Array:
    """Each point from its nearest usable pool, in periods that are known to have a plan.

    Where that would break a pool's limits, the plan within them that moves water the least far.
    """
    distances = remoteness(periods[0].site)
    return np.array([_possible(period, distances).tonnes for period in periods])


def _plan_with_shortfall(period: Period, per_tonne: Array) -> Solution:
    return _possible(what_can_be_met(period, per_tonne), per_tonne)


def _possible(period: Period, per_tonne: Array) -> Solution:
    if solution := cheapest(period, per_tonne):
        return solution
    raise HybridplugError(f"{period.name!r} misses its limits by a rounding error.")


class ImpossibleSite(InputError):
    """No allocation meets every demand within the site's limits."""

    __module__ = "hybridplug_problems.mine_water"  # a traceback shows it as users import it


def _why_no_plan(periods: Sequence[Period]) -> str:
    """The message for `periods`, none of which has a plan."""
    site = periods[0].site
    needs_water = site.demand[[period.index for period in periods]].any(axis=0)
    stranded = needs_water & ~usable_routes(site).any(axis=0)
    reasons = [_no_pool(site, point) for point in np.flatnonzero(stranded)[:_MOST_EXPLAINED]]
    if more := list(compress(site.points, stranded))[_MOST_EXPLAINED:]:
        reasons.append(f"No pool can serve {listed(more)} either.")
    for period in periods[:_MOST_EXPLAINED]:
        demand = np.where(stranded, 0, period.demand)
        is_plain = site.rate_limits == DELIVERIES and not site.bought.any()
        reasons += _shortages(period, demand) if is_plain else _at_best(period, demand)
    if (later := periods[_MOST_EXPLAINED:]) and not stranded.any():
        reasons.append(f"There is no plan for {listed(period.name for period in later)} either.")
    reasons = reasons or [f"{periods[0].name!r} misses its limits by a rounding error."]
    advice = "To plan what can be met, add --shortfall (in Python, shortfall=True)."
    return "\n- ".join([f"The site cannot be planned. {advice}", *reasons])


def _no_pool(site: Site, point: int) -> str:
    obstacles, lack = [], "no clean enough pool"
    for pool, name in enumerate(site.pools):
        faults = []
        for k, indicator in enumerate(site.indicators):
            value = site.quality[pool, k]
            if value > (limit := site.quality_max[point, k]):
                faults.append(f"{indicator} is {value:g}, above the limit of {limit:g}")
            elif value < (limit := site.quality_min[point, k]):
                faults.append(f"{indicator} is {value:g}, below the limit of {limit:g}")
        if not faults:
            lack = "no pool that is both clean enough and allowed"
        if not site.allowed[pool, point]:
            faults.append("the route is forbidden")
        obstacles.append(f"\n    {name}: {'; '.join(faults)}")
    return f"{site.points[point]!r} has {lack}.{''.join(obstacles)}"


def _at_best(period: Period, demand: Array) -> Iterator[str]:
    """Stages and bought water tie the limits together, so the best partial plan explains them."""
    site, name, met = period.site, period.name, what_can_be_met(period)
    solution = cheapest(met, objective_per_tonne(site))
    if solution is None:
        return
    yield from missed_limits(site, period.index, solution.tonnes)
    if (short := demand - met.demand).any():
        in_the_way = [
            f"the {one.limit} of {one.pool!r}" if one.pool else "the inflow"
            for one in binding_limits_of([solution])
            if one.more_delivered
        ]
        remedy = f" Easing {' or '.join(in_the_way)} would help." if in_the_way else ""
        points = listed(compress(site.points, short > 0))
        yield f"{name!r} is short by {amount(short.sum())}, at {points}.{remedy}"


def _shortages(period: Period, demand: Array) -> Iterator[str]:
    """If demands can be met under the upper limits, and the lower limits can be used up by the
    demands, then one plan does both (Mendelsohn and Dulmage). So each is examined alone."""
    site, name = period.site, period.name
    need, inflow = period.demand.sum(), site.inflow[period.index]
    least = site.min_rate[period.index] * site.hours[period.index]
    most = np.minimum(site.max_rate[period.index], site.throughput) * site.hours[period.index]
    if need > inflow:
        yield (
            f"{name!r} is short by {amount(need - inflow)}: "
            f"the points need {amount(need)} and the inflow is {amount(inflow)}."
        )
    for pool in np.flatnonzero(least > most).tolist():
        yield (
            f"In {name!r}, {site.pools[pool]!r} must deliver at least "
            f"{amount(least[pool])} but can deliver at most {amount(most[pool])}."
        )
    routes = usable_routes(site)
    points, pools = _bottleneck(demand, most, routes.T)
    need, offer = demand[points].sum(), most[pools].sum()
    if need > offer:
        yield (
            f"{name!r} is short by {amount(need - offer)}: the demand of "
            f"{listed(compress(site.points, points))} is {amount(need)} and can be met only from "
            f"{listed(compress(site.pools, pools))}, which can deliver {amount(offer)}."
        )
    pools, points = _bottleneck(least, demand, routes)
    offer, need = least[pools].sum(), demand[points].sum()
    if offer > need:
        yield (
            f"{name!r} has {amount(offer - need)} too little demand: the min rate of "
            f"{listed(compress(site.pools, pools))} comes to {amount(offer)}, but the points that "
            f"can take this water ({listed(compress(site.points, points))}) need {amount(need)}."
        )


def _bottleneck(needs: Array, offers: Array, links: Mask) -> tuple[Mask, Mask]:
    """The needs that most exceed all the offers linked to them, and those offers.

    It is the minimum cut: whatever a maximum flow leaves unmet, and all that competes with it.
    """
    flow = np.zeros(links.shape)
    row, column = np.nonzero(links)
    unit = needs.sum() / 1e3
    if len(row) and unit:
        link = np.arange(len(row))
        totals = csc_array(
            (np.ones(2 * len(link)), (np.r_[row, len(needs) + column], np.r_[link, link])),
            shape=(sum(links.shape), len(link)),
        )
        limits = np.r_[needs, offers] / unit
        flow[row, column] = linprog(-np.ones(len(link)), A_ub=totals, b_ub=limits).x * unit
    short = needs - flow.sum(axis=1) > 1e-9 * unit
    while True:
        exhausted = links[short].any(axis=0)
        rivals = short | (flow[:, exhausted] > 1e-9 * unit).any(axis=1)
        if (rivals == short).all():
            return short, exhausted
        short = rivals
