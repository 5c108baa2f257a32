"""The ledger of a run whose calls come back in any order.

A call is charged when it starts, so the budget is exact however many are under way. A stage that
ends leaves its calls running, and they join the known points when they finish.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridplug._base.errors import HybridplugError
from hybridplug._base.result import StopReason
from hybridplug._problem.batch import Batch
from hybridplug._problem.points import Array
from hybridplug._search.budget import EVALUATIONS
from hybridplug._search.ledger import UNPAID, Ledger
from hybridplug._search.phases import OpenPhase
from hybridplug._workers.stream import Stream

# Known points in a row, after which a proposer is not asked again until a call has finished.
REPEATS = 5


@dataclass(eq=False)
class Flight:
    unit: Array
    real: Array
    phase: OpenPhase
    retries_left: int
    probe: bool = False
    row: int | None = None
    """Its place in the record, once it has ended for good."""


@dataclass(frozen=True)
class Filler:
    """A source of points for the workers that the pipeline leaves free."""

    next_point: Callable[[], tuple[Array, Array] | None]
    name: str
    depth: int
    """How many allowances enclose it. Those inside do not pay for its points."""


class AsyncLedger(Ledger):
    def __init__(self, stream: Stream, *args: Any) -> None:
        super().__init__(*args)
        self.stream = stream
        self.filler: Filler | None = None
        self._flights: dict[Batch, Flight] = {}
        self._fatal: HybridplugError | None = None

    @property
    def n_finished(self) -> int:
        return self.budget.n_eval - len(self._flights)

    @property
    def pending(self) -> Array:
        return np.vstack([np.empty((0, self.space.dim)), *(f.unit for f in self._flights.values())])

    def await_worker(self) -> None:
        """Return once a call can start."""
        self.record.trim()
        self._collect(block=False)
        self.budget.check()
        while not self._worker_is_free():
            self._collect(block=True)
            self.budget.check()

    def await_arrival(self) -> None:
        under_way = set(self._flights)
        while under_way and under_way <= self._flights.keys():
            self._collect(block=True)

    def launch(self, unit: Array, real: Array, phase: OpenPhase | None = None) -> bool:
        """Start a call at this one point, unless it is known or under way."""
        if not self.options.noisy and (real.tobytes() in self.record.row_of or self._find(real)):
            return False
        self._start(Flight(unit, real, phase or self.phases.current(), self.options.retries))
        return True

    def land(self, wait: bool) -> None:
        try:
            self._collect(block=False)
            while wait and self._flights:
                self._collect(block=True)
        finally:
            if not wait:
                self.budget.n_eval -= len(self._flights)
                self._flights.clear()

    def _pay(self, unit: Array, real: Array, probe: bool = False) -> list[int]:
        flights: list[Flight] = []
        repeats = probe or self.options.noisy
        for i in range(len(real)):
            x = real[i : i + 1]
            if flight := None if repeats else self._find(x):
                flights.append(flight)
                continue
            # With some of the request under way, a spent allowance ends the stage after it.
            if flights and not self._may_start():
                break
            if not flights:
                self.budget.check()
            while not self._worker_is_free():
                self._collect(block=True)
            if self._may_start():
                retries = 0 if probe else self.options.retries
                flights.append(Flight(unit[i : i + 1], x, self.phases.current(), retries, probe))
                self._start(flights[-1])
            else:
                break
        while any(flight.row is None for flight in flights):
            self._fill(flights)
            if any(flight.row is None for flight in flights):
                self._collect(block=True)
        rows = [flight.row for flight in flights if flight.row is not None]
        return rows + [UNPAID] * (len(real) - len(rows))

    def _fill(self, awaited: list[Flight]) -> None:
        filler, repeats = self.filler, 0
        while filler and repeats < REPEATS and self._worker_is_free():
            if not self._may_start(filler.depth) or (point := filler.next_point()) is None:
                return
            if self.launch(*point, self.phases.beside(filler.name)):
                self.budget.exempt(filler.depth)
            else:
                repeats += 1
            self._collect(block=False)
            if all(flight.row is not None for flight in awaited):
                return

    def _find(self, real: Array) -> Flight | None:
        return next((f for f in self._flights.values() if (f.real == real).all()), None)

    def _worker_is_free(self) -> bool:
        return len(self._flights) < self.stream.capacity()

    def _may_start(self, depth: int | None = None) -> bool:
        return not (self._fatal or self.watch.verdict) and self.budget.has_room(depth)

    def _start(self, flight: Flight) -> None:
        last_try = not flight.retries_left or self.budget.left(EVALUATIONS) <= 1
        batch = self.new_batch(flight.real, flight.phase, last_try and not flight.probe)
        self._flights[batch] = flight
        self.budget.n_eval += 1
        self.stream.start(batch)

    def _collect(self, block: bool) -> None:
        """Enter what has finished. A failure that stops the run first lets the others finish."""
        self._settle_ended(block)
        if self._fatal:
            while self._flights:
                self._settle_ended(block=True)
            error, self._fatal = self._fatal, None
            self.budget.stop_reason = StopReason.ERROR
            raise error

    def _settle_ended(self, block: bool) -> None:
        returned: list[Batch] = []
        try:
            returned = self.stream.collect(block)
        finally:
            # Also after Ctrl-C or a broken backend, calls that are in the journal count.
            ended = dict.fromkeys([*returned, *(batch for batch in self._flights if batch.done[0])])
            rows = {}
            for batch in ended:
                flight = self._flights.pop(batch)
                self.budget.n_eval -= 1
                flight.row = self.settle(flight.unit, batch, flight.phase, flight.probe).get(
                    0, UNPAID
                )
                rows[batch] = flight
        for batch, flight in rows.items():
            if batch.fatal is not None:
                self._fatal = self._fatal or self.error(batch)
            elif batch.failures and flight.retries_left and self._may_start(depth=1):
                flight.retries_left, flight.row = flight.retries_left - 1, None
                self._start(flight)
