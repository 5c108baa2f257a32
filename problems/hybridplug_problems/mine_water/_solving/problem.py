"""One period of a site as a pymoo problem."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymoo.core.problem import Problem

from hybridplug import InputError
from hybridplug_problems.mine_water._model.period import ExtraCost, Period
from hybridplug_problems.mine_water._model.site import Array
from hybridplug_problems.mine_water._solving.exact import exact

MAX_VARIABLES = 2_000

# A plan that fills a pool exactly must not turn infeasible by rounding.
_ROUNDING = 1e-9


class MineWaterProblem(Problem):
    """Minimise Eq. 6. Only the pools' limits (Eq. 9) are left as constraints.

    G holds each pool's excess over its upper limit, then each pool's lack against its lower one,
    then any stages' excess over their speed and, with bought water, the excess over the inflow.
    All are shares of the period's demand. With a `penalty` they go into F (Eqs. 10 and 11).
    """

    def __init__(
        self, period: Period, *, extra_cost: ExtraCost | None = None, penalty: float | None = None
    ) -> None:
        if penalty is not None and not 0 < penalty < math.inf:
            raise InputError(f"penalty must be a positive number, not {penalty!r}.")
        self.site, self.period = period.site, period.index
        self._model, self._extra_cost, self._penalty = period, extra_cost, penalty
        self._encoding = _ShareEncoding(period)
        if self._encoding.n_var > MAX_VARIABLES:
            raise InputError(
                f"{period.name!r} has {self._encoding.n_var:,} variables, and the limit for a "
                f"heuristic is {MAX_VARIABLES:,}. Use the exact solver."
            )
        # Solved now, so that an impossible period is explained before any search begins.
        self._optimum = exact([period])[0].tonnes
        # Without bought water every allocation takes the same share of the inflow, the last row.
        self._n_limits = len(period.bounds) - (not self.site.bought.any())
        has_choice = period.routes.sum(axis=0).max() > 1
        super().__init__(
            n_var=self._encoding.n_var,
            n_obj=1,
            n_ieq_constr=self._n_limits if penalty is None else 0,
            xl=0.0,
            xu=float(has_choice),
            vtype=float,
        )

    def allocation(self, x: ArrayLike) -> Array:
        """The tonnes from each pool (rows) to each point (columns) that `x` stands for."""
        points = np.asarray(x, dtype=float)
        if points.shape[-1:] != (self.n_var,):
            raise InputError(f"x must hold {self.n_var} numbers, not the shape {points.shape}.")
        return self._encoding.decode(points)

    def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        model, tonnes = self._model, self._encoding.decode(x)
        room = model.room(tonnes)[:, : self._n_limits]
        g = np.where(np.isinf(room), -1, -room / model.scale - _ROUNDING)
        out["F"] = model.objective(tonnes, self._extra_cost)
        if self._penalty is None:
            out["G"] = g
        else:
            out["F"] += self._penalty * (np.maximum(g, 0) ** 2).sum(axis=1)

    def _calc_pareto_front(self, *args: Any, **kwargs: Any) -> Array | None:
        return None if self._extra_cost else self._model.objective(self._optimum).reshape(1, 1)

    def _calc_pareto_set(self, *args: Any, **kwargs: Any) -> Array | None:
        return None if self._extra_cost else self._encoding.encode(self._optimum)[None]


class _ShareEncoding:
    """A point's usable pools, in treatment order, each take a share of what is still unserved.

    The last takes the rest, so a point with k pools has k - 1 variables. Every allocation that
    meets demand and quality can be reached, and no cost is used in doing so.
    """

    def __init__(self, period: Period) -> None:
        self._demand = period.demand
        pools_to_come = np.cumsum(period.routes[::-1], axis=0)[::-1]
        self._last = period.routes & (pools_to_come == 1)
        # Ordered by point, so that a crossover keeps a point's variables together.
        self._point, self._pool = np.nonzero((period.routes & ~self._last).T)
        self.n_var = max(len(self._pool), 1)  # pymoo needs one even where nothing is left to choose

    def decode(self, x: Array) -> Array:
        """From (..., n_var) to tonnes of shape (..., pools, points)."""
        share = np.zeros((*x.shape[:-1], *self._last.shape)) + self._last
        if len(self._pool):
            share[..., self._pool, self._point] = np.clip(x, 0, 1)
        unserved = np.cumprod(1 - share[..., :-1, :], axis=-2)
        share[..., 1:, :] *= unserved
        return share * self._demand

    def encode(self, tonnes: Array) -> Array:
        """A point that decodes to the (pools, points) allocation."""
        if not len(self._pool):
            return np.zeros(1)
        unserved = np.cumsum(tonnes[::-1], axis=0)[::-1]
        share = np.divide(tonnes, unserved, out=np.zeros_like(tonnes), where=unserved > 0)
        return share[self._pool, self._point]
