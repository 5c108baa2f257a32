"""Runs the objective on a concurrent.futures executor that the user owns."""

import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from multiprocessing.util import Finalize
from typing import TYPE_CHECKING, Any

from hybridplug._base.errors import HybridplugError
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Outcome
from hybridplug._problem.points import Array
from hybridplug._workers.dispatch import Call, Parallel
from hybridplug._workers.settings import WithThreadSettings, read_settings
from hybridplug._workers.transport import Payload, call_remotely, pack, unpack

if TYPE_CHECKING:
    from hybridplug._workers.pool import Worker

# An executor's processes do not learn when a run ends, so each keeps only the latest objectives.
KEPT = 4
# The most calls that are handed to an executor which does not say how many workers it has.
UNKNOWN_SIZE = 256


class Host:
    """An objective inside somebody else's worker. With a timeout, it runs in a child process."""

    def __init__(self, payload: Payload, timeout: float | None) -> None:
        self._payload, self._timeout = payload, timeout
        self._objective = None if timeout else unpack(payload)
        self._children: dict[int, Worker] = {}

    def call(self, x: Array, deadline: float) -> Outcome | None:
        if self._objective:
            return call_remotely(self._objective, x) if time.time() < deadline else None
        from hybridplug._workers.pool import Worker

        child = self._children.setdefault(threading.get_ident(), Worker(self._payload))
        return child.call(x, self._timeout, deadline)

    def close(self) -> None:
        for child in list(self._children.values()):
            child.close()


def size_of(executor: Executor) -> int | None:
    """How many calls it runs at once, which concurrent.futures has no way to ask."""
    names = ("max_workers", "num_workers", "_max_workers")
    sizes = (getattr(executor, name, None) for name in names)
    return next((size for size in sizes if isinstance(size, int) and size > 0), None)


class _Borrowed(Parallel):
    def __init__(self, executor: Executor) -> None:
        super().__init__()
        self._executor, self._size = executor, size_of(executor)

    def capacity(self) -> int:
        return self._size or 1

    def has_room(self, x: Array, running: int) -> bool:
        return running < (self._size or UNKNOWN_SIZE)

    def outcome(self, call: Call) -> Outcome | None:
        try:
            return call.result()
        except (BrokenExecutor, CancelledError) as error:
            raise _unusable(error) from error

    def _submit(self, function: Callable[..., Outcome | None], *args: Any) -> Call:
        try:
            return self._executor.submit(function, *args)
        except (RuntimeError, OSError) as error:
            raise _unusable(error) from error


class OnThreads(_Borrowed):
    """Threads share the objective, so it need not be picklable, except under a timeout."""

    def __init__(self, objective: Objective, executor: Executor, timeout: float | None) -> None:
        super().__init__(executor)
        self._host = Host(pack(objective), timeout) if timeout else None
        self._objective = WithThreadSettings(objective, read_settings(only_per_thread=True))

    def submit(self, x: Array, deadline: float) -> Call:
        return self._submit(self._host.call if self._host else self._call, x, deadline)

    def close(self) -> None:
        if self._host:
            self._host.close()

    def _call(self, x: Array, deadline: float) -> Outcome | None:
        return self._objective.call(x) if time.time() < deadline else None


class OnExecutor(_Borrowed):
    """Sends the objective only after a worker has answered that it does not have it yet."""

    def __init__(self, objective: Objective, executor: Executor, timeout: float | None) -> None:
        super().__init__(executor)
        self._payload, self._token, self._timeout = pack(objective), uuid.uuid4().hex, timeout
        self._unanswered = 0

    def submit(self, x: Array, deadline: float) -> Call:
        payload = self._payload if self._unanswered else None
        self._unanswered = max(0, self._unanswered - 1)
        return self._submit(_call_hosted, self._token, x, self._timeout, deadline, payload)

    def outcome(self, call: Call) -> Outcome | None:
        outcome = super().outcome(call)
        self._unanswered += outcome is None
        return outcome


def _unusable(error: Exception) -> HybridplugError:
    if isinstance(error, BrokenExecutor):
        return HybridplugError(
            "A worker of the given executor died, and the executor takes no more calls. With "
            "workers=N or a Dask client, a dead worker is replaced and the run goes on."
        )
    return HybridplugError(
        f"The given executor takes no more calls: {str(error) or 'it cancelled one'}."
    )


# The rest runs in the executor's workers.
_hosts: dict[str, Host] = {}
_hosts_lock = threading.Lock()


def _call_hosted(
    token: str, x: Array, timeout: float | None, deadline: float, payload: Payload | None
) -> Outcome | None:
    with _hosts_lock:
        if token not in _hosts:
            if payload is None:
                return None
            if len(_hosts) >= KEPT:
                _hosts.pop(next(iter(_hosts))).close()
            _hosts[token] = Host(payload, timeout)
            if timeout:
                # A worker waits for its children before it exits, so they must be ended first.
                Finalize(None, _hosts[token].close, exitpriority=100)
        host = _hosts[token]
    return host.call(x, deadline)
