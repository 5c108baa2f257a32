"""Worker processes on this machine, each of which can be ended without harming the others."""

import math
import multiprocessing
import os
import sys
import threading
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor

import loky
import psutil

from hybridplug._base.errors import HybridplugError
from hybridplug._base.processes import kill_tree, lead_group, set_environment
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure, Outcome
from hybridplug._problem.points import Array
from hybridplug._workers.dispatch import Call, Parallel
from hybridplug._workers.prints import keep_flushing
from hybridplug._workers.restoring import BulkNeeded
from hybridplug._workers.signals import GRACE
from hybridplug._workers.transport import Payload, call_remotely, pack, unpack, without_bulk

# The portable way to switch off C's buffers, which a timeout or a crash would take along.
UNBUFFERED = "PYTHONUNBUFFERED"

_starting = threading.Lock()


class Worker:
    """One process that holds the objective. It is replaced after a crash or a timeout.

    Each has a loky executor to itself, since an executor fails all its calls when one dies.
    """

    def __init__(self, payload: Payload, alone: bool = False) -> None:
        """`alone` says that no other worker makes calls for this run."""
        self._payload, self._alone = payload, alone
        self._executor: loky.ProcessPoolExecutor | None = None
        self._pid: int | None = None
        self._closed = False

    def call(self, x: Array, timeout: float | None, deadline: float) -> Outcome | None:
        """None if it is too late to begin, or if the worker was closed before the call ended."""
        try:
            return self._call(x, timeout, deadline)
        except (HybridplugError, RuntimeError, CancelledError):
            if self._closed:
                return None
            raise

    def close(self) -> None:
        """End the process, also from another thread while a call is under way."""
        with _starting:
            self._closed = True
        self._stop()

    def _call(self, x: Array, timeout: float | None, deadline: float) -> Outcome | None:
        executor = self._ready()
        if time.time() >= deadline:
            return None
        started = time.perf_counter()
        try:
            # Windows cannot wait for more than 49 days.
            return executor.submit(_call, x).result(timeout and min(timeout, threading.TIMEOUT_MAX))
        except TimeoutError:
            failure = Failure("timeout", f"no answer within the timeout of {timeout:g} s")
        except loky.BrokenProcessPool:
            causes = "a segfault, an exit, or out of memory"
            failure = Failure("crash", f"its worker process died ({causes})")
        seconds = time.perf_counter() - started
        self._stop()
        if failure.status == "crash" and not self._closed:
            time.sleep(GRACE)
        return None if self._closed else Outcome(failure, seconds)

    def _ready(self) -> loky.ProcessPoolExecutor:
        # A process that died while idle is no failure of the next point.
        if self._executor and self._pid and _is_alive(self._pid):
            return self._executor
        self._stop()
        with _starting:
            if self._closed:
                raise HybridplugError("The run has ended.")
            # A Dask worker is a daemon, which may not have children. Ours cannot outlive it.
            this = multiprocessing.current_process()
            daemon, this.daemon = this.daemon, False
            try:
                self._executor = executor = loky.ProcessPoolExecutor(
                    1,
                    initializer=_detach,
                    initargs=(os.getpid(), os.environ.get(UNBUFFERED)),
                    env={UNBUFFERED: "1"},
                )
                started = executor.submit(os.getpid)
            except OSError as error:
                raise HybridplugError(
                    f"A worker process could not be started: {error}. No call is charged for it. "
                    "Use fewer workers, or raise the machine's limits."
                ) from error
            finally:
                this.daemon = daemon
        try:
            self._pid = started.result()
            alone, self._alone = self._alone, False
            try:
                executor.submit(_install, without_bulk(self._payload), alone).result()
            except BulkNeeded:
                executor.submit(_install, self._payload, alone).result()
        except loky.BrokenProcessPool as error:
            raise HybridplugError(
                "A worker process died while it loaded the objective. No call is charged for it."
            ) from error
        return executor

    def _stop(self) -> None:
        executor, pid = self._executor, self._pid
        self._executor = self._pid = None
        if pid:
            kill_tree(pid)
        if executor:
            executor.shutdown(kill_workers=True)


class Pool(Parallel):
    def __init__(self, objective: Objective, count: int, timeout: float | None) -> None:
        super().__init__()
        payload = pack(objective)
        self._timeout = timeout
        self._workers = [Worker(payload, alone=count == 1) for _ in range(count)]
        # Last in, first out: a worker is started only when those that run are all busy.
        self._idle = list(self._workers)
        self._threads = ThreadPoolExecutor(count, thread_name_prefix="hybridplug")

    def capacity(self) -> int:
        return len(self._workers)

    def submit(self, x: Array, deadline: float) -> Call:
        return self._threads.submit(self._call, x, deadline)

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
        self._threads.shutdown(cancel_futures=True)

    def _call(self, x: Array, deadline: float) -> Outcome | None:
        worker = self._idle.pop()  # there is one for each thread
        try:
            return worker.call(x, self._timeout, deadline)
        finally:
            self._idle.append(worker)


def _is_alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


# The rest runs in the worker.
_objective: Objective


def _detach(parent: int, unbuffered: str | None) -> None:
    """Runs before the first task, which a parent that is killed may never send."""
    lead_group()
    if hasattr(sys.stdout, "reconfigure"):  # a log's code page must not fail a call that prints
        sys.stdout.reconfigure(errors="backslashreplace")
    # loky would take a large mesh for a leak, and replace this process with a blank one.
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = math.inf  # noqa: SLF001 - it has no setting
    set_environment({UNBUFFERED: unbuffered})
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
    threading.Thread(target=keep_flushing, daemon=True).start()


def _die_with(parent: int) -> None:
    while _is_alive(parent):
        time.sleep(0.2)
    kill_tree(os.getpid())


def _install(payload: Payload, alone: bool) -> None:
    global _objective
    _objective = unpack(payload, alone)


def _call(x: Array) -> Outcome:
    return call_remotely(_objective, x)
