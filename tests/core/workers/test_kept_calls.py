"""Whatever ends a batch, finished calls are kept, and the machine's faults cost nothing."""

import errno
import os
import pickle
import signal
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor

import loky
import pytest
from scipy.optimize import rosen

from hybridplug import (
    EvaluationError,
    HybridplugError,
    InputError,
    JournalError,
    StopReason,
)
from hybridplug._journal.writer import Writer
from tests.core.workers.support import (
    Counted,
    Luggage,
    in_batches,
    in_journal,
    noting,
    scatter,
    starts,
)


def first_beside_two(first):
    together = threading.Barrier(3, timeout=60)

    def objective(n, x):
        together.wait()
        return first() if n == 1 else (time.sleep(0.3), x @ x)[1]

    return Counted(objective)


def full_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(
    ("first", "error", "charged"),
    [(lambda: "diverged", InputError, 3), (full_disk, EvaluationError, 2)],
    ids=["a string", "a full disk"],
)
def test_calls_beside_one_that_stops_the_run(solve, threads, tmp_path, first, error, charged):
    options = {"workers": threads, "on_error": "skip", "journal": tmp_path / "run.db"}
    with pytest.raises(error) as caught:
        solve(first_beside_two(first), budget=20, **options)
    assert caught.value.result.n_eval == charged
    assert solve(Counted(), budget=20, journal_tag="mended", **options).n_replayed == 2


def test_calls_beside_an_executor_that_breaks(solve, tmp_path):
    class Breaking(ThreadPoolExecutor):
        left = 3

        def submit(self, *args):
            self.left -= 1
            if self.left >= 0:
                return super().submit(*args)
            broken = Future()
            broken.set_exception(BrokenExecutor())
            return broken

    objective = Counted(lambda n, x: (time.sleep(0.3), x @ x)[1])
    with Breaking(4) as executor, pytest.raises(HybridplugError, match="died") as caught:
        solve(objective, budget=20, workers=executor, journal=tmp_path / "run.db")
    assert caught.value.result.n_eval == in_journal(tmp_path / "run.db") == 3


def test_calls_beside_a_journal_that_fails(solve, threads, tmp_path, monkeypatch):
    def fail_once(*args):
        monkeypatch.undo()
        raise JournalError("the disk is full")

    monkeypatch.setattr(Writer, "append", fail_once)
    with pytest.raises(JournalError) as caught:
        solve(first_beside_two(lambda: -1.0), budget=9, workers=threads, journal=tmp_path / "j")
    assert (caught.value.result.n_eval, caught.value.result.F[0]) == (3, -1)
    assert in_journal(tmp_path / "j") == 2


@pytest.fixture
def exit_on_sigterm():
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    yield
    signal.signal(signal.SIGTERM, previous)


@pytest.mark.usefixtures("exit_on_sigterm")
@pytest.mark.parametrize("kind", ["serial", "batches", "asynchronous"])
def test_a_signal_waits_for_a_call_on_its_way_to_the_journal(kind, threads, tmp_path, monkeypatch):
    append = Writer.append

    def disturbed(*args):
        monkeypatch.undo()
        time.sleep(0.3)  # the other threads finish
        signal.raise_signal(signal.SIGTERM)
        append(*args)

    monkeypatch.setattr(Writer, "append", disturbed)
    objective = Counted(lambda n, x: (time.sleep(0.1), x @ x)[1])
    solve = scatter if kind == "asynchronous" else in_batches
    with pytest.raises(SystemExit) as caught:
        solve(objective, workers=None if kind == "serial" else threads, journal=tmp_path / "j")
    assert caught.value.result.n_eval == in_journal(tmp_path / "j") == len(objective.values) > 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork, and a SIGTERM that can be handled")
@pytest.mark.usefixtures("exit_on_sigterm")
def test_a_worker_that_is_ended_with_its_run_is_no_failed_call(tmp_path):
    def ends_the_job(x):
        parent = os.getppid()
        if os.fork():
            os.kill(os.getpid(), signal.SIGTERM)
        os.setsid()
        os.closerange(3, 256)
        time.sleep(0.03)
        os.kill(parent, signal.SIGTERM)
        os._exit(0)

    with pytest.raises(SystemExit):
        in_batches(ends_the_job, budget=1, workers=2, on_error="skip", journal=tmp_path / "j")
    assert in_journal(tmp_path / "j") == 0


def test_a_worker_that_cannot_start_charges_nothing(solve, tmp_path, monkeypatch):
    def no_more_processes(*args, **options):
        raise OSError(errno.EAGAIN, os.strerror(errno.EAGAIN))

    monkeypatch.setattr(loky, "ProcessPoolExecutor", no_more_processes)
    with pytest.raises(HybridplugError, match="could not be started") as caught:
        solve(rosen, budget=20, workers=2, on_error="skip", journal=tmp_path / "j")
    assert caught.value.result.n_eval == in_journal(tmp_path / "j") == 0


def test_a_worker_that_dies_while_it_loads_charges_nothing():
    luggage = Luggage(os._exit, 1)
    with pytest.raises(HybridplugError, match="while it loaded") as caught:
        in_batches(lambda x: (luggage, x @ x)[1], budget=9, timeout=60, on_error="skip")
    assert caught.value.result.n_eval == 0


def test_a_worker_that_is_ready_after_the_time_limit_starts_no_call(tmp_path):
    luggage = Luggage(time.sleep, 0.6)
    objective = noting(tmp_path, lambda x: (luggage, x @ x)[1])
    result = in_batches(objective, time_limit=0.5, timeout=60)
    assert (result.n_eval, starts(tmp_path)) == (0, [])


def test_a_call_queued_behind_other_work_does_not_start_after_the_time_limit(solve):
    objective = Counted()
    with ThreadPoolExecutor(1) as shared:
        shared.submit(lambda: time.sleep(1.5))
        result = solve(objective, time_limit=0.3, workers=shared)
    assert result.n_eval == len(objective.points) == 0


def test_a_worker_that_grows_large_is_kept(tmp_path):
    def loads_a_mesh(x):
        import builtins

        import loky.process_executor

        loky.process_executor._MEMORY_LEAK_CHECK_DELAY = 0
        builtins.mesh = getattr(builtins, "mesh", None) or b"x" * 350_000_000
        return float(os.getpid())

    result = in_batches(loads_a_mesh, budget=4, timeout=60)
    assert (result.stop_reason, len(set(result.evaluations.F))) == (StopReason.BUDGET, 1)


def test_a_result_pickles_without_its_workers(solve, threads):
    result = solve(rosen, budget=60, workers=threads, save_history=True)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.F, len(copy.history)) == (result.F, len(result.history))
    assert copy.history[-1].opt[0].F == result.F
