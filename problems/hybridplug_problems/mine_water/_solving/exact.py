"""The plans that linear programmes give: the exact optimum and the nearest-pool baseline."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hybridplug import HybridplugError
from hybridplug_problems.mine_water._model.period import Period, objective_per_tonne
from hybridplug_problems.mine_water._model.site import Array
from hybridplug_problems.mine_water._solving.diagnosis import ImpossibleSite, explain
from hybridplug_problems.mine_water._solving.linear import Solution, cheapest, remoteness
from hybridplug_problems.mine_water._solving.shortfall import what_can_be_met


def exact(periods: Sequence[Period], *, shortfall: bool = False) -> list[Solution]:
    """The least of Eq. 6 in each period. Without `shortfall`, raises `ImpossibleSite`."""
    per_tonne = objective_per_tonne(periods[0].site)
    found = [(period, cheapest(period, per_tonne)) for period in periods]
    if not shortfall and (impossible := [period for period, one in found if one is None]):
        raise ImpossibleSite(explain(impossible))
    return [one or _short(period, per_tonne) for period, one in found]


def exact_at(period: Period) -> Callable[[Array], Solution]:
    """What `exact` gives for one period with `shortfall`, as a function of the coefficients."""
    cut = exact([period], shortfall=True)[0].period
    if cut.missed is not None and cut.missed.any():  # the coefficients decide which are missed
        return partial(_short, period)
    return partial(_possible, cut)


def nearest(periods: Sequence[Period]) -> Array:
    """Each point from its nearest usable pool, in periods that are known to have a plan.

    Where that would break a pool's limits, the plan within them that moves water the least far.
    """
    distances = remoteness(periods[0].site)
    return np.array([_possible(period, distances).tonnes for period in periods])


def _short(period: Period, per_tonne: Array) -> Solution:
    return _possible(what_can_be_met(period, per_tonne), per_tonne)


def _possible(period: Period, per_tonne: Array) -> Solution:
    if solution := cheapest(period, per_tonne):
        return solution
    raise HybridplugError(f"{period.name!r} misses its limits by a rounding error.")
