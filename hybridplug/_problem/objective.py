"""A pymoo problem seen as a box and a function from points to rows of [f, g..., h...]."""

import signal
import time
import traceback
from collections.abc import Mapping
from typing import Any

import numpy as np
from pymoo.core.problem import LoopedElementwiseEvaluation, Problem
from pymoo.core.variable import Binary, Choice, Integer

from hybridplug._base.errors import InputError
from hybridplug._problem.batch import Failure, Outcome
from hybridplug._problem.function import FunctionProblem, UnusableValue
from hybridplug._problem.points import Array
from hybridplug._problem.space import Space


class Objective:
    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem, Problem):
            raise InputError(
                f"Expected a pymoo Problem, not {problem!r}. For a plain function use "
                "hybridplug.minimize(function, bounds=...)."
            )
        if problem.n_obj != 1:
            raise InputError(
                f"The problem has {problem.n_obj} objectives, and hybridplug minimises one. "
                "Combine them, or turn the others into constraints."
            )
        self.problem = problem
        self._variables: Mapping[str, Any] | None = getattr(problem, "vars", None)
        self.space = self._read_space()
        self._outputs = (
            ["F"] + ["G"] * bool(problem.n_ieq_constr) + ["H"] * bool(problem.n_eq_constr)
        )
        # Wrappers such as ConstraintsAsPenalty count on being asked for all three.
        plain = getattr(problem.do, "__func__", None) is Problem.do
        self._asked = self._outputs if plain else ["F", "G", "H"]
        # A runner of the user's own spreads a batch over workers, so it gets whole batches too.
        looped = type(problem.elementwise_runner) is LoopedElementwiseEvaluation
        self.takes_batches = not (problem.elementwise and looped)

    @property
    def names(self) -> list[str]:
        given = self._variables or getattr(self.problem, "variable_names", None)
        return list(given or (f"x{i}" for i in range(self.space.n_var)))

    def call(self, x: Array) -> Outcome:
        """Evaluate one point; an exception becomes a Failure."""
        started = time.perf_counter()
        value: Array | Failure
        try:
            if isinstance(self.problem, FunctionProblem):
                value = self.problem.row(x)
            else:
                value = self.rows(x[None])[0]
        except UnusableValue:
            raise
        except (Exception, SystemExit) as error:  # noqa: BLE001 - the run's policy decides
            value = failure_from(error)
        return Outcome(value, time.perf_counter() - started)

    def rows(self, X: Array) -> Array:
        out = self.problem.evaluate(
            self.decode(X), return_values_of=self._asked, return_as_dictionary=True
        )
        for name in self._outputs:
            if out[name].dtype != np.float64:
                raise UnusableValue(
                    f"The problem set {name} to {out[name].flat[0]!r}, not a number."
                )
        return np.concatenate([out[name] for name in self._outputs], axis=1)

    def decode(self, X: Array) -> Any:
        """Rows of numbers as the problem wants them: floats, integers, booleans or dicts."""
        if self._variables:
            variables = self._variables.items()
            return np.array(
                [
                    {name: _decode(var, v) for (name, var), v in zip(variables, x, strict=True)}
                    for x in X
                ]
            )
        return X.astype(self.problem.vtype if _is_whole(self.problem.vtype) else float)

    def encode(self, points: Any, what: str) -> Array:
        """The user's point or points as checked rows of numbers."""
        listed = [points] if isinstance(points, Mapping) else points
        if self._variables and all(isinstance(point, Mapping) for point in listed):
            try:
                points = [
                    [_encode(var, p[name]) for name, var in self._variables.items()] for p in listed
                ]
            except (KeyError, ValueError) as error:
                raise InputError(
                    f"{what} lacks a variable or has an unknown choice: {error}"
                ) from None
        return self.space.checked(points, what)

    def _read_space(self) -> Space:
        problem = self.problem
        if isinstance(problem, FunctionProblem):
            return problem.space
        if self._variables:
            variables = self._variables.values()
            lower, upper = np.array([_bounds(var) for var in variables], dtype=float).T
            whole = [isinstance(var, Integer | Binary | Choice) for var in variables]
            return Space(lower, upper, np.array(whole))
        xl, xu = problem.xl, problem.xu
        if problem.vtype is bool and xl is None and xu is None:
            xl, xu = np.zeros(problem.n_var), np.ones(problem.n_var)
        if xl is None or xu is None:
            raise InputError("The problem's bounds are missing: give it finite xl and xu.")
        lower, upper = np.asarray(xl, dtype=float), np.asarray(xu, dtype=float)
        if not lower.shape == upper.shape == (problem.n_var,):
            raise InputError(
                f"The problem has n_var={problem.n_var}, but its bounds xl and xu have length "
                f"{lower.size} and {upper.size}."
            )
        return Space(lower, upper, np.full(problem.n_var, _is_whole(problem.vtype)))


def failure_from(error: BaseException, shared_with: int = 0) -> Failure:
    """A simulator's sys.exit() is a failed call. A signal handler's is meant for the whole run."""
    if isinstance(error, SystemExit) and _came_from_signal_handler(error):
        raise error
    others = f" (in one vectorised call with {shared_with} more points)" if shared_with else ""
    return Failure("error", f"{type(error).__name__}: {error}{others}", error)


def _came_from_signal_handler(error: BaseException) -> bool:
    handlers = [getattr(signal.getsignal(s), "__code__", None) for s in signal.valid_signals()]
    return any(frame.f_code in handlers for frame, _ in traceback.walk_tb(error.__traceback__))


def _is_whole(vtype: Any) -> bool:
    return isinstance(vtype, type) and issubclass(vtype, int | np.integer | np.bool_)


def _bounds(variable: Any) -> tuple[Any, Any]:
    if isinstance(variable, Choice):
        return 0, len(variable.options) - 1  # type: ignore[arg-type]
    return (0, 1) if isinstance(variable, Binary) else variable.bounds


def _decode(variable: Any, value: float) -> Any:
    if isinstance(variable, Choice):
        return variable.options[int(value)]  # type: ignore[index,call-overload]
    return variable.vtype(value)


def _encode(variable: Any, value: Any) -> Any:
    return list(variable.options).index(value) if isinstance(variable, Choice) else value  # type: ignore[arg-type]
