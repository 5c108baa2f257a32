"""The opening of `auto`: the cheapest ways to a good answer, tried first."""

import math
from typing import Annotated

import numpy as np
from annotated_types import Ge

from hybridplug import Point, Search, Stage
from hybridplug_plugins.auto._local import constrained, descend, refine
from hybridplug_plugins.refiners.brent_step import BrentStep
from hybridplug_plugins.refiners.quasi_newton import QuasiNewton

FIRST_STEP = 0.1


class LocalFirst(Stage):
    """A local search from the best known point or the centre; line searches if it is separable."""

    separability: bool = True
    """Whether to test if the objective is a sum of one term a variable, and exploit it."""
    batch_size: Annotated[int, Ge(1)] = 1

    def run(self, search: Search) -> None:
        if not (start := search.round_best or self._first_point(search)):
            return
        scale = FIRST_STEP
        if self.separability and not constrained(search):
            # One step solves the easiest problems. The search below repeats it free of charge.
            first = QuasiNewton(iterations=1, batch_size=self.batch_size)
            reached = refine(search, first, start, scale)
            with search.phase("separability") as phase:
                separable = is_separable(search, reached)
                phase.reason = "the variables act alone" if separable else "the variables interact"
            if separable:
                lines = BrentStep(separable=True, batch_size=self.batch_size)
                start, scale = refine(search, lines, reached, scale), 1e-3
        descend(search, start, scale, self.batch_size, give_up=False)

    def _first_point(self, search: Search) -> Point | None:
        with search.phase("centre") as phase:
            point = search.evaluate(np.full(search.dim, 0.5))[0]
            phase.reason = "evaluated the middle of the box"
            for _ in range(math.ceil(20 * search.dim / self.batch_size)):
                if point.f < math.inf:
                    return point
                phase.reason = "the middle of the box has no valid value, so it sampled"
                point = search.evaluate(search.rng.random((self.batch_size, search.dim))).best
        return None


def is_separable(search: Search, base: Point) -> bool:
    """Whether moving two sets of variables together changes the score by the sum of each alone.

    The sets split the variables by each bit of their numbers, so every pair is parted once. Most
    objectives fail the first split, after three evaluations.
    """
    other = (base.x + search.rng.uniform(0.2, 0.8, search.dim)) % 1
    numbers = search.rng.permutation(search.dim)
    for bit in range((search.dim - 1).bit_length()):
        moved = (numbers >> bit) % 2 == 1
        corners = [other, np.where(moved, other, base.x), np.where(moved, base.x, other)]
        both, first, second = (float(f) - base.score for f in search.evaluate(corners).score)
        size = max(abs(both), abs(first), abs(second))
        tolerance = 1e-10 * size + 2e-15 * abs(base.score)
        if not (abs(both - first - second) <= tolerance < size < math.inf):
            return False
    return True
