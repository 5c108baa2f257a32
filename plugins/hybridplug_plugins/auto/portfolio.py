"""Shares the evaluations among contestants, according to what each has lately found."""

import dataclasses
import itertools
import math
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import nullcontext
from dataclasses import field
from typing import Any

from hybridplug import InputError, Part, Proposer, Search, Stage, Ticket
from hybridplug_plugins._shared import BatchSize, batched
from hybridplug_plugins._thresholds import Fronts, Sharing
from hybridplug_plugins.auto.evolution import Evolution
from hybridplug_plugins.auto.multistart import moved, name_of
from hybridplug_plugins.auto.strategies import Hops, Restarted, Restarts, Strategy, turns_of
from hybridplug_plugins.models import ModelSearch

Turns = Callable[[Search, int], Iterator[float]]
_DEFAULT_SPENT = "used its default budget; set a budget to search for longer"


class Portfolio(Stage):
    """Contestants take turns, and one that improves on the best point gets more of them.

    When nothing limits the run, it ends after a long stretch without gain.
    """

    uses_free_workers = True
    strategies: tuple[Part, ...] = field(default=(Evolution(), Restarts(), Hops()), kw_only=False)
    """Refiners, global phases, proposers, stages, presets or strategies. All begin early."""
    opening: Stage | None = None
    """It runs once, beside the strategies, and gets most of the calls while it does."""
    reserves: tuple[Part, ...] = ()
    """Contestants that join one by one when the opening has ended."""
    filler: Proposer | None = ModelSearch()
    """It gets the workers of an asynchronous run for which no contestant has a point."""
    adaptive: bool = True
    """False gives all contestants equal shares."""
    batch_size: BatchSize = 1
    """How many points to ask for at once, where there is a choice."""

    def __post_init__(self) -> None:
        if not (self.strategies or self.reserves or self.opening):
            raise InputError("Portfolio: strategies must hold at least one contestant.")
        for part in (*self.strategies, *self.reserves):
            if not isinstance(part, Strategy):
                Restarted(part=part).multistart()  # refuses what cannot search

    @property
    def handles_fronts(self) -> bool:
        """If none of its parts does, they compete on each single objective."""
        parts = (self.opening, *self.strategies, *self.reserves)
        return any(part and part.handles_fronts for part in parts)

    def run(self, search: Search) -> None:
        contest = _Contest(self, search)
        with search.filling(self.filler) if self.filler else nullcontext():
            if opening := batched(self.opening, self.batch_size):
                if contest.contestants:
                    contest.open_with(opening)
                else:
                    whole = dataclasses.replace(opening, share=opening.share or 1)
                    search.run(whole, leave_room=True)
            with search.phase(self.label) as phase:
                phase.reason = contest.finish()


class _Contestant:
    """A strategy at work. Its clock runs slower the more weight it has; the earliest goes next."""

    def __init__(self, options: Portfolio, search: Search, turns: Turns, phase: Any) -> None:
        """`phase` is the `with` block in which it takes all its turns."""
        self._options, self._search = options, search
        self.task = search.spawn(lambda search: self._take_turns(turns, phase), sees="shared")
        self.clock, self.bonus, self.due, self.factor = 0.0, 0.0, math.inf, 1.0
        self.turns = self.n_asked = self._charged = self._dry_turns = 0

    def _take_turns(self, begin: Turns, block: Any) -> str:
        search = self._search
        # A request for more than half of the workers would leave the others no turn.
        batch_size = max(self._options.batch_size, search.workers // 2)
        with block as phase:
            try:
                turns = begin(search, batch_size)
                while True:
                    weight = None
                    with search.limit():
                        weight = next(turns)
                    if weight is None:  # the search cut it short for repeating known points
                        turns, weight = begin(search, batch_size), 0.1
                    self._charge(weight * self.factor, batch_size)
                    search.pause()
            except StopIteration as end:
                reason = end.value or "had nothing more to do"
            if phase:
                phase.reason = reason
        return reason

    def _charge(self, weight: float, batch_size: int) -> None:
        spent, self._charged = self.n_asked - self._charged, self.n_asked
        pace = max(weight, 1e-3) + self.bonus if self._options.adaptive else 1.0
        self.bonus *= math.exp(-spent / (Sharing.BONUS_LIFE * self._search.dim))
        # Turns that only repeat known points cost no evaluations, but must not go on for ever.
        self._dry_turns = 0 if spent else self._dry_turns + 1
        self.clock += (max(spent, batch_size) if spent else self._dry_turns) / pace
        self.turns += bool(spent)

    def place(self, n_asked: int) -> tuple[int, float]:
        """Lower goes first. A first turn that has fallen due comes before any clock."""
        if self.turns or n_asked < self.due:
            return 2, self.clock
        return int(self.n_asked > 0), self.due


class _Contest:
    """A proposer made of the contestants' tasks."""

    def __init__(self, options: Portfolio, search: Search) -> None:
        self._options, self._search, self.label = options, search, options.label
        self._names: Counter[str] = Counter()
        self._opening: _Contestant | None = None
        self._n_asked, self._best, self._landmark = 0, search.best, search.best
        self._first = self._began = self._gained = search.n_eval
        self._out: list[tuple[Ticket, _Contestant]] = []
        self.contestants: list[_Contestant] = []
        self._enter(options.strategies, staggered=Strategy)
        gap = Sharing.FIRST_TURN_BY * search.dim / (len(self.contestants) + 1)
        for place, one in enumerate(self.contestants, start=1):
            one.due = place * gap
            if options.opening or options.reserves:
                one.factor = Sharing.CHALLENGER_WEIGHT

    def _enter(self, parts: tuple[Part, ...], staggered: type[Part]) -> None:
        search, now = self._search, min((one.clock for one in self.contestants), default=0.0)
        clocks = itertools.count(now, Sharing.HEAD_START * int((search.steps == 0).sum()))
        for part in parts:
            strategy = part if isinstance(part, Strategy) else Restarted(part=part)
            if strategy.suits(search):
                self._names[name := part.label if part is strategy else name_of(part)] += 1
                name += f" {count}" if (count := self._names[name]) > 1 else ""
                if search.n_obj > 1 and part is strategy and not part.handles_fronts:
                    strategy = Restarted(part=Portfolio((part,), filler=None))
                phase = search.phase(name, whole=strategy.whole)
                self.contestants.append(_Contestant(self._options, search, strategy.turns, phase))
                self.contestants[-1].clock = next(clocks) if isinstance(part, staggered) else now

    def open_with(self, stage: Stage) -> None:
        def turns(search: Search, batch_size: int) -> Iterator[float]:
            return turns_of(search.spawn(stage, sees="shared"), search, self._options.batch_size)

        self._opening = _Contestant(self._options, self._search, turns, nullcontext())
        self.contestants.insert(0, self._opening)
        self._search.follow(self, self._options.batch_size)
        self._opening = None

    def finish(self) -> str | None:
        self._enter(self._options.reserves, staggered=Part)
        self._began = self._gained = self._search.n_eval
        self._best = self._landmark = self._search.best
        reason = self._search.follow(self, self._options.batch_size)
        for one in self.contestants:
            one.task.close("took its turns")
        return reason

    def propose(self, search: Search) -> Generator[Ticket | None, None, str]:
        idle = 0
        while self.contestants and idle < Sharing.MOST_IDLE:
            (self._reward if search.n_obj == 1 else self._reward_for_front)()
            if reason := self._reason_to_end():
                return reason
            ticket = None
            for one in sorted(self.contestants, key=lambda one: one.place(self._n_asked)):
                turns = one.turns
                if ticket := one.task.ask():
                    one.n_asked, self._n_asked = one.n_asked + 1, self._n_asked + 1
                    self._out += [(ticket, one)] * (search.n_obj > 1)
                elif one.task.reason:
                    self.contestants.remove(one)
                if ticket or one.task.reason or one.turns > turns:
                    break
            else:
                if len(search.pending):
                    yield None
                else:
                    idle += 1
            if ticket:
                idle = 0
                yield ticket
        return "found no new point to try" if self.contestants else "every contestant has ended"

    def _reward(self) -> None:
        if (best := self._search.best) is self._best or best is None:
            return
        if moved(best, self._best, Sharing.ROUNDING):
            self._gained = self._search.n_eval
        if moved(best, self._landmark, Sharing.NEW_GROUND):
            self._landmark = best
            for one in self.contestants:
                if one.task.best and one.task.best.standing == best.standing:
                    one.bonus = 1.0
        self._best = best

    def _reward_for_front(self) -> None:
        """A contestant's bonus nears the share of its recent calls that joined the front."""
        search, done = self._search, [pair for pair in self._out if pair[0].done]
        self._out = [pair for pair in self._out if not pair[0].done]
        for ticket, one in done:
            if ticket.point and (ticket.point.x == search.front.X).all(axis=1).any():
                one.bonus = min(1.0, one.bonus + 1 / (Sharing.BONUS_LIFE * search.dim))

    def _reason_to_end(self) -> str | None:
        search = self._search
        if self._opening:
            return self._opening.task.reason
        if search.limited:
            return None
        if search.n_obj > 1:  # a front never stops gaining
            enough = search.n_eval - self._first >= Fronts.DEFAULT_BUDGET * search.dim
            return _DEFAULT_SPENT if enough else None
        spent, fruitless = search.n_eval - self._began, search.n_eval - self._gained
        if spent > Sharing.DEFAULT_BUDGET * search.dim:
            return _DEFAULT_SPENT
        if fruitless > max(Sharing.PATIENCE * search.dim, spent / 2):
            return "nothing better turned up; set a budget to search for longer"
        return None
