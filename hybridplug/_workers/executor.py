"""Runs the objective on a concurrent.futures executor that the user owns."""

from __future__ import annotations

import threading
import uuid
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import TYPE_CHECKING

from hybridplug._base.errors import HybridplugError
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Outcome
from hybridplug._problem.points import Array
from hybridplug._workers.dispatch import Parallel
from hybridplug._workers.transport import call_remotely, pack, unpack

if TYPE_CHECKING:
    from hybridplug._workers.pool import Worker

# An executor's processes do not learn when a run ends, so each keeps only the latest objectives.
KEPT = 4


class Host:
    """An objective inside somebody else's worker. With a timeout, it runs in a child process."""

    def __init__(self, payload: bytes, timeout: float | None) -> None:
        self._payload, self._timeout = payload, timeout
        self._objective = None if timeout else unpack(payload)
        self._children: dict[int, Worker] = {}

    def call(self, x: Array) -> Outcome:
        if self._objective:
            return call_remotely(self._objective, x)
        from hybridplug._workers.pool import Worker

        child = self._children.setdefault(threading.get_ident(), Worker(self._payload))
        return child.call(x, self._timeout)

    def close(self) -> None:
        for child in list(self._children.values()):
            child.close()


class OnThreads(Parallel):
    """Threads share the objective, so it need not be picklable."""

    def __init__(
        self, objective: Objective, executor: ThreadPoolExecutor, timeout: float | None
    ) -> None:
        self._executor, self._slots = executor, getattr(executor, "_max_workers", 1)
        self._host = Host(pack(objective), timeout) if timeout else None
        self._call = self._host.call if self._host else objective.call

    def capacity(self) -> int:
        return self._slots

    def submit(self, X: Array) -> list[Future[Outcome]]:
        return [self._executor.submit(self._call, x) for x in X]

    def close(self) -> None:
        if self._host:
            self._host.close()


class OnExecutor(Parallel):
    """Sends the objective only to a worker that answers that it does not have it yet."""

    def __init__(self, objective: Objective, executor: Executor, timeout: float | None) -> None:
        self._executor, self._timeout = executor, timeout
        self._payload, self._token = pack(objective), uuid.uuid4().hex
        self._slots = getattr(executor, "_max_workers", None) or 256
        self._threads = ThreadPoolExecutor(self._slots, thread_name_prefix="hybridplug")

    def capacity(self) -> int:
        return self._slots

    def submit(self, X: Array) -> list[Future[Outcome]]:
        return [self._threads.submit(self._call, x) for x in X]

    def collect(self, future: Future[Outcome]) -> Outcome:
        try:
            return future.result()
        except BrokenExecutor as error:
            raise HybridplugError(
                "A worker of the given executor died, and the executor takes no more calls. With "
                "workers=N or a Dask client, a dead worker is replaced and the run goes on."
            ) from error

    def close(self) -> None:
        self._threads.shutdown(wait=False)

    def _call(self, x: Array) -> Outcome:
        for payload in (None, self._payload):
            call = self._executor.submit(_call_hosted, self._token, x, self._timeout, payload)
            if outcome := call.result():
                return outcome
        raise AssertionError("a worker that is sent the objective always answers")


# The rest runs in the executor's workers.
_hosts: dict[str, Host] = {}
_hosts_lock = threading.Lock()


def _call_hosted(
    token: str, x: Array, timeout: float | None, payload: bytes | None
) -> Outcome | None:
    with _hosts_lock:
        if token not in _hosts:
            if payload is None:
                return None
            if len(_hosts) >= KEPT:
                _hosts.pop(next(iter(_hosts))).close()
            _hosts[token] = Host(payload, timeout)
            if timeout:
                _close_at_exit(_hosts[token])
        host = _hosts[token]
    return host.call(x)


def _close_at_exit(host: Host) -> None:
    from multiprocessing.util import Finalize

    # A worker waits for its children before it exits, so they must be ended first.
    Finalize(None, host.close, exitpriority=100)
