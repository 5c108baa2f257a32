"""What a part knows of the calls: all of the run's, or those of its own task."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np

from hybridplug._calls.record import WINDOW, standing
from hybridplug._problem.points import Array, Point, Points
from hybridplug._search.aim import Aim
from hybridplug._search.asynchronous import AsyncLedger
from hybridplug._search.ledger import Ledger
from hybridplug._search.ticket import Ticket


class RunView:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.notes: dict[str, Any] = {}
        self.population: Points | None = None
        self.gathered: list[Ticket] = []
        """The next batch of a run that is not asynchronous."""

    @property
    def n_finished(self) -> int:
        return self._ledger.n_eval

    @property
    def n_eval(self) -> int:
        return self._ledger.budget.n_eval

    @property
    def points(self) -> Points:
        return self._ledger.record.points()

    @property
    def pending(self) -> Array:
        if isinstance(self._ledger, AsyncLedger):
            return self._ledger.pending
        return _rows(self._ledger, self.gathered)

    def has_pending(self) -> bool:
        return bool(self.gathered) or self.n_eval > self.n_finished

    @property
    def round_best(self) -> Point | None:
        return self._ledger.record.round_best

    @round_best.setter
    def round_best(self, point: Point | None) -> None:
        self._ledger.record.round_best = point


class TaskView:
    """All the calls that a task's owner sees, with a best point and notes of the task's own.

    With an aim, the calls have the one objective that the aim makes.
    """

    def __init__(self, outer: View, aim: Aim | None) -> None:
        self._outer, self._aim = outer, aim
        if aim:
            self._aimed = outer.n_finished, aim.points(outer.points)
        self.notes: dict[str, Any] = {}
        self.population: Points | None = None
        self.round_best: Point | None = None

    @property
    def n_finished(self) -> int:
        return self._outer.n_finished

    @property
    def n_eval(self) -> int:
        return self._outer.n_eval

    @property
    def points(self) -> Points:
        if not self._aim:
            return self._outer.points
        points, (count, aimed) = self._outer.points, self._aimed
        if (count, len(aimed)) != (self._outer.n_finished, len(points)):
            self._aimed = self._outer.n_finished, self._aim.points(points)
        return self._aimed[1]

    @property
    def pending(self) -> Array:
        return self._outer.pending

    def hear(self, point: Point, paid: bool) -> None:
        if standing(point) < standing(self.round_best):
            self.round_best = point


class SoleView(TaskView):
    """The calls that were known when a task began, and its own. To it, the run is its alone."""

    def __init__(
        self, outer: View, aim: Aim | None, ledger: Ledger, under_way: dict[Ticket, None]
    ) -> None:
        super().__init__(outer, aim)
        self._ledger, self._under_way = ledger, under_way
        self._n_finished, self._points = outer.n_finished, super().points
        self._most = None if ledger.record.keep_all else WINDOW
        self._unread: deque[Point] = deque(maxlen=self._most)

    @property
    def n_finished(self) -> int:
        return self._n_finished

    @property
    def n_eval(self) -> int:
        return self.n_finished + self._ledger.options.asynchronous * len(self._under_way)

    @property
    def points(self) -> Points:
        if self._unread:
            points = Points.concat([self._points, *self._unread])
            self._points = points[-self._most :] if self._most else points
            self._points.X.flags.writeable = self._points.values.flags.writeable = False
            self._unread.clear()
        return self._points

    @property
    def pending(self) -> Array:
        return _rows(self._ledger, list(self._under_way))

    def hear(self, point: Point, paid: bool) -> None:
        super().hear(point, paid)
        if paid:
            self._n_finished += 1
            self._unread.append(point)


View = RunView | TaskView


def _rows(ledger: Ledger, tickets: list[Ticket]) -> Array:
    return np.array([ticket.x for ticket in tickets]).reshape(len(tickets), ledger.space.dim)
