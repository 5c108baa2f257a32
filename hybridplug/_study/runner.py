"""Carries out a study's runs, on the same kinds of workers as a single run's calls."""

import copy
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from pymoo.core.evaluator import Evaluator

from hybridplug._base.errors import EvaluationError
from hybridplug._base.evaluations import Evaluations, best_so_far
from hybridplug._base.front_result import Design
from hybridplug._base.fronts import front_rows
from hybridplug._base.global_random import seeded_globals
from hybridplug._base.result import Result, StopReason
from hybridplug._base.run_options import RunOptions
from hybridplug._base.runners import without_runner
from hybridplug._base.text import plain
from hybridplug._problem.batch import Batch, Layout
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure, Outcome
from hybridplug._problem.points import Array
from hybridplug._run.hybrid import Hybrid
from hybridplug._run.minimize import solve_for
from hybridplug._search.ledger import Ledger
from hybridplug._study.contestants import Algorithms
from hybridplug._study.plain_pymoo import PlainRun
from hybridplug._study.records import Key, ProblemPlan, RunRecord, StudyPlan
from hybridplug._study.resuming import Check
from hybridplug._study.tasks import FOR_CALLS, Task
from hybridplug._workers.backend import Backend, choose_backend

MAX_MESSAGE = 1_000


@dataclass(eq=False, repr=False)
class Runner:
    """A backend's objective, whose point is the number of a job and whose value is its result.

    Runs count up from 0 in the order of the plan's keys, and checks count down from -1.
    """

    plan: StudyPlan
    algorithms: Algorithms
    tasks: Mapping[str, Task]
    checks: list[Check]
    takes_batches = has_runner = False

    def backend(self, workers: Any, timeout: float | None) -> Backend:
        options = RunOptions(workers=workers, timeout=timeout)
        return choose_backend(cast(Objective, self), options, Evaluator())

    def copied_for_each_call(self) -> list[Any]:
        """Each run starts from a copy of these, so workers must not reseed their generators."""
        problems = [without_runner(task.problem) for task in self.tasks.values()]
        return [*problems, *self.algorithms.values()]

    def checked(self, backend: Backend) -> list[tuple[Check, Any]]:
        """Each check with its finding, or with the Failure of its worker."""
        found: dict[int, Any] = {}
        numbers = [~place for place in range(len(self.checks))]
        if numbers:
            backend.fill(_Jobs(numbers, lambda n, outcome: found.update({n: outcome.value})))
        return [(self.checks[~number], found[number]) for number in numbers]

    def run(self, backend: Backend, numbers: list[int], keep: Callable[[RunRecord], None]) -> None:
        def ended(number: int, outcome: Outcome) -> None:
            record: Any = outcome.value
            if isinstance(record, Failure):
                record = RunRecord(*self._key(number), outcome.seconds, error=record.message)
            keep(replace(record, release=self.plan.release))

        if numbers:
            backend.fill(_Jobs(numbers, ended))

    def call(self, x: Array) -> Outcome:
        if (number := int(x[0])) < 0:
            check = self.checks[~number]
            with seeded_globals(None):
                return Outcome(cast(Array, check.run(self.tasks[check.problem].fresh())), 0.0)
        key = self._key(number)
        with seeded_globals(key[-1]):
            record = self._run(key)
        return Outcome(cast(Array, record), record.seconds)

    def _key(self, number: int) -> Key:
        plan = self.plan
        rest, seed = divmod(number, len(plan.seeds))
        problem, algorithm = divmod(rest, len(plan.algorithms))
        entry = plan.algorithms[algorithm]
        return plan.problems[problem].name, entry.pop_size, entry.name, plan.seeds[seed]

    def _run(self, key: Key) -> RunRecord:
        name, size, label, seed = key
        plan, task = self.plan, self.tasks[name].fresh()
        started = time.perf_counter()
        counts: Ledger | Result | None = None
        try:
            algorithm = copy.deepcopy(self.algorithms[label, size])
            started = time.perf_counter()
            if isinstance(algorithm, Hybrid):
                counts = result = _solve(task, algorithm, seed, plan.budget, plan.on_error)
                if result.stop_reason is StopReason.ERROR:
                    raise EvaluationError(result.message)
            else:
                counts = (run := PlainRun(task, plan.budget, plan.on_error)).ledger
                result = run.run(algorithm, seed)
        except (Exception, SystemExit) as error:  # noqa: BLE001 - one run must stop no other
            so_far = counts or getattr(error, "result", None)
            n_eval, n_failed = getattr(so_far, "n_eval", 0), getattr(so_far, "n_failed", 0)
            return RunRecord(*key, time.perf_counter() - started, n_eval, n_failed, _message(error))
        seconds, calls = time.perf_counter() - started, cast(Evaluations, result.evaluations)
        problem = plan.problem_named[name]
        found = _of_front(result, calls) if problem.objectives else _of_best(result, calls, problem)
        if counts.n_failed and found:
            failed = np.isinf(calls.F).reshape(len(calls), -1).all(axis=1)
            found["failed_x"] = calls.X[failed.argmax()].tolist()
        return RunRecord(*key, seconds, len(calls), counts.n_failed, **found)


class _Jobs(Batch):
    """The jobs to do, in the shape that backends take. Each is handed on as it ends."""

    def __init__(self, numbers: list[int], ended: Callable[[int, Outcome], None]) -> None:
        super().__init__(np.array(numbers, dtype=float)[:, None], Layout())
        self._ended = ended

    def finish(self, index: int, outcome: Outcome) -> None:
        self.done[index] = True
        self._ended(int(self.X[index, 0]), outcome)


def _solve(task: Task, hybrid: Hybrid, seed: int, budget: int | None, on_error: str) -> Result:
    options = {name: getattr(task.options, name) for name in ("x0", "noisy", *FOR_CALLS)}
    options |= {"seed": seed, "budget": budget, "on_error": on_error, "copy_algorithm": False}
    return solve_for(task.goal, task.problem, hybrid, **options)


def _message(error: BaseException) -> str:
    """The cause alone, without the point, so that like failures can be counted together."""
    text = f"{type(error).__name__}: {error}"
    if isinstance(error, EvaluationError):
        told = re.fullmatch(r"The objective failed at .*?: (.*)\n[^\n]*", str(error), re.DOTALL)
        text = told[1] if told else str(error)
    return text.partition("\nThe call was at")[0][:MAX_MESSAGE].encode(errors="replace").decode()


def _of_best(result: Result, calls: Evaluations, problem: ProblemPlan) -> dict[str, Any]:
    if calls.best is None or (problem.noisy and calls.estimate is None):
        return {}
    if problem.noisy:
        gains = np.array([calls.best] * result.feasible, dtype=np.intp)
    else:
        leaders = np.unique(best_so_far(calls))
        gains = leaders[calls.CV[leaders] <= 0]
    f = float(result.F[0])
    errors = [
        (np.abs(calls.X[gains] - x) / np.where(np.abs(x) > 1e-12, np.abs(x), 1.0)).max(axis=1)
        for x in np.array(problem.solutions)
    ]
    return _to_check(result, calls) | {
        "x": calls.X[calls.best].tolist(),
        "f": f,
        "standard_error": result.standard_error,
        "improved_at": (gains + 1).tolist(),
        "improved_to": [f] * len(gains) if problem.noisy else calls.F[gains].tolist(),
        "distances": np.min(errors, axis=0).tolist() if errors else [],
    }


def _of_front(result: Result, calls: Evaluations) -> dict[str, Any]:
    if (front := calls.front) is None or (calls.noisy and front.errors is None):
        return {}
    knee = result.pick()
    found = _to_check(knee, calls) | {"x": front.X[knee.index].tolist(), "f": knee.F.tolist()}
    if front.errors is not None:
        found["standard_error"] = front.errors[knee.index].tolist()
    if not knee.feasible:
        return found
    if calls.noisy:
        return found | {"entered_at": [len(calls)] * len(front), "entered": front.F.tolist()}
    # With its number as one more objective, a call can be beaten only by an earlier one.
    rows = front_rows(np.column_stack([np.arange(len(calls)), calls.minimised]), calls.CV)
    return found | {"entered_at": (rows + 1).tolist(), "entered": calls.F[rows].tolist()}


def _to_check(chosen: Result | Design, calls: Evaluations) -> dict[str, Any]:
    """What else the chosen point gave, and a poor call."""
    # Unlike objectives often agree at the optimum, and in a flat penalty: the probe lies between.
    valid = np.flatnonzero(np.isfinite(calls.CV))
    first = calls.minimised.reshape(len(calls), -1)[valid, 0]
    by_value = valid[np.unique(first, return_index=True)[1]]
    probe = int(by_value[int(0.9 * (len(by_value) - 1))])
    return {
        "cv": float(chosen.CV[0]),
        "constraints": [*chosen.G.tolist(), *chosen.H.tolist()],
        "outputs": plain({k: v for k, v in chosen.outputs.items() if type(v) is not np.ndarray}),
        "probe": np.r_[calls.X[probe], calls.F[probe], calls.CV[probe]].tolist(),
        "probe_constraints": [*calls.G[probe].tolist(), *calls.H[probe].tolist()],
    }
