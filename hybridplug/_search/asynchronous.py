"""The ledger of a run whose calls come back in any order.

A call is charged when it starts, so the budget is exact however many are under way. A stage that
ends leaves its calls running, and they join the known points when they finish.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hybridplug._base.errors import HybridplugError
from hybridplug._base.result import StopReason
from hybridplug._problem.batch import Batch
from hybridplug._problem.points import Array
from hybridplug._search.budget import EVALUATIONS, SECONDS
from hybridplug._search.ledger import UNPAID, Ledger, Phases
from hybridplug._search.phases import OpenPhase
from hybridplug._search.ticket import Ticket
from hybridplug._workers.signals import signals_held
from hybridplug._workers.stream import Stream

# Known points in a row, after which a proposer is not asked again until a call has finished.
REPEATS = 5
# A run that ends for these reasons has paid for its calls, and makes even those that must wait.
_PAID_UP = (None, StopReason.BUDGET, StopReason.GENERATIONS, StopReason.EXHAUSTED)


@dataclass(eq=False)
class Flight:
    unit: Array
    real: Array
    phase: OpenPhase
    retries_left: int
    probe: bool = False
    row: int | None = None
    """Its place in the record, once it has ended for good."""
    ticket: Ticket | None = None
    riders: list[Ticket] = field(default_factory=list)
    """Later tickets for the same point, which it answers free of charge."""


@dataclass(frozen=True)
class Filler:
    """A source of points for the workers that the pipeline leaves free."""

    ask: Callable[[], Ticket | None]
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
    def n_eval(self) -> int:
        return self.budget.n_eval - len(self._flights)

    @property
    def pending(self) -> Array:
        return np.vstack([np.empty((0, self.space.dim)), *(f.unit for f in self._flights.values())])

    def attend(self) -> None:
        # The journal can forgive only the failures that it has.
        if self.watch.verdict:
            self.land(wait=True)
        super().attend()

    def await_worker(self) -> None:
        """Return once a call can start."""
        self.record.trim()
        self._collect(block=False)
        while True:
            self.attend()
            self.budget.check()
            if self._worker_is_free():
                return
            self._collect(block=True, hungry=True)

    def await_arrival(self, fill: bool) -> bool:
        """Return once one of the calls under way has ended. False if there is none."""
        under_way = set(self._flights)

        def arrived() -> bool:
            return not under_way <= self._flights.keys()

        while under_way and not arrived():
            hungry = fill and self._fill(arrived)
            if not arrived():
                self._collect(block=True, hungry=hungry)
        return bool(under_way)

    def launch(self, ticket: Ticket, filler: Filler | None = None) -> bool:
        """Start a call at this one point, unless it is known or under way, or the run is over."""
        # Choosing the point took time, in which the target or a limit may have been reached.
        assert ticket.real is not None
        unit, real, ticket.taken = ticket.x[None], ticket.real[None], True
        self._collect(block=False)
        if not self.options.noisy:
            if flight := self._find(real):
                flight.riders.append(ticket)
                return False
            if point := self.on_record(ticket):
                ticket.settle(point, paid=False)
                return False
        if not self._may_start(filler.depth if filler else None):
            ticket.settle(None, paid=False)
            return False
        phase = self.phases.beside(filler.name) if filler else ticket.phase or self.phases.current()
        self._start(Flight(unit, real, phase, self.options.retries, ticket=ticket))
        if filler:
            self.budget.exempt(filler.depth)
        return True

    def land(self, wait: bool) -> None:
        if not wait:
            ended = self.stream.abandon()
            # Ctrl-C may have come between a call's way into the journal and into the record.
            self._settle([*ended, *(batch for batch in self._flights if batch.done[0])])
            self.budget.n_eval -= len(self._flights)
            self._flights.clear()
            return
        self._collect(block=False)
        while self._flights:
            self._collect(block=True)
        # The budget was charged in advance: the last calls may have met the target or the clock.
        if self.budget.stop_reason is StopReason.BUDGET:
            self.budget.stop_reason = None
            self.check_target()
            self.budget.note_spent_run()
            self.budget.stop(StopReason.BUDGET)

    def pay(
        self, unit: Array, real: Array, probe: bool = False, phases: Phases | None = None
    ) -> list[int]:
        assert not phases  # tickets are launched one by one
        self._collect(block=False)
        flights: list[Flight] = []
        for i in range(len(real)):
            if not (flight := self._flight_for(unit[i : i + 1], real[i : i + 1], probe)):
                break
            flights.append(flight)
        # With some of the request under way, a spent allowance ends the stage after it.
        if not flights:
            self.budget.check()
        while any(flight.row is None for flight in flights):
            hungry = self._fill(lambda: all(flight.row is not None for flight in flights))
            spent = self.filler and not self.budget.has_room(self.filler.depth)
            if self.stream.hurried and spent and self.budget.has_room(depth=1):
                self.budget.check()  # what comes next must not wait for these calls
            if any(flight.row is None for flight in flights):
                self._collect(block=True, hungry=hungry)
        if self.watch.verdict:
            self.land(wait=True)
        rows = [flight.row for flight in flights if flight.row is not None]
        return rows + [UNPAID] * (len(real) - len(rows))

    def _flight_for(self, unit: Array, real: Array, probe: bool) -> Flight | None:
        """The call that answers this point, started if need be. None if none may start."""
        if not (probe or self.options.noisy):
            if flight := self._find(real):
                return flight
            # It may have been under way when the request was made.
            if (row := self.record.row_of.get(real.tobytes())) is not None:
                return Flight(unit, real, self.phases.current(), 0, row=row)
        while self._may_start() and not self._worker_is_free():
            self._collect(block=True, hungry=True)
        if not self._may_start():
            return None
        retries = 0 if probe else self.options.retries
        self._start(flight := Flight(unit, real, self.phases.current(), retries, probe))
        return flight

    def _fill(self, is_served: Callable[[], bool]) -> bool:
        """Give free workers to the filler, and say whether it could use more of them."""
        filler, repeats = self.filler, 0
        while filler and repeats < REPEATS and self._may_start(filler.depth):
            if self.record.resized:
                break
            if not self._worker_is_free():
                return True
            if (ticket := filler.ask()) is None:
                break
            repeats += not self.launch(ticket, filler)
            self._collect(block=False)
            if is_served():
                break
        return False

    def _find(self, real: Array) -> Flight | None:
        return next((f for f in self._flights.values() if (f.real == real).all()), None)

    def _worker_is_free(self) -> bool:
        return len(self._flights) < self.stream.capacity()

    def _may_start(self, depth: int | None = None) -> bool:
        return not (self._fatal or self.watch.verdict) and self.budget.has_room(depth)

    @property
    def _calls_left(self) -> float:
        return self.budget.root.end[EVALUATIONS] - self.budget.n_eval

    def _start(self, flight: Flight) -> None:
        last_try = not flight.retries_left or self._calls_left <= 1
        batch = self.new_batch(flight.real, [flight.phase], last_try and not flight.probe)
        # A call outlives its stage, so only the run's own time limit can keep it from starting.
        batch.deadline = self.budget.started + self.budget.root.end[SECONDS]
        with signals_held():
            self._flights[batch] = flight
            self.budget.n_eval += 1
        self.stream.start(batch)

    def _collect(self, block: bool, hungry: bool = False) -> None:
        """Enter what has finished. A failure that stops the run first lets the others finish."""
        if block:
            self.stream.wanted = self._calls_left if hungry else 0
        self._receive(block)
        if self._fatal:
            while self._flights:
                self._receive(block=True)
            error, self._fatal = self._fatal, None
            self.budget.stop_reason = StopReason.ERROR
            raise error

    def _receive(self, block: bool) -> None:
        if self._fatal or self.watch.verdict or self.budget.stop_reason not in _PAID_UP:
            for batch in self._flights:
                batch.halt()
        settled = self._settle(self.stream.collect(block))
        # Those that stop the run come first, so that no retry starts beside them.
        for batch, flight in sorted(settled.items(), key=lambda pair: pair[0].fatal is None):
            if batch.fatal is None and batch.failures and flight.retries_left:
                if self._may_start(depth=1):
                    flight.retries_left, flight.row = flight.retries_left - 1, None
                    self._start(flight)
                elif self._calls_left <= 0:
                    # Other calls have used up the budget, so that was its last try after all.
                    batch.failure_is_fatal = self.options.on_error == "raise"
                    batch.fatal = 0 if batch.is_fatal(0) else None
            if batch.fatal is not None:
                self._fatal = self._fatal or self.error(batch)
            if flight.row is not None:
                self._answer(flight, flight.row)

    def _answer(self, flight: Flight, row: int) -> None:
        for ticket in filter(None, [flight.ticket, *flight.riders]):
            point = None if row == UNPAID else self.point_at(row, ticket)
            ticket.settle(point, paid=point is not None and ticket is flight.ticket)

    def _settle(self, ended: list[Batch]) -> dict[Batch, Flight]:
        settled = {}
        if ended:
            with signals_held():
                for batch in ended:
                    if flight := self._flights.pop(batch, None):
                        self.budget.n_eval -= 1
                        rows = self.settle(flight.unit, batch, [flight.phase], flight.probe)
                        flight.row, settled[batch] = rows.get(0, UNPAID), flight
        return settled
