"""One run of a pipeline: sets it up, steps it from event to event, and sums it up."""

import copy
import dataclasses
import functools
import math
import secrets
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from hybridplug._base.errors import InputError, RunWarning
from hybridplug._base.result import Result, StopReason
from hybridplug._base.run_options import RunOptions
from hybridplug._calls.judging import Calls, judged
from hybridplug._calls.known import read_known
from hybridplug._calls.record import Record
from hybridplug._calls.summary import summarise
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
from hybridplug._search.phases import closed
from hybridplug._search.scope import prepared
from hybridplug._search.search import Search
from hybridplug._search.status import RunStatus
from hybridplug._workers.backend import Backend
from hybridplug._workers.dispatch import Parallel
from hybridplug._workers.stream import Stream

# Positive bounds this far apart call for logarithms.
MANY_DECADES = 1e3
# Idle workers are worth a word if they were busy less than this share, with calls this long.
IDLE, WORTH_A_WORKER = 0.5, 0.02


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
        if self.journal:
            known, seed = self.journal.recalled.known, self.journal.seed
        ledger.enter(judged(known, objective.question, ledger.layout))
        self.seed = secrets.randbits(32) if seed is None else seed
        rng = np.random.default_rng(self.seed)
        announce = functools.partial(pause, GENERATION)
        self.search = Search(ledger, rng, self.observers.tell, announce, job_of, stage_of)
        self.busy: float | None = None
        """The share of the workers' time that they had a point, if there were several."""
        body = functools.partial(run_body, self.search, ledger, pipeline, self.journal)
        self._coroutine = Coroutine(body)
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


class Checkpoint:
    """What a pickled or finished hybrid keeps of its run, so that it can go on.

    That is the record and the counts. Parts have no state to store, so they begin again.
    """

    def __init__(self, run: Run) -> None:
        self._record, self.seed = run.ledger.record, run.seed
        self._counts = run.ledger.n_eval, run.ledger.n_failed, run.budget.n_gen
        self._n_improved = sum(phase.n_improved for phase in run.ledger.phases.all)
        self._random_state = run.search.rng.bit_generator.state

    def record(self) -> Record:
        """A copy, so that the earlier result stays as it is."""
        record = self._record
        shared = (record.question, record.space, *record.facts.values())
        record = copy.deepcopy(record, {id(one): one for one in shared})
        record.renumber_phases(0)
        record.probes = None
        record.round_best = record.best and record.best.point
        return record

    def restore(self, run: Run) -> None:
        """Enter the counts into a run that has this record, and has not begun."""
        ledger, budget = run.ledger, run.budget
        phase = ledger.phases.add("checkpoint", "evaluated before the run went on")
        budget.n_eval, ledger.n_failed, budget.n_gen = self._counts
        phase.n_eval = budget.generation_began = budget.n_eval
        if ledger.best:
            phase.best, phase.own_best = ledger.best.f, ledger.best.standing
            phase.n_improved, ledger.watch.any_valid = self._n_improved, True
        ledger.check_target()
        run.search.rng.bit_generator.state = self._random_state


def result_of(run: Run, under_way: bool) -> Result:
    """The record summed up, and what only the run knows."""
    ledger, journal, verdict = run.ledger, run.journal, run.ledger.watch.verdict
    ended = run.budget.stop_reason or (None if under_way else StopReason.COMPLETED)
    phases, changes = ledger.phases.all, journal.recalled.changes if journal else ()
    ledger.record.n_before_change = journal.recalled.n_before_change if journal else 0
    exact = not (journal and journal.saw_noise)
    result = summarise(ledger.record, [p.name for p in phases], ended, changes, exact)
    if verdict and ended is StopReason.ERROR:
        result.stop_reason = ended if ledger.best else StopReason.NO_VALID_VALUE
        result.message = result.message.replace(str(ended), f"{result.stop_reason} {verdict}")
    if (ledger.best is None or verdict) and ledger.last_failure:
        result.message += f" The last failure: {ledger.last_failure.message}"
    result.n_eval, result.n_failed = ledger.n_eval, ledger.n_failed
    result.n_replayed, result.seed = ledger.n_replayed, run.seed
    result.n_checks = journal.n_checks if journal else 0
    result.phases = closed(phases, ledger.record)
    if result.standard_error is not None and not result.objectives:
        last = max((i for i, phase in enumerate(phases) if phase.n_eval), default=-1)
        mean = float(result.F[0])
        result.phases[last] = dataclasses.replace(result.phases[last], best=mean, own_best=mean)
    result.message = " ".join([result.message, *_remarks(run, result)])
    return result


def _remarks(run: Run, result: Result) -> Iterator[str]:
    ledger, options = run.ledger, run.ledger.options
    domain = ledger.space.domain
    if run.journal and run.journal.unchecked:
        yield "No recorded point could be called again, so the journal's values were not checked."
    if ledger.n_failures_replayed:
        yield (
            f"{ledger.n_failures_replayed:,} of the failures were read from the journal; if their "
            "cause is mended, retry_failed=True tries them again."
        )
    if run.journal and run.journal.saw_noise and not options.noisy:
        yield (
            "The objective gives different values at one point, so F is its luckiest draw. With "
            "noisy=True the result is chosen by its mean."
        )
    linear = (domain.lower > 0) & ~domain.log & (domain.step == 0) & np.isfinite(domain.upper)
    if (decades := np.flatnonzero(linear & (domain.upper / MANY_DECADES >= domain.lower))).size:
        i = int(decades[0])
        others = f" and {len(decades) - 1} more" if len(decades) > 1 else ""
        yield (
            f"The bounds of {domain.title(i)}{others} span many decades: "
            f"Real({domain.lower[i]:g}, {domain.upper[i]:g}, log=True) searches them all alike."
        )
    own_calls = result.n_eval - result.n_replayed
    slow = ledger.seconds > WORTH_A_WORKER * own_calls
    if slow and run.busy is not None and run.busy < IDLE and not options.asynchronous:
        yield (
            f"The workers were busy only {run.busy:.0%} of the time. With the preset 'auto', "
            "asynchronous=True (--asynchronous) gives each free worker a point at once. To keep "
            "runs repeatable instead, set batch_size or pop_size to the number of workers."
        )
