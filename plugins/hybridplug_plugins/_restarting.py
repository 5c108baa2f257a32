"""Runs one descent after another, or several side by side, and says when one should give up."""

from abc import ABC, abstractmethod
from collections.abc import Generator

from hybridplug import Point, Search, Task, Ticket
from hybridplug_plugins._thresholds import Sharing

CANNOT_WIN = "was not going to beat the best point"


def rival_of(search: Search, start: Point) -> Point | None:
    """The point that a descent must beat. One that starts at the best point has no rival."""
    return best if (best := search.best) and best.standing < start.standing else None


def cannot_win(gain: float, value: float, rival_value: float, share: float) -> bool:
    """Each method has its own measure of the `gain` that it is making."""
    return gain < share * (value - rival_value)


class Restarting(ABC):
    """A proposer made of tasks. The oldest goes first, and a new one starts when workers are free.

    A task has a use for `width` calls at once, and at most `most` tasks run together.
    """

    def __init__(self, label: str, width: float, most: int) -> None:
        self.label, self._width, self._most = label, width, most
        self.running: list[Task] = []

    @abstractmethod
    def next_task(self) -> Task | str:
        """Another descent, or the reason to end."""

    def review(self, task: Task) -> str | None:
        """Look at a task before it goes on, and once after its end. A reason ends them all."""
        return None

    def propose(self, search: Search) -> Generator[Ticket | None, None, str]:
        fruitless = 0
        while fruitless < Sharing.MOST_IDLE:
            ready = [task for task in self.running if task.midway or task.n_pending < self._width]
            if len(self.running) >= self._most:
                ready += sorted((t for t in self.running if t not in ready), key=_pending)
            ticket, count = None, len(self.running)
            for task in ready:
                reason = self.review(task)
                if not (reason or task.reason) and not (ticket := task.ask()) and task.reason:
                    reason = self.review(task)
                if reason:
                    return self._end(reason)
                if task.reason:
                    self.running.remove(task)
                    fruitless = 0 if task.n_eval else fruitless + 1
                if ticket:
                    break
            if ticket or count == len(self.running) >= self._most:
                yield ticket
            elif len(self.running) == count:
                if isinstance(new := self.next_task(), str):
                    return self._end(new)
                self.running.append(new)
        return self._end("found no new point to try")

    def _end(self, reason: str) -> str:
        while self.running:
            self.running.pop().close(reason)
        return reason


def _pending(task: Task) -> int:
    return task.n_pending
