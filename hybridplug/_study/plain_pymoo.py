"""Runs a plain pymoo algorithm as pymoo does, while a run's ledger makes and counts its calls."""

import itertools
import math
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.variable import Real

from hybridplug._base.errors import InputError
from hybridplug._base.result import Result, StopReason
from hybridplug._base.runners import has_runner
from hybridplug._calls.answer import ESTIMATE
from hybridplug._calls.record import Record
from hybridplug._calls.summary import summarise
from hybridplug._pipeline.jobs import job_of, stage_of
from hybridplug._problem.batch import OUTSIDE, Batch
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Outcome, failure_from
from hybridplug._problem.points import Array
from hybridplug._problem.pymoo_calls import Rows, call_problem
from hybridplug._pymoo.phase import Pymoo
from hybridplug._run import noise
from hybridplug._search.budget import Budget, Unwind
from hybridplug._search.ledger import Ledger
from hybridplug._search.search import Search
from hybridplug._study.tasks import Task

IDLE_GENERATIONS = 1_000
_VALUES = ("F", "G", "H")
_SHOWN = ("n_var", "n_obj", "n_ieq_constr", "n_eq_constr", "xl", "xu", "vtype", "data")


def refuse_unsuited(name: str, algorithm: Algorithm, tasks: Mapping[str, Task]) -> None:
    for problem, task in tasks.items():
        if task.options.retries:
            raise InputError(
                f"{problem} sets retries, and the plain pymoo algorithm {name} runs as "
                "in pymoo, without any. Take them out, or give Hybrid(global_phase=algorithm)."
            )
        if task.goal.parts and not Pymoo(algorithm=algorithm).handles_fronts:
            raise InputError(
                f"{problem} has several objectives, and the plain pymoo algorithm {name} takes "
                "one. Give Hybrid(global_phase=algorithm), which runs it along the front."
            )


class Axes:
    """pymoo knows neither logarithmic nor open ranges, so it sees those as running from 0 to 1."""

    def __init__(self, objective: Objective) -> None:
        self._space, self._domain = space, domain = objective.space, objective.domain
        self.bent = (domain.log | np.isinf(domain.lower) | np.isinf(domain.upper)) & space.free
        self.lower = np.where(self.bent, 0.0, domain.lower)
        self.upper = np.where(self.bent, 1.0, domain.upper)

    def read(self, X: Any) -> tuple[Array, Any]:
        """The algorithm's points as rows in the user's units, and in the form the problem takes."""
        named = _are_dicts(X)
        asked = np.array([self._domain.row_of(x, "X") for x in X] if named else X, dtype=float)
        # Without the steps, it would solve an easier problem than its rivals.
        rows = self._domain.snapped(asked)
        if self.bent.any():
            real = self._space.to_real(np.clip(asked[:, self._space.free], 0.0, 1.0), complete=True)
            rows[:, self.bent] = real[:, self.bent]
        rows = self._domain.rested(rows)
        as_asked = np.array_equal(rows, asked) and named == self._domain.named
        rounded = self._domain.integer.any() and X.dtype.kind == "f"
        return rows, X if as_asked and not rounded else self._domain.decode(rows)

    def show(self, rows: Array, like: Any) -> Any:
        """Rows in the user's units, in the form of the algorithm's points."""
        shown = rows.copy()
        shown[:, self.bent] = self._space.to_unit(rows)[:, self.bent[self._space.free]]
        if _are_dicts(like):
            return self._domain.decode(shown, complete=True)
        return shown.astype(like.dtype)

    def inside(self, rows: Array) -> NDArray[np.bool_]:
        lower, upper = self._space.lower, self._space.upper
        rounding = 1e-12 * (np.abs(lower) + np.abs(upper))
        return ((lower - rounding <= rows) & (rows <= upper + rounding)).all(axis=1)


class StandInProblem(Problem):
    """The problem as a plain pymoo algorithm sees it. It sends its calls elsewhere."""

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


class PlainRun:
    def __init__(self, task: Task, budget: int | None, on_error: Any) -> None:
        self._objective = objective = task.objective()
        self._options = options = replace(task.options, on_error=on_error)
        self._budget = Budget(budget or math.inf, math.inf, math.inf)
        record = Record(objective.question)
        self.ledger = Ledger(objective, record, self._budget, options, None, self._fill)
        self._backend, self._axes = task.backend(objective), Axes(objective)
        self._stand_in = StandInProblem(objective, self._axes, self.evaluate)
        self._guesses = objective.question.guesses
        self._call: Callable[[slice], Rows] | None = None
        self._batch = Batch(np.empty((0, 0)), record.layout)
        self._answered = False
        # As many calls as a hybrid keeps for its estimate.
        ending = (1 - noise.SEARCH_SHARE) * budget if budget else noise.CALLS_WITHOUT_BUDGET
        self._repeats = max(2, round(ending / 2)) if task.options.noisy else 0
        self._limit = budget - self._repeats if budget else math.inf
        if budget and self._repeats and objective.goal.parts:
            self._limit = math.ceil(noise.SEARCH_SHARE * budget)

    def __deepcopy__(self, memo: object) -> Self:
        # pymoo copies problems freely, and every copy must draw on the one budget.
        return self

    def run(self, algorithm: Algorithm, seed: int) -> Result:
        ledger = self.ledger
        with closing(self._backend), suppress(Unwind):
            with self._budget.allow(evaluations=self._limit):
                self._search(algorithm, seed)
            if self._repeats and self._objective.goal.parts:
                self._estimate_front(seed)
            elif self._repeats and (best := ledger.record.best):
                ledger.phases.begin(ESTIMATE)
                self._pay(np.tile(best.x, (self._repeats, 1)))
        return summarise(ledger.record, [p.name for p in ledger.phases.all], StopReason.COMPLETED)

    def _estimate_front(self, seed: int) -> None:
        """By a hybrid's own ending, since the number of designs bears on the hypervolume."""
        self._call, rng = None, np.random.default_rng(seed)
        search = Search(self.ledger, rng, lambda *_, **__: None, lambda: None, job_of, stage_of)
        noise.estimate(search, self.ledger)

    def _search(self, algorithm: Algorithm, seed: int) -> None:
        limit = {} if self._limit == math.inf else {"termination": ("n_eval", self._limit)}
        algorithm.setup(self._stand_in, seed=seed, **limit)
        if "seed" in (options := getattr(algorithm, "options", {})):
            # The same numbers as pycma's own, but it takes 0 for "no seed", and threads share.
            options.update(seed=np.nan, randn=np.random.RandomState(seed % 2**32).randn)
        if self._guesses is not None:
            self._plant_guesses(algorithm)
        idle = 0
        while algorithm.has_next() and self._budget.has_room() and idle < IDLE_GENERATIONS:
            before = self._budget.n_eval
            algorithm.next()
            idle = idle + 1 if self._budget.n_eval == before else 0

    def evaluate(self, X: Any, wanted: list[str], *args: Any, **kwargs: Any) -> dict[str, Any]:
        objective = self._objective
        if (guesses := self._guesses) is not None:
            self._guesses = None
            self._pay(guesses.copy())
        rows, given = self._axes.read(np.array([X]) if isinstance(X, dict) else np.asarray(X))
        if objective.problem.requires_kwargs or not set(wanted) <= set(_VALUES):
            return self._pass_on(rows, given, wanted, args, kwargs)
        if objective.function or self._options.timeout or has_runner(objective.problem):
            return self._answer(self._pay(rows))
        # With the algorithm's own array, whose type may matter to a pymoo problem.
        problem, question = objective.problem, objective.question
        return self._answer(self._pay(rows, lambda at: call_problem(problem, given[at], question)))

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

    def _pay(self, rows: Array, call: Callable[[slice], Rows] | None = None) -> Batch:
        """As in pymoo, a repeated point is paid for again. So is one outside, which cannot win."""
        unit = self._objective.space.to_unit(rows)
        if self._objective.allowed:
            self._objective.allowed.repair(unit, rows)
        self._call, self._batch = call, Batch(rows[:0], self.ledger.layout)
        if len(rows):
            self.ledger.pay(unit, rows)
        if self.ledger.watch.verdict:
            self.ledger.attend()
        if len(self._batch.X) < len(rows):
            self._budget.check()
        return self._batch

    def _fill(self, batch: Batch) -> None:
        self._batch = batch
        if self._call is None:
            self._backend.fill(batch)
        else:
            self._fill_by(self._call, batch)
        outside = np.flatnonzero(batch.done & ~self._axes.inside(batch.X))
        batch.aside |= dict.fromkeys(outside.tolist(), OUTSIDE)

    def _fill_by(self, call: Callable[[slice], Rows], batch: Batch) -> None:
        # One failing point would take its whole batch along.
        together = self._objective.takes_batches and self._options.on_error == "raise"
        size = len(batch.X) if together else 1
        for start in itertools.takewhile(batch.may_start, range(0, len(batch.X), size)):
            indices = list(range(start, start + size))
            try:
                raw, facts = call(slice(start, start + size))
            except (Exception, SystemExit) as error:  # noqa: BLE001 - on_error decides
                for index in indices:
                    batch.finish(index, Outcome(failure_from(error), 0.0))
            else:
                batch.finish_together(indices, raw, 0.0, facts)

    def _answer(self, batch: Batch) -> dict[str, Any]:
        shown, raw, layout = self._stand_in, batch.raw.copy(), batch.layout
        if not self._answered and len(raw):
            self._answered = True
            shown.n_ieq_constr, shown.n_eq_constr = layout.n_ieq, layout.n_eq
        raw[list(batch.failures)] = np.inf
        if layout.n_obj > 1 and self._objective.function:
            # To pymoo, nothing would beat a call that lacks an objective.
            raw[np.isnan(raw[:, : layout.n_obj]).any(axis=1)] = np.inf
        f, g, h = np.split(raw, [layout.n_obj, layout.n_obj + layout.n_ieq], axis=1)
        out = {"F": f, "G": _in_columns(g, shown.n_ieq_constr)}
        out["H"] = h if h.shape[1] == shown.n_eq_constr else _in_columns(abs(h), shown.n_eq_constr)
        if self._objective.function is None:
            listed = [own.named() for own in batch.facts.values()]
            for name in listed[0] if 0 < len(listed) == len(raw) else ():
                with suppress(ValueError, KeyError):  # pymoo takes only tables
                    out[name] = np.array([own[name] for own in listed])
        return out

    def _pass_on(
        self, rows: Array, given: Any, wanted: list[str], args: Any, kwargs: Any
    ) -> dict[str, Any]:
        """For gradients and keywords, which only pymoo's own way to a problem carries."""
        objective = self._objective
        if objective.goal.kind != "minimize" or objective.function or self._axes.bent.any():
            raise InputError(
                "The algorithm passes keywords to the problem or asks it for more than F, G and H. "
                "A study allows that only where a pymoo problem with finite bounds is minimised."
            )
        asked, outs = list(dict.fromkeys([*wanted, *_VALUES])), []

        def call(at: slice) -> Rows:
            out = objective.problem.evaluate(
                given[at], *args, return_values_of=asked, return_as_dictionary=True, **kwargs
            )
            outs.append(out)
            return np.hstack([out[key] for key in _VALUES if np.size(out[key])]), None

        batch = self._pay(rows, call)
        shared = [k for k in outs[0] if k not in _VALUES] if outs and not batch.failures else []
        further = {key: np.concatenate([out[key] for out in outs]) for key in shared}
        return further | self._answer(batch)


def _in_columns(violations: Array, count: int) -> Array:
    """An algorithm whose first points all failed keeps the guessed number of constraints."""
    if violations.shape[1] == count:
        return violations
    return np.tile(np.maximum(violations, 0.0).sum(axis=1, keepdims=True) / max(count, 1), count)
