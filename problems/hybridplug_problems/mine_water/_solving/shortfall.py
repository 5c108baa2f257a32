"""Cutting a period that has no plan down to what can be met.

In order of importance: miss the soft limits by as little as possible, serve each priority before
the next, and let points of one priority go short by equal shares as far as their pools allow.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from hybridplug_problems.mine_water._model.period import STAGE, Period, objective_per_tonne
from hybridplug_problems.mine_water._model.site import Array, Mask
from hybridplug_problems.mine_water._solving.linear import Programme, solve

_NOISE = 1e-9


def what_can_be_met(period: Period, per_tonne: Array | None = None) -> Period:
    lp = _WithShortfall(period)
    must_miss = False
    if (period.bounds < 0).any():  # otherwise delivering nothing keeps every limit
        least_missed = lp.least(lp.row(missed=1))
        lp.hold(lp.row(missed=1), least_missed.x)
        must_miss = least_missed.fun > _NOISE
    if not must_miss:
        lp.ceiling[lp.missed] = 0

    rank = np.unique(period.site.priority[lp.needy], return_inverse=True)[1]
    # The flows form a network, in which a tonne for one point displaces at most a tonne for one
    # other. So any falling weights give strict priorities, and none needs to be huge.
    weight = rank.max(initial=0) + 1 - rank
    best = lp.least(lp.row(short=weight * lp.need))

    short = best.x[lp.short]
    lp.ceiling[lp.short] = short.clip(0, 1)
    reachable = lp.shares @ (best.lower.marginals[lp.routes] <= _NOISE * lp.load) > 0
    sharing = np.zeros(len(short), dtype=bool)
    for level in np.unique(rank[short > _NOISE]):
        peers = (rank == level) & reachable
        if peers.sum() > 1 and short[peers].min() < 1 - _NOISE:
            lp.hold(lp.row(short=peers * lp.need), best.x)
            sharing |= peers
    lp.ceiling[lp.short] = np.where(sharing, 1, lp.ceiling[lp.short])
    while sharing.any():
        sharing &= ~lp.level_down(sharing)

    missed = np.zeros(len(period.bounds))
    if must_miss:  # the cost decides which limits are the ones to miss
        per_tonne = objective_per_tonne(period.site) if per_tonne is None else per_tonne
        costs = per_tonne[lp.pool, lp.point]
        best = lp.least(lp.row(routes=costs / (costs.max(initial=0) or 1) * lp.load))
        missed[lp.rows] = lp.misses @ _without_noise(best.x[lp.missed]) / lp.unit
    demand = period.demand.copy()
    demand[lp.needy] *= _without_noise(1 - _without_noise(lp.ceiling[lp.short]))
    routes = period.routes & (demand > 0)
    bounds = period.bounds + missed * (1 + 1e-13)  # rounding must not leave a limit just missed
    return replace(period, demand=demand, routes=routes, bounds=bounds, missed=missed)


def _without_noise(values: Array) -> Array:
    return np.where(values > 1e-12, values, 0)


class _WithShortfall(Programme):
    """After the routes: each point's share short, each soft limit's miss, and the worst share."""

    def __init__(self, period: Period) -> None:
        super().__init__(period)
        self._period = period
        self.need = period.demand[self.needy] * self.unit
        soft, is_stage = period.limits.soft[self.rows], period.limits.kind[self.rows] == STAGE
        # Inflow that one stage turns away reaches no later one, so the stages share one miss.
        self.misses = np.c_[np.eye(len(soft))[:, soft & ~is_stage], soft & is_stage]
        routes, points = len(self.pool), len(self.need)
        self.routes, self.short = slice(routes), slice(routes, routes + points)
        self.missed = slice(routes + points, -1)
        self.ceiling = np.full(routes + points + self.misses.shape[1] + 1, np.inf)
        rest = sparse.csc_array((points, self.misses.shape[1] + 1))
        beside = np.c_[np.zeros((len(soft), points)), -self.misses, np.zeros(len(soft))]
        self._upper = sparse.hstack([self.limits, sparse.csc_array(beside)])
        self._equal = sparse.hstack([self.shares, sparse.eye_array(points, format="csc"), rest])

    def row(self, *, routes: Any = 0, short: Any = 0, missed: Any = 0, worst: Any = 0) -> Array:
        row = np.empty(len(self.ceiling))
        row[self.routes], row[self.short], row[self.missed], row[-1] = routes, short, missed, worst
        return row

    def hold(self, row: Array, x: Array) -> None:
        """From here on, `row` may come to no more than it does at `x`."""
        self._upper = sparse.vstack([self._upper, sparse.csr_array(row[None])])
        self.bounds = np.r_[self.bounds, row @ x]

    def least(self, costs: Array, at_most_zero: Any = None) -> Any:
        upper = self._upper if at_most_zero is None else sparse.vstack([self._upper, at_most_zero])
        return solve(
            self._period,
            costs,
            A_ub=upper,
            b_ub=np.pad(self.bounds, (0, upper.shape[0] - len(self.bounds))),
            A_eq=self._equal,
            b_eq=np.ones(len(self.need)),
            bounds=np.c_[np.zeros(len(costs)), self.ceiling],
        )

    def level_down(self, sharing: Mask) -> Mask:
        """Make the worst share short among `sharing` least, and fix the points that bear it."""
        points = np.flatnonzero(sharing)
        column, row = self.short.start + points, np.arange(len(points))
        under_the_worst = sparse.csr_array(
            (
                np.repeat([1.0, -1.0], len(row)),
                (np.r_[row, row], np.r_[column, np.full_like(row, len(self.ceiling) - 1)]),
            )
        )
        result = self.least(self.row(worst=1), under_the_worst)
        worst, duals = result.x[-1], -result.ineqlin.marginals[-len(row) :]
        bearing = (duals >= min(duals.max(), _NOISE)) | (worst <= _NOISE)
        self.ceiling[column[bearing]] = np.clip(worst, 0, 1)
        return np.isin(np.arange(len(sharing)), points[bearing])
