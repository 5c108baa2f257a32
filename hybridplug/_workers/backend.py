"""Chooses where the objective runs, and runs it in this process when nothing else is asked."""

import time
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from numbers import Integral
from typing import Any, Protocol

from pymoo.core.evaluator import Evaluator
from pymoo.parallelization import DaskParallelization

from hybridplug._base.errors import InputError, warn
from hybridplug._base.run_options import RunOptions
from hybridplug._base.runners import has_runner, lost_its_workers
from hybridplug._problem.batch import Batch
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Outcome, failure_from
from hybridplug._problem.pymoo_calls import has_own_way_in
from hybridplug._workers.dispatch import Parallel
from hybridplug._workers.signals import signals_held
from hybridplug._workers.stream import OnWorkers, Stream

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
        if self._together:
            self._call_together(batch, batch.waiting())
            return
        for index in batch.waiting():
            if not batch.may_start(index):
                return
            if self._evaluator:
                self._call_together(batch, [index])
            else:
                outcome = self._objective.call(batch.X[index])
                with _undisturbed(batch):
                    batch.finish(index, outcome)

    def close(self) -> None:
        pass

    def _call_together(self, batch: Batch, indices: list[int]) -> None:
        started = time.perf_counter()
        X = batch.X if len(indices) == len(batch.X) else batch.X[indices]
        try:
            raw, facts = self._objective.rows(X, self._evaluator)
        except (Exception, SystemExit) as error:  # noqa: BLE001 - the run's policy decides
            failure = failure_from(error, shared_with=len(indices) - 1)
            outcome = Outcome(failure, (time.perf_counter() - started) / len(indices))
            for index in indices:
                batch.finish(index, outcome)
        else:
            with _undisturbed(batch):
                batch.finish_together(indices, raw, time.perf_counter() - started, facts)


def _undisturbed(batch: Batch) -> AbstractContextManager[None]:
    # Holding signals costs more than a cheap call, and matters only on the way to a journal.
    return signals_held() if batch.on_finish else nullcontext()


def choose_backend(objective: Objective, options: RunOptions, evaluator: Evaluator) -> Backend:
    """A backend starts nothing before its first batch."""
    if isinstance(options.workers, Stream):
        return options.workers
    own_workers = has_runner(getattr(objective, "problem", None))
    customised = type(evaluator) is not Evaluator or evaluator.callback
    serial = _is_count(options.workers) and _worker_count(options.workers) == 1
    if own_workers and serial and not options.asynchronous:
        return _on_runner(objective, options, evaluator if customised else None)
    if customised and (options.asynchronous or options.timeout or not serial):
        warn("The evaluator= makes calls in this process only, so with workers it is not used.")
    if own_workers:
        warn("The problem's elementwise_runner is not used, since workers= takes its place.")
    if options.asynchronous:
        _check_size_is_known(options.workers)
        return OnWorkers(_parallel(objective, options.workers, options.timeout))
    if serial and not options.timeout:
        together = objective.takes_batches and _may_fail_together(options)
        return InProcess(objective, together, evaluator if customised else None)
    return _parallel(objective, options.workers, options.timeout)


def _may_fail_together(options: RunOptions) -> bool:
    """One failing point would take its whole batch along, so other runs go point by point."""
    return options.on_error == "raise" and not options.retries


def _on_runner(objective: Objective, options: RunOptions, evaluator: Evaluator | None) -> Backend:
    """The workers of an elementwise pymoo problem's own runner."""
    from hybridplug._workers import runner

    own = objective.problem.elementwise_runner
    if lost_its_workers(own):
        raise InputError(
            f"The problem's {type(own).__name__} has lost its workers, as it does when a problem "
            "is copied or pickled. Set problem.elementwise_runner again."
        )
    wrapped = evaluator or has_own_way_in(objective.problem)
    if type(own) is DaskParallelization and (options.timeout or not wrapped):
        return _parallel(objective, own.client, options.timeout)
    if options.timeout:
        count = runner.size_of(own) or 1
        warn(
            "The problem's elementwise_runner cannot end a call, so under timeout= it is not used. "
            f"Calls run in {count} process(es) on this machine; workers= sets another number."
        )
        return _parallel(objective, count, options.timeout)
    if not wrapped:
        return runner.OnRunner(objective, journalled=options.journal is not None)
    together = _may_fail_together(options)
    if options.journal is not None or not together:
        whole = "hands back whole batches, and a kill loses the finished calls of the last one"
        singly = "is given one point at a time under on_error='skip' or retries"
        warn(
            "With a callback of the problem, its own evaluate() or an evaluator, the "
            f"elementwise_runner {whole if together else singly}. Give workers= in its place to "
            "avoid that."
        )
    return InProcess(objective, together, evaluator)


def _check_size_is_known(workers: Any) -> None:
    from hybridplug._workers.executor import size_of

    if isinstance(workers, Executor) and not size_of(workers) and not _dask_client(workers):
        raise InputError(
            f"asynchronous=True must know how many calls this {type(workers).__name__} runs at "
            "once. Say so with executor.max_workers = n."
        )


def _dask_client(workers: Any) -> Any:
    """A client, or the one behind `client.get_executor()` if that has no options for its tasks."""
    if isinstance(workers, Executor) and getattr(workers, "_kwargs", {}).keys() <= {"pure"}:
        workers = getattr(workers, "_client", None)
    is_client = hasattr(workers, "get_executor") and hasattr(workers, "register_plugin")
    return workers if is_client else None


def _is_count(workers: Any) -> bool:
    return workers is None or (isinstance(workers, Integral) and not isinstance(workers, bool))


def _parallel(objective: Objective, workers: Any, timeout: float | None) -> Parallel:
    if _is_count(workers):
        from hybridplug._workers.pool import Pool

        return Pool(objective, _worker_count(workers), timeout)
    if client := _dask_client(workers):
        from hybridplug._workers.cluster import OnCluster

        return OnCluster(objective, client, timeout)
    if isinstance(workers, Executor):
        from hybridplug._workers.executor import OnExecutor, OnThreads

        kind = OnThreads if isinstance(workers, ThreadPoolExecutor) else OnExecutor
        return kind(objective, workers, timeout)
    raise InputError(
        f"workers must be a count, a concurrent.futures executor or a Dask client, not {workers!r}."
    )


def _worker_count(workers: Any) -> int:
    if workers == -1:
        from loky import cpu_count

        return cpu_count()
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(
            f"workers must be from 1 to {MAX_WORKERS}, or -1 for all cores, not {workers}."
        )
    return int(workers or 1)
