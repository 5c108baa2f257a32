"""Notices when a simulator gives the same outputs wherever it is called."""

from typing import Any

import numpy as np

from hybridplug._problem.facts import Facts
from hybridplug._problem.points import Array
from hybridplug._problem.question import Question

# So many points must agree. Rounded outputs do agree at points that are only this far apart.
FEWEST, APART = 3, 0.02


class Sameness:
    def __init__(self, question: Question) -> None:
        self._question = question
        self._first: list[Any] | None = None
        self._places: list[Array] = []
        self.n_calls = 0
        self.is_open = True
        """False once two calls have differed."""

    def see(self, x: Array, row: Array, facts: Facts | None) -> None:
        """A call with its row of values."""
        if not (self.is_open and np.isfinite(row).all()):
            return
        own = self._measured(row, facts)
        self._first = self._first or own
        self.is_open = len(own) == len(self._first) and all(map(np.array_equal, own, self._first))
        self.n_calls += 1
        if len(self._places) < FEWEST:
            place = self._question.space.to_unit(x[None])[0]
            if all(np.abs(place - other).max(initial=0) > APART for other in self._places):
                self._places.append(place)

    @property
    def finding(self) -> str | None:
        if not self.is_open or len(self._places) < FEWEST:
            return None
        return (
            f"{self.n_calls:,} calls at different points all gave the same outputs. The variables "
            "seem not to reach the solver, unless its outputs are flat there."
        )

    def _measured(self, row: Array, facts: Facts | None) -> list[Any]:
        """Rules and formulas change with the variables, whatever the simulator does."""
        question = self._question
        if facts is None or not question.measured or any(c.key for c in question.constraints):
            return [row]
        named = facts.named()
        return [named[name] for name in question.measured if name in named] or [row]
