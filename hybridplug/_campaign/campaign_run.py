"""Chooses a campaign's next points, in an asynchronous run whose workers are other people.

No state of a run is stored. A new process repeats the run's asks and tells in their order, and so
arrives where it stood. If it would have chosen another point, as on another CPU or with other
settings, a new run begins from all that is known.
"""

from __future__ import annotations

import functools
import math
import threading
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pymoo.core.termination import NoTermination

from hybridplug._base.errors import RunWarning
from hybridplug._base.run_options import RunOptions
from hybridplug._calls.record import Record
from hybridplug._journal.recalled import Recalled
from hybridplug._journal.store import Ask, Row
from hybridplug._pipeline.parts import Proposer, Stage
from hybridplug._pipeline.stages import Chain
from hybridplug._problem.batch import Batch
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure, Outcome
from hybridplug._problem.points import Array
from hybridplug._run.coroutine import pause
from hybridplug._run.hybrid import Hybrid
from hybridplug._run.run import Run
from hybridplug._run.termination import Limits
from hybridplug._search.search import Search
from hybridplug._workers.stream import Stream

WAITING = "waiting"
"""The event of a pipeline that has no point to give until it is told a value."""

# The run stops waiting for a point once later ones have been told, this many for each of the
# most points that were ever out at once, and at least that many.
OVERTAKEN, OVERTAKEN_AT_LEAST = 3, 8

# A new run also begins after this many asks, so that repeating one stays quick.
LONGEST = 1_000


class Asker:
    """Brings a run up to date with the journal, and keeps it for the next ask."""

    def __init__(self, hybrid: Hybrid, objective: Objective, options: RunOptions) -> None:
        self._options = options
        self._new_run = functools.partial(CampaignRun, hybrid, objective, options)
        self._run: CampaignRun | None = None

    def ask(self, recalled: Recalled, count: int, seed: int) -> list[Ask]:
        contents = recalled.contents
        asks, seen = list(contents.asks), contents.rows[-1].id if contents.rows else 0
        last = min(len(asks) + count, self._options.budget or math.inf)
        # After an error it is not kept, since it may be ahead of the journal.
        run, self._run = self._run if asks else None, None
        if asks and len(asks) < last:
            run = self._caught_up(run, recalled, seed)
        while (number := len(asks) + 1) <= last:
            if run is None or len(run.asks) >= LONGEST:
                run = self._new_run(recalled, seed, first=number)
            if chosen := run.choose(number, seen, recalled, asks):
                asks.append(Ask(number, *chosen, time.time(), seen, run.first))
                run.asks.append(asks[-1])
            else:
                was_new, run = run.first == number, None
                if was_new:
                    break
        self._run = run
        return asks[len(contents.asks) :]

    def _caught_up(
        self, run: CampaignRun | None, recalled: Recalled, seed: int
    ) -> CampaignRun | None:
        """The run that made the latest asks; None if it cannot be repeated."""
        asks = recalled.contents.asks
        first = asks[-1].search
        own = asks[first - 1 :]
        if (
            not run
            or run.basis != _basis(recalled, seed, first)
            or run.asks != own[: len(run.asks)]
        ):
            run = self._new_run(recalled, seed, first)
        for ask in own[len(run.asks) :]:
            chosen = run.choose(ask.id, ask.seen, recalled, asks)
            if not chosen or chosen[0] != ask.x:
                return None
            run.asks.append(ask)
        return run


def _basis(recalled: Recalled, seed: int, first: int) -> tuple[int, ...]:
    """What must stay the same for a run in memory to go on."""
    return seed, first, threading.get_ident(), len(recalled.known.X)


class CampaignRun:
    """Given the same asks and tells in the same order, it hands out the same points."""

    def __init__(
        self,
        hybrid: Hybrid,
        objective: Objective,
        options: RunOptions,
        recalled: Recalled,
        seed: int,
        first: int,
    ) -> None:
        """`first` is the id of its first ask. Those before it have been charged to the budget."""
        self.first, self.basis = first, _basis(recalled, seed, first)
        self.asks: list[Ask] = []
        options = replace(options, known=recalled.known, asynchronous=True, on_error="skip")
        own_seed = int(np.random.SeedSequence([seed, first]).generate_state(1)[0])
        limits, pipeline = Limits(NoTermination(), options), _NeverIdle(stages=hybrid.stages)
        record, self._told = Record(objective.question, penalty=hybrid.penalty), _ToldValues()
        self._run = Run(pipeline, record, objective, self._told, options, limits, own_seed)
        self._run.budget.n_eval = self._run.budget.generation_began = first - 1
        self._out: dict[int, Batch] = {}
        self._overtaken: dict[int, int] = {}
        self._adopted: set[int] = set()
        self._most_out = self._n_rows_read = 0

    def choose(
        self, number: int, seen: int, recalled: Recalled, asks: list[Ask]
    ) -> tuple[bytes, str] | None:
        """The point and phase of an ask, made when the journal's last row had the id `seen`."""
        rows = recalled.contents.rows
        while self._n_rows_read < len(rows) and (row := rows[self._n_rows_read]).id <= seen:
            self._n_rows_read += 1
            if not row.stopped_run:
                self._tell(row.ask, recalled.batch_of([row], self._run.ledger.layout))
        while (batch := self._next_point()) is not None:
            (x,) = recalled.stored(batch.X)
            adopted = self._adopt(x, rows, asks)
            self._out[adopted or number], self._overtaken[adopted or number] = batch, 0
            self._most_out = max(self._most_out, len(self._out))
            if not adopted:
                return x, batch.phases[0]
        return None

    def _adopt(self, x: bytes, rows: list[Row], asks: list[Ask]) -> int | None:
        """The id of an earlier run's ask of the same point, to wait for in place of a new one."""
        if self._run.search.noisy or self.first == 1:
            return None
        told = {row.ask for row in rows[: self._n_rows_read]} | self._adopted
        for ask in asks[: self.first - 1]:
            if ask.x == x and ask.id not in told:
                self._adopted.add(ask.id)
                return ask.id
        return None

    def _next_point(self) -> Batch | None:
        """The next call; None if there is none until more is told, or ever."""
        for number, count in list(self._overtaken.items()):
            if count >= max(OVERTAKEN * self._most_out, OVERTAKEN_AT_LEAST):
                self._deliver(number, Outcome(Failure("timeout", "it was not told"), 0.0))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RunWarning)  # each replay would repeat them
            while (event := self._run.next_event()) is not None and event is not WAITING:
                if isinstance(event, Batch):
                    return event
        return None

    def _tell(self, number: int | None, told: Batch) -> None:
        """Enter one finished call, whether or not this run is waiting for it."""
        for earlier in self._overtaken:
            self._overtaken[earlier] += number is not None and earlier < number
        if number in self._out:
            value = told.failures.get(0) or told.raw[0]
            self._deliver(number, Outcome(value, 0.0, told.facts.get(0)))
        else:
            self._run.ledger.enter(told)

    def _deliver(self, number: int, outcome: Outcome) -> None:
        del self._overtaken[number]
        self._told.inbox.append((self._out.pop(number), outcome))


class _ToldValues(Stream):
    """One worker is always free, as soon as the run has read all that was told."""

    hurried = True

    def __init__(self) -> None:
        self.inbox: list[tuple[Batch, Outcome]] = []
        self._under_way = 0

    def capacity(self) -> int:
        return self._under_way + (not self.inbox)

    def start(self, batch: Batch) -> None:
        self._under_way += 1
        pause(batch)

    def collect(self, block: bool) -> list[Batch]:
        if block and not self.inbox:
            pause(WAITING)
        told, self.inbox = self.inbox, []
        self._under_way -= len(told)
        for batch, outcome in told:
            batch.finish(0, outcome)
        return [batch for batch, _ in told]

    def close(self) -> None:
        pass


class _Nearby(Proposer):
    """Random points at all distances from the best, for asks that the pipeline cannot serve."""

    handles_fronts = True

    @property
    def label(self) -> str:
        return "nearby"

    def propose(self, search: Search) -> Iterator[Array]:
        while True:
            x = search.rng.random(search.dim)
            if len(front := search.front):
                best = front.X[search.rng.integers(len(front))]
                x = best + 10 ** search.rng.uniform(-1.5, 0) * (x - best)
            yield np.clip(x, 0.0, 1.0)


class _NeverIdle(Stage):
    handles_fronts = True
    stages: tuple[Stage, ...]

    @property
    def uses_free_workers(self) -> bool:
        return True

    def run(self, search: Search) -> None:
        with search.filling(_Nearby()):
            search.run(Chain(self.stages))
