"""What a portfolio chooses among, and the strategies that are built on local searches."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterator
from typing import Any, ClassVar

from hybridplug import Component, Part, Search, Stage, Task
from hybridplug_plugins._shared import batched, whole_batches
from hybridplug_plugins._thresholds import MostVariables, Moves, Sharing
from hybridplug_plugins.auto._starts import Way
from hybridplug_plugins.auto.by_problem import ByProblem
from hybridplug_plugins.auto.multistart import Multistart, Runs
from hybridplug_plugins.models import CoordinateMoves
from hybridplug_plugins.models._selection import is_rough


class Strategy(Component):
    """A portfolio's contestant that chooses the length of its turns and its weight itself."""

    whole: ClassVar[bool] = False
    """Whether the phases that it opens count as its own in the result."""

    def suits(self, search: Search) -> bool:
        """Whether it has any use on this problem."""
        return True

    @abstractmethod
    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        """Do a short piece of work, yield the weight that it claims (up to 1), and so on.

        Return when there is nothing more to do.
        """


def turns_of(
    task: Task, search: Search, batch_size: int, weight: Callable[[], float] = lambda: 1.0
) -> Generator[float, None, str | None]:
    turn = whole_batches(Sharing.TURN * search.dim, batch_size)
    while not task.advance(turn, batch_size, slack=Sharing.MOST_OVERTIME):
        yield weight()
    return task.reason


def spawn_for(search: Search, proposer: Any, calls: float, fresh: bool = False) -> Task:
    def follow(search: Search) -> str | None:
        with search.limit(calls):
            return search.follow(proposer)
        return "used its share of the evaluations"

    return search.spawn(follow, sees="all" if fresh else "shared")


class Restarted(Strategy):
    """Any part as a contestant. It starts again when it ends, and keeps to a stage's `share`."""

    whole = True
    part: Part

    def suits(self, search: Search) -> bool:
        inner = self.part.part if isinstance(self.part, Multistart) else self.part
        return getattr(inner, "suits", lambda search: True)(search)

    def multistart(self) -> Multistart:
        if isinstance(self.part, Multistart):
            return self.part
        part: Any = self.part
        if part.kind == "stage":
            part = dataclasses.replace(part, share=None)
        return Multistart(part, give_up=part.kind == "refiner")

    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        options = batched(self.multistart(), batch_size)
        share = self.part.share if isinstance(self.part, Stage) else None
        calls = share * search.remaining if share else math.inf
        if search.n_obj > 1:
            task = search.spawn(lambda _: self._along_front(search, options, calls), search.best)
        else:
            task = spawn_for(search, Runs(options, search), calls)
        return turns_of(task, search, options.batch_size)

    def _along_front(self, search: Search, options: Multistart, calls: float) -> None:
        part, before = batched(options.part, options.batch_size), -1
        with search.limit(calls):
            while before < search.n_eval:  # until a round makes no call
                before = search.n_eval
                search.run(options if isinstance(self.part, Multistart) else part)
                search.restart()


class Restarts(Strategy):
    """Local searches from good random points that lie apart from all better ones."""

    whole = True
    part: Part = ByProblem()

    def __post_init__(self) -> None:
        Multistart(self.part)  # refuses what cannot search

    def suits(self, search: Search) -> bool:
        return search.dim <= MostVariables.MATRICES and not search.noisy

    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        options = Multistart(self.part, starts=self._ways(search), from_best=False, give_up=True)
        runs = Runs(batched(options, batch_size), search)
        task = search.spawn(runs, sees="shared")
        return turns_of(task, search, batch_size, lambda: self._weight(search, runs))

    def _ways(self, search: Search) -> tuple[Way, ...]:
        # Constrained optima sit in corners, and a better one is often in a corner nearby.
        return ("clustered", "near-best") if search.constrained else ("clustered",)

    def _weight(self, search: Search, runs: Runs) -> float:
        """Full while local searches mostly end near the best score, seen from a typical point."""
        if not search.best or search.steps.all():
            return Sharing.TRICKLE
        # Scores across the boundary are no measure, and SLSQP follows constraints as CMA-ES cannot.
        if not runs.finished or (search.constrained and not search.steps.any()):
            return 1.0
        least = search.best.score
        shares = sorted(
            (run.typical.score - run.end.score) / (run.typical.score - least)
            for run in runs.finished
            if run.typical and run.end and least < run.typical.score < math.inf
        )
        pays = shares and shares[(len(shares) - 1) // 2] > Sharing.MOST_OF_THE_WAY
        return 1.0 if pays else Sharing.TRICKLE


class Hops(Restarts):
    """Moves a few of the best point's integers, then searches the reals locally."""

    def suits(self, search: Search) -> bool:
        return bool(search.steps.any()) and super().suits(search)

    def _ways(self, search: Search) -> tuple[Way, ...]:
        return ("hop", "option") if search.unordered.any() else ("hop",)

    def _weight(self, search: Search, runs: Runs) -> float:
        return 1.0


class Rambles(Restarts):
    """Long moves of a few variables from new starts, among choices and on flat steps."""

    part: Part = CoordinateMoves(patience=Moves.RESTART)

    def suits(self, search: Search) -> bool:
        return search.dim <= MostVariables.TAYLOR and not search.noisy and is_rough(search)

    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        options = Multistart(self.part, starts=("near-best", "random"), from_best=False)
        return turns_of(search.spawn(Runs(options, search), sees="shared"), search, batch_size)
