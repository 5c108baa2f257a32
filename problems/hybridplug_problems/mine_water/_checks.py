"""The last word on a plan.

It reads only the site's own numbers and shares no code with the encoding, the model or the
linear programme, so that a mistake there cannot hide here too.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from hybridplug import InputError
from hybridplug_problems.mine_water._names import amount
from hybridplug_problems.mine_water._site import Array, Site

TOLERANCE = 1e-7
"""Of the point's demand for a demand, and of the period's demand for a pool or the inflow."""


def violations(site: Site, tonnes: ArrayLike) -> list[str]:
    """Every constraint that `tonnes`, of shape (periods, pools, points), breaks. Empty if none."""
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
    return [*_routes(site, flows), *_demands(site, flows), *_rates(site, flows)]


def _routes(site: Site, flows: Array) -> Iterator[str]:
    for i, j in np.argwhere(flows.any(axis=0)):
        faults = [] if site.allowed[i, j] else ["the route is forbidden"]
        for k, indicator in enumerate(site.indicators):
            if not site.quality_min[j, k] <= site.quality[i, k] <= site.quality_max[j, k]:
                faults.append(f"its {indicator} is outside the point's limits")
        for fault in faults:
            first = site.periods[np.flatnonzero(flows[:, i, j])[0]]
            yield f"{first}: {site.pools[i]!r} serves {site.points[j]!r}, but {fault}."


def _demands(site: Site, flows: Array) -> Iterator[str]:
    received = flows.sum(axis=1)
    for t, j in np.argwhere(abs(received - site.demand) > TOLERANCE * site.demand):
        yield (
            f"{site.periods[t]}: {site.points[j]!r} gets {amount(received[t, j])} "
            f"and needs {amount(site.demand[t, j])}."
        )


def _rates(site: Site, flows: Array) -> Iterator[str]:
    for t, period in enumerate(site.periods):
        slack, hours = TOLERANCE * site.demand[t].sum(), site.hours[t]
        if (excess := flows[t].sum() - site.inflow[t]) > slack:
            yield f"{period}: the plan uses {amount(excess)} more than the inflow."
        for i, sent in enumerate(flows[t].sum(axis=1)):
            if (excess := sent - hours * min(site.throughput[i], site.max_rate[t, i])) > slack:
                yield f"{period}: {site.pools[i]!r} is {amount(excess)} over its limit."
            if (lack := hours * site.min_rate[t, i] - sent) > slack:
                yield f"{period}: {site.pools[i]!r} is {amount(lack)} under its min rate."
