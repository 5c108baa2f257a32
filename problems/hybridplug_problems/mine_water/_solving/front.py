"""The exact trade-off between cost and time, by the dichotomic method of Aneja and Nair."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hybridplug import InputError
from hybridplug_problems.mine_water._model.period import (
    Period,
    charged_hours,
    objective_per_tonne,
    periods_of,
    prices,
)
from hybridplug_problems.mine_water._model.site import Array, Site
from hybridplug_problems.mine_water._solving.exact import exact_at
from hybridplug_problems.mine_water._solving.planning import Plan, plan_site, require_site

MAX_SIZE = 50_000_000  # both the number of corners and the time for each grow with the routes
_NOISE = 1e-11
_SAME_WEIGHT = 1e-8


class Corner(NamedTuple):
    cost: float
    time: float
    min_cost_weight: float
    max_cost_weight: float
    """The corner is the best plan between these, with a time weight of 1 less the cost weight."""
    cost_per_hour_saved: float | None
    """On the way from the corner before. The cheapest corner has none."""


class Mark(NamedTuple):
    """What `plan_site` gives for one pair of weights, scaled to add up to 1."""

    cost_weight: float
    cost: float
    time: float
    corner: int | None
    """An index. None where several plans tie at these weights, and this one is not a corner."""


@dataclass(frozen=True, kw_only=True, eq=False)
class TradeOff:
    """Totals over all periods. As in Eq. 6, bought water takes the time of the slowest pool."""

    site: Site
    corners: tuple[Corner, ...] = field(repr=False)
    """From the cheapest to the fastest. There is one if cost and time do not conflict."""
    marks: dict[str, Mark]
    """Under "paper", and under "site" if the site's weights differ."""
    short_periods: tuple[str, ...]

    def plan(self, corner: int) -> Plan:
        """The checked plan of `corners[corner]`."""
        weight = (self.corners[corner].min_cost_weight + self.corners[corner].max_cost_weight) / 2
        return plan_site(_weighing(self.site, weight), shortfall=bool(self.short_periods))


def trade_off(
    site: Site, *, shortfall: bool = False, on_period: Callable[[str], object] | None = None
) -> TradeOff:
    """Every corner of the front of cost and time. The options are those of `plan_site`."""
    require_site(site)
    periods = periods_of(site)
    if (size := sum(int(period.routes.sum()) ** 2 for period in periods)) > MAX_SIZE:
        raise InputError(
            f"The site is too large for the trade-off: periods × usable routes² is {size:,}, "
            f"and the limit is {MAX_SIZE:,}. Use fewer periods, or merge points."
        )
    own = plan_site(site, shortfall=shortfall)
    # For each route: the cost term and the time term of Eq. 6, then money and hours.
    terms = [objective_per_tonne(_weighing(site, weight)) for weight in (1, 0)]
    rates = np.array(np.broadcast_arrays(*terms, prices(site), charged_hours(site)[:, None]))
    cheapest, edges = np.zeros(len(rates)), list[Array]()
    for period in periods:
        start, found = _front_of(period, rates)
        cheapest += start
        edges += found
        if on_period:
            on_period(period.name)
    corners = tuple(_corners(cheapest, edges))

    def mark(plan: Plan) -> Mark:
        totals = np.tensordot(rates[2:], plan.tonnes.sum(axis=0))
        points = np.array([corner[:2] for corner in corners])
        same = (abs(points - totals) <= 1e-9 * points.max(axis=0)).all(axis=1)
        corner = int(same.argmax()) if same.any() else None
        return Mark(_cost_share(plan.site), float(plan.cost.sum()), float(totals[1]), corner)

    marks = {"paper": mark(own)}
    if not math.isclose(_cost_share(site), Site.cost_weight):
        paper = plan_site(_weighing(site, Site.cost_weight), shortfall=shortfall)
        marks = {"paper": mark(paper), "site": mark(own)}
    return TradeOff(site=site, corners=corners, marks=marks, short_periods=own.short_periods)


def _front_of(period: Period, rates: Array) -> tuple[Array, list[Array]]:
    """One period's least-cost totals, and the steps from there to its fastest, in any order."""
    solve = exact_at(period)

    def best(weight: float) -> Array:
        return np.tensordot(rates, solve(weight * rates[0] + (1 - weight) * rates[1]).tonnes)

    start, edges = best(1), []
    pending = [(start, best(0))]
    while pending:
        left, right = pending.pop()
        step, noise = right - left, _NOISE * np.maximum(left, right)
        # Dropping the upright and the level edge makes both ends lexicographic.
        if step[0] <= noise[0]:
            start = start + step
        elif -step[1] > noise[1]:
            weight = _tying_weight(step)
            between, weights = best(weight), np.array([weight, 1 - weight])
            if weights @ (left - between)[:2] > weights @ noise[:2]:
                pending += [(left, between), (between, right)]
            elif weight > 1 - _SAME_WEIGHT:  # upright but for rounding
                start = start + step
            elif weight > _SAME_WEIGHT:
                edges.append(step)
    return start, edges


def _corners(cheapest: Array, edges: list[Array]) -> Iterator[Corner]:
    """Periods are independent and share their weights, so their edges join in order of slope."""
    steps: list[Array] = []
    for edge in sorted(edges, key=_tying_weight, reverse=True):
        if steps and _tying_weight(steps[-1]) - _tying_weight(edge) < _SAME_WEIGHT:
            steps[-1] = steps[-1] + edge
        else:
            steps.append(edge)
    weights = [1.0, *map(_tying_weight, steps), 0.0]
    hour_costs = [None, *(float(step[2] / -step[3]) for step in steps)]
    for i, (*_, cost, time) in enumerate(np.cumsum([cheapest, *steps], axis=0).tolist()):
        yield Corner(cost, time, weights[i + 1], weights[i], hour_costs[i])


def _tying_weight(step: Array) -> float:
    """The cost weight at which a step changes Eq. 6 by nothing."""
    return float(step[1] / (step[1] - step[0]))


def _weighing(site: Site, cost_weight: float) -> Site:
    return replace(site, cost_weight=cost_weight, time_weight=1 - cost_weight)


def _cost_share(site: Site) -> float:
    return site.cost_weight / (site.cost_weight + site.time_weight)
