"""A pymoo repair, applied to every point of a run, whichever stage made it."""

import copy
from collections.abc import Sequence
from typing import Any, NoReturn, Self

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair

from hybridplug._base.errors import InputError
from hybridplug._problem.keep_feasible import Allowed
from hybridplug._problem.points import Array, keys_of
from hybridplug._problem.space import MOST_EXACT_POINTS, Space

# How often the repair and the variables' own rules may undo each other's work.
ROUNDS = 100
# A repair may miss a bound or a step by this share of the value, as a rounding error.
ROUNDING = 1e-13


class RunRepair(Repair):
    """The user's repairs. It remembers what they made, so that no point is repaired twice."""

    def __init__(self, repairs: Sequence[Repair], problem: Problem, space: Space) -> None:
        super().__init__()
        self._repairs, self._space = copy.deepcopy(repairs), space
        self._problem = object.__new__(type(problem))
        vars(self._problem).update(vars(problem), evaluate=_no_call)
        self._made: dict[bytes, None] = {}
        self._rng = np.random.default_rng(0)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def do(self, problem: object, pop: Population, **kwargs: Any) -> Population:
        kwargs["random_state"] = kwargs.get("random_state") or self._rng
        for repair in self._repairs:
            repaired = repair(self._problem, pop, **kwargs)
            # Some algorithms ignore what a repair returns.
            pop[:] = pop if repaired is None else repaired
        if len(pop):
            rows = self._space.rows_of(pop.get("X"))
            nearest = self._space.nearest(rows)
            kept = np.isclose(rows, nearest, rtol=ROUNDING, atol=0).all(axis=1)
            self._made.update(dict.fromkeys(keys_of(nearest[kept])))
            while len(self._made) > max(MOST_EXACT_POINTS, 2 * len(pop)):
                del self._made[next(iter(self._made))]
        return pop

    def has_made(self, real: Array) -> bool:
        return real.tobytes() in self._made


class Repaired(Allowed):
    """Moves points as the repair says, within the bounds, the steps and keep_feasible."""

    def __init__(self, operator: RunRepair, kept: Allowed | None, space: Space) -> None:
        self.operator, self._kept, self._space = operator, kept, space

    def holds(self, real: Array, *precision: float) -> bool:  # type: ignore[override]
        return self._kept is None or self._kept.holds(real, *precision)

    def repair(self, unit: Array, real: Array) -> None:
        space = self._space
        for _ in range(ROUNDS):
            if self._kept:
                self._kept.repair(unit, real)
            rows = np.flatnonzero([not self.operator.has_made(x) for x in real])
            if not len(rows):
                return
            pop = Population.new(X=space.domain.decode(real[rows]))
            made = space.rows_of(self.operator.do(None, pop).get("X"))
            nearest = space.nearest(made)
            moved = (nearest != real[rows]).any(axis=1)
            real[rows[moved]], unit[rows[moved]] = nearest[moved], space.pin(nearest[moved])
        worst = made[np.abs(made - nearest).max(axis=1).argmax()]
        raise InputError(
            f"The repair keeps making points such as {worst.tolist()!r:.200}, which the bounds, "
            "the steps or a keep_feasible constraint exclude. The objective is never called "
            "there, so let the repair respect them."
        )


def _no_call(*args: Any, **kwargs: Any) -> NoReturn:
    raise InputError(
        "A repair must not call problem.evaluate(): such a call would escape the budget and the "
        "journal. Compute cheap constraints in the repair itself."
    )
