"""Calls that wait in somebody else's queue: dask-jobqueue's jobs, and unhelpful executors.

The batch system is a mock, whose jobs start workers as threads of this process when told to.
"""

import asyncio
import logging
import runpy
import signal
import sys
from _thread import interrupt_main
from concurrent.futures import Executor, Future
from contextlib import ExitStack, suppress

import pytest

from hybridplug import Interrupted
from tests.clusters import SCHEDULER, glance_often, in_background
from tests.core.workers.support import in_batches, noting, scatter, starts
from tests.helpers import wait_until


class BatchSystem:
    """An adaptive cluster that decides only when a test says so."""

    def __init__(self, stack, folder, job, limits):
        import distributed
        from dask_jobqueue import JobQueueCluster
        from dask_jobqueue.local import LocalJob

        self.submitted, self.cancelled, self.refusals = [], [], 0
        self.folder, system = folder, self

        class Job(LocalJob):
            workers = ()

            async def _submit_job(self, script):
                if system.refusals:
                    system.refusals -= 1
                    raise RuntimeError("the batch system is down")
                system.submitted.append(self)
                return str(len(system.submitted))

            async def begin(self):
                several = self.worker_processes > 1
                options = {"nthreads": self.worker_process_threads, "dashboard_address": None}
                self.workers = [
                    await distributed.Worker(
                        self.scheduler, name=self.name + f"-{i}" * several, **options
                    )
                    for i in range(self.worker_processes)
                ]

            async def end(self):
                await asyncio.gather(*(w.close(executor_wait=False) for w in self.workers))

            async def close(self):
                system.cancelled.append(self)
                await self.end()
                await distributed.deploy.spec.ProcessInterface.close(self)

        local = {"scheduler_options": SCHEDULER | {"host": "127.0.0.1"}, "memory": "64GB"}
        self.cluster = stack.enter_context(
            JobQueueCluster(job_cls=Job, silence_logs=logging.CRITICAL, **local, **job)
        )
        # By its address, as on the command line: the client knows nothing of the cluster.
        self.client = stack.enter_context(distributed.Client(self.cluster.scheduler_address))
        self.adaptive = self.cluster.adapt(interval="1h", wait_count=1, **limits)
        stack.callback(self.let_calls_end)

    def run(self, solve=scatter, **options):
        """Starts a run whose calls last until `let_calls_end`."""
        go = self.folder / "go"
        objective = noting(self.folder, lambda x: wait_until(go.exists) or x @ x)
        run = in_background(solve, objective, workers=self.client, **options)
        wait_until(lambda: "recommendations" in vars(self.adaptive) or run.done(), 20)
        return run

    def let_calls_end(self):
        (self.folder / "go").touch()

    def decide(self, times=4):
        for _ in range(times):
            self.cluster.sync(self.adaptive.adapt)
            with suppress(RuntimeError):  # a refusal
                self.cluster.sync(self.cluster._correct_state)
        return len(self.submitted), len(self.cancelled)

    def begin(self, number, calls):
        self.cluster.sync(self.submitted[number].begin)
        wait_until(lambda: len(starts(self.folder)) >= calls)


@pytest.fixture
def batch_system(tmp_path, monkeypatch):
    with ExitStack() as stack:
        stack.callback(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT))
        pytest.importorskip("dask_jobqueue")  # which sets a handler of its own
        import dask

        glance_often(monkeypatch)
        stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": 0}))
        yield lambda job, **limits: BatchSystem(stack, tmp_path, job, limits)


@pytest.mark.parametrize(
    ("job", "limits", "solve", "budget", "jobs"),
    [
        ({"cores": 8, "processes": 8}, {"maximum_jobs": 3}, scatter, 99, 3),
        ({"cores": 8, "processes": 8}, {"maximum": 12}, scatter, 99, 1),
        ({"cores": 8, "processes": 8}, {"maximum": 4}, scatter, 99, 1),
        ({"cores": 8, "processes": 8}, {"minimum": 9}, in_batches, 2, 2),
        ({"cores": 128, "processes": 128}, {}, in_batches, 2, 1),
        ({"cores": 16, "processes": 1}, {}, scatter, 99, 2),
        ({"cores": 16}, {}, scatter, 99, 2),
    ],
)
def test_whole_jobs_are_asked_for_and_keep_their_place(
    batch_system, job, limits, solve, budget, jobs
):
    system = batch_system(job, **limits)
    system.run(solve, budget=budget)
    assert system.decide() == (jobs, 0)


def test_jobs_stay_while_the_run_lasts_and_go_after_it(batch_system):
    system = batch_system({"cores": 2, "processes": 2})
    run = system.run(in_batches, budget=3)
    assert system.decide() == (2, 0)
    system.begin(0, calls=2)
    assert system.decide() == (2, 0)
    system.begin(1, calls=3)
    assert system.decide() == (2, 0)
    system.let_calls_end()
    assert run.result(60).n_eval == len(starts(system.folder)) == 3
    assert "recommendations" not in vars(system.adaptive)
    wait_until(lambda: system.decide(1) == (2, 2))


def test_only_a_job_without_calls_is_given_back(batch_system, monkeypatch):
    system = batch_system({"cores": 2, "processes": 2}, minimum_jobs=3)
    system.run(budget=1)
    assert system.decide() == (3, 0)
    system.begin(0, calls=1)
    system.begin(1, calls=1)
    system.adaptive.minimum = 0
    assert system.decide() == (3, 0)
    monkeypatch.setattr("hybridplug._workers.job_queue.LONGEST_IDLE", 0)
    assert system.decide() == (3, 1)
    assert system.cancelled == [system.submitted[1]]


def test_a_job_that_is_refused_or_meets_its_wall_time_is_replaced(batch_system):
    system = batch_system({"cores": 2, "processes": 2}, maximum_jobs=1)
    run = system.run(budget=2)
    system.refusals = 1
    wait_until(lambda: system.decide(1)[0] == 1, 20)
    system.begin(0, calls=2)
    system.cluster.sync(system.submitted[0].end)
    wait_until(lambda: system.decide(1)[0] == 2, 20)
    system.let_calls_end()
    system.begin(1, calls=4)
    assert (run.result(60).n_eval, run.result().n_failed) == (2, 0)


def test_ctrl_c_interrupts_although_dask_jobqueue_would_exit(batch_system):
    system = batch_system({"cores": 1})
    runpy.run_path(sys.modules["dask_jobqueue.runner"].__file__, run_name="dask_jobqueue.runner")
    exits = signal.getsignal(signal.SIGINT)
    in_background(lambda: (wait_until(lambda: system.cluster.scheduler.tasks), interrupt_main()))
    with pytest.raises((Interrupted, SystemExit)) as caught:
        scatter(sum, workers=system.client, time_limit=60)
    assert (caught.type, signal.getsignal(signal.SIGINT)) == (Interrupted, exits)


class Stubborn(Future):
    def cancel(self):
        raise NotImplementedError


class Unhelpful(Executor):
    """Answers three calls. At the next it does `then`, and gives a future that never ends."""

    def __init__(self, then, max_workers=1):
        self.then, self.max_workers, self.values, self.unanswered = then, max_workers, 0, 0

    def submit(self, function, *args):
        future = Stubborn()
        if self.values < 3:
            future.set_result(outcome := function(*args))
            self.values += outcome is not None
        else:
            self.unanswered += 1
            self.then()
        return future


@pytest.mark.parametrize(
    ("ending", "raised"), [(signal.SIGINT, Interrupted), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_keeps_the_result_if_calls_cannot_be_cancelled(solve, ending, raised, monkeypatch):
    monkeypatch.setattr("hybridplug._workers.dispatch.LAST_WAIT", 0)
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        with pytest.raises(raised) as caught:
            solve(sum, workers=Unhelpful(lambda: signal.raise_signal(ending)), budget=9)
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert caught.value.result.n_eval == 3


def test_ctrl_c_does_not_wait_until_the_whole_batch_is_submitted(monkeypatch):
    monkeypatch.setattr("hybridplug._workers.dispatch.LAST_WAIT", 0)
    executor = Unhelpful(lambda: executor.unanswered > 1 or signal.raise_signal(signal.SIGINT), 8)
    with pytest.raises(Interrupted):
        in_batches(sum, workers=executor, budget=20)
    assert executor.unanswered == 1


def test_a_submit_that_raises_keeps_the_result(solve):
    with pytest.raises(ZeroDivisionError) as caught:
        solve(sum, workers=Unhelpful(lambda: 1 / 0), budget=9)
    assert caught.value.result.n_eval == 3
