"""A part at work that can be paused, as the code that spawned it sees it."""

import math
from collections.abc import Generator
from typing import Any

from hybridplug._base.errors import InputError
from hybridplug._problem.points import Point
from hybridplug._search.task_scope import TaskScope
from hybridplug._search.ticket import Ticket


class Task:
    """What `search.spawn` returns. It works only while it is advanced or asked.

    It ends, at the latest, with the stage or task that spawned it.
    """

    def __init__(self, scope: TaskScope, label: str) -> None:
        self._scope, self.label = scope, label

    @property
    def best(self) -> Point | None:
        """The best valid one of its start and its own points."""
        return self._scope.best

    @property
    def reason(self) -> str | None:
        """Why it ended; None while it can go on."""
        return self._scope.reason

    @property
    def n_eval(self) -> int:
        """The calls that it has asked for, without those of known points."""
        return self._scope.budget.n_eval

    @property
    def n_pending(self) -> int:
        """How many of them have no value yet."""
        return len(self._scope.under_way)

    @property
    def midway(self) -> bool:
        """Whether it is in the midst of handing out a request of several points."""
        return bool(self._scope.latest and self._scope.latest.more)

    def advance(self, calls: float = math.inf, batch_size: int = 1, slack: int = 0) -> str | None:
        """Let it make this many calls, and return `reason`.

        It may make up to `slack` more to finish a request, whose points workers can then share.
        """
        if not (calls >= 0 and batch_size >= 1):
            raise InputError(f"A task cannot advance by {calls} calls in batches of {batch_size}.")
        self._scope.root.running.guarded_follow(self._tickets(calls, slack), self.label, batch_size)
        return self.reason

    def ask(self) -> Ticket | None:
        """Its next point, for a proposer to yield. None if it waits for values, or has ended."""
        return self._scope.ask()

    def propose(self, search: Any) -> Generator[Ticket | None, None, str | None]:
        """A task is a proposer too, so `search.filling` can give it the free workers."""
        return self._tickets(math.inf)

    def close(self, reason: str = "was closed") -> None:
        self._scope.close(reason)

    def _tickets(self, calls: float, slack: int = 0) -> Generator[Ticket | None, None, str | None]:
        end = self.n_eval + calls
        while self.n_eval < end or (self.midway and self.n_eval < end + slack):
            ticket = self.ask()
            if self.reason is not None:
                break
            yield ticket
        return self.reason
