"""Judges calls that were made elsewhere, or earlier, by the question as it stands."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from hybridplug._problem.batch import OUTSIDE, Batch, Layout
from hybridplug._problem.facts import VALUE, Facts, UnusableValue
from hybridplug._problem.outcome import Failure, failure_from
from hybridplug._problem.points import Array, best_first
from hybridplug._problem.question import Question

_NO_VALUE = np.array([np.nan])


@dataclass(frozen=True, eq=False)
class Calls:
    """Points in today's variables, wherever they lie, and what each one gave."""

    X: Array
    facts: list[Facts]
    failures: dict[int, Failure] = field(default_factory=dict)

    def __add__(self, other: "Calls") -> "Calls":
        return Calls(np.vstack([self.X, other.X]), self.facts + other.facts)

    def only(self, rows: list[int]) -> "Calls":
        return Calls(self.X[rows], [self.facts[row] for row in rows])


def judged(calls: Calls, question: Question, layout: Layout | None = None) -> Batch:
    """The calls as a batch that is done. One that failed for want of an output may now count."""
    batch = Batch(calls.X, layout or question.layout())
    inside = question.domain.holds(calls.X).tolist()
    kept = any(constraint.kept for constraint in question.constraints)
    for i, (x, facts) in enumerate(zip(calls.X, calls.facts, strict=True)):
        lacks = None
        try:
            # A constraint function may be as fragile as the simulator, so it stays in the bounds.
            row = question.judge(x, facts, measure=inside[i])
            inside[i] = inside[i] and not (kept and question.misses_kept_equality(x, facts))
        except Exception as error:  # noqa: BLE001 - the user's constraint functions run here
            row, lacks = _NO_VALUE, failure_from(error).message
        if i in calls.failures and not np.isfinite(row).all():
            batch.fill(i, calls.failures[i], facts)
            lacks = None
        else:
            bare = facts.sizes == (0, 0, None) and not facts.outputs and [*facts.arrays] == [VALUE]
            batch.fill(i, row, None if bare else facts)  # as in a run, its row then tells all
            lacks = batch.failures.pop(i).message if i in batch.failures else lacks
        if lacks or not inside[i]:
            batch.aside[i] = lacks if lacks and inside[i] else OUTSIDE
    return batch


def valid_in(batch: Batch) -> list[int]:
    return np.flatnonzero(np.isfinite(batch.raw).all(axis=1)).tolist()


def contenders(batch: Batch, question: Question) -> list[int]:
    """The calls that could win, the best first."""
    rows = [i for i in valid_in(batch) if i not in batch.aside]
    ranking = batch.layout.ranking(question.tolerance)
    return [rows[i] for i in best_first(ranking.values_of(batch.raw[rows]))]


def forget_changed_functions(calls: Calls, question: Question) -> None:
    """Drop the stored values of the constraints if three calls show that one has changed."""
    keys = [*question.stand_ins, *(c.key for c in question.constraints if c.key)]
    if not (question.constraints and any(key in facts for facts in calls.facts for key in keys)):
        return
    batch = judged(calls, question)
    rows = contenders(batch, question)
    for i in dict.fromkeys([*rows[:1], *sorted(rows)[:1], *sorted(rows)[-1:]]):
        bare = calls.facts[i].without(keys)
        with suppress(UnusableValue):  # the stored values are all that there is
            if not np.array_equal(question.judge(calls.X[i], bare), batch.raw[i]):
                for facts in calls.facts:
                    facts.arrays = facts.without(keys).arrays
                return
