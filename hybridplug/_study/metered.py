"""Runs a plain pymoo algorithm as pymoo does, while counting its calls from outside."""

import math
from contextlib import suppress
from typing import Any, Self

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

from hybridplug._base.evaluations import Evaluations
from hybridplug._problem.objective import Objective
from hybridplug._problem.points import Array, Ranking
from hybridplug._problem.values import UnusableValue

IDLE_GENERATIONS = 1_000


class _Spent(BaseException):
    """Leaves the algorithm in mid-generation; no `except Exception` of its own can stop that."""


class Meter:
    def __init__(self, problem: Problem, budget: int | None, skip_errors: bool) -> None:
        self.n_eval = self.n_failed = 0
        self._objective, self._budget = Objective(problem), budget
        self._skip_errors = skip_errors
        self._sizes = {"F": 1, "G": problem.n_ieq_constr, "H": problem.n_eq_constr}
        self._points: list[Array] = [np.empty((0, self._objective.space.n_var))]
        self._outputs: list[Array] = [np.empty((0, sum(self._sizes.values())))]

    def __deepcopy__(self, memo: object) -> Self:
        # pymoo copies problems freely, and every copy must draw on the one budget.
        return self

    def run(self, algorithm: Algorithm, seed: int) -> None:
        limit = {} if self._budget is None else {"termination": ("n_eval", self._budget)}
        with suppress(_Spent):
            algorithm.setup(_Metered(self._objective.problem, self), seed=seed, **limit)
            if "seed" in (options := getattr(algorithm, "options", {})):
                # The same numbers as pycma's own, but it takes 0 for "no seed", and threads share.
                options.update(seed=np.nan, randn=np.random.RandomState(seed % 2**32).randn)
            idle = 0
            while algorithm.has_next() and self._left() and idle < IDLE_GENERATIONS:
                before = self.n_eval
                algorithm.next()
                idle = idle + 1 if self.n_eval == before else 0

    def evaluations(self) -> Evaluations:
        """Every call. One outside the bounds is paid for, but has no valid value."""
        space, X = self._objective.space, np.vstack(self._points)
        ranking = Ranking(self._sizes["G"], self._sizes["H"])
        values = ranking.values_of(np.vstack(self._outputs))
        rounding = 1e-12 * (np.abs(space.lower) + np.abs(space.upper))
        inside = (space.lower - rounding <= X) & (space.upper + rounding >= X)
        values[~inside.all(axis=1)] = np.inf
        return ranking.evaluations(X, values, np.zeros(len(X), dtype=np.int32))

    def evaluate(self, X: Any, wanted: list[str], *args: Any, **kwargs: Any) -> dict[str, Any]:
        X = np.array([X]) if isinstance(X, dict) else np.asarray(X)
        paid = X[: int(min(len(X), self._left()))]
        if len(X) and not len(paid):
            raise _Spent
        wanted = list(dict.fromkeys([*wanted, *self._sizes]))
        # One failing point would take its whole batch along.
        batches = np.split(paid, len(paid)) if self._skip_errors and len(paid) else [paid]
        outs = [self._call(batch, wanted, args, kwargs) for batch in batches]
        if len(paid) < len(X):
            raise _Spent
        if len(outs) == 1:
            return outs[0]
        shared = [key for key in outs[0] if all(key in out for out in outs)]
        return {key: np.concatenate([out[key] for out in outs]) for key in shared}

    def _left(self) -> float:
        return (self._budget or math.inf) - self.n_eval

    def _call(self, X: Any, wanted: list[str], args: Any, kwargs: Any) -> dict[str, Any]:
        objective, space = self._objective, self._objective.space
        if X.dtype == object and len(X) and isinstance(X[0], dict):
            rows = objective.encode(list(X), "The algorithm's point")
        else:
            rows = X.astype(float)
            if space.integer.any() and X.dtype.kind == "f":
                # Otherwise it would solve an easier problem than its rivals.
                whole = np.clip(np.round(rows), space.lower, space.upper)
                rows = np.where(space.integer, whole, rows)
                X = objective.decode(rows)
        self.n_eval += len(X)
        try:
            out = objective.problem.evaluate(
                X, *args, return_values_of=wanted, return_as_dictionary=True, **kwargs
            )
        except Exception as error:
            self.n_failed += len(X)
            if not self._skip_errors or isinstance(error, UnusableValue):
                raise
            out = {key: np.full((len(X), size), np.inf) for key, size in self._sizes.items()}
        self._points.append(rows)
        columns = [out[key] for key, size in self._sizes.items() if size]
        self._outputs.append(np.hstack(columns).astype(float))
        return out


class _Metered(Problem):
    """Looks like the problem, and sends its calls through the meter."""

    def __init__(self, problem: Problem, meter: Meter) -> None:
        super().__init__(requires_kwargs=problem.requires_kwargs, strict=problem.strict)
        for name in ("n_var", "n_obj", "n_ieq_constr", "n_eq_constr", "xl", "xu", "vtype", "data"):
            setattr(self, name, getattr(problem, name))
        self._problem, self._meter = problem, meter

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._problem, name)

    def do(self, X: Any, return_values_of: list[str], *args: Any, **kwargs: Any) -> dict[str, Any]:
        return self._meter.evaluate(X, return_values_of, *args, **kwargs)

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out.update(self.do(x, list(out), *args, **kwargs))

    def _calc_pareto_front(self, *args: Any, **kwargs: Any) -> Any:
        return self._problem.pareto_front(*args, **kwargs)

    def _calc_pareto_set(self, *args: Any, **kwargs: Any) -> Any:
        return self._problem.pareto_set(*args, **kwargs)
