"""A plain function with its variables, outputs and constraints, as a pymoo problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from pymoo.core.problem import ElementwiseProblem

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._problem.bounds import pymoo_variables, read_bounds, spread_over
from hybridplug._problem.constraints import read_constraints
from hybridplug._problem.facts import VALUE, Facts, UnusableValue, as_outputs, facts_of, numbers
from hybridplug._problem.formulas import Formulas
from hybridplug._problem.goal import Goal
from hybridplug._problem.points import Array
from hybridplug._problem.question import Question

DESCRIPTION = ("bounds", "args", "objective", "constraints", "integrality")
"""The arguments that describe a plain function. A pymoo problem carries its own description."""


class Described(ABC):
    """An objective that brings its own names and formulas, as a program does."""

    name: str

    @abstractmethod
    def described(self, variables: Mapping[str, Any] | None) -> tuple[Sequence[str], Formulas]:
        """Its variables and formulas, given the bounds if they have names."""

    @abstractmethod
    def subtracted(self, output: str | None) -> Array | None:
        """The measurements that have been taken from this output."""


class FunctionProblem(ElementwiseProblem):
    def __init__(
        self,
        function: Callable[..., Any],
        bounds: Any = None,
        args: Any = (),
        constraints: Any = (),
        integrality: Any = None,
        objective: Any = None,
        goal: Goal | None = None,
        x0: Any = None,
        formulas: Formulas | None = None,
    ) -> None:
        self.function, self.args = function, args if isinstance(args, tuple) else (args,)
        names = getattr(function, "variable_names", None)
        if isinstance(function, Described):
            names, formulas = function.described(bounds if isinstance(bounds, Mapping) else None)
        domain = read_bounds(spread_over(bounds, x0, names, integrality), integrality, names)
        goal = (goal or Goal()).of_outputs(objective)
        has_data = goal.fits and isinstance(function, Described)
        self.question = question = Question(
            function.name if isinstance(function, Described) else self.name(),
            domain,
            goal,
            read_constraints(constraints, domain),
            formulas=formulas or Formulas(),
            data=function.subtracted(goal.output) if has_data else None,  # type: ignore[attr-defined]
        )
        self._check_output_names()
        self._plain = not (objective or question.constraints or question.goal.fits)
        layout = question.layout()
        super().__init__(
            n_var=domain.n_var,
            n_obj=layout.n_obj,
            n_ieq_constr=layout.n_ieq,
            n_eq_constr=layout.n_eq,
            xl=domain.lower,
            xu=domain.upper,
            vars=pymoo_variables(domain) if domain.named else None,
        )

    def name(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def __fingerprint__(self) -> list[Any]:
        """What makes the facts. Bounds, limits and weights only ask about them."""
        return [self.function, self.args, *(c.function for c in self.question.constraints if c.key)]

    def call(self, x: Array) -> tuple[Array, Facts | None]:
        value = self.function(self.question.domain.point(x), *self.args)
        if self._plain and type(value) in (float, np.float64):
            return np.array([self.question.goal.sign * value]), None
        return self.read(x, value)

    def read(self, x: Array, value: Any, question: Question | None = None) -> tuple[Array, Facts]:
        """The row of [f..., g..., h...] and the facts, for what the function returned at `x`."""
        question = question or self.question
        goal = question.goal
        outputs = as_outputs(value) if goal.outputs or isinstance(value, Mapping) else None
        facts = facts_of(outputs or {})
        try:
            if not goal.outputs:
                facts.arrays[goal.key] = numbers(value, "The objective", goal.fits)
            elif outputs is None:
                facts.arrays[VALUE] = numbers(value, "The objective")
                if np.isfinite(facts.arrays[VALUE]).any():
                    raise UnusableValue(
                        f"objective names the output {goal.outputs[0]!r}, but the function "
                        f"returned {value!r:.80}. Return a dict of outputs by name."
                    )
            return question.judge(x, facts), facts
        except UnusableValue as error:
            clearer = _fault_of_outputs(outputs or {}, question) or error
            clearer.facts = facts
            raise clearer from None

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        domain = self.question.domain
        point = domain.encode(x, "X")[0] if isinstance(x, Mapping) else np.array(x, dtype=float)
        row, facts = self.read(point, self.function(domain.point(point), *self.args))
        if not np.isfinite(row).all():
            width = self.n_obj + self.n_constr
            row = row if len(row) == width else np.full(width, np.nan)
        elif facts.sizes:
            self.n_ieq_constr, self.n_eq_constr = facts.sizes[:2]
        f, g, h = np.split(row, [self.n_obj, self.n_obj + self.n_ieq_constr])
        out.update(F=f, G=g, H=h, details=facts)

    def _check_output_names(self) -> None:
        limited, offered = self.question.limited, getattr(self.function, "output_names", None)
        formulas = self.question.formulas
        if not self.question.goal.outputs and (limited or offered):
            raise InputError(
                "The function has named outputs, so say which one is to be optimised: "
                "objective='its name'."
            )
        for name in (*self.question.goal.outputs, *limited):
            if not formulas.inputs.get(name, True):
                raise InputError(
                    f"The formula {name!r} uses no variable or output, so it is fixed."
                )
            if offered and name not in offered and name not in formulas:
                raise unknown_name("output", name, [*offered, *formulas.given])


def _fault_of_outputs(outputs: Mapping[str, Any], question: Question) -> UnusableValue | None:
    """Facts keep as text what is no number. Its own form tells better what is wrong with it."""
    goal = question.goal
    try:
        for name in (n for n in (*goal.outputs, *question.limited) if outputs.get(n) is not None):
            numbers(outputs[name], f"The output {name!r}", goal.fits and name == goal.output)
    except UnusableValue as error:
        return error
    return None
