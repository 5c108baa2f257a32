"""The problem as a plain pymoo algorithm sees it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymoo.core.problem import Problem
from pymoo.core.variable import Real

from hybridplug._problem.objective import Objective
from hybridplug._problem.points import Array

_SHOWN = ("n_var", "n_obj", "n_ieq_constr", "n_eq_constr", "xl", "xu", "vtype", "data")


class Axes:
    """pymoo knows neither logarithmic nor open ranges, so it sees those as running from 0 to 1."""

    def __init__(self, objective: Objective) -> None:
        self._space, self._domain = objective.space, objective.domain
        domain = objective.domain
        self.bent = (
            domain.log | np.isinf(domain.lower) | np.isinf(domain.upper)
        ) & self._space.free
        self.lower = np.where(self.bent, 0.0, domain.lower)
        self.upper = np.where(self.bent, 1.0, domain.upper)

    def read(self, X: Any) -> tuple[Array, Any]:
        """The algorithm's points as rows in the user's units, and in the form the problem takes."""
        asked = np.array(
            [self._domain.row_of(x, "X") for x in X] if _are_dicts(X) else X, dtype=float
        )
        # Without the steps, it would solve an easier problem than its rivals.
        rows = self._domain.snapped(asked)
        if self.bent.any():
            real = self._space.to_real(np.clip(asked[:, self._space.free], 0.0, 1.0), complete=True)
            rows[:, self.bent] = real[:, self.bent]
        rows = self._domain.rested(rows)
        as_asked = np.array_equal(rows, asked) and _are_dicts(X) == self._domain.named
        rounded = self._domain.integer.any() and X.dtype.kind == "f"
        return rows, X if as_asked and not rounded else self._domain.decode(rows)

    def show(self, rows: Array, like: Any) -> Any:
        """Rows in the user's units, in the form of the algorithm's points."""
        shown = rows.copy()
        shown[:, self.bent] = self._space.to_unit(rows)[:, self.bent[self._space.free]]
        return (
            self._domain.decode(shown, complete=True)
            if _are_dicts(like)
            else shown.astype(like.dtype)
        )

    def inside(self, rows: Array) -> NDArray[np.bool_]:
        lower, upper = self._space.lower, self._space.upper
        rounding = 1e-12 * (np.abs(lower) + np.abs(upper))
        return ((lower - rounding <= rows) & (rows <= upper + rounding)).all(axis=1)


class StandInProblem(Problem):
    """Looks like the problem, and sends its calls elsewhere."""

    def __init__(self, objective: Objective, axes: Axes, send: Callable[..., Any]) -> None:
        problem = objective.problem
        super().__init__(requires_kwargs=problem.requires_kwargs, strict=problem.strict)
        for name in _SHOWN:
            setattr(self, name, getattr(problem, name))
        if axes.bent.any():
            self.xl, self.xu = axes.lower, axes.upper
            if objective.domain.named:
                listed = zip(problem.vars.items(), axes.bent, strict=True)
                self.vars = {k: Real(bounds=(0, 1)) if bent else v for (k, v), bent in listed}
        self._problem, self._send = problem, send

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._problem, name)

    def do(self, X: Any, return_values_of: list[str], *args: Any, **kwargs: Any) -> dict[str, Any]:
        return self._send(X, return_values_of, *args, **kwargs)

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out.update(self.do(x, list(out), *args, **kwargs))

    def _calc_pareto_front(self, *args: Any, **kwargs: Any) -> Any:
        # For its display, pymoo would download the front of several objectives.
        return self._problem.pareto_front(*args, **kwargs) if self.n_obj == 1 else None

    def _calc_pareto_set(self, *args: Any, **kwargs: Any) -> Any:
        return self._problem.pareto_set(*args, **kwargs)


def _are_dicts(X: Any) -> bool:
    return X.dtype == object and len(X) > 0 and isinstance(X[0], dict)
