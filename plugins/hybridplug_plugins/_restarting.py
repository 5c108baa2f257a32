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

    @abstractmethod
    def review(self, task: Task) -> str | None:
        """Take in a task that has ended. A reason ends the others too."""

    def watch(self, task: Task) -> None:  # noqa: B027 - most descents end by themselves
        """It may close a task before that goes on."""

    def propose(self, search: Search) -> Generator[Ticket | None, None, str]:
        fruitless = 0
        while fruitless < Sharing.MOST_IDLE:
            count, ticket = len(self.running), None
            for task in self._in_turn():
                self.watch(task)
                if ticket := task.ask():
                    break
                if task.reason:
                    if reason := self.review(task):
                        return self._end(reason)
                    self.running.remove(task)
                    fruitless = 0 if task.n_eval else fruitless + 1
            if ticket or len(self.running) >= self._most:
                yield ticket
            elif len(self.running) == count:
                if isinstance(new := self.next_task(), str):
                    return self._end(new)
                self.running.append(new)
        return self._end("found no new point to try")

    def _in_turn(self) -> list[Task]:
        """Those that are full come last, and only if no further task may take the free workers."""
        ready = [task for task in self.running if task.midway or task.n_pending < self._width]
        if len(self.running) < self._most:
            return ready
        return sorted(self.running, key=lambda task: 0 if task in ready else task.n_pending)

    def _end(self, reason: str) -> str:
        while self.running:
            self.running.pop().close(reason)
        return reason
