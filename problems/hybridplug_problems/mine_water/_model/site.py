"""A site: its pools, points of use and periods."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridplug import InputError
from hybridplug_problems.mine_water._model.dates import calendar_quarters, counted_quarters
from hybridplug_problems.mine_water._model.names import key, unknown

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

MAX_NAMES = {"pools": 100, "points": 2_000, "periods": 10_000, "indicators": 200}
MAX_FLOWS = 20_000_000
MAX_VALUE = 1e12

RATE_LIMITS = DELIVERIES, ALL_INFLOW, REUSED_WATER = "deliveries", "all inflow", "reused water"

_FIELDS_BY_SHAPE = {
    ("periods", "points"): ("demand",),
    ("periods",): ("inflow", "hours"),
    ("pools",): ("throughput", "chemicals", "electricity", "bought", "price"),
    ("periods", "pools"): ("min_rate", "max_rate"),
    ("pools", "indicators"): ("quality",),
    ("points", "indicators"): ("quality_min", "quality_max"),
    ("pools", "points"): ("allowed", "pumping", "distance", "listed"),
    ("points",): ("priority",),
    (): ("upkeep", "cost_weight", "time_weight"),
}
_MAY_BE_INFINITE = {"max_rate", "quality_min", "quality_max", "distance", "priority", "throughput"}
_FLAGS = {"allowed", "listed", "bought"}
_MAY_BE_NEGATIVE = {"quality", "quality_min", "quality_max"}
_UNSET = {"listed": 1.0, "bought": 0.0, "price": 0.0, "priority": np.inf}
_POSITIVE = {"hours", "throughput"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Site:
    """A mine's water system, in tonnes and hours, with costs per tonne.

    Each number field takes anything that broadcasts to its shape and keeps it as a read-only
    array. `dataclasses.replace(site, ...)` makes a variant.
    """

    pools: Sequence[str]
    points: Sequence[str]
    periods: Sequence[str]
    demand: Any
    """(periods, points)"""
    inflow: Any
    """(periods,)"""
    hours: Any
    """(periods,)"""
    throughput: Any
    """(pools,), tonnes an hour while the pool's stage runs."""
    chemicals: Any = 0.0
    """(pools,)"""
    electricity: Any = 0.0
    """(pools,)"""
    min_rate: Any = 0.0
    """(periods, pools), tonnes an hour averaged over the period."""
    max_rate: Any = np.inf
    """(periods, pools); a pool never delivers more than its throughput either."""
    indicators: Sequence[str] = ()
    quality: Any = 0.0
    """(pools, indicators)"""
    quality_min: Any = -np.inf
    """(points, indicators)"""
    quality_max: Any = np.inf
    """(points, indicators)"""
    allowed: Any = True
    """(pools, points); False forbids the route."""
    pumping: Any = 0.0
    """(pools, points), on top of the pool's own costs."""
    distance: Any = np.inf
    """(pools, points), for the baseline only; inf where unknown."""
    listed: Any = True
    """(pools, points); False where the site's files do not name the route. Only notes use it."""
    bought: Any = False
    """(pools,); True for a source outside the mine, whose water is no part of the inflow."""
    price: Any = 0.0
    """(pools,), of bought water. It takes the place of the upkeep."""
    priority: Any = np.inf
    """(points,); where water is short, a lower number is served first."""
    rate_limits: str = DELIVERIES
    """What min_rate and max_rate limit: "deliveries", "all inflow" or "reused water"."""
    quarters: Sequence[str] = ()
    """The heading under which each period's cost is reported."""
    upkeep: float = 0.16
    cost_weight: float = 0.6
    time_weight: float = 0.4
    name: str = "site"
    currency: str = "CNY"
    notes: Sequence[str] = ()
    """What the reader passed over or assumed."""

    def __post_init__(self) -> None:
        for axis in MAX_NAMES:
            object.__setattr__(self, axis, _names(axis, getattr(self, axis)))
        check_size(len(self.pools), len(self.points), len(self.periods))
        for axes, fields in _FIELDS_BY_SHAPE.items():
            for field in fields:
                object.__setattr__(self, field, self._numbers(field, axes))
        if self.cost_weight + self.time_weight == 0:
            raise InputError("The cost weight and the time weight cannot both be 0.")
        if self.rate_limits not in RATE_LIMITS:
            raise InputError(unknown("choice of rate limits", str(self.rate_limits), RATE_LIMITS))
        self._check_bought_water()
        quarters = (
            tuple(self.quarters)
            or calendar_quarters(self.periods, self.hours)
            or counted_quarters(self.hours)
        )
        if len(quarters) != len(self.periods):
            raise InputError("quarters needs one entry for each period, or () to derive them.")
        object.__setattr__(self, "quarters", quarters)

    def _check_bought_water(self) -> None:
        if self.bought.all():
            raise InputError("The site needs a pool of its own beside the bought water.")
        for pool in np.flatnonzero(~self.bought).tolist():
            if self.price[pool] or np.isinf(self.throughput[pool]):
                raise InputError(
                    f"{self.pools[pool]!r} is not bought, so it needs a finite throughput and "
                    "takes no price."
                )

    def _numbers(self, field: str, axes: tuple[str, ...]) -> Any:
        shape = tuple(len(getattr(self, axis)) for axis in axes)
        try:
            values = np.array(getattr(self, field), dtype=float)
            if field in _UNSET and values.ndim == len(shape) and values.shape != shape:
                # replace(site, points=...) need not resize a field that its caller never set.
                unset = field == "listed" or (values == _UNSET[field]).all()
                values = np.array(_UNSET[field]) if unset else values
            values = np.broadcast_to(values, shape)
        except (TypeError, ValueError):
            raise InputError(
                f"{field} must be numbers in the shape ({', '.join(axes)}), here {shape}."
            ) from None
        good = (abs(values) <= MAX_VALUE) | (np.isinf(values) & (field in _MAY_BE_INFINITE))
        if field not in _MAY_BE_NEGATIVE:
            good &= values > 0 if field in _POSITIVE else values >= 0
        if not good.all():
            at = np.unravel_index(good.argmin(), shape) if axes else ()
            where = "".join(f", {getattr(self, a)[i]!r}" for a, i in zip(axes, at, strict=True))
            raise InputError(f"{field}{where}: {values[at]:g} is out of range.")
        if field in _FLAGS:
            return np.broadcast_to(values != 0, shape)
        return values if axes else float(values)

    def __repr__(self) -> str:
        return (
            f"<Site {self.name!r}: {len(self.pools)} pools, {len(self.points)} points, "
            f"{len(self.periods)} periods>"
        )


def period_index(site: Site, period: str | int) -> int:
    if isinstance(period, str):
        keys = [key(name) for name in site.periods]
        if key(period) not in keys:
            raise InputError(unknown("period", period, site.periods))
        return keys.index(key(period))
    if not isinstance(period, int | np.integer) or not 0 <= period < len(site.periods):
        last = len(site.periods) - 1
        raise InputError(f"period must be a name or an index from 0 to {last}, not {period!r}.")
    return int(period)


def check_size(pools: int, points: int, periods: int) -> None:
    if pools * points * periods > MAX_FLOWS:
        raise InputError(
            f"{pools} pools × {points} points × {periods} periods is over the limit of "
            f"{MAX_FLOWS:,} flows. Periods are independent: plan them in parts."
        )


def _names(axis: str, given: Sequence[str]) -> tuple[str, ...]:
    if isinstance(given, str):
        raise InputError(f"{axis} must be a list of names, not one string.")
    names = tuple(map(str, given))
    if not names and axis != "indicators":
        raise InputError(f"The site has no {axis}.")
    if len(names) > MAX_NAMES[axis]:
        raise InputError(f"{len(names):,} {axis} is over the limit of {MAX_NAMES[axis]:,}.")
    seen = set()
    for name in names:
        if not key(name) or key(name) in seen or re.search(r"[\x00-\x1f]", name):
            raise InputError(f"{axis}: {name!r} is empty, repeated or not plain text.")
        seen.add(key(name))
    return names
