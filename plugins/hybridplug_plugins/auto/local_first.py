"""An opening without models: the cheapest ways to a good answer, tried first."""

import math
from typing import Annotated

import numpy as np
from annotated_types import Interval

from hybridplug import Point, Refiner, Search, Stage
from hybridplug_plugins.auto._local import Descender, best_since, constrained, run_as_phase
from hybridplug_plugins.refiners.brent_step import BrentStep
from hybridplug_plugins.refiners.quasi_newton import QuasiNewton

FIRST_STEP, POLISHING_STEP = 0.1, 1e-3


class LocalFirst(Stage):
    """A local search from the best known point or the centre; line searches if it is separable."""

    separability: bool = True
    """Whether to test if the objective is a sum of one term a variable, and exploit it."""
    batch_size: Annotated[int, Interval(ge=1, le=10_000)] = 1
    """How many points to ask for at once, where there is a choice."""

    def run(self, search: Search) -> None:
        if not (start := search.round_best or first_point(search, self.batch_size)):
            return
        if constrained(search):
            Descender(search, self.batch_size, give_up=False).descend(start, FIRST_STEP)
            return
        scale = FIRST_STEP
        if self.separability:
            # One step solves the easiest problems. The full search repeats it free of charge.
            one_step = QuasiNewton(iterations=1, batch_size=self.batch_size)
            reached = _as_phase(search, one_step, start, scale)
            with search.phase("separability") as phase:
                separable = is_separable(search, reached)
                phase.reason = "the variables act alone" if separable else "the variables interact"
            if separable:
                lines = BrentStep(separable=True, batch_size=self.batch_size)
                start, scale = _as_phase(search, lines, reached, scale), POLISHING_STEP
        _as_phase(search, QuasiNewton(batch_size=self.batch_size), start, scale)


def first_point(search: Search, batch_size: int) -> Point | None:
    """The middle of the box, or else a random point that has a valid value."""
    with search.phase("centre") as phase:
        point = search.evaluate(np.full(search.dim, 0.5))[0]
        phase.reason = "evaluated the middle of the box"
        for _ in range(math.ceil(20 * search.dim / batch_size)):
            if search.round_best or point.f < math.inf:
                break
            phase.reason = "the middle of the box has no valid value, so it sampled"
            point = search.evaluate(search.rng.random((batch_size, search.dim))).best
    if not search.round_best:
        search.restart(at=point)  # a known point is free, and so was not entered again
    return search.round_best


def _as_phase(search: Search, refiner: Refiner, start: Point, scale: float) -> Point:
    if isinstance(refiner, QuasiNewton) and search.steps.all():
        return start
    before = search.n_eval
    run_as_phase(search, refiner, start, scale)
    return best_since(search, before, start)


def is_separable(search: Search, base: Point) -> bool:
    """Whether moving two sets of variables together changes the score by the sum of each alone.

    The sets split the variables by each bit of their numbers, so every pair is parted once. Most
    objectives fail the first split, after three evaluations.
    """
    # Each integer has to leave its cell, and one with two values does so only by half the range.
    reach = np.where(search.steps > 0.2, 0.5, search.rng.uniform(0.2, 0.8, search.dim))
    other = (base.x + reach) % 1
    numbers = search.rng.permutation(search.dim)
    for bit in range((search.dim - 1).bit_length()):
        moved = (numbers >> bit) % 2 == 1
        corners = [other, np.where(moved, other, base.x), np.where(moved, base.x, other)]
        both, first, second = (float(f) - base.score for f in search.evaluate(corners).score)
        size = max(abs(both), abs(first), abs(second))
        tolerance = 1e-10 * size + 2e-15 * abs(base.score)
        # Beside a huge change, a small one could interact unseen.
        least = min(abs(first) or size, abs(second) or size)
        if not (abs(both - first - second) <= tolerance < least and size < math.inf):
            return False
    return True
