"""The one door to the objective. It never pays twice or over budget."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from hybridplug._base.errors import EvaluationError, HybridplugError, InputError
from hybridplug._base.result import DEPARTED, RESIZED, StopReason
from hybridplug._base.run_options import RunOptions
from hybridplug._base.text import value_text
from hybridplug._calls.answer import ESTIMATE
from hybridplug._calls.record import GIVEN, Record, standing
from hybridplug._journal.replay import Replay
from hybridplug._problem.batch import Batch
from hybridplug._problem.keep_feasible import Grid
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure
from hybridplug._problem.points import Array, Point, Points, keys_of
from hybridplug._search.budget import EVALUATIONS, SECONDS, Budget
from hybridplug._search.failure_watch import FailureWatch
from hybridplug._search.phases import OpenPhase, PhaseLog, credit
from hybridplug._search.ticket import Ticket

UNPAID = -1

Phases = list[OpenPhase]


class Ledger:
    def __init__(
        self,
        objective: Objective,
        record: Record,
        budget: Budget,
        options: RunOptions,
        target: float | None,
        request: Callable[[Batch], None],
    ) -> None:
        self.objective, self.space, self.budget = objective, objective.space, budget
        self.options, self._request = options, request
        self._target = None if target is None else objective.goal.sign * target
        self.record, self.layout, self.ranking = record, record.layout, record.ranking
        self._grid = Grid(self.space, objective.allowed)
        self.phases = PhaseLog()
        self.watch = FailureWatch(budget.root.end[EVALUATIONS], objective)
        self.replay: Replay | None = None
        self.n_failed = self.n_replayed = self.n_failures_replayed = 0
        self.seconds = 0.0
        """The time that this run's own calls took, added up."""
        self.last_failure: Failure | None = None
        self.in_flight: Batch | None = None

    @property
    def best(self) -> Point | None:
        return self.record.best and self.record.best.point

    @property
    def n_eval(self) -> int:
        """The calls that have finished."""
        batch = self.in_flight
        return self.budget.n_eval + (int(batch.done.sum()) if batch else 0)

    @property
    def exhausted(self) -> bool:
        return not self.options.noisy and self._grid.is_used_up(self.record.row_of)

    def evaluate(self, unit: Array, real: Array, phases: Phases | None = None) -> Points:
        """`phases` holds each point's, where it is not simply the current one."""
        self.record.trim()
        if self.options.noisy:
            paid = np.full(len(real), UNPAID)
            while (unpaid := paid == UNPAID).any():
                paid[unpaid] = self._pay_some(unit, real, phases, np.flatnonzero(unpaid).tolist())
                self.attend()
            return Points(unit, self.record.values[paid], self.ranking)
        keys = keys_of(real)
        while True:
            rows = list(map(self.record.row_of.get, keys))
            if None not in rows:
                values = self.record.values.take(cast("list[int]", rows), axis=0)
                return Points(unit, values, self.ranking)
            if rows.count(None) == len(set(keys)) == len(keys):
                self.pay(unit, real, phases=phases)
            else:
                wanted = list({keys[i]: i for i, row in enumerate(rows) if row is None}.values())
                self._pay_some(unit, real, phases, wanted)
            self.attend()

    def _pay_some(
        self, unit: Array, real: Array, phases: Phases | None, some: list[int]
    ) -> list[int]:
        return self.pay(unit[some], real[some], phases=phases and [phases[i] for i in some])

    def on_record(self, ticket: Ticket) -> Point | None:
        assert ticket.real is not None
        row = self.record.row_of.get(ticket.real.tobytes())
        return None if row is None else self.point_at(row, ticket)

    def point_at(self, row: int, ticket: Ticket) -> Point:
        return Point(ticket.x.copy(), self.record.values[row].copy(), self.ranking)

    def settle_from_record(self, ticket: Ticket) -> None:
        point = self.on_record(ticket)
        ticket.settle(point, paid=point is not None)

    def attend(self) -> None:
        """Act on what the latest calls have shown."""
        while (worked := self.watch.wanted_probe) is not None:
            self.pay(self.space.to_unit(worked[None]), worked[None], probe=True)
        if self.watch.verdict:
            if self.replay:
                self.replay.forgive_latest_failures()
            self.budget.stop(StopReason.ERROR)
            self.budget.check()
        if self.record.resized:
            self.budget.start_over(RESIZED)

    def take_over_journal(self, up_to: float | None = None) -> bool:
        """Enter the recorded calls that this run will not ask for, as points already paid."""
        assert self.replay is not None
        batch = self.replay.leave(self.layout, up_to)
        if len(batch.X):
            phase = self.phases.add("journal", "recorded by an earlier run")
            self.enter(batch, [phase] * len(batch.X))
            self.n_replayed += len(batch.X)
            self.n_failures_replayed += len(batch.failures)
        return bool(len(batch.X))

    def check_target(self) -> None:
        if self._target is not None and standing(self.best) <= (0.0, self._target):
            self.budget.stop(StopReason.TARGET)

    def land(self, wait: bool) -> None:
        """Enter the calls that are still under way. Only an asynchronous run has any."""

    def new_batch(self, real: Array, phases: Phases, last_try: bool) -> Batch:
        batch = Batch(real, self.layout)
        batch.phases = [phase.name for phase in phases]
        if batch.phases[:1] == [ESTIMATE]:
            which = (self.replay.segment, None) if self.replay else phases[0]
            batch.fresh = dict.fromkeys(range(len(real)), which)
        batch.failure_is_fatal = last_try and self.options.on_error == "raise"
        batch.deadline = self.budget.started + self.budget.allowances[-1].end[SECONDS]
        if self._target is not None:
            batch.meets_target = self._meets_target
        if self.replay or self.watch.wants_each_call:
            batch.on_finish = self._finished
        return batch

    def settle(self, unit: Array, batch: Batch, phases: Phases, probe: bool) -> dict[int, int]:
        """Enter a batch's finished calls, and return their rows in the record by index."""
        for index, failure in batch.failures.items():
            if failure.blame == "machine":
                batch.done[index] = False
        self.seconds += batch.seconds
        rows = self.enter(batch, phases, unit)
        self.watch.note(batch, probe)
        return rows

    def enter(
        self, batch: Batch, phases: Phases | None = None, unit: Array | None = None
    ) -> dict[int, int]:
        """Without `phases` they are known points, whose values the user already has."""
        record, before = self.record, standing(self.best)
        rows = record.add(batch, [phase.index for phase in phases] if phases else GIVEN, unit)
        self.check_target()
        if phases and rows:
            self.budget.n_eval += len(rows)
            values = record.values[record.size - len(rows) : record.size]
            credit(map(phases.__getitem__, rows), values, before)
            if failed := [index for index in batch.failures if index in rows]:
                self.n_failed += len(failed)
                self.last_failure = batch.failures[max(failed)]
        return rows

    def error(self, batch: Batch) -> HybridplugError:
        """What the batch's fatal failure raises."""
        assert batch.fatal is not None
        failure, x = batch.failures[batch.fatal], self.objective.domain.point(batch.X[batch.fatal])
        where = value_text(x if isinstance(x, dict) else {"x": x})
        if failure.blame in ("description", "output"):
            rare = " If only some points lack this output, give one that has it as x0."
            hint = rare if failure.blame == "output" else ""
            return InputError(f"{failure.message}\nThe call was at {where}.{hint}")
        best = "No valid value so far."
        if self.best and self.best.cv > 0:
            best = "No point has met the limits so far."
        elif self.ranking.n_obj > 1 and self.record.best:
            best = f"Designs on the front so far: {len(self.record.front()):,}."
        elif call := self.record.best:
            at = value_text(self.objective.domain.point(call.x))
            best = f"Best so far: f = {self.objective.goal.sign * call.point.f:.10g} at {at}."
        advice = "To record such calls and go on, set on_error to 'skip'."
        if failure.blame == "machine":
            advice = (
                "This is a fault of the machine and not of the point, so the call is not charged. "
                "Mend it and run again; a journal goes on from here."
            )
        error = EvaluationError(
            f"The objective failed at {where}: {failure.message}\n{best} {advice}"
        )
        error.x, error.__cause__ = x, failure.cause
        return error

    def pay(
        self, unit: Array, real: Array, probe: bool = False, phases: Phases | None = None
    ) -> list[int]:
        """Call the objective at as many of these points as the allowance covers.

        Retries follow in rounds, so that their order does not depend on the number of workers.
        """
        self.budget.check()
        rows, places = [UNPAID] * len(real), list(range(len(real)))
        phases = phases or [self.phases.current()] * len(real)
        for retries_left in range(0 if probe else self.options.retries, -1, -1):
            room = self.budget.left(EVALUATIONS)
            if room < len(real):
                unit, real, phases = unit[: int(room)], real[: int(room)], phases[: int(room)]
            last_try = retries_left == 0 or room <= len(real)
            batch = self.new_batch(real, phases, last_try and not probe)
            if self.replay:
                if self.replay.departs(batch):
                    if self.take_over_journal():
                        self.budget.start_over(DEPARTED)
                    break
                batch.turn = self.budget.n_eval
                self.n_replayed += self.replay.serve(batch)
                self.n_failures_replayed += len(batch.failures)
            self.in_flight = batch
            try:
                if not self.replay or batch.waiting():
                    self._request(batch)
            finally:
                # Whatever ended the wait, finished calls are kept.
                self.in_flight = None
                for index, row in self.settle(unit, batch, phases, probe).items():
                    rows[places[index]] = row
            if batch.fatal is not None:
                raise self.error(batch)
            if last_try or not batch.failures or self.budget.stop_reason or self.watch.verdict:
                break
            failed = sorted(batch.failures)
            unit, real, places = unit[failed], real[failed], [places[i] for i in failed]
            phases = [phases[i] for i in failed]
        return rows

    def _finished(self, batch: Batch, indices: list[int], seconds: float) -> None:
        if self.replay:
            self.replay.record(batch, indices, seconds)
        if self.watch.wants_each_call:
            self.watch.see_first_calls(batch, indices, seconds)

    def _meets_target(self, raw: Array) -> bool:
        """Asked as each call ends, so that the rest of its batch is not started."""
        if self._target is None or not -math.inf < raw[0] <= self._target:
            return False
        g, h = raw[1 : 1 + self.layout.n_ieq], raw[1 + self.layout.n_ieq :]
        return bool((g <= 0).all() and (np.abs(h) <= self.ranking.tolerance).all())
