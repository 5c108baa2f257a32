"""Shares the evaluations among strategies, according to what each has lately found."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated

from annotated_types import Ge, MinLen

from hybridplug import Point, Search, Stage
from hybridplug_plugins.auto.strategies import Evolution, Hops, Restarts, Strategy, Sweeps

BONUS, FADE, NOTABLE = 1.0, 30, 1e-2
IDLE_TURNS = 200
HEAD = 20


@dataclass
class _Entrant:
    strategy: Strategy
    turns: Iterator[float]
    clock: float
    """Evaluations spent, each divided by the weight at the time. The lowest goes next."""
    bonus: float = 0.0


class Portfolio(Stage):
    """Strategies take turns, and one that improves on the best point gets more of them."""

    strategies: Annotated[tuple[Strategy, ...], MinLen(1)] = field(
        default=(Evolution(), Restarts(), Hops(), Sweeps()), kw_only=False
    )
    adaptive: bool = True
    """False gives all strategies equal shares."""
    batch_size: Annotated[int, Ge(1)] = 1

    def run(self, search: Search) -> None:
        with search.phase("portfolio") as phase:
            phase.reason = self._compete(search)

    def _compete(self, search: Search) -> str:
        entrants = [
            _Entrant(strategy, strategy.turns(search, self.batch_size), HEAD * place * search.dim)
            for place, strategy in enumerate(self.strategies)
        ]
        began = improved = search.n_eval
        idle = 0
        while idle < IDLE_TURNS:
            entrant = min(entrants, key=lambda entrant: entrant.clock)
            n_eval, best, weight = search.n_eval, search.best, 1.0
            with search.limit():
                weight = next(entrant.turns, 0.0)
            if not weight:
                entrant.turns = entrant.strategy.turns(search, self.batch_size)
                weight = 1.0
            spent = search.n_eval - n_eval
            idle = 0 if spent else idle + 1
            entrant.bonus *= math.exp(-spent / (FADE * search.dim))
            if _notably_better(search.best, best):
                entrant.bonus, improved = BONUS, search.n_eval
            entrant.clock += max(spent, self.batch_size) / (
                weight + entrant.bonus if self.adaptive else 1
            )
            if search.remaining == math.inf:
                fruitless, spent = search.n_eval - improved, search.n_eval - began
                if fruitless > max(300 * search.dim, spent / 2) or spent > 2000 * search.dim:
                    return "nothing better turned up; set a budget to search for longer"
        return "found no new point to try"


def _notably_better(new: Point | None, old: Point | None) -> bool:
    if new is old or new is None:
        return False
    return old is None or float(abs(new.x - old.x).max()) > 1e-3
