"""The body of a run, as straight-line code: the journal's checks, the guesses and the pipeline."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hybridplug._base.result import StopReason
from hybridplug._calls.record import standing
from hybridplug._journal.resuming import Resumption
from hybridplug._pipeline.parts import Stage
from hybridplug._problem.batch import Batch
from hybridplug._problem.points import Array, best_first
from hybridplug._run import noise
from hybridplug._run.coroutine import pause
from hybridplug._search.budget import EVALUATIONS, Unwind
from hybridplug._search.ledger import Ledger
from hybridplug._search.scope import prepared
from hybridplug._search.search import Search
from hybridplug._search.ticket import Ticket

GENERATION = "generation"
"""The event that ends a generation."""


class _Guesses(NamedTuple):
    """Workers that the guesses leave free get random points.

    It waits for the guesses, but not for one that takes as long as a whole sample of the box.
    """

    unit: Array
    real: Array
    ledger: Ledger
    label: str = "start"

    def propose(self, search: Search) -> Iterator[Ticket]:
        tickets = [Ticket(x) for x in self.unit]
        for ticket, real in zip(tickets, self.real, strict=True):
            ticket.real = real
            yield ticket
        enough = search.n_eval + search.dim + 2 * search.workers
        while search.n_finished < enough and not all(ticket.done for ticket in tickets):
            other = Ticket(search.rng.random(search.dim))
            other.phase = self.ledger.phases.beside("scatter")
            yield other


def run_body(search: Search, ledger: Ledger, pipeline: Stage, journal: Resumption | None) -> None:
    """It must not refer to the Run, or an abandoned run would never be freed."""
    budget = ledger.budget
    try:
        guesses = _guesses(ledger)
        if journal:
            ledger.replay = journal.begin(repr(pipeline), functools.partial(_check, ledger))
            ledger.watch.any_valid = journal.recalled.has_values
            if ledger.take_over_journal(journal.not_replayed) and search.noisy:
                # An earlier run has seen the guesses, and a noisy one would pay for them again.
                guesses = guesses[[x.tobytes() not in ledger.record.row_of for x in guesses]]
            guesses = np.vstack([guesses, journal.to_retry])
        guesses = np.vstack([guesses, _nearest_to_outside(search, ledger)])
        while True:
            budget.starting_over = ledger.record.resized = False
            with budget.allow():
                _start_from(guesses, search, ledger, pipeline.uses_free_workers)
                guesses = guesses[:0]
                _search(search, ledger, pipeline)
            if not budget.starting_over:
                break
    except Unwind:
        budget.raised = None
    cut_short = budget.stop_reason in (StopReason.INTERRUPTED, StopReason.ERROR)
    if cut_short and not ledger.watch.verdict:
        return
    ledger.land(wait=True)
    if ledger.exhausted:
        budget.stop(StopReason.EXHAUSTED)
    budget.note_spent_run()
    if budget.in_generation and not ledger.watch.verdict:
        budget.n_gen += 1
        pause(GENERATION)


def _check(ledger: Ledger, x: Array) -> Batch:
    batch = Batch(x[None], ledger.objective.question.layout())
    pause(batch)
    if batch.fatal is not None and batch.failures[0].blame == "machine":
        raise ledger.error(batch)
    return batch


def _guesses(ledger: Ledger) -> Array:
    space, objective = ledger.space, ledger.objective
    given = space.lower[None] if space.dim == 0 else objective.question.guesses
    guesses = np.empty((0, space.n_var)) if given is None else given.copy()
    if objective.allowed:
        objective.allowed.repair(space.to_unit(guesses), guesses)
    return guesses


def _nearest_to_outside(search: Search, ledger: Ledger) -> Array:
    """If narrower bounds have cut the best point off, their edge beside it is a good guess."""
    outside = search.outside
    best = outside[best_first(outside.values)[0]] if len(outside) else None
    if not best or standing(best) >= standing(search.best):
        return np.empty((0, ledger.space.n_var))
    _, real = prepared(ledger, best.x)
    return real[[real.tobytes() not in ledger.record.row_of]]


def _start_from(guesses: Array, search: Search, ledger: Ledger, fill: bool) -> None:
    if len(guesses):
        unit = ledger.space.to_unit(guesses)
        with search.phase("start") as phase:
            if fill and search.dim and search.asynchronous:
                search.follow(_Guesses(unit, guesses, ledger))
            else:
                ledger.evaluate(unit, guesses)
            ledger.record.alias(guesses)
            phase.reason = "evaluated the starting points"
    search.notes.clear()
    search.restart(at=search.best)
    if len(search.points):
        search.population = search.points.copy()


def _search(search: Search, ledger: Ledger, pipeline: Stage) -> None:
    if not search.noisy:
        if search.dim:
            search.run(pipeline)
        return
    total = ledger.budget.root.end[EVALUATIONS]
    left = math.ceil(noise.SEARCH_SHARE * total) - search.n_eval if total < math.inf else total
    if search.dim and left > 0:
        with search.limit(left, share=noise.SEARCH_SHARE):
            search.run(pipeline)
    noise.estimate(search, ledger)
