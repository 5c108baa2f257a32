"""The one door to the objective. It never pays twice or over budget, and it knows the best."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from hybridplug._base.errors import EvaluationError
from hybridplug._base.result import StopReason
from hybridplug._base.run_options import RunOptions
from hybridplug._journal.replay import Replay
from hybridplug._problem.batch import Batch, Failure
from hybridplug._problem.points import CV, Array, F, Point, Points, Ranking, keys_of
from hybridplug._problem.space import Space
from hybridplug._search.budget import EVALUATIONS, SECONDS, Budget
from hybridplug._search.phases import OpenPhase, PhaseLog
from hybridplug._search.record import GIVEN, Record


class Ledger:
    def __init__(
        self,
        space: Space,
        ranking: Ranking,
        budget: Budget,
        options: RunOptions,
        target: float | None,
        request: Callable[[Batch], None],
    ) -> None:
        self.space, self.ranking, self.budget = space, ranking, budget
        self._options, self._target, self._request = options, target, request
        self._width = 1 + ranking.n_ieq + ranking.n_eq
        self.record = Record(space.dim, space.n_var, self._width + 1, options.keep_points)
        self.phases = PhaseLog()
        self.replay: Replay | None = None
        self.best: Point | None = None
        self.best_real: Array | None = None
        self.round_best: Point | None = None
        self.n_failed = 0
        self.n_replayed = 0
        self.last_failure: Failure | None = None
        self.in_flight: Batch | None = None
        self.took_over_journal = False

    def evaluate(self, unit: Array, real: Array) -> Points:
        self.record.trim()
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

    def add_given(self, real: Array, raw: Array) -> None:
        """Enter points whose values the user already has."""
        self._enter(self.space.to_unit(real), real, raw, None)
        self.alias(real)

    def alias(self, real: Array) -> None:
        """Know these points also by where a round trip through the unit box puts them."""
        row_of = self.record.row_of
        returned = keys_of(self.space.to_real(self.space.to_unit(real)))
        for key, other in zip(keys_of(real), returned, strict=True):
            if key in row_of:
                row_of.setdefault(other, row_of[key])

    def take_over_journal(self, everything: bool = False) -> None:
        """Enter the recorded calls that this run will not ask for, as points already paid."""
        assert self.replay is not None
        real, raw, n_failed = self.replay.leave_segment(everything)
        if len(real):
            phase = self.phases.add("journal", "recorded by an earlier run that went another way")
            self._enter(self.space.to_unit(real), real, raw, phase)
            self.alias(real)
            self.n_replayed += len(real)
            self.n_failed += n_failed
            self.took_over_journal = True

    def _pay(self, unit: Array, real: Array) -> None:
        """Call the objective at as many of these points as the allowance covers.

        Retries follow in rounds, so that their order does not depend on the number of workers.
        """
        self.budget.check()
        for retries_left in range(self._options.retries, -1, -1):
            room = self.budget.left(EVALUATIONS)
            if room < len(real):
                unit, real = unit[: int(room)], real[: int(room)]
            if self.replay and self.replay.departs(real):
                self.take_over_journal()
                return
            last_try = retries_left == 0 or room <= len(real)
            batch = self._call(unit, real, last_try and self._options.on_error == "raise")
            if batch.fatal is not None:
                raise self._error(batch.failures[batch.fatal], real[batch.fatal])
            if last_try or not batch.failures or self.budget.stop_reason:
                break
            failed = sorted(batch.failures)
            unit, real = unit[failed], real[failed]

    def _call(self, unit: Array, real: Array, failure_is_fatal: bool) -> Batch:
        batch = Batch(real, self._width)
        batch.failure_is_fatal = failure_is_fatal
        batch.deadline = self.budget.started + self.budget.allowances[-1].end[SECONDS]
        if self._target is not None:
            batch.meets_target = self._meets_target
        phase = self.phases.current()
        if self.replay:
            self.n_replayed += self.replay.serve(batch, phase.name)
        self.in_flight = batch
        try:
            if not self.replay or batch.waiting():
                self._request(batch)
        finally:
            # Whatever ended the wait, finished calls are kept.
            self.in_flight = None
            done = slice(None) if batch.done.all() else batch.done
            self._enter(unit[done], real[done], batch.raw[done], phase)
            if batch.failures:
                self.n_failed += len(batch.failures)
                self.last_failure = batch.failures[max(batch.failures)]
        return batch

    def _enter(self, unit: Array, real: Array, raw: Array, phase: OpenPhase | None) -> None:
        if not len(real):
            return
        values = self.ranking.values_of(raw)
        # The best comes first, so that Ctrl-C in the midst of this cannot lose it.
        if self.ranking.constrained:
            i = int(np.lexsort((values[:, F], values[:, CV]))[0])
        else:
            i = int(values[:, F].argmin())
        standing = (values[i, CV], values[i, F])
        if standing < _standing(self.round_best):
            self.round_best = Point(unit[i].copy(), values[i].copy(), self.ranking)
            self.round_best.x.flags.writeable = False
            if standing < _standing(self.best):
                self.best, self.best_real = self.round_best, real[i].copy()
                if self._target is not None and standing <= (0.0, self._target):
                    self.budget.stop(StopReason.TARGET)
        self.record.append(unit, real, values, phase.index if phase else GIVEN)
        if phase:
            self.budget.n_eval += len(real)
            phase.n_eval += len(real)
            phase.best = _standing(self.best)[1]

    def _meets_target(self, raw: Array) -> bool:
        if self._target is None or not -math.inf < raw[0] <= self._target:
            return False
        g, h = raw[1 : 1 + self.ranking.n_ieq], raw[1 + self.ranking.n_ieq :]
        return bool((g <= 0).all() and (np.abs(h) <= self.ranking.tolerance).all())

    def _error(self, failure: Failure, x: Array) -> EvaluationError:
        best = "No valid value so far."
        if self.best is not None and self.best_real is not None:
            best = f"Best so far: f = {self.best.f:.10g} at x = {self.best_real.tolist()}."
        error = EvaluationError(
            f"The objective failed at x = {x.tolist()}: {failure.message}\n{best} "
            "To record such calls and go on, set on_error to 'skip'."
        )
        error.x, error.__cause__ = x.copy(), failure.cause
        return error


def _standing(point: Point | None) -> tuple[float, float]:
    return (point.cv, point.f) if point else (math.inf, math.inf)
