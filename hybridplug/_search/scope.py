"""What the running code has to itself, and how its requests reach the ledger."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from hybridplug._base.errors import EvaluationError, PluginError
from hybridplug._base.result import StopReason
from hybridplug._problem.points import Array, Points
from hybridplug._search.aim import Aim
from hybridplug._search.budget import Budget, Unwind
from hybridplug._search.ledger import Ledger
from hybridplug._search.ticket import Ticket
from hybridplug._search.views import View

# Requests in a row without one new point, after which a stage, and then the run or task, is ended.
IDLE_STAGE, IDLE_RUN = 250, 10_000

Ask = Callable[[], Ticket | None]


class Closable(Protocol):
    def close(self, reason: str) -> None: ...


class Floor:
    """Says whose code is running. One serves a whole run."""

    scope: Scope
    calls_under_way: Callable[[], bool]
    offered: Ticket | None = None
    """What a task handed out last."""
    batch_size = 1
    """Of the batches that the run is gathering."""


class Scope(ABC):
    """The run's pipeline has one, and so has each task."""

    def __init__(
        self, ledger: Ledger, floor: Floor, budget: Budget, view: View, aim: Aim | None = None
    ) -> None:
        self.ledger, self.floor, self.budget, self.view = ledger, floor, budget, view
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

    @abstractmethod
    def filling(self, ask: Ask, name: str) -> AbstractContextManager[None]: ...

    def announce_generation(self) -> None:  # noqa: B027 - only the run's own are announced
        pass

    def pause(self) -> None:  # noqa: B027 - only a task has others to give way to
        pass

    def guarded_evaluate(self, X: ArrayLike) -> Points:
        self._check_asker("evaluate")
        unit, real = self._prepared(X)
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
        self.announce_generation()
        budget.check()

    def _prepared(self, X: ArrayLike) -> tuple[Array, Array]:
        return prepared(self.ledger, X, lambda: self.speaker or self.ledger.phases.current().name)

    def next_ticket(self, points: Iterator[Any], name: str) -> Ticket | None:
        """A proposer's next point, or None if it waits for values. It may raise StopIteration."""
        if not isinstance(points, Iterator):
            raise PluginError(
                f"{name}.propose() must be a generator that yields one point at a time."
            )
        self.speaker, self.floor.offered = name, None
        try:
            if (given := next(points)) is None:
                return None
            ticket = given if isinstance(given, Ticket) else self._ticket_for(given)
            if ticket.real is None:
                unit, real = self._prepared(ticket.x)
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
        offered = self.floor.offered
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
