"""What a record answers: its best call, or under noise the mean at the chosen point."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from hybridplug._base.numbers import as_numbers
from hybridplug._calls.record import GIVEN, Call, Record
from hybridplug._problem.facts import Facts
from hybridplug._problem.points import CV, Array, F, Point, keys_of, raw_of

ESTIMATE = "estimate"
"""The phase whose calls no choice has favoured, so that their mean is free of luck."""

# In standard errors: how far inside a noisy limit the best of many calls must lie to be trusted.
CLEAR = 3.0


@dataclass(frozen=True, eq=False)
class Answer:
    call: Call
    """For a mean, the last of its calls, with the means in place of its own values."""
    n_calls: int = 1
    standard_error: float | None = None
    output_errors: dict[str, float] = field(default_factory=dict)
    lucky: bool = False
    """Whether it was chosen by the very noisy calls that give its value."""


def answer_of(record: Record) -> Answer | None:
    if (best := record.best) is None or not record.question.noisy:
        return best and Answer(best)
    # An earlier estimate helped to choose a later one's point, so the two are never pooled.
    fresh = record.fresh
    apart = ([row for row in fresh if fresh[row] == one] for one in dict.fromkeys(fresh.values()))
    groups = [rows for own in apart for rows in repeats(record, own) if len(rows) > 1]
    if not (estimates := [_mean(record, rows) for rows in groups]):
        return Answer(best, lucky=True)
    # A journal that was resumed holds earlier estimates too, and the latest one counts.
    if met := [answer for answer in estimates if answer.call.point.cv == 0]:
        return met[-1]
    noise = noise_of(record)
    if safe := _clearly_feasible(record, noise):
        return safe
    is_noise = noise[CV + 1 :].any() or best.point.cv >= estimates[-1].call.point.cv
    return estimates[-1] if is_noise else Answer(best, lucky=True)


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
    raw = raw_of(_average(record.values[rows]))
    return Point(
        record.unit[rows[0]].copy(), record.ranking.values_of(raw[None])[0], record.ranking
    )


def _clearly_feasible(record: Record, noise: Array) -> Answer | None:
    """For when the chosen point has turned out to break a limit."""
    margin, met = CLEAR * noise[record.ranking.g], []
    for rows in repeats(record, range(record.size)):
        point = mean_point(record, rows)
        if point.cv == 0 and (point.g + margin / math.sqrt(len(rows)) <= 0).all():
            met.append((point.f + noise[F] / math.sqrt(len(rows)), rows))
    if not met:
        return None
    rows = min(met)[1]
    error = float(noise[F]) / math.sqrt(len(rows))
    return Answer(_mean(record, rows).call, len(rows), error, lucky=True)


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
    last_row = rows[-1]
    given = bool(record.phase[last_row] == GIVEN)
    call = Call(mean_point(record, rows), record.real[last_row].copy(), facts, last_row, given)
    error = _error(record.values[rows, F]) if len(rows) > 1 else None
    return Answer(call, len(rows), error, errors)


def _average(table: Array) -> Array:
    # The mean of equal numbers can round away from them, and so past a limit.
    return np.where((table == table[0]).all(axis=0), table[0], table.mean(axis=0))


def _error(draws: Array) -> float:
    return float(draws.std(ddof=1) / math.sqrt(len(draws)))
