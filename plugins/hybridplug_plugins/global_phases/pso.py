"""Global-best particle swarms: the classic one, and the modified one with rebels."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Interval

from hybridplug import GlobalPhase, Points, Search
from hybridplug_plugins._shared import Array
from hybridplug_plugins.global_phases.rates import Share

Weight = Annotated[float, Ge(0)]
Speed = Annotated[float, Interval(gt=0, le=1)]


def swarm_move(
    X: Array,
    velocity: Array,
    own_best: Array,
    leader: Array,
    weights: tuple[Any, Any, Any],
    max_velocity: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """New positions and velocities, for the weights of inertia, own best and leader."""
    # pymoo's pso_equation gives the same move, but its checks triple the cost.
    (w, c1, c2), (r1, r2) = weights, rng.random((2, *X.shape))
    velocity = w * velocity + c1 * r1 * (own_best - X) + c2 * r2 * (leader - X)
    np.minimum(np.maximum(velocity, -max_velocity, out=velocity), max_velocity, out=velocity)
    return X + velocity, velocity


class _Swarm(GlobalPhase):
    max_velocity: Speed = 0.15
    rescatter: Annotated[int, Ge(1)] | None = 10
    """Start anew after this many iterations in which most particles only met known points."""

    @abstractmethod
    def _weights(self, search: Search, size: int) -> tuple[Any, Any, Any]: ...

    def iterate(self, search: Search, population: Points) -> Iterator[Points]:
        own_best, velocity = population.copy(), np.zeros_like(population.X)
        size, idle = len(population), 0
        while True:
            (improved,) = (population.score < own_best.score).nonzero()
            own_best[improved] = population[improved]
            leader, paid = own_best.best, search.n_eval
            if leader.f == np.inf or idle == self.rescatter:
                population = search.evaluate(search.rng.random(velocity.shape))
                own_best, velocity, idle = population.copy(), np.zeros_like(velocity), 0
            else:
                memory = own_best.X
                if (lost := np.isinf(own_best.f)).any():
                    # A particle that has seen no valid value has no place to return to.
                    memory = np.where(lost[:, None], population.X, memory)
                weights, limit = self._weights(search, size), self.max_velocity
                X, velocity = swarm_move(
                    population.X, velocity, memory, leader.x, weights, limit, search.rng
                )
                population = search.evaluate(X)
                idle = idle + 1 if search.n_eval - paid < size / 2 else 0
            yield population


class ClassicPSO(_Swarm):
    """Global-best PSO with constant weights."""

    w: Weight = 0.729
    c1: Weight = 1.494
    c2: Weight = 1.494

    def _weights(self, search: Search, size: int) -> tuple[Any, Any, Any]:
        return self.w, self.c1, self.c2


class RebelPSO(_Swarm):
    """The modified PSO: each option moves from its first to its last value, and rebels may flee."""

    w: tuple[Weight, Weight] = (0.9, 0.4)
    c1: tuple[Weight, Weight] = (2.5, 0.5)
    c2: tuple[Weight, Weight] = (0.5, 2.5)
    rebels: tuple[Share, Share] = (0.4, 0.0)
    """The share of the swarm, counted from its end, that can rebel."""
    rebellion: tuple[Share, Share] = (0.5, 0.0)
    """The chance, drawn once an iteration, that the rebels are repelled instead of attracted."""

    def _weights(self, search: Search, size: int) -> tuple[Any, Any, Any]:
        schedules, done = (self.w, self.c1, self.c2, self.rebels, self.rebellion), search.progress
        w, c1, c2, rebels, rebellion = (first + (last - first) * done for first, last in schedules)
        if search.rng.random() > rebellion:
            return w, c1, c2
        direction = np.ones((size, 1))
        direction[size - round(rebels * size) :] = -1.0
        return w, c1 * direction, c2 * direction
