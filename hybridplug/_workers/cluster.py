"""Runs the objective on a Dask cluster.

Dask blames a worker's death on every task that was queued there, and repeats tasks whatever the
time. So each call is tied to a free thread of one worker, and the run itself repeats lost calls.
"""

import asyncio
import signal
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Coroutine
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from distributed import KilledWorker, WorkerPlugin, get_worker
from distributed.utils import sync

from hybridplug._base.errors import HybridplugError, warn
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure, Outcome
from hybridplug._problem.points import Array
from hybridplug._workers.dispatch import GLANCE, Call, Parallel
from hybridplug._workers.executor import Host
from hybridplug._workers.scheduler_plugin import NAME, Guest, begin_run, end_run
from hybridplug._workers.transport import Payload, pack

# After this many seconds without a worker, the run says what it is waiting for.
PATIENCE = 60.0
# The most waiting calls that an adaptive cluster is shown.
MOST_DEMAND = 1024


@dataclass
class _Placed:
    task: Any
    address: str
    point: bytes | None
    """None for the task that loads the objective."""
    alone: bool
    threads: int
    """How many of the worker's threads are kept for it."""
    failed_loads: int
    """The run's count of them when it was placed."""
    killed: bool = False
    """Whether its worker died with it. One that was retired, or was gone before, did not."""


class OnCluster(Parallel):
    def __init__(self, objective: Objective, client: Any, timeout: float | None) -> None:
        super().__init__()
        self._client = client
        self._name = f"{NAME}-{uuid.uuid4().hex}"
        self._guest = Guest(client.id, pack(objective), timeout)
        self._begun = False
        self._placed: dict[Call, _Placed] = {}
        self._taken: Counter[str] = Counter()
        self._loaded: set[str] = set()
        self._deaths: Counter[bytes | None] = Counter()
        self._failed_loads = 0
        self._demand: list[Any] = []
        self._threads: dict[str, int] = {}
        self._looked = self._last_had_workers = time.monotonic()
        self._warned = False
        try:
            self._allowed_deaths, now = client.run_on_scheduler(_settings)
            self._clock_offset = now - time.time()
            self._census = self._in_background(_census(client, self._name, 0))
            self._threads, _ = self._census.result()
        except Exception as error:
            raise _unusable(error) from error
        # Importing dask-jobqueue turns Ctrl-C into a silent exit, which would show no result.
        self._silent_exit: Any = None
        if getattr(signal.getsignal(signal.SIGINT), "__module__", "") == "dask_jobqueue.runner":
            with suppress(ValueError):  # not in the main thread
                self._silent_exit = signal.signal(signal.SIGINT, signal.default_int_handler)

    def capacity(self) -> int:
        kept_idle = sum(placed.threads - 1 for placed in list(self._placed.values()))
        # A call that a leaving worker still finishes takes no thread from the others.
        leaving = sum(n for worker, n in list(self._taken.items()) if worker not in self._threads)
        return sum(self._threads.values()) + leaving - kept_idle

    def has_room(self, x: Array, running: int) -> bool:
        return self._free_worker(x) is not None

    def submit(self, x: Array, deadline: float) -> Call:
        address, name = self._free_worker(x), self._name
        assert address is not None
        point: bytes | None = None
        work: tuple[Any, ...] = (_loader(), name)
        if address in self._loaded:
            point, work = x.tobytes(), (hybridplug_call, name, x, deadline + self._clock_offset)
        try:
            self._begin()
            task = self._client.submit(*work, workers=[address], pure=False)
        except Exception as error:
            raise _unusable(error) from error
        call = self._in_background(_outcome(task))
        alone = self._runs_alone(point)
        threads = self._threads[address] if alone else 1
        self._placed[call] = _Placed(task, address, point, alone, threads, self._failed_loads)
        self._taken[address] += threads
        return call

    def outcome(self, call: Call) -> Outcome | None:
        placed = self._placed.pop(call)
        self._taken[placed.address] -= placed.threads
        try:
            outcome = call.result()
            self._loaded.add(placed.address)
            self._failed_loads = 0
            if outcome:
                self._deaths.pop(placed.point, None)
            return outcome
        except (KilledWorker, _NotFetched):
            placed.killed = True
            self._threads = {a: n for a, n in self._threads.items() if a != placed.address}
        except (CancelledError, asyncio.CancelledError):
            pass
        except HybridplugError:
            raise
        except Exception as error:
            raise _unusable(error) from error
        finally:
            placed.task.release()
        self._loaded.discard(placed.address)
        return self._after_death(placed) if placed.killed else None

    def look(self, wanted: int) -> None:
        if time.monotonic() - self._looked < GLANCE:
            return
        try:
            self._take_census(len(self._placed) + wanted)
            self._show_demand(wanted)
        except Exception as error:
            for call in self._placed:
                call.cancel()
            raise _unusable(error) from error
        self._looked = time.monotonic()
        if self._threads:
            self._last_had_workers = self._looked
        elif not self._warned and self._looked - self._last_had_workers > PATIENCE:
            self._warned = True
            warn(f"The Dask cluster has had no worker for {PATIENCE:g} s. The run waits for one.")

    def close(self) -> None:
        tasks = [*self._demand, *(placed.task for placed in self._placed.values())]
        begun, self._begun, self._demand = self._begun, False, []
        with suppress(Exception):  # the cluster may be gone, and the result must not be
            for task in tasks:
                task.release()
            if begun and self._client.status == "running":
                self._client.run_on_scheduler(end_run, self._name)
        if self._silent_exit:
            with suppress(ValueError):
                signal.signal(signal.SIGINT, self._silent_exit)

    def _begin(self) -> None:
        if not self._begun:
            self._begun = True
            self._client.run_on_scheduler(begin_run, self._name, self._guest)

    def _free_worker(self, x: Array) -> str | None:
        alone, taken = self._runs_alone(x.tobytes()), self._taken
        free = [a for a, threads in self._threads.items() if taken[a] < (1 if alone else threads)]
        free.sort(key=lambda a: (a not in self._loaded, taken[a] / self._threads[a]))
        return free[0] if free else None

    def _runs_alone(self, point: bytes | None) -> bool:
        """A point's last try has a worker to itself, so that it cannot fail for its neighbour."""
        return point is not None and self._deaths[point] >= self._allowed_deaths

    def _after_death(self, placed: _Placed) -> Outcome | None:
        if placed.point is None:
            # Workers that die together, as those of one job do, count once.
            self._failed_loads += placed.failed_loads == self._failed_loads
            if self._failed_loads > self._allowed_deaths:
                raise HybridplugError(
                    "Dask workers keep dying while they load the objective, perhaps for lack of "
                    "memory. No call is charged for it."
                )
        elif placed.alone:
            self._deaths.pop(placed.point, None)
            return Outcome(Failure("crash", "every Dask worker that tried this point died"), 0.0)
        else:
            self._deaths[placed.point] += 1
        return None

    def _take_census(self, calls: int) -> None:
        """Read the scheduler's last answer and ask again. Waiting for it would idle the workers."""
        if self._client.status != "running":
            raise OSError(f"its client is {self._client.status}")
        if calls:
            self._begin()
        if self._census.done():
            self._threads, present = self._census.result()
            self._census = self._in_background(_census(self._client, self._name, calls))
            self._give_up_on_the_departed(present)

    def _in_background(self, work: Coroutine[Any, Any, Any]) -> Future[Any]:
        return asyncio.run_coroutine_threadsafe(work, self._client.loop.asyncio_loop)

    def _give_up_on_the_departed(self, present: set[str]) -> None:
        self._loaded &= present
        lost = {c: p for c, p in self._placed.items() if p.address not in present and not c.done()}
        if lost:
            killed = self._client.run_on_scheduler(_killed, [p.task.key for p in lost.values()])
            for call, placed in lost.items():
                placed.killed = placed.task.key in killed
                call.cancel()

    def _show_demand(self, wanted: int) -> None:
        """An adaptive cluster grows for tasks that wait. These need a resource that nobody has."""
        # They fail after Dask's no-workers-timeout, if that is set.
        self._demand = [task for task in self._demand if not task.done()]
        while len(self._demand) > wanted:
            self._demand.pop().release()
        if missing := min(wanted, MOST_DEMAND) - len(self._demand):
            # They bear the name of real calls, so Dask expects them to take as long.
            self._demand += self._client.map(
                hybridplug_call, [""] * missing, resources={"hybridplug-demand": 1}, pure=False
            )


def _unusable(error: Exception) -> HybridplugError:
    return HybridplugError(
        f"The Dask cluster cannot be used: {type(error).__name__}: {error}. Check that it is "
        "running, and that hybridplug is installed on its scheduler and workers."
    )


async def _outcome(task: Any) -> Outcome | None:
    return await task


async def _census(client: Any, run: str, calls: int) -> tuple[dict[str, int], set[str]]:
    """The threads of the workers that take calls; and all workers, also those that pause."""
    await client.scheduler.log_event(topic=NAME, msg=(run, calls))
    return await client.scheduler.ncores_running(), set(await client.scheduler.ncores())


# These run in the scheduler.
def _settings(dask_scheduler: Any) -> tuple[int, float]:
    # A point that died among others always gets one more try, alone.
    return max(1, dask_scheduler.allowed_failures), time.time()


def _killed(keys: list[str], dask_scheduler: Any) -> list[str]:
    return [key for key in keys if getattr(dask_scheduler.tasks.get(key), "suspicious", 0)]


# The rest runs in the workers.
class _NotFetched(Exception):
    """The worker could not get the objective, most likely because it is closing."""


class _Carrier(WorkerPlugin):
    """Keeps a run's objective on a worker, until the run or the worker ends."""

    def __init__(self, payload: Payload, timeout: float | None) -> None:
        self._payload, self._timeout = payload, timeout
        self._host: Host | None = None

    def host(self) -> Host:
        self._host = self._host or Host(self._payload, self._timeout)
        return self._host

    def teardown(self, worker: object) -> None:
        if self._host:
            self._host.close()


_loading = threading.Lock()


async def _fetch(worker: Any, run: str) -> None:
    """Each worker asks for itself, since Dask's register_plugin fails if any worker leaves."""
    try:
        parcel = await worker.scheduler.hybridplug_objective(run=run, worker=worker.address)
        worker.plugins[run] = _Carrier(*parcel)
    except Exception as error:
        raise _NotFetched from error


def _host(run: str) -> Host:
    worker: Any = get_worker()
    with _loading:
        if run not in worker.plugins:
            sync(worker.loop, _fetch, worker, run)
        return worker.plugins[run].host()


# The scheduler tells a run's tasks by the start of their names.
def _loader() -> Callable[[str], None]:
    """It is sent by value: a worker that lacks this package would die of a reference to it."""

    def hybridplug_load(run: str) -> None:
        from hybridplug._workers.cluster import _host

        _host(run)

    return hybridplug_load


def hybridplug_call(run: str, x: Array, deadline: float) -> Outcome | None:
    """The deadline is by the scheduler's clock."""
    return _host(run).call(x, deadline - get_worker().scheduler_delay)
