"""Runs the objective on a Dask cluster."""

from __future__ import annotations

import asyncio
import math
import threading
import time
import uuid
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from distributed import KilledWorker, WorkerPlugin, get_worker

from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure, Outcome
from hybridplug._problem.points import Array
from hybridplug._workers.dispatch import Parallel
from hybridplug._workers.executor import Host
from hybridplug._workers.transport import pack

# How often the cluster is asked for its size, in seconds.
RECOUNT = 5.0


class OnCluster(Parallel):
    def __init__(self, objective: Objective, client: Any, timeout: float | None) -> None:
        self._client = client
        self._plugin = _Carrier(pack(objective), timeout)
        self._registered = False
        self._threads, self._counted = 0, -math.inf

    def capacity(self) -> int:
        if time.monotonic() - self._counted > RECOUNT:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        # More calls than threads, so that no worker waits and an adaptive cluster grows.
        return 2 * self._threads or 32

    def close(self) -> None:
        if self._registered:
            self._registered = False
            with suppress(Exception):  # the cluster may be gone, and the result must not be
                self._client.unregister_worker_plugin(self._plugin.name)

    def collect(self, future: Future[Outcome]) -> Outcome:
        return _collect(future)

    def submit(self, X: Array) -> list[Future[Outcome]]:
        if not self._registered:
            self._client.register_plugin(self._plugin)
            self._registered = True
        # One message for all: the scheduler takes milliseconds for each that it gets.
        tasks = self._client.map(_evaluate, list(X), plugin=self._plugin.name, pure=False)
        loop = self._client.loop.asyncio_loop
        return [asyncio.run_coroutine_threadsafe(_outcome(task), loop) for task in tasks]


async def _outcome(task: Any) -> Outcome:
    return await task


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


def _evaluate(x: Array, plugin: str) -> Outcome:
    carrier: Any = get_worker().plugins[plugin]
    return carrier.host().call(x)


def _collect(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except KilledWorker:
        return Outcome(Failure("crash", "every Dask worker that tried this point died"), 0.0)
