"""Keeps a set of workers busy with a batch, whatever kind they are."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait

from hybridplug._problem.batch import Batch
from hybridplug._problem.outcome import Outcome
from hybridplug._problem.points import Array


class Parallel(ABC):
    """A backend whose calls run elsewhere."""

    @abstractmethod
    def capacity(self) -> int:
        """How many calls can run at once, now."""

    @abstractmethod
    def submit(self, X: Array) -> Iterable[Future[Outcome]]:
        """Start a call for each row."""

    @abstractmethod
    def close(self) -> None:
        """End every process that this backend started."""

    def collect(self, future: Future[Outcome]) -> Outcome:
        return future.result()

    def fill(self, batch: Batch) -> None:
        """Evaluate the batch's waiting points. A call that has started is always waited for."""
        waiting = deque(batch.waiting())
        running: dict[Future[Outcome], int] = {}
        try:
            while True:
                starting: list[int] = []
                free = self.capacity() - len(running)
                while waiting and len(starting) < free and batch.may_start(waiting[0]):
                    starting.append(waiting.popleft())
                if starting:
                    running.update(zip(self.submit(batch.X[starting]), starting, strict=True))
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    batch.finish(running.pop(future), self.collect(future))
        except KeyboardInterrupt:
            for future, index in running.items():
                if future.done() and not future.cancelled() and not future.exception():
                    batch.finish(index, self.collect(future))
            raise
        finally:
            for future in running:
                future.cancel()
