"""A pymoo problem seen as a box and a function from points to rows of [f, g..., h...]."""

import time
from typing import Any

from pymoo.core.problem import Problem

from hybridplug._base.errors import InputError
from hybridplug._base.runners import without_runner
from hybridplug._problem.batch import Layout
from hybridplug._problem.bounds import read_problem
from hybridplug._problem.function import FunctionProblem
from hybridplug._problem.goal import Goal
from hybridplug._problem.keep_feasible import Allowed
from hybridplug._problem.outcome import Outcome, failure_from
from hybridplug._problem.points import Array
from hybridplug._problem.pymoo_calls import Rows, call_evaluator, call_problem
from hybridplug._problem.space import Space


class Objective:
    def __init__(self, problem: Problem, goal: Goal | None = None, x0: Any = None) -> None:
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
        self.function = function = problem if isinstance(problem, FunctionProblem) else None
        self.goal = function.goal if function else goal or Goal()
        self.domain = function.domain if function else read_problem(problem)
        self.constraints = function.constraints if function else []
        self.guesses = None if x0 is None else self.encode(x0, "x0")
        self.space = Space(self.domain, self.guesses)
        kept = [constraint for constraint in self.constraints if constraint.kept]
        self.allowed = Allowed(kept, self.space) if kept else None
        self.takes_batches = not problem.elementwise

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"problem": without_runner(self.problem)}

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.domain.names]

    def layout(self) -> Layout:
        sized = self.function.sized if self.function else True
        return Layout(int(self.problem.n_ieq_constr), int(self.problem.n_eq_constr), sized)

    def call(self, x: Array) -> Outcome:
        """Evaluate one point; an exception becomes a Failure."""
        started = time.perf_counter()
        try:
            if self.function:
                row, details = self.function.call(x)
            else:
                raw, listed = self.rows(x[None])
                row, details = raw[0], listed[0] if listed else None
        except (Exception, SystemExit) as error:  # noqa: BLE001 - the run's policy decides
            failure = failure_from(error)
            kept = (
                getattr(error, "details", None)
                if failure.blame in ("description", "output")
                else None
            )
            return Outcome(failure, time.perf_counter() - started, kept)
        return Outcome(row, time.perf_counter() - started, details)

    def rows(self, X: Array, evaluator: Any = None) -> Rows:
        if evaluator:
            return call_evaluator(evaluator, self.problem, self.decode(X), self.goal)
        return call_problem(self.problem, self.decode(X), self.goal)

    def decode(self, X: Array) -> Any:
        """Rows of numbers as the problem wants them: floats, integers, booleans or dicts."""
        return self.domain.decode(X)

    def encode(self, points: Any, what: str) -> Array:
        """The user's point or points as checked rows of numbers."""
        if hasattr(points, "opt") and hasattr(points, "X"):  # a result
            points = points.X
        elif hasattr(points, "apply") and hasattr(points, "collect"):  # pymoo's Population
            points = points.get("X")
        return self.domain.encode(points, what)
