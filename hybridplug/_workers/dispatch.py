"""Gives calls to free workers, whatever kind they are, and keeps every call that finishes."""

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress

from hybridplug._problem.batch import Batch
from hybridplug._problem.outcome import Failure, Outcome
from hybridplug._problem.points import Array
from hybridplug._workers.signals import signals_held

# While it waits, a run looks this often at the clock and for workers that come and go, in seconds.
GLANCE = 0.25
# A run that is told to end waits this long for values that are on their way back, in seconds.
LAST_WAIT = 1.0

Call = Future[Outcome | None]
"""It gives None if the point is still to be called: the call never began, or was lost."""


class Occupancy:
    """How much of the workers' time they had a point in hand, their own start included."""

    def __init__(self) -> None:
        self._since, self._running, self._capacity = 0.0, 0, 0
        self._used = self._offered = 0.0

    def note(self, running: int, capacity: int) -> None:
        now = time.monotonic()
        self._used += (now - self._since) * min(self._running, self._capacity)
        self._offered += (now - self._since) * self._capacity
        self._since, self._running, self._capacity = now, running, capacity

    @property
    def share(self) -> float | None:
        return self._used / self._offered if self._offered else None


class Parallel(ABC):
    """A backend whose calls run elsewhere."""

    def __init__(self) -> None:
        self.occupancy = Occupancy()

    @abstractmethod
    def capacity(self) -> int:
        """How many calls can run at once, now."""

    @abstractmethod
    def submit(self, x: Array, deadline: float) -> Call:
        """Start a call, which must not begin after this time of `time.time()`."""

    def close(self) -> None:  # noqa: B027 - borrowed workers stay
        """End every process that this backend started."""

    def has_room(self, x: Array, running: int) -> bool:
        return running < self.capacity()

    def outcome(self, call: Call) -> Outcome | None:
        """Read a call that has ended. This raises if the workers are at fault."""
        return call.result()

    def look(self, wanted: int) -> None:  # noqa: B027 - most workers neither come nor go
        """Notice workers that came or went. The run could use `wanted` more."""

    def fill(self, batch: Batch) -> None:
        """Evaluate the batch's waiting points. A call that has started is always waited for."""
        dispatcher = Dispatcher(self)
        try:
            dispatcher.add(batch)
            while dispatcher.busy:
                dispatcher.start()
                self.occupancy.note(dispatcher.n_running, self.capacity())
                dispatcher.receive(GLANCE if dispatcher.busy else 0)
                self.occupancy.note(dispatcher.n_running, self.capacity())
        finally:
            dispatcher.abandon()
        dispatcher.raise_error()


class Dispatcher:
    """After an error it starts nothing more, and goes on to receive the calls under way."""

    def __init__(self, backend: Parallel) -> None:
        self._backend = backend
        self._waiting: deque[tuple[Batch, int]] = deque()
        self._running: dict[Call, tuple[Batch, int]] = {}
        self._ended: list[Batch] = []
        self._lock = threading.RLock()
        self._ending = False
        self.error: Exception | None = None

    @property
    def busy(self) -> bool:
        with self._lock:
            return bool(self._waiting or self._running)

    @property
    def n_running(self) -> int:
        return len(self._running)

    @property
    def has_ended_calls(self) -> bool:
        return bool(self._ended)

    def add(self, batch: Batch) -> None:
        with self._lock:
            self._waiting.extend((batch, index) for index in batch.waiting())

    def start(self, wanted: int = 0) -> list[Call]:
        """Start what can be started, in order."""
        started: list[Call] = []
        # Signals get through between calls, since an executor's submit may block.
        while True:
            with signals_held(), self._lock:
                try:
                    if not (self._waiting and self._start_next(started)):
                        self._backend.look(wanted + len(self._waiting))
                        return started
                except Exception as error:  # noqa: BLE001 - raised once the others have ended
                    self.error = self.error or error
                    return started

    def _start_next(self, started: list[Call]) -> bool:
        """Start the first waiting call, or drop it. False if it must wait on."""
        batch, index = self._waiting[0]
        if self.error or not batch.may_start(index):
            self._ended.append(batch)
        elif self._backend.has_room(batch.X[index], len(self._running)):
            deadline = time.time() + batch.deadline - time.monotonic()
            started.append(self._backend.submit(batch.X[index], deadline))
            self._running[started[-1]] = batch, index
        else:
            return False
        self._waiting.popleft()
        return True

    def receive(self, patience: float) -> None:
        """Finish the calls that have ended. If there are none, wait so long for one."""
        with self._lock:
            calls = list(self._running)
        if patience and not any(call.done() for call in calls):
            if calls:
                wait(calls, patience, FIRST_COMPLETED)
            else:
                time.sleep(patience)
        with signals_held():
            for call in calls:
                if call.done():
                    self.finish(call)

    def finish(self, call: Call) -> None:
        """Enter one call that has ended, unless another thread already has."""
        with self._lock:
            if call not in self._running:
                return
            batch, index = self._running.pop(call)
            try:
                if (outcome := self._backend.outcome(call)) is None:
                    self._waiting.appendleft((batch, index))
                    return
                self._ended.append(batch)
                # The signal that ends a run often reaches its workers and programs too.
                if not (self._ending and isinstance(outcome.value, Failure)):
                    batch.finish(index, outcome)
            except Exception as error:  # noqa: BLE001 - raised once the others have ended
                self._ended.append(batch)
                self.error = self.error or error

    def take_ended(self) -> list[Batch]:
        """The batches of the calls that have finished, or will never be made."""
        with self._lock:
            ended, self._ended = self._ended, []
        return ended

    def raise_error(self) -> None:
        error, self.error = self.error, None
        if error:
            raise error

    def abandon(self) -> None:
        """Keep the values that have come or are on their way, and wait for no more."""
        with signals_held(), self._lock:
            self._ending = True
            wait(self._running, LAST_WAIT)
            for call in list(self._running):
                if call.done():
                    with suppress(KeyboardInterrupt, SystemExit):  # a worker's share of the signal
                        self.finish(call)
                else:
                    with suppress(Exception):  # some executors cannot cancel, and raise
                        call.cancel()
            self._running.clear()
            self._waiting.clear()
