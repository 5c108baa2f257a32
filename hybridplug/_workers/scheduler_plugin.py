"""What a Dask scheduler does while runs are under way. It is undone when the last one ends."""

import asyncio
import time
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import psutil
from distributed import SchedulerPlugin, rpc

from hybridplug._workers.dispatch import LAST_WAIT
from hybridplug._workers.job_queue import job_queues

NAME = "hybridplug"
# A nanny that does not answer within this many seconds is taken to be frozen with its worker.
NANNY_PATIENCE = 30.0


@dataclass
class Guest:
    """A run, as the scheduler knows it."""

    client: str
    payload: tuple[bytes, bytes] = field(repr=False)
    timeout: float | None
    calls: int = 0
    """How many it would make at once, if it had the workers."""
    workers: set[str] = field(default_factory=set)
    """Those that have fetched its objective."""


def begin_run(run: str, guest: Guest, dask_scheduler: Any) -> None:
    if NAME not in dask_scheduler.plugins:
        dask_scheduler.add_plugin(_Runs(dask_scheduler), name=NAME)
    dask_scheduler.plugins[NAME].guests[run] = guest


async def end_run(run: str, dask_scheduler: Any) -> None:
    # A worker that holds the GIL cannot answer, and must not hold up the result.
    await asyncio.wait([dask_scheduler.plugins[NAME].end(run)], timeout=LAST_WAIT)


class _Runs(SchedulerPlugin):
    def __init__(self, scheduler: Any) -> None:
        self.guests: dict[str, Guest] = {}
        self._scheduler, self._queues = scheduler, job_queues(scheduler)
        scheduler.handlers["hybridplug_objective"] = self._objective
        if ttl_check := scheduler.periodic_callbacks.get("worker-ttl"):
            ttl_check.callback = self._check_worker_ttl

    def end(self, run: str) -> asyncio.Task[Any]:
        scheduler, guest = self._scheduler, self.guests.pop(run)
        if not self.guests:
            scheduler.remove_plugin(NAME)
            del scheduler.handlers["hybridplug_objective"]
            if ttl_check := scheduler.periodic_callbacks.get("worker-ttl"):
                ttl_check.callback = scheduler.check_worker_ttl
            for queue in self._queues:
                queue.hand_back()
        return asyncio.create_task(self._unload(run, guest.workers))

    def remove_client(self, scheduler: Any, client: str) -> None:
        """A run that is killed cannot end itself."""
        for run in [run for run, guest in self.guests.items() if guest.client == client]:
            self.end(run)

    def log_event(self, topic: str, msg: Any) -> None:
        if topic == NAME and (guest := self.guests.get(msg[0])):
            guest.calls = msg[1]
            for queue in self._queues:
                queue.steer(sum(guest.calls for guest in self.guests.values()))

    def _objective(self, run: str, worker: str) -> tuple[tuple[bytes, bytes], float | None]:
        guest = self.guests[run]
        guest.workers.add(worker)
        return guest.payload, guest.timeout

    async def _unload(self, run: str, workers: set[str]) -> None:
        message = {"op": "plugin-remove", "name": run}
        while workers := workers & self._scheduler.workers.keys():
            answers = await self._scheduler.broadcast(
                msg=message, workers=workers, on_error="ignore"
            )
            workers -= answers.keys()
            await asyncio.sleep(LAST_WAIT if workers else 0)

    async def _check_worker_ttl(self) -> None:
        """A simulator that holds the GIL silences its worker, which Dask would take for dead."""
        workers = self._scheduler.workers.values()
        busy = [w for w in workers if any(t.prefix.name.startswith(NAME) for t in w.processing)]
        processes = {(w.host, w.pid) for w in busy}  # which several workers may share
        silenced = [w for w in workers if (w.host, w.pid) in processes]
        # Under a timeout the simulator runs in a child process, and silence means what it says.
        if not all(guest.timeout for guest in self.guests.values()):
            await asyncio.gather(*map(self._vouch_for, silenced))
        await self._scheduler.check_worker_ttl()

    async def _vouch_for(self, worker: Any) -> None:
        if not worker.nanny or await self._nanny_sees_it_run(worker):
            # Dated ahead, since the next check may fall between its call's end and its heartbeat.
            worker.last_seen = time.time() + self._scheduler.worker_ttl

    async def _nanny_sees_it_run(self, worker: Any) -> bool:
        pid = worker.pid
        # A lambda is sent by value, so the nanny need not import this package.
        runs = cloudpickle.dumps(lambda: psutil.Process(pid).status() != psutil.STATUS_STOPPED)
        try:
            async with rpc(worker.nanny, connection_args=self._scheduler.connection_args) as nanny:
                return (await asyncio.wait_for(nanny.run(function=runs), NANNY_PATIENCE))["result"]
        except Exception:  # noqa: BLE001 - without an answer, Dask's own rule holds
            return False
