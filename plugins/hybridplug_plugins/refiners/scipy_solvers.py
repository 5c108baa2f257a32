"""SciPy's local solvers as refiners."""

import math
from abc import abstractmethod
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Gt, Interval

from hybridplug import Point, Points, Refiner, Search
from hybridplug_plugins._shared import Array, outputs_of, replaced

Tolerance = Annotated[float, Gt(0)]
Difference = Annotated[float, Interval(gt=0, le=0.1)]

# Inequalities have no tolerance, so solvers aim this far inside them.
MARGIN = 1e-10


class _SciPySolver(Refiner):
    method: ClassVar[str]

    @abstractmethod
    def _options(self, dim: int, scale: float) -> dict[str, Any]: ...

    def _solver(self) -> Any:
        return self.method

    def refine(self, search: Search, start: Point, scale: float) -> str:
        from scipy.optimize import minimize

        difference = getattr(self, "difference", 0.0)
        view = _Scaled(search, start, scale, self.handles_constraints, difference)
        if not len(view.x0):
            return "there is no real variable to refine"

        def column(which: int | slice, sign: float = 1.0, margin: float = 0.0) -> dict[str, Any]:
            return {
                "fun": lambda x: sign * view.row(x)[which] - margin,
                "jac": (lambda x: sign * view.jacobian(x)[which]) if difference else None,
            }

        constraints, first_h = [], 1 + search.n_ieq
        if self.handles_constraints and search.n_ieq:
            constraints.append({"type": "ineq", **column(slice(1, first_h), -1.0, MARGIN)})
        if self.handles_constraints and search.n_eq:
            constraints.append({"type": "eq", **column(slice(first_h, None))})
        result = minimize(
            x0=view.x0,
            method=self._solver(),
            bounds=[(0.0, 1.0)] * len(view.x0),
            constraints=constraints,
            options=self._options(len(view.x0), scale),
            **column(0),
        )
        return "converged" if result.success else f"{self.method} stopped: {result.message}"


class SLSQP(_SciPySolver):
    """Sequential quadratic programming on finite differences, for smooth, constrained problems."""

    method = "SLSQP"
    handles_constraints = True

    tol: Tolerance = 1e-14
    difference: Difference = 1e-8
    """The finite-difference step, as a share of each range. Raise it for rounded output."""

    def _options(self, dim: int, scale: float) -> dict[str, Any]:
        return {"ftol": self.tol, "maxiter": 100 + 50 * dim}


class LBFGSB(_SciPySolver):
    """Limited-memory BFGS on finite differences, for smooth problems with many variables."""

    method = "L-BFGS-B"

    tol: Tolerance = 1e-14
    difference: Difference = 1e-8
    """The finite-difference step, as a share of each range. Raise it for rounded output."""

    def _options(self, dim: int, scale: float) -> dict[str, Any]:
        return {"ftol": self.tol, "gtol": 1e-10}


class Powell(_SciPySolver):
    """Line searches along conjugate directions, without derivatives."""

    method = "Powell"

    x_tol: Tolerance = 1e-8

    def _options(self, dim: int, scale: float) -> dict[str, Any]:
        return {"xtol": self.x_tol, "ftol": 1e-12}


class COBYQA(_SciPySolver):
    """Quadratic models in a trust region: few evaluations, no derivatives, and constraints."""

    method = "COBYQA"
    handles_constraints = True

    x_tol: Tolerance = 1e-8

    def _options(self, dim: int, scale: float) -> dict[str, Any]:
        return {"radius_init": scale, "radius_final": min(self.x_tol, scale)}

    def _solver(self) -> Any:
        # SciPy's method="COBYQA" holds a global lock while the objective runs, so a second run
        # in the same thread would wait for ever. This package is the solver that SciPy bundles.
        from cobyqa import minimize
        from scipy.optimize import Bounds, NonlinearConstraint

        def solve(fun: Any, x0: Any, constraints: Any, **given: Any) -> Any:
            options = {name: given[name] for name in ("radius_init", "radius_final")}
            box = Bounds(0 * x0, 0 * x0 + 1)
            upper = {"ineq": math.inf, "eq": 0.0}
            limits = [NonlinearConstraint(c["fun"], 0.0, upper[c["type"]]) for c in constraints]
            return minimize(fun, x0, bounds=box, constraints=limits, options=options)

        return solve


class _Scaled:
    """Gives rows of [objective, g..., h...] over the real variables; integers stay as they start.

    Each column is divided by its slope over the first step, so units do not matter. Asking for
    a point again is free, since the search remembers it.
    """

    def __init__(
        self, search: Search, start: Point, scale: float, with_constraints: bool, difference: float
    ) -> None:
        self._search, self._start = search, start
        self._with_constraints, self._difference = with_constraints, difference
        self._real = (search.steps == 0) & search.used(start.x)
        self.x0 = start.x[self._real]
        origin = self._columns(Points.concat([start]))[0]
        self._units = np.ones(len(origin))
        self._offset = np.where(np.arange(len(origin)) == 0, origin, 0.0)
        if len(self.x0):
            slopes = np.hypot.reduce(self.jacobian(self.x0, scale), axis=1, initial=0.0)
            self._units = np.where(slopes > 0, slopes, 1.0)

    def row(self, x: Array) -> Array:
        row = self._rows(x[None])[0]
        # An invalid point looks like a wall, steep enough to turn any line search back.
        return np.where(np.isfinite(row), row, 1e3)

    def jacobian(self, x: Array, step: float | None = None) -> Array:
        """One-sided differences, evaluated as one batch."""
        length = step or self._difference
        steps = np.where(x + length <= 1.0, length, -length)
        rows = self._rows(np.vstack([x, x + np.diag(steps)]))
        blocked = ~np.isfinite(rows[1:]).all(axis=1)
        if blocked.any() and np.isfinite(rows[0]).all():
            steps[blocked] *= -1
            rows[1:][blocked] = self._rows((x + np.diag(steps))[blocked])
        with np.errstate(all="ignore"):
            slopes = (rows[1:] - rows[0]).T / steps
        return np.ascontiguousarray(np.where(np.isfinite(slopes), slopes, 0.0))

    def _rows(self, X: Array) -> Array:
        full = replaced(self._start.x, self._real, np.where(np.isfinite(X), X, self.x0))
        with np.errstate(all="ignore"):
            return (self._columns(self._search.evaluate(full)) - self._offset) / self._units

    def _columns(self, points: Points) -> Array:
        return outputs_of(points) if self._with_constraints else points.score[:, None]
