"""Which limits a plan runs into, and what easing each is worth.

The solver's duals price the limits in the weighted objective. A planner wants money and hours, so
each price is traced to the re-routing of water that earns it. Where several limits meet, a dual
may promise more than easing one of them gives; the best of all re-routings then decides.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hybridplug_problems.mine_water._model.period import (
    DELIVERY,
    INFLOW,
    MIN_RATE,
    Period,
    hours_per_tonne,
    objective_per_tonne,
    prices,
    usable_routes,
)
from hybridplug_problems.mine_water._model.site import DELIVERIES, Array, Mask
from hybridplug_problems.mine_water._solving.linear import Solution, solve

_NOISE = 1e-9
# Of the dearest route. It keeps water from being moved for nothing.
_FRICTION = 1e-6


@dataclass(frozen=True, kw_only=True)
class BindingLimit:
    """A limit that the exact plan runs into in one period, and the worth of easing it by one unit.

    The unit is a tonne an hour more (less, for a min rate), or a tonne more of inflow.
    """

    period: str
    pool: str | None
    """None for the inflow."""
    limit: str
    """"throughput", "max rate", "throughput and max rate", "min rate" or "inflow"."""
    value: float
    saving: float | None = None
    """Money in this period. None if the period is short, or if more inflow would leave no plan."""
    hours_saved: float | None = None
    more_delivered: float | None = None
    """Tonnes off the period's shortfall. None if the period misses some limit as it is."""
    holds_for: float | None = None
    """The figures hold for at least this many units. None where easing changes nothing."""


class _Moves(NamedTuple):
    """The cheapest way to hand a tonne over from one pool, or from the shortfall, to another."""

    supply: Array
    """(moves, pools): the change in each pool's supply."""
    objective: Array
    money: Array
    available: Array


def binding_limits_of(solutions: Sequence[Solution]) -> list[BindingLimit]:
    site = solutions[0].period.site
    per_tonne, price = objective_per_tonne(site), prices(site)
    largest, usable = per_tonne.max() or 1, usable_routes(site)
    found: list[BindingLimit] = []
    for period, tonnes, duals in solutions:
        tight = period.room(tonnes) <= _NOISE * period.scale
        easings = dict(_easings(period, tight))
        if period.missed is not None and period.missed.any():
            # Easing a limit here would first go to lessen a miss, so it has no worth of its own.
            binding = [(kind, pool) for kind, pool in easings if kind != INFLOW or tight[-1]]
            found += [_unpriced(period, kind, pool) for kind, pool in binding]
        elif easings:
            moves = _moves(period, tonnes, usable, per_tonne / largest, price)
            steps = np.array(list(easings.values()))
            reroutings = _reroutings(period, moves, tight, steps, duals / largest)
            for (kind, pool), step, chosen in zip(easings, steps, reroutings, strict=True):
                limit = _priced(period, tonnes, kind, pool, moves, chosen, step)
                if kind != INFLOW or tight[-1] or limit.saving != 0:
                    found.append(limit)
    return found


def _easings(period: Period, tight: Mask) -> Iterator[tuple[tuple[str, int], Array]]:
    """Each limit that binds, and what easing it by a tonne adds to the bounds."""
    limits, least = period.limits, period.site.min_rate[period.index]
    real = tight & ((limits.kind != MIN_RATE) | (least[limits.pool] > 0))
    for row in np.flatnonzero(real & (limits.kind != INFLOW)):
        kind, pool = str(limits.kind[row]), int(limits.pool[row])
        yield (kind, pool), 1.0 * ((limits.kind == kind) & (limits.pool == pool))
    if limits.per_inflow[real].any():
        yield (INFLOW, -1), limits.per_inflow


def _moves(period: Period, tonnes: Array, usable: Mask, per_tonne: Array, price: Array) -> _Moves:
    """In a short period, the one aim is to deliver more."""
    pools, is_short = len(tonnes), period.missed is not None
    nothing = np.zeros_like(period.demand)
    held = np.vstack([tonnes, period.site.demand[period.index] - period.demand])
    aim = np.vstack([0 * per_tonne, nothing + 1] if is_short else [per_tonne, nothing])
    price, unit = np.vstack([price, nothing]), np.eye(pools + 1)[:, :pools]
    parts = [(np.zeros((0, pools)), np.zeros(0), np.zeros(0), np.zeros(0))]
    for giver, amounts in enumerate(held):
        points = np.flatnonzero(amounts > _NOISE * period.scale)
        takers = np.flatnonzero(usable[:, points].any(axis=1) & (np.arange(pools) != giver))
        if len(takers):
            at = np.ix_(takers, points)
            change = np.where(usable[at], aim[at] - aim[giver, points], np.inf)
            best, point = change.min(axis=1), points[change.argmin(axis=1)]
            money = price[takers, point] - price[giver, point]
            available = (change <= best[:, None] + 1e-12) @ amounts[points]
            parts.append((unit[takers] - unit[giver], best, money, available))
    return _Moves(*map(np.concatenate, zip(*parts, strict=True)))


def _reroutings(period: Period, moves: _Moves, tight: Mask, steps: Array, duals: Array) -> Array:
    """(steps, moves): the tonnes that each step moves. NaN if no plan follows the step."""
    effect = period.limits.weights[tight] @ moves.supply.T
    chosen = np.zeros((len(steps), len(moves.objective)))

    def follow(which: Mask, among: Mask) -> None:
        if not which.any() or not among.any():
            chosen[which & (steps[:, tight] < 0).any(axis=1)] = np.nan
            return
        result = solve(
            period,
            np.tile(moves.objective[among] + _FRICTION, which.sum()),
            A_ub=sparse.kron(sparse.eye_array(which.sum()), sparse.csr_array(effect[:, among])),
            b_ub=steps[which][:, tight].ravel(),
            bounds=(0, 1),
            may_fail=True,
        )
        chosen[which] = np.nan if result is None else 0
        if result is not None:
            chosen[np.ix_(which, among)] = result.x.reshape(which.sum(), -1).round(9)

    forcing = steps[:, tight].min(axis=1) < 0  # more inflow, where all of it must be treated
    promised = steps @ duals
    # The duals know nothing of a shut pool's routes, or of demand that was given up.
    unpriced = period.missed is not None or not period.site.max_rate[period.index].all()
    if not unpriced:
        free = moves.objective + duals[tight] @ effect <= _FRICTION
        follow(~forcing & (promised > _NOISE), free)
    doubtful = unpriced | (abs(chosen @ moves.objective + promised) > 10 * _FRICTION)
    every = np.ones(len(moves.objective), dtype=bool)
    follow(doubtful & ~forcing, every)
    follow(forcing, every)
    return chosen


def _priced(
    period: Period, tonnes: Array, kind: str, pool: int, moves: _Moves, chosen: Array, step: Array
) -> BindingLimit:
    """`chosen` holds the tonnes of each move that follow from easing the limit by one `step`."""
    site = period.site
    limit = _unpriced(period, kind, pool)
    unit = 1.0 if kind == INFLOW else float(site.hours[period.index])
    priced = (
        period.missed is None and not np.isnan(chosen).any() and (len(chosen) or min(step) >= 0)
    )
    chosen = np.nan_to_num(chosen)
    supply = chosen @ moves.supply
    hours = -unit * supply @ hours_per_tonne(site)
    if limit.limit.startswith("throughput"):  # all of the pool's water then flows a little faster
        hours += tonnes[pool].sum() * hours_per_tonne(site)[pool] / limit.value
    filling = period.limits.weights @ supply - step
    ends = [*(moves.available / chosen.clip(_NOISE))[chosen > 0]]
    ends += [*(period.room(tonnes) / filling.clip(_NOISE))[filling > _NOISE]]
    ends += [limit.value * unit] if kind == MIN_RATE else []
    return replace(
        limit,
        saving=float(-unit * chosen @ moves.money) + 0.0 if priced else None,
        hours_saved=float(hours) + 0.0 if priced else None,
        more_delivered=float(unit * supply.sum()) + 0.0,
        holds_for=float(min(ends)) / unit if chosen.any() else None,
    )


def _unpriced(period: Period, kind: str, pool: int) -> BindingLimit:
    site, t = period.site, period.index
    if kind == INFLOW:
        return BindingLimit(period=period.name, pool=None, limit=kind, value=float(site.inflow[t]))
    rates = {"throughput": site.throughput[pool], "max rate": site.max_rate[t, pool]}
    if kind == MIN_RATE:
        rates = {kind: site.min_rate[t, pool]}
    elif site.rate_limits != DELIVERIES and not site.bought[pool]:
        del rates["max rate" if kind == DELIVERY else "throughput"]
    value = float(min(rates.values()))
    name = " and ".join(name for name, rate in rates.items() if rate == value)
    return BindingLimit(period=period.name, pool=site.pools[pool], limit=name, value=value)
