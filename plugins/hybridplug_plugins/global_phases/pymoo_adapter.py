"""Any population-based pymoo algorithm as a global phase."""

import copy
from abc import abstractmethod
from collections.abc import Generator
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination

from hybridplug import GlobalPhase, InputError, Point, Points, Search
from hybridplug_plugins.global_phases.pso import Speed, Weight

# pymoo's algorithms do arithmetic on F, so an invalid point gets a large finite value.
WORST = 1e150


class _Adapter(GlobalPhase):
    """The algorithm sees the unit box and one objective, the score."""

    @abstractmethod
    def _build(self) -> Any:
        """The pymoo algorithm, of which each run takes a copy."""

    def population_size(self, search: Search) -> int:
        return getattr(self._build(), "pop_size", None) or super().population_size(search)

    def iterate(self, search: Search, population: Points) -> Generator[Points, None, str]:
        algorithm = _set_up(self._build(), search, len(population))
        first = algorithm.ask()
        for member, point in zip(first, Points.concat([population]), strict=False):
            member.X = point.x
        _tell(algorithm, first, search)
        while algorithm.has_next():
            generation = algorithm.n_gen
            while algorithm.n_gen == generation and algorithm.has_next():
                _tell(algorithm, algorithm.ask(), search)
            members = list(algorithm.pop)
            # All are known points, unless the algorithm made some up without asking.
            population = search.evaluate(algorithm.pop.get("X"))
            yield population
            # Take over what a memetic stage wrote back, and scores that drifted under constraints.
            for member, point in zip(members, population, strict=True):
                _set_point(member, point)
        return "the pymoo algorithm ended"


class Pymoo(_Adapter):
    """A population-based pymoo algorithm, started from the sampler's points."""

    algorithm: Algorithm

    def __post_init__(self) -> None:
        if self.algorithm.problem is not None:
            raise InputError("Give a pymoo algorithm that has not been set up for a problem yet.")

    @property
    def label(self) -> str:
        return type(self.algorithm).__name__

    def __repr__(self) -> str:
        return f"Pymoo(algorithm={self.label}(...))"

    def _build(self) -> Any:
        return self.algorithm


class PymooPSO(_Adapter):
    """pymoo's PSO, which adapts its weights to the state of the swarm."""

    w: Weight = 0.9
    c1: Weight = 2.0
    c2: Weight = 2.0
    adaptive: bool = True
    max_velocity: Speed = 0.2

    def _build(self) -> Any:
        from pymoo.algorithms.soo.nonconvex.pso import PSO

        weights = {"w": self.w, "c1": self.c1, "c2": self.c2}
        return PSO(adaptive=self.adaptive, max_velocity_rate=self.max_velocity, **weights)


class PymooGA(_Adapter):
    """pymoo's real-coded GA."""

    def _build(self) -> Any:
        from pymoo.algorithms.soo.nonconvex.ga import GA

        return GA()


def _set_up(algorithm: Any, search: Search, size: int) -> Any:
    algorithm = copy.deepcopy(algorithm)  # also since instances share their default operators
    if size < 2:
        raise InputError(f"pymoo's {type(algorithm).__name__} needs a pop_size of at least 2.")
    if getattr(algorithm, "pop_size", None):
        if getattr(algorithm, "n_offsprings", None) == algorithm.pop_size:
            algorithm.n_offsprings = size
        algorithm.pop_size = size
    box = Problem(n_var=search.dim, xl=0.0, xu=1.0, vtype=float)
    algorithm.setup(box, termination=NoTermination(), seed=int(search.rng.integers(1, 2**31)))
    if "seed" in getattr(algorithm, "options", ()):
        # pycma would otherwise seed, and draw from, the global state of numpy.random.
        rng = algorithm.random_state
        algorithm.options.update(seed=np.nan, randn=lambda *shape: rng.standard_normal(shape))
    return algorithm


def _tell(algorithm: Any, asked: Any, search: Search) -> None:
    if asked is not None:
        members = Population.create(asked) if isinstance(asked, Individual) else asked
        points = search.evaluate(members.get("X").reshape(len(members), search.dim))
        for member, point in zip(members, points, strict=True):
            _set_point(member, point)
        algorithm.evaluator.n_eval += len(members)
    # pymoo's PSO overflows, harmlessly, when all particles are equally far apart.
    with np.errstate(over="ignore"):
        algorithm.tell(infills=asked)


def _set_point(member: Individual, point: Point) -> None:
    member.X, member.F = point.x, np.array([min(point.score, WORST)])
    member.evaluated.update(("F", "G", "H"))  # type: ignore[union-attr]
