"""Calls that start one at a time, and come back in any order."""

from concurrent.futures import FIRST_COMPLETED, Future, wait

from hybridplug._problem.batch import Batch
from hybridplug._problem.outcome import Outcome
from hybridplug._workers.dispatch import Parallel

# While it waits, an asynchronous run looks this often for workers that have joined, in seconds.
GLANCE = 0.5


class Stream:
    """The backend of an asynchronous run. Each call is a batch of one point."""

    def __init__(self, backend: Parallel) -> None:
        self._backend = backend
        self._running: dict[Future[Outcome], Batch] = {}

    def capacity(self) -> int:
        return self._backend.capacity()

    def start(self, batch: Batch) -> None:
        (future,) = self._backend.submit(batch.X)
        self._running[future] = batch

    def collect(self, block: bool) -> list[Batch]:
        """Finish the batches whose calls have ended. With `block`, wait a while for one.

        A batch that comes back without being done was never called.
        """
        ended = []
        for future in wait(self._running, GLANCE if block else 0, FIRST_COMPLETED).done:
            ended.append(batch := self._running.pop(future))
            batch.finish(0, self._backend.collect(future))
        return ended

    def fill(self, batch: Batch) -> None:
        self._backend.fill(batch)

    def close(self) -> None:
        for future in self._running:
            future.cancel()
        self._backend.close()
