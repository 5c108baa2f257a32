"""The problems and settings that a part is run on."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridplug._problem.points import Array

# Not the unit box, and the minimum off its centre, so that no part finds it by accident.
LOW, HIGH, MINIMUM = -2.0, 6.0, 0.7


def bowl(x: Array) -> float:
    offset = x - MINIMUM
    return float(offset @ offset + 0.1 * offset.sum() ** 2)


def holed(x: Array) -> float:
    """Not valid on more than half of the box, and on the straight way to the minimum."""
    if x[0] < 2.0:
        return math.nan
    return math.inf if 4.0 < x[1] < 5.0 else bowl(x)


@dataclass(frozen=True)
class Case:
    description: str
    objective: Callable[[Array], float] = bowl
    dim: int = 2
    budget: int | None = 48
    pop_size: int | None = 8
    iterations: int | None = None
    start: float | None = None
    """Every coordinate of the starting guess."""
    seed: int = 1
    integers: int = 0
    """How many of the variables, from the first on, are whole numbers."""
    constraints: tuple[dict[str, Any], ...] = ()
    memetic: bool = False
    gathering: float = 0.6
    """The share of its width that the swarm shown to a switch keeps in an iteration."""

    def keywords(self) -> dict[str, Any]:
        """For `minimize`."""
        return {
            "bounds": [(LOW, HIGH)] * self.dim,
            "budget": self.budget,
            "x0": None if self.start is None else np.full(self.dim, self.start),
            "seed": self.seed,
            "integrality": np.arange(self.dim) < self.integers,
            "constraints": self.constraints,
        }
