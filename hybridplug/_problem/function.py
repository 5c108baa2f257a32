"""A plain function with its variables, outputs and constraints, as a pymoo problem."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pymoo.core.problem import ElementwiseProblem

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._problem.bounds import pymoo_variables, read_bounds
from hybridplug._problem.constraints import read_constraints
from hybridplug._problem.goal import Goal
from hybridplug._problem.points import Array
from hybridplug._problem.values import (
    RESIDUALS,
    Details,
    MissingOutput,
    UnusableValue,
    as_outputs,
    details_of,
    numbers,
)


class FunctionProblem(ElementwiseProblem):
    """Until a call shows otherwise, a constraint with single limits is taken to have one value."""

    def __init__(
        self,
        function: Callable[..., Any],
        bounds: Any,
        args: tuple[Any, ...] = (),
        constraints: Any = (),
        integrality: Any = None,
        objective: str | None = None,
        goal: Goal | None = None,
    ) -> None:
        self.function, self.args, self.goal = function, args, goal or Goal()
        self.domain = read_bounds(bounds, integrality, getattr(function, "variable_names", None))
        self.constraints = read_constraints(constraints, self.domain)
        self.objective, self._sign = objective, self.goal.sign
        self._check_output_names()
        self.sized = all(constraint.sized for constraint in self.constraints)
        g, h = self._joined([np.zeros(c.lower.size) for c in self.constraints])
        super().__init__(
            n_var=self.domain.n_var,
            n_ieq_constr=len(g),
            n_eq_constr=len(h),
            xl=self.domain.lower,
            xu=self.domain.upper,
            vars=pymoo_variables(self.domain) if self.domain.named else None,
        )

    def name(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def call(self, x: Array) -> tuple[Array, Details | None]:
        value = self.function(self.domain.point(x), *self.args)
        if self.objective or self.constraints or self.goal.fits or not isinstance(value, float):
            return self.read(x, value)
        return np.array([self._sign * value]), None

    def read(self, x: Array, value: Any) -> tuple[Array, Details]:
        """The row of [f, g..., h...] and the rest, for what the function returned at `x`."""
        outputs = as_outputs(value) if self.objective or isinstance(value, Mapping) else None
        details = details_of(outputs or {})
        try:
            if self.objective is None:
                f = self.goal.read(value, details)
            elif outputs is None:
                if np.isfinite(numbers(value, "The objective")).any():
                    raise UnusableValue(
                        f"objective={self.objective!r} names an output, but the function returned "
                        f"{value!r:.80}. Return a dict of outputs by name."
                    )
                return np.array([np.nan]), details
            else:
                who = f"The output {self.objective!r}"
                f = self.goal.read(_output(outputs, self.objective), details, who)
                if RESIDUALS in details.vectors:
                    details.vectors.pop(self.objective, None)
            g, h = self.constraint_values(x, outputs or {})
        except UnusableValue as error:
            error.details = details
            raise
        sized = Details(details.outputs, details.vectors, (len(g), len(h)))
        return np.concatenate([f, g, h]), sized

    def constraint_values(self, x: Array, outputs: Mapping[str, Any]) -> tuple[Array, Array]:
        return self._joined(
            [
                numbers(_output(outputs, c.output), c.title.capitalize())
                if c.output
                else c.measure(x, self.domain)
                for c in self.constraints
            ]
        )

    def _joined(self, values: list[Array]) -> tuple[Array, Array]:
        inequalities, equalities = [np.empty(0)], [np.empty(0)]
        for constraint, measured in zip(self.constraints, values, strict=True):
            g, h = constraint.split(measured)
            inequalities.append(g)
            # A kept equality holds at every call, and a column of zeros would mislead solvers.
            if not constraint.kept:
                equalities.append(h)
        return np.concatenate(inequalities), np.concatenate(equalities)

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        point = (
            self.domain.encode(x, "X")[0] if isinstance(x, Mapping) else np.array(x, dtype=float)
        )
        row, details = self.read(point, self.function(self.domain.point(point), *self.args))
        if not np.isfinite(row).all():
            row = row if len(row) == 1 + self.n_constr else np.full(1 + self.n_constr, np.nan)
        elif details.sizes:
            self.n_ieq_constr, self.n_eq_constr = details.sizes
        f, g, h = np.split(row, [1, 1 + self.n_ieq_constr])
        out.update(F=f, G=g, H=h, details=details)

    def _check_output_names(self) -> None:
        if not (self.objective is None or (isinstance(self.objective, str) and self.objective)):
            raise InputError(
                f"objective is the name of one of the function's outputs, not {self.objective!r}."
            )
        limited = [c.output for c in self.constraints if c.output]
        offered = getattr(self.function, "output_names", None)
        if self.objective is None and (limited or offered):
            raise InputError(
                "The function has named outputs, so say which one is to be optimised: "
                "objective='its name'."
            )
        for name in (self.objective, *limited):
            if offered and name not in offered:
                raise unknown_name("output", name, offered)


def _output(outputs: Mapping[str, Any], name: str) -> Any:
    if name not in outputs:
        raise MissingOutput(str(unknown_name("output", name, map(str, outputs))))
    return np.nan if outputs[name] is None else outputs[name]
