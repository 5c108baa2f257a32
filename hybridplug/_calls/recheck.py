"""Calls a problem again at a recorded point, and tells a changed problem from a noisy one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hybridplug._base.text import value_text
from hybridplug._problem.outcome import Failure
from hybridplug._problem.points import Array
from hybridplug._problem.question import Question

MOST_CALLS = 6
# A recorded best is the luckiest of many draws, so noise explains a gap of many deviations.
DEVIATIONS, DEVIATIONS_IF_EDITED = 20.0, 10.0


class Rechecked(NamedTuple):
    now: Array | Failure | None
    """What the problem gives in place of the record; None if the record holds."""
    noisy: bool = False


def rounding_floor(rows: Array) -> Array:
    """For each value of a row, a difference that another CPU's rounding can explain."""
    return 1e-12 * np.minimum(np.median(np.abs(rows[:20]), axis=0), 1.0)


def difference(question: Question, x: Array, recorded: Array, now: Array | Failure) -> str:
    """In words, where both are rows of [f, constraints...]."""

    def in_words(row: Array) -> str:
        goal = question.goal
        names, limits = goal.directions or [goal.output or "f"], row[goal.n_obj :]
        values = zip(names, goal.signs * row[: goal.n_obj], strict=True)
        constraints = f" with the constraint values {value_text(limits)}" * bool(len(limits))
        return ", ".join(f"{name} = {value:.12g}" for name, value in values) + constraints

    said = f"fails ({now.message})" if isinstance(now, Failure) else f"gives {in_words(now)}"
    point = value_text(question.domain.point(x))
    return f"{point}, it holds {in_words(recorded)}, and the objective now {said}"


def recheck(
    call: Callable[[], Array | Failure],
    recorded: Array,
    floor: Array | float,
    *,
    edited: bool,
    noisy: bool = False,
) -> Rechecked:
    """One call if the values agree, and two if they have changed. Noise may take a few more."""
    tolerance = 1e-9 * np.abs(recorded) + floor
    draws: list[Array] = []
    misses = 0
    for _ in range(MOST_CALLS):
        now = call()
        if isinstance(now, Failure) or now.shape != recorded.shape or not np.isfinite(now).all():
            # A fragile simulator may fail once anywhere.
            if (misses := misses + 1) == 2:
                break
            continue
        draws.append(now)
        if (np.abs(now - recorded) <= tolerance).all():
            return Rechecked(None, noisy=len(draws) > 1)
        if len(draws) > 1:
            gap, spread = np.abs(np.mean(draws, axis=0) - recorded), np.std(draws, axis=0, ddof=1)
            explained = gap <= tolerance + (DEVIATIONS_IF_EDITED if edited else DEVIATIONS) * spread
            if explained.all():
                return Rechecked(None, noisy=True)
            # Rounded noise can repeat a value, so a declared one gets every try.
            if not noisy and (~explained & (np.ptp(draws, axis=0) <= tolerance)).any():
                break
    return Rechecked(now)
