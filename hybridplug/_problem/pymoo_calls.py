"""Calls a pymoo problem, keeping what pymoo's own way would lose: masks, text, ragged entries."""

from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from hybridplug._problem.goal import Goal
from hybridplug._problem.points import Array
from hybridplug._problem.values import (
    Details,
    MissingOutput,
    UnusableValue,
    as_floats,
    details_of,
)

Rows = tuple[Array, list[Details] | None]
_WAY_IN = ("evaluate", "do", "_evaluate_elementwise", "_evaluate_vectorized")


def has_own_way_in(problem: Problem) -> bool:
    """Whether more than `_evaluate` stands between a point and its values."""
    return _wraps_calls(problem) or any(_overrides(problem, name) for name in _WAY_IN)


def _wraps_calls(problem: Problem) -> bool:
    changes = problem.callback or problem.replace_nan_values_by is not None
    return bool(changes) or _overrides(problem, "evaluate")


def _overrides(problem: Problem, name: str) -> bool:
    return getattr(getattr(problem, name), "__func__", None) is not getattr(Problem, name)


def call_problem(problem: Problem, X: Any, goal: Goal) -> Rows:
    """Rows of [f, g..., h...] for pymoo's `X`. Only a problem's own way in uses its runner."""
    out: dict[str, Any] = {}
    # As with pymoo's gradients, a problem can tell from `out` whether residuals are wanted.
    wanted = ["residuals"] * goal.fits
    if _wraps_calls(problem):
        out = problem.evaluate(
            X, return_values_of=["F", "G", "H", *wanted], return_as_dictionary=True
        )
    elif any(_overrides(problem, name) for name in _WAY_IN):
        out = problem.do(X, ["F", "G", "H", *wanted])
    elif problem.elementwise:
        function = problem.elementwise_func(problem, (), {})
        out = _by_name([function(x) for x in X])
    else:
        out = dict.fromkeys([*(name for name, size in _sizes(problem).items() if size), *wanted])
        problem._evaluate(X, out)  # noqa: SLF001 - pymoo's protocol
        for name in _sizes(problem).keys() & out.keys():
            if isinstance(out[name], list):  # pymoo reads a list as columns
                out[name] = np.column_stack([_floats(name, column) for column in out[name]])
    return _read(problem, out, len(X), goal)


def call_evaluator(evaluator: Any, problem: Problem, X: Any, goal: Goal) -> Rows:
    population = Population.new(X=X)
    evaluator.eval(problem, population)
    members = [{"F": one.F, "G": one.G, "H": one.H, **one.data} for one in population]
    if all(isinstance(member.get("details"), Details) for member in members):
        raw = np.hstack(population.get("F", "G", "H"))
        return raw, [member["details"] for member in members]
    return _read(problem, _by_name(members), len(X), goal)


def read_element(problem: Problem, out: dict[str, Any], goal: Goal) -> Rows:
    """What an elementwise problem set for one point."""
    return _read(problem, _by_name([out]), 1, goal)


def _by_name(members: list[dict[str, Any]]) -> dict[str, Any]:
    names = dict.fromkeys(name for member in members for name in member)
    return {name: [member.get(name) for member in members] for name in names}


def _sizes(problem: Problem) -> dict[str, int]:
    return {"F": 1, "G": problem.n_ieq_constr, "H": problem.n_eq_constr}


def _floats(name: str, value: Any) -> Array:
    if (array := as_floats(value)) is None:
        raise UnusableValue(f"The problem set {name} to {value!r:.80}, which is not numbers.")
    return array


def _read(problem: Problem, out: dict[str, Any], n: int, goal: Goal) -> Rows:
    sizes, columns = _sizes(problem), []
    for name, size in sizes.items():
        if size:
            columns.append(_table(name, out.get(name), n, size))
    raw = np.concatenate(columns, axis=1)
    if goal.sign < 0:
        raw[:, 0] *= -1
    further = {
        name: value for name, value in out.items() if name not in sizes and value is not None
    }
    if not further and not goal.fits:
        return raw, None
    residuals = further.pop("residuals", None) if goal.fits else None
    details = [
        details_of({name: _entry(value, i, n) for name, value in further.items()}) for i in range(n)
    ]
    if goal.fits:
        if residuals is None:
            raise MissingOutput('For least_squares, a problem sets out["residuals"].')
        for i in range(n):
            raw[i, :1] = goal.read(_entry(residuals, i, n), details[i], 'out["residuals"]')
    return raw, details


def _table(name: str, value: Any, n: int, size: int) -> Array:
    array = _floats(name, value)
    if array.size == n * size:
        return array.reshape(n, size)
    if not np.isfinite(array).any():
        return np.full((n, size), np.nan)
    raise ValueError(f"the problem set {name} to {array.size} values, not {n} times {size}")


def _entry(value: Any, i: int, n: int) -> Any:
    """One point's share of an entry of `out`; all of it if it has no row for each point."""
    rows = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    return getattr(value, "iloc", value)[i] if rows and len(value) == n else value
