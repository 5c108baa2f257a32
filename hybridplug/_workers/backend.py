"""Chooses where the objective runs, and runs it in this process when nothing else is asked."""

import time
from concurrent.futures import Executor, ThreadPoolExecutor
from numbers import Integral
from typing import Any, Protocol

from pymoo.core.evaluator import Evaluator

from hybridplug._base.errors import InputError
from hybridplug._base.run_options import RunOptions
from hybridplug._problem.batch import Batch
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Outcome, failure_from
from hybridplug._workers.dispatch import Parallel
from hybridplug._workers.stream import Stream

MAX_WORKERS = 1024


class Backend(Protocol):
    def capacity(self) -> int:
        """How many calls can run at once, now."""

    def fill(self, batch: Batch) -> None:
        """Evaluate the batch's waiting points, reporting each as it finishes."""

    def close(self) -> None:
        """End every process that this backend started."""


class InProcess:
    def __init__(self, objective: Objective, together: bool, evaluator: Evaluator | None) -> None:
        self._objective, self._together, self._evaluator = objective, together, evaluator

    def capacity(self) -> int:
        return 1

    def fill(self, batch: Batch) -> None:
        waiting = batch.waiting()
        if self._together:
            self._call_together(batch, waiting)
            return
        for index in waiting:
            if not batch.may_start(index):
                return
            if self._evaluator:
                self._call_together(batch, [index])
            else:
                batch.finish(index, self._objective.call(batch.X[index]))

    def close(self) -> None:
        pass

    def _call_together(self, batch: Batch, indices: list[int]) -> None:
        started = time.perf_counter()
        X = batch.X if len(indices) == len(batch.X) else batch.X[indices]
        try:
            raw, details = self._objective.rows(X, self._evaluator)
        except (Exception, SystemExit) as error:  # noqa: BLE001 - the run's policy decides
            failure = failure_from(error, shared_with=len(indices) - 1)
            outcome = Outcome(failure, (time.perf_counter() - started) / len(indices))
            for index in indices:
                batch.finish(index, outcome)
        else:
            batch.finish_together(indices, raw, time.perf_counter() - started, details)


def choose_backend(objective: Objective, options: RunOptions, evaluator: Evaluator) -> Backend:
    """A backend starts nothing before its first batch."""
    if isinstance(options.workers, Stream):
        return options.workers
    if options.asynchronous:
        return Stream(_parallel(objective, options.workers, options.timeout))
    if _is_count(options.workers) and worker_count(options.workers) == 1 and not options.timeout:
        # One failing point would take its whole batch along, so such runs go point by point.
        together = objective.takes_batches and options.on_error == "raise" and not options.retries
        customised = type(evaluator) is not Evaluator or evaluator.callback
        return InProcess(objective, together, evaluator if customised else None)
    return _parallel(objective, options.workers, options.timeout)


def _is_count(workers: Any) -> bool:
    return workers is None or (isinstance(workers, Integral) and not isinstance(workers, bool))


def _parallel(objective: Objective, workers: Any, timeout: float | None) -> Parallel:
    if _is_count(workers):
        from hybridplug._workers.pool import Pool

        return Pool(objective, worker_count(workers), timeout)
    if isinstance(workers, Executor):
        from hybridplug._workers.executor import OnExecutor, OnThreads

        if isinstance(workers, ThreadPoolExecutor):
            return OnThreads(objective, workers, timeout)
        return OnExecutor(objective, workers, timeout)
    if hasattr(workers, "get_executor") and hasattr(workers, "register_plugin"):
        from hybridplug._workers.cluster import OnCluster

        return OnCluster(objective, workers, timeout)
    raise InputError(
        f"workers must be a count, a concurrent.futures executor or a Dask client, not {workers!r}."
    )


def worker_count(workers: Any) -> int:
    if workers == -1:
        from loky import cpu_count

        return cpu_count()
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(
            f"workers must be from 1 to {MAX_WORKERS}, or -1 for all cores, not {workers}."
        )
    return int(workers or 1)
