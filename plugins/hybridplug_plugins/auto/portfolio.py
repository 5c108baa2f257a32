"""Shares the evaluations among strategies, according to what each has lately found."""

import math
from dataclasses import field
from typing import Annotated

from annotated_types import Interval, MinLen

from hybridplug import Point, Search, Stage
from hybridplug_plugins.auto.evolution import Evolution
from hybridplug_plugins.auto.strategies import Hops, Restarts, Strategy
from hybridplug_plugins.models import ModelSearch

# In evaluations a variable: the lead of each strategy over the next (reals only), and the
# life of a bonus.
HEAD_START, BONUS_LIFE = 20, 30
# In evaluations a variable, when nothing limits the run: how long to go without gain, and at most.
PATIENCE, DEFAULT_BUDGET = 300, 2000
# A better point that is nearer than this to the last one is mere polish, and earns nothing.
NEW_GROUND = 1e-3
# One that is nearer than this is better by rounding alone, which is no reason to go on.
ROUNDING = 1e-12
IDLE_TURNS = 200


class Portfolio(Stage):
    """Strategies take turns, and one that improves on the best point gets more of them.

    When nothing limits the run, it ends after a long stretch without gain.
    """

    strategies: Annotated[tuple[Strategy, ...], MinLen(1)] = field(
        default=(Evolution(), Restarts(), Hops()), kw_only=False
    )
    adaptive: bool = True
    """False gives all strategies equal shares."""
    batch_size: Annotated[int, Interval(ge=1, le=10_000)] = 1
    """How many points to ask for at once, where there is a choice."""

    @property
    def uses_free_workers(self) -> bool:
        return True

    def run(self, search: Search) -> None:
        with search.phase(self.label) as phase, search.filling(ModelSearch()):
            phase.reason = self._compete(search)

    def _compete(self, search: Search) -> str:
        lead = HEAD_START * int((search.steps == 0).sum())
        entrants = [
            _Entrant(self, search, strategy, place * lead)
            for place, strategy in enumerate(s for s in self.strategies if s.suits(search))
        ]
        began = gained = search.n_eval
        idle = 0
        while entrants and idle < IDLE_TURNS:
            before, best = search.n_eval, search.best
            min(entrants, key=lambda entrant: entrant.clock).take_turn()
            if _moved(search.best, best, ROUNDING):
                gained = search.n_eval
            idle = idle + 1 if search.n_eval == before else 0
            if not search.limited:
                spent, fruitless = search.n_eval - began, search.n_eval - gained
                if spent > DEFAULT_BUDGET * search.dim:
                    return "used its default budget; set a budget to search for longer"
                if fruitless > max(PATIENCE * search.dim, spent / 2):
                    return "nothing better turned up; set a budget to search for longer"
        return "found no new point to try"


class _Entrant:
    """A strategy at work. Its clock runs slower the more weight it has; the earliest goes next."""

    def __init__(
        self, options: Portfolio, search: Search, strategy: Strategy, clock: float
    ) -> None:
        self.options, self.search, self.strategy, self.clock = options, search, strategy, clock
        self.name = strategy.label
        # Half of an asynchronous run's workers go to the strategies, and the rest to the models.
        self.batch_size = max(options.batch_size, search.workers // 2)
        self.turns = strategy.turns(search, self.batch_size)
        self.bonus = 0.0
        self.dry_turns = 0

    def take_turn(self) -> None:
        search, batch_size = self.search, self.batch_size
        before, best, weight = search.n_eval, search.best, None
        with search.limit(), search.phase(self.name) as phase:
            weight = next(self.turns, math.inf)
            phase.reason = "had nothing more to do" if weight == math.inf else "took its turns"
        if weight == math.inf:
            self.clock = math.inf
            return
        if weight is None:
            # The search cut it short for repeating known points.
            self.turns, weight = self.strategy.turns(search, batch_size), 0.1
        spent = search.n_eval - before
        self.bonus *= math.exp(-spent / (BONUS_LIFE * search.dim))
        if _moved(search.best, best, NEW_GROUND):
            self.bonus = 1.0
        pace = max(weight, 1e-3) + self.bonus if self.options.adaptive else 1.0
        # Turns that only repeat known points cost no evaluations, but must not go on for ever.
        self.dry_turns = 0 if spent else self.dry_turns + 1
        self.clock += (max(spent, batch_size) if spent else self.dry_turns) / pace


def _moved(new: Point | None, old: Point | None, distance: float) -> bool:
    if new is old or new is None:
        return False
    return old is None or float(abs(new.x - old.x).max()) > distance
