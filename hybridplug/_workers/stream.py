"""Calls that start one at a time, and come back in any order."""

import threading
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from hybridplug._problem.batch import Batch
from hybridplug._problem.outcome import Failure
from hybridplug._workers.dispatch import GLANCE, Call, Dispatcher, Parallel
from hybridplug._workers.signals import GRACE


class Stream(ABC):
    """The backend of an asynchronous run. Each call is a batch of one point."""

    wanted: float = 0
    """How many more calls the run would start now, if it had the workers."""
    hurried = False
    """Whether a free worker must get a point at once, as somebody who asks for one must."""

    @abstractmethod
    def capacity(self) -> int:
        """How many calls can run at once, now. It may be none."""

    @abstractmethod
    def start(self, batch: Batch) -> None:
        """Begin the batch's call, and return at once."""

    @abstractmethod
    def collect(self, block: bool) -> list[Batch]:
        """Finish the batches whose calls have ended. With `block`, wait a while for one.

        A batch that comes back without being done was never called.
        """

    @abstractmethod
    def close(self) -> None:
        """End every process that this backend started."""

    def abandon(self) -> list[Batch]:
        """Wait for no more calls, and give the batches that have ended."""
        return self.collect(block=False)

    def fill(self, batch: Batch) -> None:
        """Make one call while no other is under way."""
        self.start(batch)
        while not self.collect(block=True):
            pass


class OnWorkers(Stream):
    """While the search is choosing a point, a thread writes finished calls to the journal."""

    def __init__(self, backend: Parallel) -> None:
        self._backend, self._dispatcher = backend, Dispatcher(backend)
        self._scribe = ThreadPoolExecutor(1, thread_name_prefix="hybridplug-journal")
        self._unwatched: list[Call] = []
        self._has_value = False

    def capacity(self) -> int:
        return self._backend.capacity()

    def start(self, batch: Batch) -> None:
        self.wanted = max(0, self.wanted - 1)
        self._dispatcher.add(batch)
        self._start_waiting()

    def collect(self, block: bool) -> list[Batch]:
        """An error of the workers or the journal is raised when the other calls have ended."""
        dispatcher = self._dispatcher
        self._start_waiting()
        dispatcher.receive(GLANCE if block and not dispatcher.has_ended_calls else 0)
        while dispatcher.error and dispatcher.busy:
            dispatcher.start()
            dispatcher.receive(GLANCE if dispatcher.busy else 0)
        dispatcher.raise_error()
        ended = dispatcher.take_ended()
        self._has_value = self._has_value or any(np.isfinite(batch.raw).all() for batch in ended)
        self._watch_calls()
        return ended

    def abandon(self) -> list[Batch]:
        self._dispatcher.abandon()
        return self._dispatcher.take_ended()

    def close(self) -> None:
        try:
            self._dispatcher.abandon()
            self._scribe.shutdown()
        finally:
            self._backend.close()

    def _start_waiting(self) -> None:
        # An adaptive cluster is asked to grow step by step, and not by the whole budget at once.
        self._unwatched += self._dispatcher.start(int(min(self.wanted, max(32, self.capacity()))))
        self._watch_calls()

    def _watch_calls(self) -> None:
        # The first value settles the run's layout, which must not change under the search.
        while self._has_value and self._unwatched:
            self._unwatched.pop().add_done_callback(self._hand_to_scribe)

    def _hand_to_scribe(self, call: Call) -> None:
        # What can end the run is left to its own thread.
        if call.cancelled() or call.exception() or not (outcome := call.result()):
            return
        with suppress(RuntimeError):  # the run has ended
            if isinstance(outcome.value, Failure):
                threading.Timer(GRACE, self._dispatcher.finish, [call]).start()
            else:
                self._scribe.submit(self._dispatcher.finish, call)
