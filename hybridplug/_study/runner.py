"""Carries out a study's runs, on the same kinds of workers as a single run's calls."""

import copy
import random
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import Problem

from hybridplug._base.errors import EvaluationError
from hybridplug._base.evaluations import Evaluations, best_so_far
from hybridplug._base.run_options import RunOptions
from hybridplug._problem.batch import Batch, Layout
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure, Outcome
from hybridplug._problem.points import Array
from hybridplug._run.hybrid import Hybrid
from hybridplug._run.minimize import minimize
from hybridplug._study.contestants import Algorithms
from hybridplug._study.metered import Meter
from hybridplug._study.records import Key, Plan, Record
from hybridplug._workers.backend import Backend, choose_backend

MAX_MESSAGE = 1_000


class Runner:
    """A backend's objective, whose point is the number of a run and whose value is its Record."""

    takes_batches = False

    def __init__(self, plan: Plan, algorithms: Algorithms, problems: Mapping[str, Problem]) -> None:
        self._plan, self._algorithms, self._problems = plan, algorithms, problems
        self._solutions = {problem.name: np.array(problem.solutions) for problem in plan.problems}

    def backend(self, workers: Any, timeout: float | None) -> Backend:
        options = RunOptions(workers=workers, timeout=timeout)
        return choose_backend(cast(Objective, self), options, Evaluator())

    def key(self, number: int) -> Key:
        """Runs are numbered in the order of the plan's keys."""
        plan = self._plan
        rest, seed = divmod(number, len(plan.seeds))
        problem, algorithm = divmod(rest, len(plan.algorithms))
        entry = plan.algorithms[algorithm]
        return plan.problems[problem].name, entry.pop_size, entry.name, plan.seeds[seed]

    def call(self, x: Array) -> Outcome:
        key = self.key(int(x[0]))
        with seeded_globals(key[-1]):
            record = self._run(key)
        return Outcome(cast(Array, record), record.seconds)

    def _run(self, key: Key) -> Record:
        name, size, label, seed = key
        plan, problem = self._plan, fresh(self._problems[name])
        started, meter = time.perf_counter(), None
        try:
            algorithm = copy.deepcopy(self._algorithms[label, size])
            started = time.perf_counter()
            if isinstance(algorithm, Hybrid):
                options: dict[str, Any] = {"budget": plan.budget, "on_error": plan.on_error}
                result = minimize(problem, algorithm, seed=seed, copy_algorithm=False, **options)
                calls, n_failed = cast(Evaluations, result.evaluations), result.n_failed
            else:
                meter = Meter(problem, plan.budget, skip_errors=plan.on_error == "skip")
                meter.run(algorithm, seed)
                calls, n_failed = meter.evaluations(), meter.n_failed
        except (Exception, SystemExit) as error:  # noqa: BLE001 - one run must stop no other
            so_far = meter or getattr(error, "result", None)
            n_eval, n_failed = getattr(so_far, "n_eval", 0), getattr(so_far, "n_failed", 0)
            return Record(*key, time.perf_counter() - started, n_eval, n_failed, _message(error))
        seconds = time.perf_counter() - started
        return Record(
            *key, seconds, len(calls), n_failed, **_findings(calls, self._solutions[name])
        )


class Runs(Batch):
    """The runs to do, in the shape that backends take. Each is handed on as it ends."""

    def __init__(self, runner: Runner, numbers: list[int], keep: Callable[[Record], None]) -> None:
        super().__init__(np.array(numbers, dtype=float)[:, None], Layout())
        self._runner, self._keep = runner, keep

    def finish(self, index: int, outcome: Outcome) -> None:
        self.done[index] = True
        if isinstance(outcome.value, Failure):
            key = self._runner.key(int(self.X[index, 0]))
            self._keep(Record(*key, outcome.seconds, error=outcome.value.message))
        else:
            self._keep(cast(Record, outcome.value))


@contextmanager
def seeded_globals(seed: int | None) -> Iterator[None]:
    """Code that draws from the global generators repeats too, and their state is put back."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    if seed is not None:
        random.seed(seed)
        np.random.seed(seed % 2**32)
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)


def fresh(problem: Problem) -> Problem:
    """A copy, so that no run depends on which runs its worker did before."""
    try:
        return copy.deepcopy(problem)
    except Exception:  # noqa: BLE001 - it holds a lock or a connection, and is shared
        return problem


def _message(error: BaseException) -> str:
    # The cause alone, without the point, so that runs that failed alike can be counted together.
    cause = error.__cause__ if isinstance(error, EvaluationError) and error.__cause__ else error
    text = f"{type(cause).__name__}: {cause}"[:MAX_MESSAGE]
    return text.encode(errors="replace").decode()


def _findings(calls: Evaluations, solutions: Array) -> dict[str, Any]:
    valid = np.flatnonzero(np.isfinite(calls.F))
    if not len(valid):
        return {}
    leaders = np.unique(best_so_far(calls))
    best, gains = leaders[-1], leaders[calls.CV[leaders] <= 0]
    # Unlike objectives often agree at the optimum, and in a flat penalty: the probe lies between.
    by_value = valid[np.unique(calls.F[valid], return_index=True)[1]]
    probe = by_value[int(0.9 * (len(by_value) - 1))]
    errors = [
        (np.abs(calls.X[gains] - x) / np.where(np.abs(x) > 1e-12, np.abs(x), 1.0)).max(axis=1)
        for x in solutions
    ]
    return {
        "x": calls.X[best].tolist(),
        "f": float(calls.F[best]),
        "cv": float(calls.CV[best]),
        "improved_at": (gains + 1).tolist(),
        "improved_to": calls.F[gains].tolist(),
        "distances": np.min(errors, axis=0).tolist() if errors else [],
        "probe": [*calls.X[probe].tolist(), float(calls.F[probe]), float(calls.CV[probe])],
    }
