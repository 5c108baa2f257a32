"""The last word on a plan.

It reads only the site's own numbers and shares no code with the encoding, the model or the
linear programme, so that a mistake there cannot hide here too.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from hybridplug import InputError
from hybridplug_problems.mine_water._model.names import amount
from hybridplug_problems.mine_water._model.site import ALL_INFLOW, DELIVERIES, Array, Site

TOLERANCE = 1e-7
"""Of the point's demand for a demand, and of the period's demand for a pool or the inflow."""


def violations(site: Site, tonnes: ArrayLike, *, shortfall: bool = False) -> list[str]:
    """Every constraint that `tonnes`, of shape (periods, pools, points), breaks. Empty if none.

    With `shortfall`, too little water is no fault: a point may go short, a pool may miss its min
    rate, and inflow may be left untreated.
    """
    flows = np.asarray(tonnes, dtype=float)
    shape = (len(site.periods), len(site.pools), len(site.points))
    if flows.shape != shape:
        raise InputError(f"tonnes must have the shape {shape}, not {flows.shape}.")
    if len(bad := np.argwhere(~(np.isfinite(flows) & (flows >= 0)))):
        return [
            f"{site.periods[t]}: {site.pools[i]!r} sends {flows[t, i, j]:g} t "
            f"to {site.points[j]!r}."
            for t, i, j in bad
        ]
    faults = [*_routes(site, flows), *_demands(site, flows, shortfall), *_excesses(site, flows)]
    for t in () if shortfall else range(len(flows)):
        faults += missed_limits(site, t, flows[t])
    return faults


def _routes(site: Site, flows: Array) -> Iterator[str]:
    for i, j in np.argwhere(flows.any(axis=0)):
        faults = [] if site.allowed[i, j] else ["the route is forbidden"]
        for k, indicator in enumerate(site.indicators):
            if not site.quality_min[j, k] <= site.quality[i, k] <= site.quality_max[j, k]:
                faults.append(f"its {indicator} is outside the point's limits")
        for fault in faults:
            first = site.periods[np.flatnonzero(flows[:, i, j])[0]]
            yield f"{first}: {site.pools[i]!r} serves {site.points[j]!r}, but {fault}."


def _demands(site: Site, flows: Array, may_be_short: bool) -> Iterator[str]:
    received = flows.sum(axis=1)
    error = received - site.demand if may_be_short else abs(received - site.demand)
    for t, j in np.argwhere(error > TOLERANCE * site.demand):
        yield (
            f"{site.periods[t]}: {site.points[j]!r} gets {amount(received[t, j])} "
            f"and needs {amount(site.demand[t, j])}."
        )


def _excesses(site: Site, flows: Array) -> Iterator[str]:
    for t, period in enumerate(site.periods):
        slack, hours, sent = TOLERANCE * site.demand[t].sum(), site.hours[t], flows[t].sum(axis=1)
        if (excess := sent[~site.bought].sum() - site.inflow[t]) > slack:
            yield f"{period}: the plan uses {amount(excess)} more than the inflow."
        over_throughput = sent - hours * site.throughput
        over_max_rate = _passing(site, sent) - hours * site.max_rate[t]
        for pool, excess in zip(site.pools, np.fmax(over_throughput, over_max_rate), strict=True):
            if excess > slack:
                yield f"{period}: {pool!r} is {amount(excess)} over its limit."


def missed_limits(site: Site, t: int, flows: Array) -> Iterator[str]:
    """The min rates that one period's flows do not reach, and the inflow that is not treated."""
    period, slack = site.periods[t], TOLERANCE * site.demand[t].sum()
    treated, untreated = rated_tonnes(site, t, flows.sum(axis=1))
    for i, pool in enumerate(site.pools):
        if untreated[i] > slack + 1e-12 * site.inflow[t]:
            yield (
                f"{period}: {amount(untreated[i])} more of the inflow reaches {pool!r} "
                "than its max rate lets it treat."
            )
        if (lack := site.hours[t] * site.min_rate[t, i] - treated[i]) > slack + 1e-12 * treated[i]:
            yield f"{period}: {pool!r} is {amount(lack)} under its min rate."


def rated_tonnes(site: Site, t: int, sent: Array) -> tuple[Array, Array]:
    """The tonnes that count against each pool's rates, and the inflow that its stage turns away."""
    treated, untreated = _passing(site, sent), np.zeros(len(sent))
    if site.rate_limits == ALL_INFLOW:
        arriving = site.inflow[t]
        for i in np.flatnonzero(~site.bought):
            treated[i] = min(arriving, site.hours[t] * site.max_rate[t, i])
            untreated[i], arriving = arriving - treated[i], treated[i] - sent[i]
    return treated, untreated


def _passing(site: Site, sent: Array) -> Array:
    """What each pool delivers; stage by stage, also what it hands on for later pools to deliver."""
    passing = sent.copy()
    if site.rate_limits != DELIVERIES:
        passing[~site.bought] = sent[~site.bought][::-1].cumsum()[::-1]
    return passing
