"""The step by which GAPSO mends the children that came out worse than their parents."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from hybridplug import Component, Points, Search
from hybridplug_plugins._shared import Array, Indices
from hybridplug_plugins.global_phases.pso import Speed, Weight, swarm_move
from hybridplug_plugins.global_phases.rates import LinearRate, Rate, Share, rate_values

Mend = Callable[[Points, Indices, Points, Array], None]


class Rescue(Component):
    """Runs after each generation of a GA."""

    @abstractmethod
    def begin(self, search: Search, population: Points) -> Mend:
        """The step for one run: `mend(population, parents, children, advantage)`.

        Child i descends from `population[parents[i]]`, whose advantage is `advantage[i]`. The
        step changes `children` in place.
        """


class PSORescue(Rescue):
    """A child worse than its parent makes one PSO move, and keeps it if that is better."""

    inertia: Share | Rate = LinearRate(first=0.9, last=0.4)
    c1: Weight = 2.0
    c2: Weight = 2.0
    max_velocity: Speed = 0.15

    def begin(self, search: Search, population: Points) -> Mend:
        own_best, velocity = population.copy(), np.zeros_like(population.X)
        leader = population.best

        def mend(population: Points, parents: Indices, children: Points, advantage: Array) -> None:
            nonlocal own_best, velocity, leader
            improved = population.score < own_best.score
            own_best[improved] = population[improved]
            for group in (population, children):
                if group.score.min() < leader.score:
                    leader = group.best
            # A child inherits its parent's memory and momentum.
            own_best, velocity = own_best[parents], velocity[parents]
            worse = np.flatnonzero(children.score > population.score[parents])
            if not len(worse):
                return
            inertia = rate_values(self.inertia, advantage[worse], search.progress)[:, None]
            X, velocity[worse] = self._move(
                search, children.X[worse], inertia * velocity[worse], own_best.X[worse], leader.x
            )
            moved = search.evaluate(X)
            better = moved.score < children.score[worse]
            children[worse[better]] = moved[better]

        return mend

    def _move(
        self, search: Search, X: Array, momentum: Array, own_best: Array, leader: Array
    ) -> tuple[Array, Array]:
        weights = (1.0, self.c1, self.c2)
        return swarm_move(X, momentum, own_best, leader, weights, self.max_velocity, search.rng)
