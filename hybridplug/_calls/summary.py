"""Sums a record up. Runs, journals, reports, campaigns and studies all get their answer here."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hybridplug._base.evaluations import Estimate, Evaluations
from hybridplug._base.result import Result, StopReason
from hybridplug._calls.active import active_limits
from hybridplug._calls.answer import Answer, answer_of
from hybridplug._calls.fit_errors import Probes, fit_errors
from hybridplug._calls.record import Record
from hybridplug._problem.batch import OUTSIDE
from hybridplug._problem.facts import RESIDUALS
from hybridplug._problem.points import CV, F

MOST_CHANGES = 8


def summarise(
    record: Record,
    phase_names: Sequence[str],
    ended: StopReason | None,
    changes: Sequence[str] = (),
    probes: Probes | None = None,
    exact: bool = True,
) -> Result:
    """A result, without what only a run knows: its counts, phases, seed and times.

    `ended` is None while calls are still made. `exact` is False once values were seen to scatter.
    """
    result, answer, goal = Result(), answer_of(record), record.question.goal
    result.objective = goal.output
    result.outputs, result.output_errors, result.active, result.undetermined = {}, {}, [], []
    result.evaluations = evaluations_of(record, phase_names, answer) if record.keep_all else None
    if record.best and not record.keep_all:
        result.best_call = evaluations_of(record.of_best(), ["best"], None)
    if answer:
        call, point = answer.call, answer.call.point
        result.X = record.question.domain.point(call.x)
        result.F, result.CV = goal.sign * point.values[[F]], point.values[[CV]]
        result.G, result.H = point.g.copy(), point.h.copy()
        result.outputs = call.facts.named()
        result.standard_error, result.output_errors = answer.standard_error, answer.output_errors
        result.active = active_limits(record, call)
        if goal.fits and (residuals := goal.residuals(call.facts)) is not None:
            result.residuals = residuals
            result.standard_errors, result.undetermined = fit_errors(record, call, probes)
            if goal.key in call.facts.arrays:
                result.outputs.pop(goal.key, None)  # `residuals` has them
    result.stop_reason = ended or StopReason.INTERRUPTED
    ending = str(ended or "The run is still under way.")
    cut_short = result.stop_reason in (StopReason.INTERRUPTED, StopReason.ERROR)
    if ended and not cut_short and not result.feasible:
        result.stop_reason = StopReason.INFEASIBLE if answer else StopReason.NO_VALID_VALUE
        ending = f"{_shortfall(record, result.stop_reason)} The run ended because {ended.summary}."
    elif ended is StopReason.EXHAUSTED:
        if blank := int(np.isinf(record.values[list(set(record.row_of.values())), CV]).sum()):
            ending += f" But {blank:,} of the points gave no value, and one may be better."
        elif exact:
            ending += " The result is the exact optimum."
    result.success = not cut_short and result.feasible
    result.message = " ".join([ending, *remarks(record, answer, changes)])
    return result


def remarks(record: Record, answer: Answer | None, changes: Sequence[str]) -> Iterator[str]:
    """What a reader must know before trusting the answer."""
    if changes:
        more = len(changes) - MOST_CHANGES
        yield (
            "The problem has changed since the journal began, and its calls were judged afresh: "
            f"{'; '.join(changes[-MOST_CHANGES:])}{f'; and {more:,} more' * (more > 0)}."
        )
    reasons = Counter(record.aside.values())
    if outside := reasons.pop(OUTSIDE, 0):
        yield f"Earlier points that today's bounds or rules exclude cannot win: {outside:,}."
    if reasons:
        yield (
            f"Earlier points that cannot be judged, of which one may be better: "
            f"{reasons.total():,}. {reasons.most_common(1)[0][0]}"
        )
    if answer and answer.call.given:
        yield "The best point is one of the known ones, and its value was not computed again."
    if answer and answer.lucky and answer.standard_error is None:
        yield "No mean has been estimated, so F is one lucky draw and may be too good."
    elif answer and answer.lucky:
        yield (
            "The chosen point's mean broke a limit. This is the best point that lies clearly "
            "inside the limits, and as luck helped to choose it, F may be too good."
        )


def evaluations_of(
    record: Record, phases: Sequence[str], answer: Answer | None, order: list[int] | None = None
) -> Evaluations:
    """The calls, in the record's order or in this one, with the known points beside them."""
    first, estimate = record.n_given, None
    if answer and answer.standard_error is not None:
        value = record.question.goal.sign * answer.call.point.f
        estimate = Estimate(value, answer.standard_error, answer.n_calls)
    known = _table(record, slice(first), ["known"]) if first else None
    rows = slice(first, record.size) if order is None else first + np.array(order, dtype=int)
    best = answer.call.row - first if answer else None
    best = order.index(best) if order and best is not None and best >= 0 else best
    return _table(record, rows, phases, known=known, best=best, estimate=estimate)


def _table(record: Record, rows: Any, phases: Sequence[str], **further: Any) -> Evaluations:
    """`rows` may be a slice, whose views spare a second copy of a long record."""
    question, ranking, values = record.question, record.ranking, record.values[rows]
    domain, goal, names = question.domain, question.goal, question.domain.headings
    numbers = np.arange(record.size)[rows].tolist() if record.facts else []
    facts = {i: record.facts[row] for i, row in enumerate(numbers) if row in record.facts}
    judged = {name: name for name in question.limited}
    judged |= {goal.key: "residuals" if goal.key == RESIDUALS else goal.key} if goal.fits else {}
    vectors = {
        heading: {i: own.arrays[key] for i, own in facts.items() if key in own.arrays}
        for key, heading in judged.items()
    }
    return Evaluations(
        record.real[rows],
        goal.sign * values[:, F],
        values[:, CV],
        values[:, ranking.g],
        values[:, ranking.h],
        np.maximum(record.phase[rows], 0),
        phase_names=tuple(phases),
        variables=tuple(names),
        choices={names[i]: tuple(labels) for i, labels in question.labels.items()},
        outputs=tuple(facts[i].outputs if i in facts else {} for i in range(len(numbers)))
        if any(own.outputs for own in facts.values())
        else (),
        objective=goal.output,
        maximized=goal.sign < 0,
        named=domain.named,
        integer=tuple(domain.integer.tolist()),
        limits=tuple(map(str, question.constraints)),
        fitted=goal.fits,
        noisy=question.noisy,
        vectors={heading: column for heading, column in vectors.items() if column},
        facts=facts,
        **further,
    )


def _shortfall(record: Record, reason: StopReason) -> str:
    """The stock text would not be true of points that are set aside, or of lucky draws."""
    if record.best is None and len(record.aside):
        return "No point within today's bounds has a valid value. Raise the budget."
    if record.best and record.best.point.cv == 0:
        return (
            "The result is infeasible: its mean breaks a limit. Single calls met the limits, but "
            "none by more than their noise. Raise the budget."
        )
    return str(reason)
