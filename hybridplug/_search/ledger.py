"""The one door to the objective. It never pays twice or over budget, and it knows the best."""

import itertools
import math
from collections.abc import Callable
from typing import cast

import numpy as np

from hybridplug._base.errors import EvaluationError, HybridplugError, InputError
from hybridplug._base.result import StopReason
from hybridplug._base.run_options import RunOptions
from hybridplug._base.text import value_text
from hybridplug._journal.replay import Replay
from hybridplug._problem.batch import Batch
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure
from hybridplug._problem.points import CV, Array, F, Point, Points, Ranking, keys_of
from hybridplug._problem.values import Details
from hybridplug._search.budget import EVALUATIONS, SECONDS, Budget
from hybridplug._search.failure_watch import FailureWatch
from hybridplug._search.phases import OpenPhase, PhaseLog
from hybridplug._search.record import GIVEN, Record

UNPAID = -1


class Ledger:
    def __init__(
        self,
        objective: Objective,
        budget: Budget,
        options: RunOptions,
        penalty: float | None,
        target: float | None,
        request: Callable[[Batch], None],
    ) -> None:
        self.objective, self.space, self.budget = objective, objective.space, budget
        self.options, self._target, self._request = options, target, request
        self.layout = layout = objective.layout()
        self.ranking = Ranking(layout.n_ieq, layout.n_eq, options.equality_tolerance, penalty)
        self.record = Record(
            self.space.dim, self.space.n_var, layout.width + 1, options.keep_points
        )
        self.phases = PhaseLog()
        self.watch = FailureWatch(budget.root.end[EVALUATIONS])
        self.replay: Replay | None = None
        self.best: Point | None = None
        self.best_real: Array | None = None
        self.best_details = Details()
        self.best_was_given = False
        self.round_best: Point | None = None
        self.n_failed = self.n_replayed = self.n_failures_replayed = 0
        self.seconds = 0.0
        """The time that this run's own calls took, added up."""
        self.last_failure: Failure | None = None
        self.in_flight: Batch | None = None
        self.resized = False
        """Whether a call has shown more constraints than the running pipeline was told of."""

    @property
    def n_finished(self) -> int:
        batch = self.in_flight
        return self.budget.n_eval + (int(batch.done.sum()) if batch else 0)

    @property
    def exhausted(self) -> bool:
        return len(self.record.row_of) >= self.space.size and not self.options.noisy

    def evaluate(self, unit: Array, real: Array) -> Points:
        self.record.trim()
        if self.options.noisy:
            paid = np.full(len(real), UNPAID)
            while (unpaid := paid == UNPAID).any():
                paid[unpaid] = self._pay(unit[unpaid], real[unpaid])
                self.attend()
            return Points(unit, self.record.values[paid], self.ranking)
        keys = keys_of(real)
        while True:
            rows = list(map(self.record.row_of.get, keys))
            if None not in rows:
                values = self.record.values.take(cast("list[int]", rows), axis=0)
                return Points(unit, values, self.ranking)
            if rows.count(None) == len(set(keys)) == len(keys):
                self._pay(unit, real)
            else:
                wanted = list({keys[i]: i for i, row in enumerate(rows) if row is None}.values())
                self._pay(unit[wanted], real[wanted])
            self.attend()

    def attend(self) -> None:
        """Act on what the latest calls have shown."""
        while (worked := self.watch.wanted_probe) is not None:
            self._pay(self.space.to_unit(worked[None]), worked[None], probe=True)
        if self.watch.verdict:
            if self.replay:
                self.replay.forgive_latest_failures()
            self.budget.stop(StopReason.ERROR)
            self.budget.check()
        if self.resized:
            self.budget.start_over("the first valid call showed how many constraints there are")

    def add_given(self, batch: Batch) -> None:
        """Enter points whose values the user already has."""
        self._enter(self.space.to_unit(batch.X), batch, None)
        self.alias(batch.X)

    def alias(self, real: Array) -> None:
        """Know these points also by where a round trip through the unit box puts them."""
        row_of = self.record.row_of
        returned = keys_of(self.space.to_real(self.space.to_unit(real)))
        for key, other in zip(keys_of(real), returned, strict=True):
            if key in row_of:
                row_of.setdefault(other, row_of[key])

    def take_over_journal(self, everything: bool = False) -> bool:
        """Enter the recorded calls that this run will not ask for, as points already paid."""
        assert self.replay is not None
        batch = self.replay.leave_segment(self.layout, everything)
        if len(batch.X):
            phase = self.phases.add("journal", "recorded by an earlier run")
            self._enter(self.space.to_unit(batch.X), batch, phase)
            self.alias(batch.X)
            self.n_replayed += len(batch.X)
            self.n_failures_replayed += len(batch.failures)
        return bool(len(batch.X))

    def land(self, wait: bool) -> None:
        """Enter the calls that are still under way. Only an asynchronous run has any."""

    def new_batch(self, real: Array, phase: OpenPhase, last_try: bool) -> Batch:
        batch = Batch(real, self.layout)
        batch.phase = phase.name
        batch.failure_is_fatal = last_try and self.options.on_error == "raise"
        batch.deadline = self.budget.started + self.budget.allowances[-1].end[SECONDS]
        if self._target is not None:
            batch.meets_target = self._meets_target
        if self.replay or not self.watch.any_valid:
            batch.on_finish = self._finished
        return batch

    def settle(self, unit: Array, batch: Batch, phase: OpenPhase, probe: bool) -> dict[int, int]:
        """Enter a batch's finished calls, and return their rows in the record by index."""
        for index, failure in batch.failures.items():
            if failure.blame == "machine":
                batch.done[index] = False
        self.seconds += batch.seconds
        rows = self._enter(unit, batch, phase)
        self.watch.note(batch, probe)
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
        if self.best is not None and self.best_real is not None:
            at = value_text(self.objective.domain.point(self.best_real))
            best = f"Best so far: f = {self.objective.goal.sign * self.best.f:.10g} at {at}."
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

    def _pay(self, unit: Array, real: Array, probe: bool = False) -> list[int]:
        """Call the objective at as many of these points as the allowance covers.

        Retries follow in rounds, so that their order does not depend on the number of workers.
        """
        self.budget.check()
        rows, places = [UNPAID] * len(real), list(range(len(real)))
        for retries_left in range(0 if probe else self.options.retries, -1, -1):
            room = self.budget.left(EVALUATIONS)
            if room < len(real):
                unit, real = unit[: int(room)], real[: int(room)]
            if self.replay and self.replay.departs(real):
                if self.take_over_journal():
                    self.budget.start_over("the journal went another way from here")
                break
            phase, last_try = self.phases.current(), retries_left == 0 or room <= len(real)
            batch = self.new_batch(real, phase, last_try and not probe)
            if self.replay:
                self.n_replayed += self.replay.serve(batch)
                self.n_failures_replayed += len(batch.failures)
            self.in_flight = batch
            try:
                if not self.replay or batch.waiting():
                    self._request(batch)
            finally:
                # Whatever ended the wait, finished calls are kept.
                self.in_flight = None
                for index, row in self.settle(unit, batch, phase, probe).items():
                    rows[places[index]] = row
            if batch.fatal is not None:
                raise self.error(batch)
            if last_try or not batch.failures or self.budget.stop_reason or self.watch.verdict:
                break
            failed = sorted(batch.failures)
            unit, real, places = unit[failed], real[failed], [places[i] for i in failed]
        return rows

    def _finished(self, batch: Batch, indices: list[int], seconds: float) -> None:
        if self.replay:
            self.replay.record(batch, indices, seconds)
        if not self.watch.any_valid:
            self.watch.see_first_calls(batch, indices)

    def _enter(self, unit: Array, batch: Batch, phase: OpenPhase | None) -> dict[int, int]:
        ranking, layout, real, raw = self.ranking, self.layout, batch.X, batch.raw
        if (ranking.n_ieq, ranking.n_eq) != (layout.n_ieq, layout.n_eq):
            ranking.resize(layout.n_ieq, layout.n_eq)
            self.record.resize(layout.width + 1)
            self.resized = True
        done = batch.done.nonzero()[0].tolist()
        rows = dict(zip(done, itertools.count(self.record.size)))
        if len(done) < len(real):
            unit, real, raw = unit[done], real[done], raw[done]
        if not len(real):
            return rows
        values = ranking.values_of(raw)
        # The best comes first, so that Ctrl-C in the midst of this cannot lose it.
        if ranking.constrained:
            i = int(np.lexsort((values[:, F], values[:, CV]))[0])
        else:
            i = int(values[:, F].argmin())
        standing = (values.item(i, CV), values.item(i, F))
        if standing < _standing(self.round_best):
            self.round_best = Point(unit[i].copy(), values[i].copy(), ranking)
            self.round_best.x.flags.writeable = False
            if standing < _standing(self.best):
                self.best, self.best_real = self.round_best, real[i].copy()
                self.best_details = batch.details.get(done[i]) or Details()
                self.best_was_given = phase is None
                if self._target is not None and standing <= (0.0, self._target):
                    self.budget.stop(StopReason.TARGET)
        self.record.append(unit, real, values, phase.index if phase else GIVEN)
        for index, details in batch.details.items():
            if index in rows:
                self.record.add_details(rows[index], details)
        if phase:
            self.budget.n_eval += len(real)
            phase.n_eval += len(real)
            phase.best = _standing(self.best)[1]
            if failed := [index for index in batch.failures if batch.done[index]]:
                self.n_failed += len(failed)
                self.last_failure = batch.failures[max(failed)]
        return rows

    def _meets_target(self, raw: Array) -> bool:
        if self._target is None or not -math.inf < raw[0] <= self._target:
            return False
        g, h = raw[1 : 1 + self.layout.n_ieq], raw[1 + self.layout.n_ieq :]
        return bool((g <= 0).all() and (np.abs(h) <= self.ranking.tolerance).all())


def _standing(point: Point | None) -> tuple[float, float]:
    return (point.values.item(CV), point.values.item(F)) if point else (math.inf, math.inf)
