"""The problems and settings that a part is run on."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hybridplug._base.result import Result
from hybridplug._problem.batch import Batch
from hybridplug._problem.goal import Goal
from hybridplug._problem.objective import Objective
from hybridplug._problem.points import Array
from hybridplug._problem.variables import Choice, Real
from hybridplug._run.hybrid import Hybrid
from hybridplug._run.minimize import as_problem, solve_for
from hybridplug._workers.stream import Stream

# Not the unit box, and the minimum off its centre, so that no part finds it by accident.
LOW, HIGH, MINIMUM = -2.0, 6.0, 0.7
SUM_FROM_5 = {"type": "ineq", "fun": lambda x: x[0] + x[1] - 5}
NEVER = {"type": "ineq", "fun": lambda x: -1 - x @ x}
NAMED = {"a": Real(1e-3, 1e3, log=True), "b": Real(LOW, HIGH, step=0.5), "c": Choice([3, 1, 5])}


def bowl(x: Array) -> float:
    offset = x - MINIMUM
    return float(offset @ offset + 0.1 * offset.sum() ** 2)


def holed(x: Array) -> float:
    """Not valid on more than half of the box, and on the straight way to the minimum."""
    if x[0] < 2.0:
        return math.nan
    return math.inf if 4.0 < x[1] < 5.0 else bowl(x)


def valid_only_at_2(x: Array) -> float:
    return 1.0 if (x == 2).all() else math.nan


Rivals = tuple[Callable[[Array], float], ...]
# Far from the bowl's minimum and from each other, so that no point is good in two objectives.
RIVALS: Rivals = (lambda x: bowl(x - 3.6), lambda x: bowl(x - np.resize([4.2, -1.2], len(x))))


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
    penalty: float | None = None
    memetic: bool = False
    gathering: float = 0.6
    """The share of its width that the swarm shown to a switch keeps in an iteration."""
    restart: float | None = None
    """Where in the unit box a refiner is to start, although a better point is known."""
    batch_size: int = 1
    named: bool = False
    residuals: bool = False
    noise: float = 0.0
    workers: int = 0
    """Those of an asynchronous run."""
    lenient: bool = False
    """The part may know nothing of this situation, so only an exception or a hang is a fault."""
    rivals: Rivals = ()
    """Further objectives."""

    def against(self, rivals: Rivals) -> Self:
        said = f"{self.description}, with {len(rivals) + 1} objectives"
        return replace(self, rivals=rivals, description=said) if rivals else self

    def _function(self, calls: list[None]) -> Callable[[Any], Any]:
        rng = np.random.default_rng(self.seed)

        def function(point: Any) -> Any:
            calls.append(None)
            x = np.array(list(point.values()), dtype=float) if self.named else point
            value = self.objective(x) + self.noise * rng.normal()
            if self.rivals:
                values = enumerate([value, *(rival(x) for rival in self.rivals)])
                return {f"f{i}": own for i, own in values}
            if not self.residuals:
                return value
            offset = x - MINIMUM + 1e-9
            return math.sqrt(abs(value)) * offset / np.linalg.norm(offset)

        return function

    def solve(self, hybrid: Hybrid, calls: list[None]) -> Result:
        """One run, which notes each call of the objective in `calls`."""
        problem = as_problem(
            self._function(calls),
            goal := Goal.fit() if self.residuals else Goal(),
            bounds=NAMED if self.named else [(LOW, HIGH)] * self.dim,
            integrality=None if self.named else np.arange(self.dim) < self.integers,
            constraints=self.constraints,
            objective=[f"f{i}" for i in range(1 + len(self.rivals))] if self.rivals else None,
        )
        return solve_for(
            goal,
            problem,
            hybrid,
            budget=self.budget,
            x0=None if self.start is None else np.full(self.dim, self.start),
            seed=self.seed,
            noisy=self.noise > 0,
            asynchronous=self.workers > 0,
            workers=_Workers(Objective(problem), self.workers) if self.workers else None,
        )


PLAIN = Case("a bowl in 3 variables", dim=3, budget=64)


class _Workers(Stream):
    """Calls take unequal times on a clock of their own, so they come back in a fixed disorder."""

    def __init__(self, objective: Objective, count: int) -> None:
        self._objective, self._count = objective, count
        self._rng, self._now = np.random.default_rng(0), 0.0
        self._ends: dict[Batch, float] = {}

    def capacity(self) -> int:
        return self._count

    def start(self, batch: Batch) -> None:
        self._ends[batch] = self._now + self._rng.lognormal()

    def collect(self, block: bool) -> list[Batch]:
        if not (block and self._ends):
            return []
        # Often several have ended by the time that the run looks.
        self._now = min(self._ends.values()) + 0.1
        ended = [batch for batch, end in self._ends.items() if end <= self._now]
        for batch in ended:
            del self._ends[batch]
            batch.finish(0, self._objective.call(batch.X[0]))
        return ended

    def close(self) -> None:
        pass
