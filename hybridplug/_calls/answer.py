"""What a record answers: its best call or its front, or under noise the chosen points' means."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hybridplug._base.fronts import front_rows
from hybridplug._base.numbers import as_numbers
from hybridplug._calls.record import Call, Record
from hybridplug._problem.facts import Facts
from hybridplug._problem.points import CV, Array, Point, keys_of

ESTIMATE = "estimate"
"""The phase whose calls no choice has favoured, so that their mean is free of luck."""

# In standard errors: how far inside a noisy limit the best of many calls must lie to be trusted.
CLEAR = 3.0


@dataclass(frozen=True, eq=False)
class Answer:
    call: Call
    """For a mean, the last of its calls, with the means in place of its own values."""
    n_calls: int = 1
    standard_error: Any = None
    """A number, or with several objectives an array."""
    output_errors: dict[str, float] = field(default_factory=dict)
    lucky: bool = False
    """Whether it was chosen by the very noisy calls that give its value."""


def answers_of(record: Record) -> list[Answer]:
    """One for each design of the front. With one objective, there is at most one."""
    calls, noisy = record.front(), record.question.noisy
    if not (noisy and calls and (estimates := _estimates(record))):
        return [Answer(call, lucky=noisy) for call in calls]
    if met := [answer for answer in estimates if answer.call.point.cv == 0]:
        return _chosen(record, met)
    noise = noise_of(record)
    if safe := _clearly_feasible(record, noise):
        return safe
    least = _chosen(record, estimates)
    is_noise = noise[CV + 1 : record.ranking.h.stop].any()
    if is_noise or calls[0].point.cv >= least[0].call.point.cv:
        return least
    return [Answer(call, lucky=True) for call in calls]


def _estimates(record: Record) -> list[Answer]:
    # An earlier estimate helped to choose a later one's point, so the two are never pooled.
    fresh = record.fresh
    apart = ([row for row in fresh if fresh[row] == one] for one in dict.fromkeys(fresh.values()))
    return [_mean(record, rows) for own in apart for rows in repeats(record, own) if len(rows) > 1]


def _chosen(record: Record, means: list[Answer]) -> list[Answer]:
    """A journal that was resumed holds earlier estimates too, and the latest one counts."""
    if record.ranking.n_obj == 1:
        return means[-1:]
    means = list({answer.call.x.tobytes(): answer for answer in means}.values())
    values = np.array([answer.call.point.values for answer in means])
    return [means[i] for i in front_rows(values[:, record.ranking.objectives], values[:, CV])]


def repeats(record: Record, rows: Iterable[int]) -> list[list[int]]:
    """The valid ones of these rows, grouped by their point, in the order of each one's last."""
    valid = [row for row in rows if record.values.item(row, CV) < math.inf]
    groups: dict[bytes, list[int]] = {}
    for row, key in zip(valid, keys_of(record.real[valid]), strict=True):
        groups.setdefault(key, []).append(row)
    return sorted(groups.values(), key=lambda group: group[-1])


def noise_of(record: Record) -> Array:
    """The standard deviation of each column of values at one point; 0 if no repeat shows any."""
    squares, freedom = np.zeros(record.values.shape[1]), 0
    for rows in repeats(record, range(record.size)):
        if len(rows) > 1:
            squares += (record.values[rows] - record.values[rows[0]]).var(axis=0) * len(rows)
            freedom += len(rows) - 1
    return np.sqrt(squares / max(freedom, 1))


def mean_point(record: Record, rows: list[int]) -> Point:
    raw = record.ranking.raw_of(_average(record.values[rows]))
    values = record.ranking.values_of(raw[None])[0]
    return Point(record.unit[rows[0]].copy(), values, record.ranking)


def _clearly_feasible(record: Record, noise: Array) -> list[Answer]:
    """For when the chosen points have turned out to break a limit."""
    own, margin = noise[record.ranking.objectives], CLEAR * noise[record.ranking.g]
    met = []
    for rows in repeats(record, range(record.size)):
        point = mean_point(record, rows)
        if point.cv == 0 and (point.g + margin / math.sqrt(len(rows)) <= 0).all():
            met.append((point, rows))
    if not met:
        return []
    cautious = np.array([point.F + own / math.sqrt(len(rows)) for point, rows in met])
    groups = [met[i][1] for i in front_rows(cautious)]
    answers = [
        Answer(_mean(record, rows).call, len(rows), _bare(own / math.sqrt(len(rows))), lucky=True)
        for rows in groups
    ]
    return _chosen(record, answers)


def _bare(errors: Array) -> Any:
    return errors if len(errors) > 1 else errors.item()


def _mean(record: Record, rows: list[int]) -> Answer:
    """Numbers that vary are averaged; other outputs are those of the last call."""
    listed = [record.facts.get(row) or Facts() for row in rows]
    facts, errors = listed[-1].copy(), {}
    for name, last in (listed[-1].outputs | listed[-1].arrays).items():
        draws = [own.arrays.get(name, own.outputs.get(name)) for own in listed if name in own]
        table = None if isinstance(last, bool | None) else as_numbers(draws)
        if table is not None and np.isfinite(table).all() and (table != table[0]).any():
            facts.put(name, _average(table))
            if table.ndim == 1 and name in facts.outputs:
                errors[name] = _error(table)
    call = record.call(rows[-1])._replace(point=mean_point(record, rows), facts=facts)
    columns = record.values[rows, record.ranking.objectives].T
    error = _bare(np.array([*map(_error, columns)])) if len(rows) > 1 else None
    return Answer(call, len(rows), error, errors)


def _average(table: Array) -> Array:
    # The mean of equal numbers can round away from them, and so past a limit.
    return np.where((table == table[0]).all(axis=0), table[0], table.mean(axis=0))


def _error(draws: Array) -> float:
    return float(draws.std(ddof=1) / math.sqrt(len(draws)))
