"""One run of a pipeline: sets it up, steps it from event to event, and closes it."""

import functools
import math
import secrets
import warnings
from typing import Any

import numpy as np

from hybridplug._base.errors import InputError, RunWarning
from hybridplug._base.result import StopReason
from hybridplug._base.run_options import RunOptions
from hybridplug._calls.judging import Calls, judged
from hybridplug._calls.known import read_known
from hybridplug._calls.record import Record
from hybridplug._journal.reading import opened_if_journal
from hybridplug._journal.resuming import Resumption
from hybridplug._pipeline.jobs import job_of, stage_of
from hybridplug._pipeline.parts import Stage
from hybridplug._problem.objective import Objective
from hybridplug._problem.points import Points
from hybridplug._run.coroutine import Coroutine, pause
from hybridplug._run.observers import Observers
from hybridplug._run.run_body import GENERATION, run_body
from hybridplug._run.termination import Limits
from hybridplug._search.asynchronous import AsyncLedger
from hybridplug._search.budget import Budget, Unwind
from hybridplug._search.ledger import Ledger
from hybridplug._search.scope import prepared
from hybridplug._search.search import Search
from hybridplug._search.status import RunStatus
from hybridplug._workers.backend import Backend
from hybridplug._workers.dispatch import Parallel
from hybridplug._workers.stream import Stream


def known_calls(known: Any, objective: Objective) -> Calls:
    return known if isinstance(known, Calls) else read_known(known, objective, opened_if_journal)


class Run:
    def __init__(
        self,
        pipeline: Stage,
        record: Record,
        objective: Objective,
        backend: Backend,
        options: RunOptions,
        limits: Limits,
        seed: int | None,
    ) -> None:
        if options.noisy and limits.target is not None:
            raise InputError(
                "With noisy=True a single lucky call would meet the target. End the run by budget "
                "or time_limit instead."
            )
        if objective.goal.parts and limits.target is not None:
            raise InputError(
                "A target is one value, and this problem has several objectives. End the run by "
                "budget or time_limit, or keep one objective and turn the others into limits."
            )
        if options.asynchronous and not pipeline.uses_free_workers:
            warnings.warn(
                "This pipeline waits for all the points that it has asked for, so "
                "asynchronous=True cannot keep free workers busy. Use the preset 'auto', or a "
                "Propose stage.",
                RunWarning,
                stacklevel=2,
            )
        self.backend = backend
        self.budget = Budget(limits.evaluations, limits.generations, limits.seconds)
        setting = (objective, record, self.budget, options, limits.target, pause)
        self.ledger = ledger = (
            AsyncLedger(backend, *setting) if isinstance(backend, Stream) else Ledger(*setting)
        )
        known = known_calls(options.known, objective)
        self.status = RunStatus(ledger)
        self.observers = Observers(self.status, options.observers)
        self.journal = Resumption(objective, options, seed, known) if options.journal else None
        known = self.journal.recalled.known if self.journal else known
        ledger.enter(judged(known, objective.question, ledger.layout))
        self.seed = (
            self.journal.seed if self.journal else secrets.randbits(32) if seed is None else seed
        )
        rng = np.random.default_rng(self.seed)
        announce = functools.partial(pause, GENERATION)
        self.search = Search(ledger, rng, self.observers.tell, announce, job_of, stage_of)
        self.busy: float | None = None
        """The share of the workers' time that they had a point, if there were several."""
        self._coroutine = Coroutine(
            functools.partial(run_body, self.search, ledger, pipeline, self.journal)
        )
        self.met_termination = False
        """Whether the user's termination is what ends the pipeline."""
        self._handed_over = False
        self._interjection: Unwind | None = None
        self.observers.tell("run_started")

    def next_event(self) -> Any:
        """A Batch to fill, GENERATION, or None at the end."""
        interjection, self._interjection = self._interjection, None
        return self._coroutine.resume(interjection)

    def evaluate_aside(self, X: Any) -> Points:
        """While the pipeline is paused, make calls that only the run's own limits hold back."""
        ledger, found = self.ledger, []
        unit, real = prepared(ledger, self.search.encode(X))
        aside = Coroutine(lambda: found.append(ledger.evaluate(unit, real)))
        self.budget.allowances.append(self.budget.root)
        ledger.phases.open.append(ledger.phases.beside("callback", "made calls of its own"))
        try:
            while batch := aside.resume():
                self.backend.fill(batch)
        except BaseException as error:
            aside.abort(error)  # so that the calls that have finished are kept
            raise
        finally:
            self.budget.allowances.pop()
            ledger.phases.open.pop()
        return found[0]

    def interject(self, ending: Unwind) -> None:
        """The end of the whole run needs no telling, since the pipeline checks for it next."""
        if ending.allowance is not self.budget.root:
            self._interjection = ending

    def converge(self) -> None:
        """A tolerance is met: the first time, end only a stage that others are waiting for."""
        waited_for = [a for a in self.budget.allowances if a.leaves_room]
        if waited_for and not self._handed_over:
            self._handed_over = True
            self._interjection = Unwind(waited_for[0], "the termination's tolerance was met")
        else:
            self.budget.stop(StopReason.TERMINATION)

    def abort(self, error: BaseException) -> None:
        interrupted = isinstance(error, KeyboardInterrupt)
        reason = StopReason.INTERRUPTED if interrupted else StopReason.ERROR
        self.budget.stop_reason = reason
        self._coroutine.abort(Unwind(self.budget.root, reason.summary))
        # Calls under way are waited for, unless the process has been told to end.
        for wait in (isinstance(error, Exception), False):
            try:
                self.ledger.land(wait)
            except (Exception, KeyboardInterrupt) as further:  # noqa: BLE001 - the first is raised
                error.add_note(f"While the run ended: {type(further).__name__}: {further}")

    def close(self) -> None:
        ledger = self.ledger
        if self.met_termination:
            self.budget.stop(StopReason.TERMINATION)
        try:
            if isinstance(self.backend, Parallel) and self.backend.capacity() > 1:
                self.busy = self.backend.occupancy.share
            self.backend.close()
        finally:
            if self.journal:
                self.journal.close()
            if ledger.replay:
                ledger.take_over_journal(math.inf)
