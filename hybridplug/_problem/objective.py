"""A pymoo problem seen as a box and a function from points to rows of [f, g..., h...]."""

import dataclasses
import time
from typing import Any

from pymoo.core.problem import Problem

from hybridplug._base.errors import InputError
from hybridplug._base.run_options import RunOptions
from hybridplug._base.runners import without_runner
from hybridplug._problem.bounds import read_problem
from hybridplug._problem.domain import Domain
from hybridplug._problem.facts import Sizes, UnusableValue
from hybridplug._problem.function import FunctionProblem
from hybridplug._problem.goal import Goal
from hybridplug._problem.keep_feasible import Allowed
from hybridplug._problem.outcome import Outcome, failure_from
from hybridplug._problem.points import Array
from hybridplug._problem.pymoo_calls import Rows, call_evaluator, call_problem
from hybridplug._problem.question import Question


class Objective:
    def __init__(
        self, problem: Problem, goal: Goal | None = None, options: RunOptions | None = None
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(
                f"Expected a pymoo Problem, not {problem!r}. For a plain function use "
                "hybridplug.minimize(function, bounds=...)."
            )
        self.problem = problem
        self.function = problem if isinstance(problem, FunctionProblem) else None
        if self.function:
            question = self.function.question
        else:
            declared = Sizes(int(problem.n_ieq_constr), int(problem.n_eq_constr))
            name, domain = str(problem.name()), read_problem(problem)
            goal = goal if goal and goal.parts else Goal.of_all([goal or Goal()] * problem.n_obj)
            question = Question(name, domain, goal, declared=declared)
        options = options or RunOptions()
        self.domain, self.goal = question.domain, question.goal
        self.question = dataclasses.replace(
            question,
            guesses=None if options.x0 is None else self.domain.encode(options.x0, "x0"),
            tolerance=options.equality_tolerance,
            noisy=options.noisy,
        )
        self.space = self.question.space
        kept = [constraint for constraint in question.constraints if constraint.kept]
        self.allowed = Allowed(kept, self.space) if kept else None
        self.takes_batches = not problem.elementwise

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"problem": without_runner(self.problem)}

    def call(self, x: Array) -> Outcome:
        """Evaluate one point; an exception becomes a Failure."""
        started = time.perf_counter()
        try:
            if self.function:
                row, facts = self.function.call(x)
            else:
                raw, listed = self.rows(x[None])
                row, facts = raw[0], listed[0] if listed else None
        except (Exception, SystemExit) as error:  # noqa: BLE001 - the run's policy decides
            facts = error.facts if isinstance(error, UnusableValue) else None
            return Outcome(failure_from(error), time.perf_counter() - started, facts)
        return Outcome(row, time.perf_counter() - started, facts)

    def rows(self, X: Array, evaluator: Any = None) -> Rows:
        if evaluator:
            return call_evaluator(evaluator, self.problem, self.domain.decode(X), self.question)
        return call_problem(self.problem, self.domain.decode(X), self.question)


def domain_of(problem: Problem) -> Domain:
    if isinstance(problem, FunctionProblem):
        return problem.question.domain
    return read_problem(problem)
