"""Sums a record up. Runs, journals, reports, campaigns and studies all get their answer here."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hybridplug._base.evaluations import Estimate, Evaluations
from hybridplug._base.front_result import FrontResult
from hybridplug._base.result import Result, StopReason
from hybridplug._calls.active import active_limits
from hybridplug._calls.answer import Answer, answers_of
from hybridplug._calls.fit_errors import fit_errors
from hybridplug._calls.progress import progress_of
from hybridplug._calls.record import Call, Record
from hybridplug._calls.sameness import Sameness
from hybridplug._calls.shown import shown
from hybridplug._problem.batch import OUTSIDE
from hybridplug._problem.facts import RESIDUALS
from hybridplug._problem.points import CV, F

MOST_CHANGES = 8
_CUT_OFF = (StopReason.BUDGET, StopReason.GENERATIONS)
_MAY_GO_ON = (StopReason.TIME, StopReason.TERMINATION, StopReason.COMPLETED)


def summarise(
    record: Record,
    phase_names: Sequence[str],
    ended: StopReason | None,
    changes: Sequence[str] = (),
    exact: bool = True,
) -> Result:
    """A result, without what only a run knows: its counts, phases, seed and times.

    `ended` is None while calls are still made. `exact` is False once values were seen to scatter.
    """
    answers, goal = answers_of(record), record.question.goal
    result = FrontResult() if goal.parts else Result()
    result.record = record
    result.objective, result.objectives = goal.output, dict(goal.directions)
    result.outputs, result.output_errors, result.active, result.undetermined = {}, {}, [], []
    result.evaluations = evaluations_of(record, phase_names, answers) if record.keep_all else None
    if answers and not record.keep_all:
        result.best_call = _table_of_calls(record, record.front(), phase_names)
    if isinstance(result, FrontResult):
        _enter_front(result, record, answers, phase_names)
    elif answers:
        _enter_best(result, record, answers[0])
    result.stop_reason = ended or StopReason.INTERRUPTED
    ending = str(ended or "The run is still under way.")
    cut_short = result.stop_reason in (StopReason.INTERRUPTED, StopReason.ERROR)
    if ended and not cut_short and not result.feasible:
        result.stop_reason = StopReason.INFEASIBLE if answers else StopReason.NO_VALID_VALUE
        ending = f"{_shortfall(record, result.stop_reason)} The run ended because {ended.summary}."
    elif ended is StopReason.EXHAUSTED:
        if blank := int(np.isinf(record.values[list(set(record.row_of.values())), CV]).sum()):
            ending += f" But {blank:,} of the points gave no value, and one may be better."
        elif exact:
            ending += f" The result is the exact {'front' if goal.parts else 'optimum'}."
    elif ended in _CUT_OFF and result.feasible:
        ending = f"{ended.cause} {progress_of(record).advice}"
    elif ended in _MAY_GO_ON and result.feasible:
        verdict, advice = progress_of(record)
        if verdict != "unknown":
            ending = " ".join([ended.cause, advice, *[ended.advice] * (verdict == "improving")])
    result.success = not cut_short and result.feasible
    result.message = " ".join([ending, *remarks(record, answers, changes)])
    return result


def _enter_best(result: Result, record: Record, answer: Answer) -> None:
    call, point, goal = answer.call, answer.call.point, record.question.goal
    result.X = record.question.domain.point(call.x)
    result.F, result.CV = goal.sign * point.values[[F]], point.values[[CV]]
    result.G, result.H = point.g.copy(), point.h.copy()
    result.outputs = call.facts.named()
    result.standard_error, result.output_errors = answer.standard_error, answer.output_errors
    result.active = active_limits(record, call)
    errors = None
    if goal.fits and (residuals := goal.residuals(call.facts)) is not None:
        result.residuals = residuals
        result.undetermined, errors, *_ = fit_errors(record, call)
        result.standard_errors = errors
        if errors is not None and (domain := record.question.domain).named:
            each = dict(zip(domain.headings, errors.tolist(), strict=True))
            result.standard_errors = {name: each[name] for name in domain.by_heading(call.x)}
        if goal.key in call.facts.arrays:
            result.outputs.pop(goal.key, None)  # `residuals` has them
    result.shown = shown(record, answer, errors)


def _enter_front(
    result: FrontResult, record: Record, answers: list[Answer], phases: Sequence[str]
) -> None:
    calls = result.evaluations
    result.front = front = _front_table(record, answers, phases) if calls is None else calls.front
    result.outputs = [answer.call.facts.named() for answer in answers]
    result.output_errors = [answer.output_errors for answer in answers]
    if front:
        domain = record.question.domain
        points = [domain.point(answer.call.x) for answer in answers]
        result.X = points if domain.named else np.array(points)
        result.F, result.G, result.H = front.F.copy(), front.G.copy(), front.H.copy()
        result.CV, result.standard_error = front.CV[:, None].copy(), front.errors
        if not result.feasible:
            result.active = active_limits(record, answers[0].call)


def remarks(record: Record, answers: list[Answer], changes: Sequence[str]) -> Iterator[str]:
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
    if finding := _sameness(record).finding:
        yield finding
    if answers:
        yield from (_of_front if record.ranking.n_obj > 1 else _of_best)(record, answers)


def _sameness(record: Record) -> Sameness:
    sameness = Sameness(record.question)
    for row in range(record.n_given, record.size if not record.n_dropped else 0):
        sameness.see(record.real[row], record.values[row], record.facts.get(row))
        if not sameness.is_open:
            break
    return sameness


def _of_best(record: Record, answers: list[Answer]) -> Iterator[str]:
    (answer,) = answers
    if answer.call.given:
        yield "The best point is one of the known ones, and its value was not computed again."
    if answer.lucky and answer.standard_error is None:
        yield "No mean has been estimated, so F is one lucky draw and may be too good."
    elif answer.lucky:
        yield (
            "The chosen point's mean broke a limit. This is the best point that lies clearly "
            "inside the limits, and as luck helped to choose it, F may be too good."
        )


def _of_front(record: Record, answers: list[Answer]) -> Iterator[str]:
    if given := sum(answer.call.given for answer in answers):
        yield f"Designs of the front that were known, and were not computed again: {given:,}."
    if answers[0].lucky and answers[0].standard_error is None:
        yield "No means have been estimated, so the front holds lucky draws and may be too good."
    elif answers[0].lucky:
        yield (
            "The chosen designs' means all broke a limit. These lie clearly inside the limits, "
            "and as luck helped to choose them, F may be too good."
        )
    gave = np.isfinite(record.values[record.rows_in_play(), record.ranking.objectives])
    if partial := int((gave.any(axis=1) & ~gave.all(axis=1)).sum()):
        yield f"Calls that gave only some objectives, and so cannot be on the front: {partial:,}."


def evaluations_of(
    record: Record, phases: Sequence[str], answers: list[Answer], order: list[int] | None = None
) -> Evaluations:
    """The calls, in the record's order or in this one, with the known points beside them."""
    first = record.n_given
    known = _table(record, slice(first), ["known"]) if first else None
    rows = slice(first, record.size) if order is None else first + np.array(order, dtype=int)
    place = {at: i for i, at in enumerate(order or ())}
    places = [place.get(at := answer.call.row - first, at) for answer in answers]
    further: dict[str, Any] = {}
    if record.ranking.n_obj > 1:
        further = {"front": _front_table(record, answers, phases), "front_rows": tuple(places)}
    elif answers:
        further["best"], answer = places[0], answers[0]
        if answer.standard_error is not None:
            value = record.question.goal.sign * answer.call.point.f
            further["estimate"] = Estimate(value, answer.standard_error, answer.n_calls)
    return _table(record, rows, phases, known=known, **further)


def _front_table(
    record: Record, answers: list[Answer], phases: Sequence[str]
) -> Evaluations | None:
    if not answers:
        return None
    table = _table_of_calls(record, [answer.call for answer in answers], phases)
    errors = [answer.standard_error for answer in answers]
    return table if errors[0] is None else replace(table, errors=np.array(errors))


def _table_of_calls(record: Record, calls: list[Call], phases: Sequence[str]) -> Evaluations:
    return _table(record.of_calls(calls), slice(len(calls)), ["known", *phases])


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
        domain.blanked(record.real[rows]),
        goal.signs * values[:, ranking.objectives] if goal.parts else goal.sign * values[:, F],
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
        maximized=goal.kind == "maximize",
        objectives=dict(goal.directions),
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
    if record.ranking.n_obj > 1:
        return str(reason).replace("is the least-violating point", "holds the least-violating ones")
    return str(reason)
