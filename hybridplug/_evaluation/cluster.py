"""Runs the objective on a Dask cluster."""

from __future__ import annotations

import threading
import time
import uuid
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from distributed import KilledWorker, WorkerPlugin, get_worker

from hybridplug._engine.points import Array
from hybridplug._evaluation.batch import Batch, Failure, Outcome
from hybridplug._evaluation.dispatch import dispatch
from hybridplug._evaluation.executor import Host
from hybridplug._evaluation.objective import Objective
from hybridplug._evaluation.transport import pack

# How often the cluster is asked for its size, in seconds.
RECOUNT = 5.0


class OnCluster:
    def __init__(self, objective: Objective, client: Any, timeout: float | None) -> None:
        self._client = client
        self._plugin = _Carrier(pack(objective), timeout)
        self._executor: Any = None
        self._threads, self._counted = 0, -RECOUNT

    def fill(self, batch: Batch) -> None:
        if self._executor is None:
            self._client.register_plugin(self._plugin)
            self._executor = self._client.get_executor(pure=False)
        if time.monotonic() - self._counted > RECOUNT:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        # More calls than threads, so that no worker waits and an adaptive cluster grows.
        slots = 2 * self._threads or len(batch.X)
        dispatch(
            batch, slots, lambda x: self._executor.submit(_evaluate, self._plugin.name, x), _collect
        )

    def close(self) -> None:
        if self._executor is not None:
            with suppress(Exception):  # the cluster may be gone, and the result must not be
                self._executor.shutdown(wait=False)
                self._client.unregister_worker_plugin(self._plugin.name)
            self._executor = None


class _Carrier(WorkerPlugin):
    """Takes the objective to each worker once, also to those that join later."""

    def __init__(self, payload: bytes, timeout: float | None) -> None:
        self.name = f"hybridplug-{uuid.uuid4().hex}"
        self._payload, self._timeout = payload, timeout
        self._host: Host | None = None

    def host(self) -> Host:
        with _loading:
            self._host = self._host or Host(self._payload, self._timeout)
            return self._host

    def teardown(self, worker: object) -> None:
        if self._host:
            self._host.close()


_loading = threading.Lock()


def _evaluate(plugin: str, x: Array) -> Outcome:
    carrier: Any = get_worker().plugins[plugin]
    return carrier.host().call(x)


def _collect(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except KilledWorker:
        return Outcome(Failure("crash", "every Dask worker that tried this point died"), 0.0)
