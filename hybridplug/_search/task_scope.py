"""The scope of a task, whose code runs in a greenlet and hands each point up to whoever asks."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, Literal

import numpy as np
from greenlet import getcurrent, greenlet

from hybridplug._base.errors import PluginError
from hybridplug._calls.record import standing
from hybridplug._problem.points import Array, Point, Points, keys_of
from hybridplug._search.aim import Aim
from hybridplug._search.asynchronous import REPEATS, Filler
from hybridplug._search.budget import TaskBudget, Unwind
from hybridplug._search.phases import OpenPhase
from hybridplug._search.scope import Scope
from hybridplug._search.ticket import Ticket
from hybridplug._search.views import SoleView, TaskView

Sees = Literal["own", "all", "shared"]

ESTIMATED_BEST = "estimated_best"
"""The note in which a model names its favourite point for the end of a noisy run."""
ESTIMATED_FRONT = "estimated_front"
"""Likewise for several objectives: a function that gives so many points, spread along a front."""


class TaskScope(Scope):
    budget: TaskBudget

    def __init__(
        self, parent: Scope, body: Callable[[], str | None], sees: Sees, aim: Aim | None
    ) -> None:
        ledger, self._own_aim = parent.ledger, aim
        self.under_way: dict[Ticket, None] = {}
        self._own_view: TaskView | None = None
        if sees == "own":
            self._own_view = SoleView(parent.view, aim, ledger, self.under_way)
        elif sees == "all":
            self._own_view = TaskView(parent.view, aim)
        view = self._own_view or parent.view
        super().__init__(ledger, parent.root, TaskBudget(parent.budget), view, aim or parent.aim)
        self.best: Point | None = None
        """As its owner sees it."""
        self._standing = standing(None)
        self.reason: str | None = None
        self.latest: Ticket | None = None
        self._parent, self._body = parent, body
        self.filler: Filler | None = None
        self._phases: list[OpenPhase] = []
        self._settings = ledger.phases.stage, self.ranking.merit, self.ranking.slack
        self._greenlet, self._running = greenlet(self._main), False
        parent.tasks[self] = None

    # What its owner calls.

    def ask(self) -> Ticket | None:
        if self.reason is not None:
            return None
        if (last := self.latest) and not (last.taken or last.done):
            # It was not yielded to the run, but may have gone to search.evaluate().
            self.ledger.settle_from_record(last)
        self.budget.follow_parent()
        self.root.offered = self.latest = self._resume()
        return self.latest

    def close(self, reason: str) -> None:
        if self.reason is None:
            ending = self.budget.raised = Unwind(self.budget.root, reason)
            while self._greenlet:
                self._resume(ending)
            self._end(reason)

    def _resume(self, error: BaseException | None = None) -> Ticket | None:
        """Run it until it has a point or waits, with its own phases and scores in force."""
        if self._running:
            raise PluginError("A task cannot ask, advance or close itself.")
        root, phases, ranking = self.root, self.ledger.phases, self.ranking
        outer = root.running, phases.open, phases.stage, ranking.merit, ranking.slack
        try:
            root.running, phases.open, self._running = self, phases.open + self._phases, True
            phases.stage, ranking.merit, ranking.slack = self._settings
            self._greenlet.parent = getcurrent()
            return self._greenlet.throw(error) if error else self._greenlet.switch()
        finally:
            self._phases, self._running = phases.open[len(outer[1]) :], False
            self._settings = phases.stage, ranking.merit, ranking.slack
            root.running, phases.open, phases.stage, ranking.merit, ranking.slack = outer
            for key in (ESTIMATED_BEST, ESTIMATED_FRONT) if self._own_view else ():
                if key in self.view.notes:
                    self._parent.view.notes[key] = self.view.notes.pop(key)

    def _main(self) -> None:
        reason = "cut short"
        try:
            with self.budget.allow():
                try:
                    reason = self._body() or self.last_reason or "finished"
                except Unwind as ending:
                    reason = ending.reason
                    raise
        except Unwind as ending:
            if ending.allowance is not self.budget.root:
                raise
            reason = ending.reason
        finally:
            self._end(str(reason))

    def _end(self, reason: str) -> None:
        self.close_tasks(reason)
        self.reason = self.reason or reason
        self._parent.tasks.pop(self, None)

    # What its own code calls.

    def evaluate(self, unit: Array, real: Array) -> Points:
        keys: Sequence[Hashable] = range(len(real)) if self.ledger.options.noisy else keys_of(real)
        tickets = {key: self._ticket(unit[i], real[i]) for i, key in enumerate(keys)}
        new = [key for key, ticket in tickets.items() if not self._is_known(ticket)]
        self.note_request(paid=bool(new))
        while new:
            self.budget.check()
            batch = [tickets[key] for key in new[: self.budget.room(len(new))]]
            for ticket in batch:
                ticket.more = ticket is not batch[-1]
                self._offer(ticket)
            self._await(batch)
            new = [key for key in new if tickets[key].point is None]
            tickets |= {key: self._ticket(tickets[key].x, tickets[key].real) for key in new}
        values = np.array([point.values for key in keys if (point := tickets[key].point)])
        return Points(unit, values.reshape(len(unit), self.ranking.width), self.ranking)

    def follow(self, points: Iterator[Any], name: str, batch_size: int) -> str | None:
        """It does not wait for a batch: whoever asks may want more points before their values."""
        waits = not self.ledger.options.asynchronous
        group = batch_size if waits and batch_size > self.root.batch_size else 1
        offered = repeats = 0
        try:
            while True:
                self.budget.check()
                if (ticket := self.next_ticket(points, name)) is None:
                    self._wait()
                elif not self._is_known(ticket):
                    offered, repeats = offered + 1, 0
                    ticket.more |= offered % group != 0
                    self.note_request(paid=True)
                    self._offer(ticket)
                elif not self.root.view.has_pending():
                    self.note_request(paid=False)
                elif (repeats := repeats + 1) % REPEATS == 0:
                    self._wait()
        except StopIteration as end:
            self._await(list(self.under_way) if waits else [])
            return end.value

    @staticmethod
    def _ticket(x: Array, real: Array | None) -> Ticket:
        ticket = Ticket(x.copy())
        ticket.real = real
        return ticket

    def _is_known(self, ticket: Ticket) -> bool:
        """A known point is answered on the spot, so repeating it holds up nobody else."""
        if self.ledger.options.noisy or (point := self.ledger.on_record(ticket)) is None:
            return False
        ticket.settle(self.hear(point, paid=False), paid=False)
        return True

    def _offer(self, ticket: Ticket) -> None:
        ticket.phase = ticket.phase or next(reversed(self.ledger.phases.open), None)
        ticket.listeners.append(self._on_settled)
        self.under_way[ticket] = None
        self.budget.n_eval += 1
        self.pause(ticket)

    def _on_settled(self, ticket: Ticket, paid: bool) -> None:
        del self.under_way[ticket]
        self.budget.n_eval -= not paid
        if ticket.point:
            ticket.point = self.hear(ticket.point, paid)

    def hear(self, point: Point, paid: bool) -> Point:
        """Take in a point, and return it as this task sees it. Its owners have heard it before."""
        seen = self.aim.point(point) if self.aim and point.ranking is not self.ranking else point
        if (own := seen.standing) < self._standing:
            self.best, self._standing = point if self._own_aim else seen, own
        if self._own_view:
            self._own_view.hear(seen, paid)
        return seen

    def _await(self, tickets: list[Ticket]) -> None:
        for ticket in tickets:
            while not ticket.done:
                self._wait()

    def _wait(self) -> None:
        filler, phases = self.filler, self.ledger.phases
        if filler and self.budget.has_room(filler.depth) and (ticket := filler.ask()):
            ticket.phase = phases.whole() or phases.beside(filler.name)
            self.budget.exempt(filler.depth)
            self._offer(ticket)
        else:
            self.pause()

    def pause(self, ticket: Ticket | None = None) -> None:
        """Give way to whoever asked, with a point or without one."""
        asker = self._greenlet.parent
        assert asker is not None
        asker.switch(ticket)
