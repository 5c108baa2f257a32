"""What the running code has to itself, and how its requests reach the ledger.

The pipeline has a scope, which pays for all points. Each task has one too: see task_scope.py.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from hybridplug._base.errors import EvaluationError, PluginError
from hybridplug._base.result import StopReason
from hybridplug._problem.points import Array, Points, keys_of
from hybridplug._search.aim import Aim
from hybridplug._search.asynchronous import REPEATS, AsyncLedger
from hybridplug._search.budget import EVALUATIONS, Budget, Unwind
from hybridplug._search.ledger import Ledger
from hybridplug._search.phases import OpenPhase
from hybridplug._search.ticket import Ticket
from hybridplug._search.views import RunView, View

# Requests in a row without one new point, after which a stage, and then the run or task, is ended.
IDLE_STAGE, IDLE_RUN = 250, 10_000

WAITS_IN_VAIN = "it waited for values although no call was under way"


class Closable(Protocol):
    def close(self, reason: str) -> None: ...


class Scope(ABC):
    def __init__(
        self, ledger: Ledger, root: RunScope, budget: Budget, view: View, aim: Aim | None = None
    ) -> None:
        self.ledger, self.root, self.budget, self.view = ledger, root, budget, view
        self.aim, self.ranking = aim, aim.ranking if aim else ledger.ranking
        self.tasks: dict[Closable, None] = {}
        """Those that it has spawned, until they end."""
        self.speaker: str | None = None
        """The proposer whose code is running."""
        self.last_reason: str | None = None
        self.counts_generations = True
        self._idle = 0

    @abstractmethod
    def evaluate(self, unit: Array, real: Array) -> Points: ...

    @abstractmethod
    def follow(self, points: Iterator[Any], name: str, batch_size: int) -> str | None: ...

    def guarded_evaluate(self, X: ArrayLike) -> Points:
        self._check_asker("evaluate")
        unit, real = prepared(self.ledger, X, lambda: self.ledger.phases.current().name)
        try:
            return self.evaluate(unit, real)
        except BaseException as ending:
            self.budget.raised = ending
            raise

    def guarded_follow(self, points: Iterator[Any], name: str, batch_size: int) -> str | None:
        self._check_asker("follow")
        try:
            return self.follow(points, name, batch_size)
        except (Unwind, EvaluationError) as ending:
            self.budget.raised = ending
            raise

    def _check_asker(self, method: str) -> None:
        if self.speaker:
            raise PluginError(
                f"{self.speaker} called search.{method}(). A proposer yields its points."
            )
        if self.budget.raised:
            raise self.budget.raised

    def end_generation(self) -> None:
        budget = self.budget
        if not budget.in_generation:
            self.note_request(paid=False)
        budget.generation_began = budget.n_eval
        budget.n_gen += 1
        if self is self.root:
            self.root.announce_generation()
        budget.check()

    def next_ticket(self, points: Iterator[Any], name: str) -> Ticket | None:
        """A proposer's next point, or None if it waits for values. It may raise StopIteration."""
        if not isinstance(points, Iterator):
            raise PluginError(
                f"{name}.propose() must be a generator that yields one point at a time."
            )
        self.speaker, self.root.offered = name, None
        try:
            if (given := next(points)) is None:
                return None
            ticket = given if isinstance(given, Ticket) else self._ticket_for(given)
            if ticket.real is None:
                unit, real = prepared(self.ledger, ticket.x, lambda: name)
                if len(unit) != 1:
                    raise PluginError(
                        f"{name} yielded {len(unit)} points at once. Yield them one at a time."
                    )
                ticket.x, ticket.real = unit[0], real[0]
            elif ticket.taken or ticket.done:
                raise PluginError(f"{name} yielded one Ticket twice. Make a new one for each call.")
        finally:
            self.speaker = None
        return ticket

    def _ticket_for(self, x: Any) -> Ticket:
        """A proposer may pass a task's point on as bare numbers. It is still that task's."""
        offered = self.root.offered
        return offered if offered and np.array_equal(offered.x, x) else Ticket(x)

    def note_request(self, paid: bool, fault: str = "it only repeated known points") -> None:
        if paid:
            self._idle = 0
            return
        self._idle += 1
        budget = self.budget
        if self.ledger.exhausted:
            budget = self.ledger.budget  # this ends the whole run, also from inside a task
            budget.stop(StopReason.EXHAUSTED)
        elif self._idle >= IDLE_RUN:
            budget.stop(StopReason.COMPLETED)
        if budget.stop_reason:
            budget.check()
        if self._idle % IDLE_STAGE == 0:
            raise Unwind(budget.allowances[-1], fault)

    def close_tasks(self, reason: str, spared: Any = ()) -> None:
        for task in [task for task in self.tasks if task not in spared]:
            task.close(reason)


class RunScope(Scope):
    """The root of all scopes. It pays for points in batches, or asynchronously."""

    view: RunView

    def __init__(self, ledger: Ledger, announce: Callable[[], None]) -> None:
        super().__init__(ledger, self, ledger.budget, RunView(ledger))
        self.running: Scope = self
        """The scope whose code is running."""
        self.offered: Ticket | None = None
        """What a task handed out last."""
        self.batch_size = 1
        """Of the batches that the run is gathering."""
        self.announce_generation = announce

    def evaluate(self, unit: Array, real: Array, phases: list[OpenPhase] | None = None) -> Points:
        self._count_generation()
        before = self.budget.n_eval
        points = self.ledger.evaluate(unit, real, phases)
        self.note_request(paid=self.budget.n_eval > before)
        return points

    def follow(self, points: Iterator[Any], name: str, batch_size: int) -> str | None:
        self.batch_size = batch_size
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


def prepared(
    ledger: Ledger, X: ArrayLike, asker: Callable[[], str] = lambda: "A callback"
) -> tuple[Array, Array]:
    """Rows of the unit box as they will be evaluated, and in the problem's units."""
    unit = in_box(X, ledger.space.dim, asker)
    real = ledger.space.to_real(unit)
    if allowed := ledger.objective.allowed:
        allowed.repair(unit, real)
    return unit, real


def in_box(X: ArrayLike, dim: int, asker: Callable[[], str] = lambda: "A part") -> Array:
    """Rows of the unit box, with those outside moved to its edge."""
    unit = np.array(X, dtype=float, ndmin=2, order="C")
    if unit.ndim != 2 or unit.shape[1] != dim or np.count_nonzero(np.isnan(unit)):
        fault = "NaN coordinates" if np.isnan(unit).any() else f"shape {unit.shape}"
        raise PluginError(
            f"{asker()} asked to evaluate points with {fault}; search.evaluate() takes numbers "
            f"in an array of shape (n, {dim})."
        )
    return np.minimum(np.maximum(unit, 0.0, out=unit), 1.0, out=unit)
