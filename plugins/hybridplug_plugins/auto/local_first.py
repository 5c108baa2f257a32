"""An opening without models: the cheapest ways to a good answer, tried first."""

import math

import numpy as np

from hybridplug import Point, Points, Refine, Refiner, Search, Stage
from hybridplug_plugins._shared import BatchSize, batched
from hybridplug_plugins._thresholds import Start
from hybridplug_plugins.auto._starts import valid_point
from hybridplug_plugins.refiners import SLSQP, BrentStep, QuasiNewton


class LocalFirst(Stage):
    """A local search from the best known point or the centre; line searches if it is separable."""

    refiner: Refiner = QuasiNewton()
    lines: Refiner = BrentStep(separable=True)
    constrained: Refiner = SLSQP()
    separability: bool = True
    """Whether to test if the objective is a sum of one term per variable, and exploit it."""
    batch_size: BatchSize = 1
    """How many points to ask for at once, where there is a choice."""

    def run(self, search: Search) -> None:
        if not (start := search.round_best or first_point(search, self.batch_size)):
            return
        scale, reals = Start.STEP, not search.steps.all()
        if search.constrained:
            search.run(Refine(self.constrained))
            return
        if self.separability:
            # One step solves the easiest problems. The full search repeats it free of charge.
            if reals:
                refine(search, QuasiNewton(iterations=1, batch_size=self.batch_size), start, scale)
            with search.phase("separability") as phase:
                separable = is_separable(search, reached := search.round_best or start)
                phase.reason = "the variables act alone" if separable else "the variables interact"
            if separable:
                refine(search, batched(self.lines, self.batch_size), reached, scale)
                start, scale = search.round_best or reached, Start.STEP_AFTER_LINES
        if reals:
            refine(search, batched(self.refiner, self.batch_size), start, scale)


def refine(search: Search, refiner: Refiner, start: Point, scale: float) -> str | None:
    with search.limit(), search.phase(refiner.label) as phase:
        phase.reason = refiner.refine(search, Points.concat([start])[0], scale)
    return phase.reason


def first_point(search: Search, batch_size: int) -> Point | None:
    """The middle of the box, or else a random point that has a valid value."""
    before = search.n_eval
    with search.phase("centre") as phase:
        point = valid_point(search, np.full(search.dim, 0.5), batch_size)
        phase.reason = "the middle of the box has no valid value, so it sampled"
        if point and search.n_eval <= before + 1:
            phase.reason = "evaluated the middle of the box"
    if not search.round_best:
        search.restart(at=point)  # a known point is free, and so was not entered again
    return search.round_best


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
