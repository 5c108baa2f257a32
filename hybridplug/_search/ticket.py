"""One point on its way from the part that wants it to the objective, and back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from hybridplug._problem.points import Array, Point
from hybridplug._search.phases import OpenPhase


class Ticket:
    """A proposer may yield this in place of a bare point, to learn what came of that very point.

    `more` says that further points follow at once, which may as well join the same batch.
    """

    __slots__ = ("done", "listeners", "more", "phase", "point", "real", "taken", "x")

    def __init__(self, x: Any, *, more: bool = False) -> None:
        self.x, self.more = x, more
        self.done = False
        """Whether there is nothing more to wait for."""
        self.point: Point | None = None
        """What was evaluated. It stays None if the call was never made."""
        self.real: Array | None = None
        self.phase: OpenPhase | None = None
        self.taken = False
        self.listeners: list[Callable[[Ticket, bool], None]] = []

    def settle(self, point: Point | None, paid: bool) -> None:
        if not self.done:
            self.point, self.done = point, True
            while self.listeners:
                self.listeners.pop()(self, paid)
