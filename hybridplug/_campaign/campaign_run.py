"""An asynchronous run whose workers are other people: it hands points out, and is told values."""

import warnings
from collections.abc import Iterator

import numpy as np
from pymoo.core.termination import NoTermination

from hybridplug._base.errors import RunWarning
from hybridplug._base.run_options import RunOptions
from hybridplug._calls.record import Record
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

# The search stops waiting for a point once later ones have been told, this many for each of the
# most points that were ever out at once, and at least that many.
OVERTAKEN, OVERTAKEN_AT_LEAST = 3, 8


class CampaignRun:
    """Given the same asks and tells in the same order, it hands out the same points."""

    def __init__(
        self, hybrid: Hybrid, objective: Objective, options: RunOptions, seed: int, spent: int
    ) -> None:
        """`spent` is how many points earlier runs of the campaign have handed out."""
        self._told = _ToldValues()
        limits, pipeline = Limits(NoTermination(), options), _NeverIdle(stages=hybrid.stages)
        record = Record(objective.question, penalty=hybrid.penalty)
        self._run = Run(pipeline, record, objective, self._told, options, limits, seed)
        self._run.budget.n_eval = self._run.budget.generation_began = spent
        self.layout = self._run.ledger.layout
        self._out: dict[int, Batch] = {}
        self._overtaken: dict[int, int] = {}
        self._most_out = 0

    def next_point(self) -> Batch | None:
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

    def hand_out(self, number: int, batch: Batch) -> None:
        self._out[number], self._overtaken[number] = batch, 0
        self._most_out = max(self._most_out, len(self._out))

    def tell(self, number: int | None, told: Batch) -> None:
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
