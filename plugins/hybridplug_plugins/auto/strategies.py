"""What a portfolio chooses among, and the strategies that are built on local searches."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterator
from typing import Any

from hybridplug import Component, Part, Search, Stage
from hybridplug_plugins._shared import batched
from hybridplug_plugins._thresholds import MostVariables, Sharing
from hybridplug_plugins.auto.by_problem import ByProblem
from hybridplug_plugins.auto.multistart import Multistart, Runs


class Strategy(Component):
    """A portfolio's contestant that chooses the length of its turns and its weight itself."""

    def suits(self, search: Search) -> bool:
        """Whether it has any use on this problem."""
        return True

    @abstractmethod
    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        """Do a short piece of work, yield the weight that it claims (up to 1), and so on.

        Return when there is nothing more to do.
        """


def turns_of(
    search: Search,
    part: Any,
    batch_size: int,
    weight: Callable[[], float] = lambda: 1.0,
    *,
    shared: bool = True,
    calls: float = math.inf,
) -> Generator[float, None, str | None]:
    """The turns of anything that a task can run, up to about this many calls."""
    task = search.spawn(part, shared=shared)
    turn = math.ceil(Sharing.TURN * search.dim / batch_size) * batch_size
    while task.n_eval < calls and not task.advance(min(turn, calls - task.n_eval), batch_size):
        yield weight()
    task.close("used its share of the evaluations")
    return task.reason


class Restarted(Strategy):
    """Any part as a contestant. It starts again when it ends, and keeps to a stage's `share`."""

    part: Part

    def suits(self, search: Search) -> bool:
        inner = self.part.part if isinstance(self.part, Multistart) else self.part
        return getattr(inner, "suits", lambda search: True)(search)

    def multistart(self) -> Multistart:
        if isinstance(self.part, Multistart):
            return self.part
        part: Any = self.part
        part = (
            dataclasses.replace(part, share=None) if part.kind == "stage" and part.share else part
        )
        return Multistart(part, give_up=part.kind == "refiner")

    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        options = batched(self.multistart(), batch_size)
        share = self.part.share if isinstance(self.part, Stage) else None
        calls = share * search.remaining if share else math.inf
        return turns_of(search, Runs(options, search), options.batch_size, calls=calls)


class Restarts(Strategy):
    """Local searches from good random points that lie apart from all better ones."""

    part: Part = ByProblem()

    def suits(self, search: Search) -> bool:
        return search.dim <= MostVariables.MATRICES and not search.noisy

    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        # Constrained optima sit in corners, and a better one is often in a corner nearby.
        starts: Any = ("clustered", "near-best") if search.constrained else ("clustered",)
        runs = Runs(_local(self.part, starts, batch_size), search)
        return turns_of(search, runs, batch_size, lambda: _weight(search, runs))


def _weight(search: Search, runs: Runs) -> float:
    """Full while local searches mostly end near the best score, as seen from a typical point."""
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

    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        return turns_of(search, Runs(_local(self.part, ("hop",), batch_size), search), batch_size)


def _local(part: Part, starts: Any, batch_size: int) -> Multistart:
    return Multistart(part, starts=starts, from_best=False, give_up=True, batch_size=batch_size)
