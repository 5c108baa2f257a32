"""Planning every period of a site."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

import hybridplug
from hybridplug import HybridplugError, InputError
from hybridplug_problems.mine_water._model.checks import TOLERANCE, rated_tonnes, violations
from hybridplug_problems.mine_water._model.names import listed
from hybridplug_problems.mine_water._model.period import ExtraCost, Period, periods_of
from hybridplug_problems.mine_water._model.site import Array, Site
from hybridplug_problems.mine_water._solving.exact import exact, nearest
from hybridplug_problems.mine_water._solving.linear import Solution
from hybridplug_problems.mine_water._solving.problem import MineWaterProblem
from hybridplug_problems.mine_water._solving.worth import BindingLimit, binding_limits_of

EXACT, NEAREST = "exact", "nearest"


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """An allocation and its figures, each with one entry a period."""

    site: Site
    algorithm: str
    tonnes: Array = field(repr=False)
    """(periods, pools, points)"""
    cost: Array = field(repr=False)
    running_time: Array = field(repr=False)
    objective: Array = field(repr=False)
    gap: Array = field(repr=False)
    """The objective over that of the exact plan, less 1. An extra cost can make it negative."""
    n_eval: int = 0
    seed: int | None = None
    short_periods: tuple[str, ...] = ()
    """The periods that have no full plan, and hold what can be met."""

    @property
    def bought(self) -> Array:
        return self.tonnes.sum(axis=2) @ self.site.bought

    @property
    def reuse(self) -> Array:
        return self.tonnes.sum(axis=2) @ ~self.site.bought

    @property
    def discharge(self) -> Array:
        """Eq. 8."""
        return np.maximum(self.site.inflow - self.reuse, 0)

    @property
    def reuse_rate(self) -> Array:
        """Eq. 5."""
        return ratio(self.reuse, self.site.inflow)

    @property
    def shortfall(self) -> Array:
        """(periods, points): the tonnes of demand that are not met."""
        lack = self.site.demand - self.tonnes.sum(axis=1)
        return np.where(lack > TOLERANCE * self.site.demand, lack, 0)

    @property
    def pool_use(self) -> Array:
        """(periods, pools): the share in use of its tighter limit, throughput or max rate.

        NaN for a pool that is shut, and for bought water without a limit.
        """
        site, supply = self.site, self.tonnes.sum(axis=2)
        rated = np.array([rated_tonnes(site, t, sent)[0] for t, sent in enumerate(supply)])
        use = np.maximum(supply / site.throughput, ratio(rated, site.max_rate))
        limited = (site.max_rate > 0) & np.isfinite(np.minimum(site.max_rate, site.throughput))
        return np.where(limited, use / site.hours[:, None], np.nan)


def plan_site(
    site: Site,
    algorithm: Any = EXACT,
    *,
    extra_cost: ExtraCost | None = None,
    seed: int | None = None,
    budget: int | None = None,
    on_period: Callable[[str], object] | None = None,
    shortfall: bool = False,
) -> Plan:
    """Plan every period, and check the plan.

    Args:
        site: From `read_site`, `example_site` or `Site(...)`.
        algorithm: "exact", "nearest" (the baseline), a preset's name or a Hybrid.
        extra_cost: `f(tonnes, period) -> money` on top of the linear costs. A heuristic minimises
            it; the exact and nearest plans cannot, and are only charged for it.
        seed: Fixes a heuristic's plan.
        budget: A heuristic's most evaluations for each period.
        on_period: Called with a period's name when a heuristic has planned it.
        shortfall: Where a period has no full plan, plan what can be met instead of raising
            `ImpossibleSite`.
    """
    require_site(site)
    if extra_cost is not None and not callable(extra_cost):
        raise InputError(f"extra_cost must be a function of (tonnes, period), not {extra_cost!r}.")
    solutions = _solved(site, bool(shortfall))
    periods = [solution.period for solution in solutions]
    best = np.array([solution.tonnes for solution in solutions])
    short = tuple(period.name for period in periods if period.missed is not None)

    def each(figure: Callable[..., Array], flows: Array, *options: Any) -> Array:
        return np.array([figure(period, flows[period.index], *options) for period in periods])

    # Before any search, so that a faulty extra_cost fails at once.
    optimum = each(Period.objective, best, extra_cost)
    name = getattr(algorithm, "name", algorithm)
    name = name if isinstance(name, str) else type(algorithm).__name__
    n_eval = 0
    if algorithm in (EXACT, NEAREST):
        seed = None
        tonnes = best if algorithm == EXACT else nearest(periods)
    elif short:
        raise InputError(
            f"{name} cannot plan a shortfall, as in {listed(short)}: what can be met fills the "
            f"limits exactly, and leaves a search no room. Use {EXACT!r} or {NEAREST!r}."
        )
    else:
        seed = secrets.randbelow(2**31) if seed is None else seed
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"seed must be a whole number of 0 or more, not {seed!r}.")
        tonnes = np.empty_like(best)
        for period in periods:
            tonnes[period.index], calls = _search(period, algorithm, extra_cost, seed, budget)
            n_eval += calls
            if on_period:
                on_period(period.name)

    objective = each(Period.objective, tonnes, extra_cost)
    if not np.isfinite(objective).all():
        raise InputError(f"extra_cost gave no finite number for the {name} plan.")
    with np.errstate(invalid="ignore"):  # an extra cost may rule the exact plan out with inf
        gap = ratio(objective - optimum, abs(optimum))
    plan = Plan(
        site=site,
        algorithm=name,
        tonnes=tonnes,
        cost=each(Period.cost, tonnes, extra_cost),
        running_time=each(Period.running_time, tonnes),
        objective=objective,
        gap=gap,
        n_eval=n_eval,
        seed=None if seed is None else int(seed),
        short_periods=short,
    )
    require_valid(plan)
    return plan


def binding_limits(site: Site, *, shortfall: bool = False) -> list[BindingLimit]:
    """The limits that the exact plan runs into, period by period, and what easing each is worth."""
    require_site(site)
    return binding_limits_of(_solved(site, bool(shortfall)))


@lru_cache(maxsize=2)  # the baseline, the heuristics and the limits all start from the optimum
def _solved(site: Site, shortfall: bool) -> list[Solution]:
    return exact(periods_of(site), shortfall=shortfall)


def require_site(site: Site) -> None:
    if not isinstance(site, Site):
        raise InputError(f"Expected a Site, not {site!r:.80}. read_site(path) reads one.")


def _search(
    period: Period, algorithm: Any, extra_cost: ExtraCost | None, seed: int, budget: int | None
) -> tuple[Array, int]:
    problem = MineWaterProblem(period, extra_cost=extra_cost)
    own_seed = int(np.random.SeedSequence([seed, period.index]).generate_state(1)[0])
    result = hybridplug.minimize(
        problem, algorithm, seed=own_seed, budget=budget, keep_points=False
    )
    if result.X is None:
        raise InputError(f"extra_cost gave no finite number in {period.name!r}.")
    if not result.feasible:
        raise HybridplugError(
            f"The search found no plan for {period.name!r} within the pools' limits in "
            f"{result.n_eval:,} evaluations, though one exists. Raise the budget, or use {EXACT!r}."
        )
    return problem.allocation(result.X), result.n_eval


def require_valid(plan: Plan) -> None:
    if broken := violations(plan.site, plan.tonnes, shortfall=bool(plan.short_periods)):
        shown = broken if len(broken) <= 10 else [*broken[:10], "and more."]
        message = f"The {plan.algorithm} plan breaks the site's limits."
        raise HybridplugError("\n- ".join([message, *shown]))


def ratio(part: Any, whole: Any) -> Array:
    """`part / whole`, and 0 where there is no whole."""
    return np.divide(part, whole, out=np.zeros(np.shape(part)), where=np.asarray(whole) != 0)
