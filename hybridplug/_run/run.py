"""One run of a pipeline: sets it up, steps it from event to event, and sums it up."""

import functools
import secrets
from typing import Any

import numpy as np

from hybridplug._base.result import Result, StopReason
from hybridplug._base.run_options import RunOptions
from hybridplug._journal.replay import Replay
from hybridplug._pipeline.parts import Stage
from hybridplug._problem.known import read_known
from hybridplug._problem.objective import Objective
from hybridplug._problem.points import Array, Ranking
from hybridplug._run.coroutine import Coroutine, pause
from hybridplug._run.observers import Observers
from hybridplug._run.termination import Limits
from hybridplug._search.budget import Budget, Unwind
from hybridplug._search.ledger import Ledger
from hybridplug._search.phases import closed
from hybridplug._search.record import GIVEN
from hybridplug._search.search import Search
from hybridplug._search.status import RunStatus
from hybridplug._workers.backend import Backend

GENERATION = "generation"
"""The event that ends a generation. The other events are a Batch to fill, and None at the end."""


class Run:
    def __init__(
        self,
        pipeline: Stage,
        penalty: float | None,
        objective: Objective,
        backend: Backend,
        options: RunOptions,
        limits: Limits,
        seed: int | None,
    ) -> None:
        problem = objective.problem
        guesses = None if options.x0 is None else objective.encode(options.x0, "x0")
        given = None if options.known is None else read_known(options.known, objective)
        ranking = Ranking(
            problem.n_ieq_constr, problem.n_eq_constr, options.equality_tolerance, penalty
        )
        self.backend = backend
        self.budget = Budget(limits.evaluations, limits.generations, limits.seconds)
        self.ledger = Ledger(objective.space, ranking, self.budget, options, limits.target, pause)
        self.status = RunStatus(self.ledger)
        self.observers = Observers(self.status, options.observers)
        self.seed = seed
        if options.journal is not None:
            replay = Replay.open(objective, backend, options, repr(pipeline), self.seed)
            self.ledger.replay, self.seed = replay, replay.seed
        elif self.seed is None:
            self.seed = secrets.randbits(32)
        rng = np.random.default_rng(self.seed)
        self.search = Search(
            self.ledger, rng, self.observers.tell, functools.partial(pause, GENERATION)
        )
        if given:
            self.ledger.add_given(*given)
        self._coroutine = Coroutine(
            functools.partial(_play, self.search, self.ledger, pipeline, guesses)
        )
        self._handed_over = False
        self._interjection: Unwind | None = None
        self.observers.tell("run_started")

    def next_event(self) -> Any:
        interjection, self._interjection = self._interjection, None
        return self._coroutine.resume(interjection)

    def converge(self) -> None:
        """A tolerance is met: the first time, end only a stage that others are waiting for."""
        waited_for = [a for a in self.budget.allowances if a.leaves_room]
        if waited_for and not self._handed_over:
            self._handed_over = True
            self._interjection = Unwind(waited_for[0], "the termination's tolerance was met")
        else:
            self.budget.stop(StopReason.TERMINATION)

    def abort(self, reason: StopReason) -> None:
        self.budget.stop_reason = reason
        self._coroutine.abort(Unwind(self.budget.root, reason.summary))

    def close(self) -> None:
        try:
            self.backend.close()
        finally:
            if self.ledger.replay:
                self.ledger.replay.close()
                self.ledger.take_over_journal(everything=True)

    def describe(self, result: Result) -> None:
        """Fill in everything of `result` that pymoo's Result lacks."""
        ledger, record = self.ledger, self.ledger.record
        ended = self.budget.stop_reason or StopReason.COMPLETED
        cut_short = ended in (StopReason.INTERRUPTED, StopReason.ERROR)
        result.stop_reason, result.message = ended, str(ended)
        if not cut_short and (ledger.best is None or ledger.best.cv > 0):
            result.stop_reason = StopReason.INFEASIBLE if ledger.best else StopReason.NO_VALID_VALUE
            result.message = f"{result.stop_reason} The run ended because {ended.summary}."
        if ledger.best is None and ledger.last_failure:
            result.message += f" The last failure: {ledger.last_failure.message}"
        result.success = not cut_short and result.stop_reason is ended
        result.n_eval, result.n_failed = self.budget.n_eval, ledger.n_failed
        result.n_replayed, result.seed = ledger.n_replayed, self.seed or 0
        result.phases = [closed(phase, ledger.space) for phase in ledger.phases.all]
        result.evaluations = None
        if record.keep_all:
            # The user's stored pairs come first; views spare a second copy of a long record.
            rows = slice(int((record.phase[: record.size] == GIVEN).sum()), record.size)
            result.evaluations = ledger.ranking.evaluations(
                record.real[rows], record.values[rows], record.phase[rows]
            )


def _play(search: Search, ledger: Ledger, pipeline: Stage, guesses: Array | None) -> None:
    """The body of a run. It must not refer to the Run, or an abandoned run would never be freed."""
    budget = ledger.budget
    try:
        if search.dim == 0:
            guesses = ledger.space.lower[None]
        if guesses is not None:
            with search.phase("start") as phase:
                ledger.evaluate(ledger.space.to_unit(guesses), guesses)
                ledger.alias(guesses)
                phase.reason = "evaluated the starting points"
        if len(search.points):
            search.population = search.points.copy()
        if search.dim:
            search.run(pipeline)
    except Unwind:
        pass
    if len(ledger.record.row_of) >= ledger.space.size:
        budget.stop(StopReason.EXHAUSTED)
    budget.note_spent_run()
    if budget.in_generation and budget.stop_reason not in (
        StopReason.INTERRUPTED,
        StopReason.ERROR,
    ):
        budget.n_gen += 1
        pause(GENERATION)
