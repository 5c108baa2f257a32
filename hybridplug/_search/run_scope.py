"""The scope of the pipeline itself, which pays for all points: in batches, or asynchronously."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hybridplug._problem.points import Array, Points, keys_of
from hybridplug._search.asynchronous import REPEATS, AsyncLedger, Filler
from hybridplug._search.budget import EVALUATIONS
from hybridplug._search.ledger import Ledger
from hybridplug._search.phases import OpenPhase
from hybridplug._search.scope import Ask, Floor, Scope
from hybridplug._search.ticket import Ticket
from hybridplug._search.views import RunView

WAITS_IN_VAIN = "it waited for values although no call was under way"


class RunScope(Scope):
    view: RunView

    def __init__(self, ledger: Ledger, floor: Floor, announce: Callable[[], None]) -> None:
        super().__init__(ledger, floor, ledger.budget, RunView(ledger))
        self._announce = announce
        floor.scope, floor.calls_under_way = self, self.view.has_pending

    def announce_generation(self) -> None:
        self._announce()

    def evaluate(self, unit: Array, real: Array, phases: list[OpenPhase] | None = None) -> Points:
        self._count_generation()
        before = self.budget.n_eval
        points = self.ledger.evaluate(unit, real, phases)
        self.note_request(paid=self.budget.n_eval > before)
        return points

    def follow(self, points: Iterator[Any], name: str, batch_size: int) -> str | None:
        self.floor.batch_size = batch_size
        try:
            while True:
                if isinstance(self.ledger, AsyncLedger):
                    self._launch_next(self.ledger, points, name)
                else:
                    self._evaluate_next_batch(points, name, batch_size)
        except StopIteration as end:
            return end.value
        finally:
            self.ledger.phases.working = None

    @contextmanager
    def filling(self, ask: Ask, name: str) -> Iterator[None]:
        ledger = self.ledger
        assert isinstance(ledger, AsyncLedger)
        outer, ledger.filler = ledger.filler, Filler(ask, name, len(self.budget.allowances))
        try:
            yield
        finally:
            ledger.filler = outer

    def _count_generation(self) -> None:
        if self.counts_generations and self.budget.in_generation >= self.budget.generation_size:
            self.end_generation()

    def _launch_next(self, ledger: AsyncLedger, points: Iterator[Any], name: str) -> None:
        self._count_generation()
        for _ in range(REPEATS):
            ledger.await_worker()
            if (ticket := self.next_ticket(points, name)) is None:
                self.note_request(paid=ledger.await_arrival(fill=True), fault=WAITS_IN_VAIN)
                return
            ledger.phases.working = ticket.phase
            if ledger.launch(ticket):
                self.note_request(paid=True)
                return
        ledger.await_arrival(fill=False)
        self.note_request(paid=False)

    def _evaluate_next_batch(self, points: Iterator[Any], name: str, batch_size: int) -> None:
        self.budget.check()
        tickets, end = self.view.gathered, None
        try:
            try:
                self._gather(tickets, points, name, batch_size)
            except StopIteration as stop:
                end = stop
            if tickets:
                self._pay(tickets)
            elif not end:
                self.note_request(paid=False, fault=WAITS_IN_VAIN)
        finally:
            for ticket in tickets:
                if not ticket.done:  # the allowance ended in the midst of the batch
                    self.ledger.settle_from_record(ticket)
            tickets.clear()
        if end:
            raise end

    def _gather(self, tickets: list[Ticket], points: Iterator[Any], name: str, size: int) -> None:
        """Fill a batch. A request that overflows it goes along, and is padded to whole batches."""
        most, padding = self.budget.left(EVALUATIONS), False
        while len(tickets) < most and (ticket := self.next_ticket(points, name)):
            ticket.taken = True
            tickets.append(ticket)
            padding = padding or (len(tickets) >= size and not ticket.more)
            if padding and len(tickets) % size == 0:
                return

    def _pay(self, tickets: list[Ticket]) -> None:
        ledger = self.ledger
        unit, real = np.array([t.x for t in tickets]), np.array([t.real for t in tickets])
        keys = range(len(tickets)) if ledger.options.noisy else keys_of(real)
        unknown = {key for key in keys if key not in ledger.record.row_of}
        phases = [ticket.phase or ledger.phases.current() for ticket in tickets]
        ledger.phases.working = phases[0]
        points = self.evaluate(unit, real, phases)
        for ticket, key, point in zip(tickets, keys, points, strict=True):
            ticket.settle(point, paid=key in unknown)
            unknown.discard(key)
