"""The site as it was understood, and what a planner should know about a plan, in sentences."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress

import numpy as np

from hybridplug_problems.mine_water._model.checks import missed_limits
from hybridplug_problems.mine_water._model.names import amount, counted, listed
from hybridplug_problems.mine_water._model.period import usable_routes
from hybridplug_problems.mine_water._model.site import ALL_INFLOW, DELIVERIES, REUSED_WATER, Site
from hybridplug_problems.mine_water._solving.planning import Plan

_RATES_LIMIT = {
    DELIVERIES: "what each pool delivers, not what passes on to later stages",
    ALL_INFLOW: "each stage's speed, and all inflow passes the stages in turn",
    REUSED_WATER: "each stage's speed, and water for reuse passes every stage up to its pool",
}
_MOST_MISSES = 10


def heading(site: Site) -> str:
    sizes = {"pool": (~site.bought).sum(), "point": len(site.points), "period": len(site.periods)}
    return f"{site.name}: {', '.join(counted(count, what) for what, count in sizes.items())}"


def account(site: Site) -> dict[str, str]:
    """By topic. It shows the sums that a misread row or unit would change."""
    first, last, money = site.periods[0], site.periods[-1], site.currency
    span = f"{first!r} to {last!r}" if len(site.periods) > 1 else repr(first)
    sources = [
        f"{site.pools[i]!r} at {site.price[i]:g} {money}/t"
        for i in np.flatnonzero(site.bought).tolist()
    ]
    topics = {
        "Pools": f"{listed(compress(site.pools, ~site.bought))}, in treatment order",
        "Bought": ", ".join(sources),
        "Periods": f"{span}, {site.hours.sum():,.10g} h in all",
        "Water": f"inflow {amount(site.inflow.sum())}, demand {amount(site.demand.sum())}",
        "Quality": _quality(site),
        "Routes": _routes(site),
        "Priority": _priorities(site),
        "Rates": f"min rate and max rate limit {_RATES_LIMIT[site.rate_limits]}",
        "Aim": f"cost weight {site.cost_weight:g}, time weight {site.time_weight:g}"
        + _if_default((site.cost_weight, site.time_weight) == (Site.cost_weight, Site.time_weight)),
        "Upkeep": f"{site.upkeep:g} {money}/t{_if_default(site.upkeep == Site.upkeep)}",
    }
    return {topic: text for topic, text in topics.items() if text}


def _if_default(is_default: bool) -> str:
    return " (the default)" * is_default


def _quality(site: Site) -> str:
    if not site.indicators:
        return "no point has a limit, so any pool's water will do"
    limited = np.isfinite(site.quality_min) | np.isfinite(site.quality_max)
    parts = []
    for name, points in zip(site.indicators[:8], limited.T, strict=False):
        if points.all():
            parts.append(f"{name} at every point")
        elif points.sum() > 0 and (~points).sum() <= 2:
            parts.append(f"{name} at all but {listed(compress(site.points, ~points))}")
        else:
            parts.append(f"{name} at {counted(points.sum(), 'point')}")
    more = len(site.indicators) - len(parts)
    return f"limits on {', '.join(parts)}" + f", and on {more} more" * bool(more)


def _routes(site: Site) -> str:
    usable = usable_routes(site)
    text = (
        f"{usable.sum():,} usable, {(~site.allowed).sum():,} forbidden, "
        f"{(site.allowed & ~usable).sum():,} not clean enough"
    )
    if not site.listed.any() and site.allowed.any():
        return f"{text}; none is listed, so all are assumed to exist, with no pumping cost"
    if unlisted := (usable & ~site.listed).sum():
        return f"{text}; {unlisted:,} of the usable ones are not listed, and are assumed to exist"
    return text


def _priorities(site: Site) -> str:
    levels = np.unique(site.priority)
    if len(levels) == 1:
        return ""
    first, last = (listed(compress(site.points, site.priority == levels[i]), 4) for i in (0, -1))
    return f"{len(levels)} levels, with {first} first and {last} last"


def plan_notes(plan: Plan) -> Iterator[str]:
    site, by_route = plan.site, plan.tonnes.sum(axis=0)
    if site.listed.any() and (unlisted := by_route * ~site.listed).any():
        pools, points = np.nonzero(unlisted)
        order = np.argsort(-unlisted[pools, points], kind="stable")
        routes = [f"{site.pools[pools[k]]} to {site.points[points[k]]}" for k in order]
        share = unlisted.sum() / by_route.sum()
        yield (
            f"The {plan.algorithm} plan sends {f'{share:.0%}' if share >= 0.01 else 'under 1%'} of "
            "its water along routes that are not listed, with no pumping cost: "
            f"{listed(routes, 5)}. To use listed routes only, set 'unlisted routes' to 'forbidden'."
        )
    if plan.short_periods:
        missed = _missed(plan)
        yield from missed[:_MOST_MISSES]
        if more := len(missed[_MOST_MISSES:]):
            yield f"Limits are missed in {counted(more, 'more case')}."


def _missed(plan: Plan) -> list[str]:
    periods = enumerate(plan.tonnes)
    return [text for t, flows in periods for text in missed_limits(plan.site, t, flows)]


def verdict(plan: Plan) -> str:
    """What the check of the plan showed."""
    if not plan.short_periods:
        return "meets all demands and limits"
    faults = [f"is short by {amount(plan.shortfall.sum())}"] * bool(plan.shortfall.any())
    faults += ["misses the limits that the notes name"] * bool(_missed(plan))
    fault = " and ".join(faults) or "is short by a rounding error"
    return f"{fault} in {listed(plan.short_periods, 5)}"
