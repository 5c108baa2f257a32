"""Calls a pymoo problem, keeping what pymoo's own way would lose: masks, text, ragged entries."""

from contextlib import suppress
from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from hybridplug._problem.facts import RESIDUALS, Facts, MissingOutput, Sizes, facts_of, numbers
from hybridplug._problem.points import Array
from hybridplug._problem.question import Question

Rows = tuple[Array, list[Facts] | None]
_WAY_IN = ("evaluate", "do", "_evaluate_elementwise", "_evaluate_vectorized")


def has_own_way_in(problem: Problem) -> bool:
    """Whether more than `_evaluate` stands between a point and its values."""
    return _wraps_calls(problem) or any(_overrides(problem, name) for name in _WAY_IN)


def _wraps_calls(problem: Problem) -> bool:
    changes = problem.callback or problem.replace_nan_values_by is not None
    return bool(changes) or _overrides(problem, "evaluate")


def _overrides(problem: Problem, name: str) -> bool:
    return getattr(getattr(problem, name), "__func__", None) is not getattr(Problem, name)


def call_problem(problem: Problem, X: Any, question: Question) -> Rows:
    """Rows of [f, g..., h...] for pymoo's `X`. Only a problem's own way in uses its runner."""
    out: dict[str, Any] = {}
    # As with pymoo's gradients, a problem can tell from `out` whether residuals are wanted.
    wanted = ["residuals"] * question.goal.fits
    asked = ["F", "G", "H", *wanted]
    if _wraps_calls(problem):
        out = problem.evaluate(X, return_values_of=asked, return_as_dictionary=True)
    elif has_own_way_in(problem):
        out = problem.do(X, asked)
    elif problem.elementwise:
        function = problem.elementwise_func(problem, (), {})
        out = _by_name([function(x) for x in X])
    else:
        out = dict.fromkeys([*(name for name, size in _sizes(problem).items() if size), *wanted])
        problem._evaluate(X, out)  # noqa: SLF001 - pymoo's protocol
        for name in _sizes(problem).keys() & out.keys():
            if isinstance(out[name], list):  # pymoo reads a list as columns
                out[name] = np.column_stack([_floats(name, column) for column in out[name]])
    return _read(problem, out, len(X), question)


def call_evaluator(evaluator: Any, problem: Problem, X: Any, question: Question) -> Rows:
    population = Population.new(X=X)
    evaluator.eval(problem, population)
    members = [{"F": one.F, "G": one.G, "H": one.H, **one.data} for one in population]
    if all(isinstance(member.get("details"), Facts) for member in members):
        raw = np.hstack(population.get("F", "G", "H"))
        return raw, [member["details"] for member in members]
    return _read(problem, _by_name(members), len(X), question)


def read_element(problem: Problem, out: dict[str, Any], question: Question) -> Rows:
    """What an elementwise problem set for one point."""
    return _read(problem, _by_name([out]), 1, question)


def _by_name(members: list[dict[str, Any]]) -> dict[str, Any]:
    names = dict.fromkeys(name for member in members for name in member)
    return {name: [member.get(name) for member in members] for name in names}


def _sizes(problem: Problem) -> dict[str, int]:
    return {"F": problem.n_obj, "G": problem.n_ieq_constr, "H": problem.n_eq_constr}


def _floats(name: str, value: Any) -> Array:
    return numbers(np.nan if value is None else value, f"The problem's {name}")


def _read(problem: Problem, out: dict[str, Any], n: int, question: Question) -> Rows:
    sizes, goal = _sizes(problem), question.goal
    columns = [_table(name, out.get(name), n, size) for name, size in sizes.items() if size]
    raw = np.concatenate(columns, axis=1)
    if goal.sign < 0:
        raw[:, : goal.n_obj] *= -1
    further = {k: value for k, value in out.items() if k not in sizes and value is not None}
    if not further and not goal.fits:
        return raw, None
    residuals = further.pop("residuals", None) if goal.fits else None
    if goal.fits and residuals is None:
        raise MissingOutput('For least_squares, a problem sets out["residuals"].')
    listed = []
    for i, row in enumerate(raw):
        facts, count = facts_of({k: _entry(value, i, n) for k, value in further.items()}), None
        if goal.fits:
            own = _entry(residuals, i, n)
            facts.arrays[RESIDUALS] = numbers(own, 'out["residuals"]', complex_too=True)
            row[0], count = goal.judge(facts)
        facts.sizes = Sizes(sizes["G"], sizes["H"], count)
        listed.append(question.facts_of(row, sizes["G"], facts))
    return raw, listed


def _table(name: str, value: Any, n: int, size: int) -> Array:
    array = _floats(name, value)
    if array.size == n * size:
        return array.reshape(n, size)
    if not np.isfinite(array).any():
        return np.full((n, size), np.nan)
    raise ValueError(f"the problem set {name} to {array.size} values, not {n} times {size}")


def _entry(value: Any, i: int, n: int) -> Any:
    """One point's share of an entry of `out`; all of it if it has no row for each point."""
    with suppress(Exception):  # an entry that is only kept may be anything
        if (isinstance(value, list | tuple) or value.ndim > 0) and len(value) == n:
            return getattr(value, "iloc", value)[i]
    return value
