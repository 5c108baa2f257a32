"""Scales an adaptive dask-jobqueue cluster by whole jobs. This runs in the scheduler's process.

Dask counts workers, and ends a whole job to be rid of one: a job that waits loses its place in the
queue, and one that runs loses its calls. Nor does Dask notice the end of a job of several workers.
"""

import math
import time
from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import dask
from dask.utils import parse_timedelta
from distributed import SpecCluster

# A job that has had no call for this many seconds is given back. The next may be long in coming.
LONGEST_IDLE = 600.0

# When each job last had workers, which tells one that has ended from one that waits, in any run.
_last_alive: WeakKeyDictionary[Any, float] = WeakKeyDictionary()


def job_queues(scheduler: Any) -> list["JobQueue"]:
    clusters: list[Any] = list(SpecCluster._instances)  # noqa: SLF001 - a scheduler has no link
    return [JobQueue(c) for c in clusters if hasattr(c, "job_cls") and c.scheduler is scheduler]


class JobQueue:
    def __init__(self, cluster: Any) -> None:
        self._cluster = cluster
        job = cluster._dummy_job  # noqa: SLF001 - only it has the default number of processes
        self._processes, self._threads = job.worker_processes, job.worker_cores
        self._idle_since: WeakKeyDictionary[Any, float] = WeakKeyDictionary()
        self._adaptive: Any = None
        self._calls = 0

    def steer(self, calls: int) -> None:
        """Take over the decisions of `cluster.adapt`, for runs that could make so many calls."""
        self._calls = calls
        self._survey()
        if adaptive := getattr(self._cluster, "_adaptive", None):
            self._adaptive, adaptive.recommendations = adaptive, self._recommendations

    def hand_back(self) -> None:
        if self._adaptive:
            del self._adaptive.recommendations

    async def _recommendations(self, target: int) -> dict[str, Any]:
        if self._cluster.workers.keys() != self._cluster.worker_spec.keys():
            await self._cluster  # submits the jobs that are planned
        jobs, wanted = self._survey(), self._jobs_wanted(target)
        restart = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        ended = [name for name in self._longer_ago(restart, _last_alive) if not jobs[name]]
        idle = self._longer_ago(LONGEST_IDLE, self._idle_since)
        if spare := ended or idle[: max(0, len(jobs) - wanted)]:
            names = [worker.name for job in spare for worker in jobs[job]]
            return {"status": "down", "workers": spare + names}
        if wanted > len(jobs):
            return {"status": "up", "n": wanted * self._processes}
        return {"status": "same"}

    def _jobs_wanted(self, target: int) -> int:
        # Dask's target covers other people's tasks. Until there is a worker, it counts threads.
        workers = target if self._cluster.scheduler.workers else self._adaptive.minimum
        jobs = math.ceil(max(self._calls / self._threads, workers / self._processes))
        allowed = min(jobs * self._processes, self._adaptive.maximum)
        return allowed // self._processes or min(1, allowed)

    def _survey(self) -> dict[str, list[Any]]:
        """Each job's workers. They bear its name, with a number after it if there are several."""
        jobs: dict[str, list[Any]] = {name: [] for name in self._cluster.workers}
        for worker in self._cluster.scheduler.workers.values():
            name = worker.name if worker.name in jobs else str(worker.name).rpartition("-")[0]
            jobs.get(name, []).append(worker)
        now = time.monotonic()
        for name, job in self._cluster.workers.items():
            was_refused = job.status.name != "running" and job not in _last_alive
            if jobs[name] or was_refused:
                _last_alive[job] = now
            if jobs[name] and not any(worker.processing for worker in jobs[name]):
                self._idle_since.setdefault(job, now)
            else:
                self._idle_since.pop(job, None)
        return jobs

    def _longer_ago(self, seconds: float, times: Mapping[Any, float]) -> list[str]:
        limit, jobs = time.monotonic() - seconds, self._cluster.workers
        return [name for name, job in jobs.items() if times.get(job, math.inf) < limit]
