"""Runs a plain pymoo algorithm as pymoo does, while making and counting its calls from outside."""

import math
from contextlib import closing, suppress
from typing import Any, Self

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population

from hybridplug._base.errors import EvaluationError, InputError
from hybridplug._base.evaluations import Evaluations
from hybridplug._base.runners import has_runner
from hybridplug._problem import identity
from hybridplug._problem.batch import Batch
from hybridplug._problem.outcome import Outcome, failure_from
from hybridplug._problem.points import Array, Ranking
from hybridplug._problem.pymoo_calls import call_problem
from hybridplug._run import noise
from hybridplug._study.pymoo_problem import Axes, StandInProblem
from hybridplug._study.tasks import Task

IDLE_GENERATIONS = 1_000
_VALUES = ("F", "G", "H")


class _Spent(BaseException):
    """Leaves the algorithm in mid-generation; no `except Exception` of its own can stop that."""


class Meter:
    def __init__(self, task: Task, budget: int | None, skip_errors: bool) -> None:
        self.n_eval = self.n_failed = 0
        self._objective = objective = task.objective()
        self._skip_errors, self._layout, self._axes = (
            skip_errors,
            objective.layout(),
            Axes(objective),
        )
        self._options, self._backend = task.options, task.backend(objective)
        self._facade = StandInProblem(objective, self._axes, self.evaluate)
        self._guesses = objective.guesses
        self._batches: list[Batch] = []
        self._answered = False
        # As many calls as a hybrid keeps for its estimate.
        ending = (1 - noise.SEARCH_SHARE) * budget if budget else noise.CALLS_WITHOUT_BUDGET
        self._repeats = max(2, round(ending / 2)) if task.noisy else 0
        self._limit = budget - self._repeats if budget else math.inf
        self._searched: float = math.inf

    def __deepcopy__(self, memo: object) -> Self:
        # pymoo copies problems freely, and every copy must draw on the one budget.
        return self

    def run(self, algorithm: Algorithm, seed: int) -> None:
        with closing(self._backend):
            self._search(algorithm, seed)
            if self._repeats and np.isfinite((calls := self.evaluations()).F).any():
                self._searched, self._limit = self.n_eval, self.n_eval + self._repeats
                rows = np.tile(calls.X[calls.order()[0]], (self._repeats, 1))
                self._pay(rows, self._objective.decode(rows))

    def _search(self, algorithm: Algorithm, seed: int) -> None:
        limit = {} if self._limit == math.inf else {"termination": ("n_eval", self._limit)}
        with suppress(_Spent):
            algorithm.setup(self._facade, seed=seed, **limit)
            if "seed" in (options := getattr(algorithm, "options", {})):
                # The same numbers as pycma's own, but it takes 0 for "no seed", and threads share.
                options.update(seed=np.nan, randn=np.random.RandomState(seed % 2**32).randn)
            if self._guesses is not None:
                self._plant_guesses(algorithm)
            idle = 0
            while algorithm.has_next() and self.n_eval < self._limit and idle < IDLE_GENERATIONS:
                before = self.n_eval
                algorithm.next()
                idle = idle + 1 if self.n_eval == before else 0

    def evaluations(self) -> Evaluations:
        """Every call. One outside the bounds is paid for, but has no valid value."""
        layout, batches = self._layout, self._batches
        X = np.vstack([np.empty((0, self._objective.space.n_var)), *(b.X for b in batches)])
        ranking = Ranking(layout.n_ieq, layout.n_eq, self._options.equality_tolerance)
        values = ranking.values_of(
            np.vstack([np.empty((0, layout.width)), *(b.raw for b in batches)])
        )
        values[~self._axes.inside(X)] = np.inf
        return ranking.evaluations(
            X,
            values,
            (np.arange(len(X)) >= self._searched).astype(np.int32),
            phase_names=("search", noise.PHASE),
            outputs=tuple(
                b.details[i].outputs if i in b.details else {}
                for b in batches
                for i in range(len(b.X))
            ),
            **identity.about_calls(identity.describe(self._objective)),
        )

    def evaluate(self, X: Any, wanted: list[str], *args: Any, **kwargs: Any) -> dict[str, Any]:
        if (guesses := self._guesses) is not None:
            self._guesses = None
            self._pay(guesses.copy(), self._objective.decode(guesses))
        rows, given = self._axes.read(np.array([X]) if isinstance(X, dict) else np.asarray(X))
        if self._objective.problem.requires_kwargs or not set(wanted) <= set(_VALUES):
            return self._pass_on(rows, given, wanted, args, kwargs)
        return self._answer(self._pay(rows, given))

    def _plant_guesses(self, algorithm: Algorithm) -> None:
        """They take up to half of the first population. Any others are only evaluated."""

        def first_infill() -> Any:
            del algorithm.infill
            members = algorithm.infill()
            if self._guesses is not None and isinstance(members, Population):
                planted, self._guesses = np.split(self._guesses, [len(members) // 2])
                members[: len(planted)].set("X", self._axes.show(planted, members.get("X")))
            return members

        algorithm.infill = first_infill

    def _pay(self, rows: Array, given: Any) -> Batch:
        objective, batch = self._objective, self._affordable(rows)
        if objective.allowed:
            objective.allowed.repair(objective.space.to_unit(batch.X), batch.X)
        if objective.function or self._options.timeout or has_runner(objective.problem):
            self._backend.fill(batch)
        else:
            self._call_problem(batch, given[: len(batch.X)])
        self.n_eval += int(batch.done.sum())
        self.n_failed += len(batch.failures)
        if batch.fatal is not None:
            raise EvaluationError(batch.failures[batch.fatal].message)
        self._batches.append(batch)
        if len(batch.X) < len(rows):
            raise _Spent
        return batch

    def _affordable(self, rows: Array) -> Batch:
        batch = Batch(rows[: int(min(len(rows), self._limit - self.n_eval))], self._layout)
        batch.failure_is_fatal = not self._skip_errors
        return batch

    def _call_problem(self, batch: Batch, given: Any) -> None:
        """With the algorithm's own array, whose type may matter to a pymoo problem."""
        objective = self._objective
        # One failing point would take its whole batch along.
        size = max(len(given), 1) if objective.takes_batches and not self._skip_errors else 1
        for start in range(0, len(given), size):
            indices = list(range(start, start + size))
            try:
                raw, details = call_problem(objective.problem, given[indices], objective.goal)
            except (Exception, SystemExit) as error:  # noqa: BLE001 - on_error decides
                for index in indices:
                    batch.finish(index, Outcome(failure_from(error), 0.0))
            else:
                batch.finish_together(indices, raw, 0.0, details)
            if batch.fatal is not None:
                return

    def _answer(self, batch: Batch) -> dict[str, Any]:
        facade, raw = self._facade, batch.raw.copy()
        if not self._answered and len(raw):
            self._answered = True
            facade.n_ieq_constr, facade.n_eq_constr = self._layout.n_ieq, self._layout.n_eq
        raw[list(batch.failures)] = np.inf
        f, g, h = np.split(raw, [1, 1 + self._layout.n_ieq], axis=1)
        out = {"F": f, "G": _in_columns(g, facade.n_ieq_constr)}
        out["H"] = (
            h if h.shape[1] == facade.n_eq_constr else _in_columns(abs(h), facade.n_eq_constr)
        )
        if self._objective.function is None:
            listed = [own.outputs | own.vectors for own in batch.details.values()]
            for name in listed[0] if 0 < len(listed) == len(raw) else ():
                with suppress(ValueError, KeyError):  # pymoo takes only tables
                    out[name] = np.array([own[name] for own in listed])
        return out

    def _pass_on(
        self, rows: Array, given: Any, wanted: list[str], args: Any, kwargs: Any
    ) -> dict[str, Any]:
        """For gradients and keywords, which only pymoo's own way to a problem carries."""
        objective, batch = self._objective, self._affordable(rows)
        if objective.goal.kind != "minimize" or objective.function or self._axes.bent.any():
            raise InputError(
                "The algorithm passes keywords to the problem or asks it for more than F, G and H. "
                "A study allows that only where a pymoo problem with finite bounds is minimised."
            )
        sizes = dict(zip(_VALUES, (1, self._layout.n_ieq, self._layout.n_eq), strict=True))
        asked, outs = list(dict.fromkeys([*wanted, *_VALUES])), []
        step = 1 if self._skip_errors else max(len(batch.X), 1)
        for start in range(0, len(batch.X), step):
            X = given[start : start + step]
            self.n_eval += len(X)
            try:
                out = objective.problem.evaluate(
                    X, *args, return_values_of=asked, return_as_dictionary=True, **kwargs
                )
            except Exception as error:
                self.n_failed += len(X)
                if not self._skip_errors or failure_from(error).blame != "point":
                    raise
                out = {key: np.full((len(X), size), np.inf) for key, size in sizes.items()}
            batch.raw[start : start + step] = np.hstack([out[key] for key in sizes if sizes[key]])
            outs.append(out)
        self._batches.append(batch)
        if len(batch.X) < len(rows):
            raise _Spent
        shared = [key for key in (outs or [{}])[0] if all(key in out for out in outs)]
        return {key: np.concatenate([out[key] for out in outs]) for key in shared}


def _in_columns(violations: Array, count: int) -> Array:
    """An algorithm whose first points all failed keeps the guessed number of constraints."""
    if violations.shape[1] == count:
        return violations
    return np.tile(np.maximum(violations, 0.0).sum(axis=1, keepdims=True) / max(count, 1), count)
