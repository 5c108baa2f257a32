"""pymoo's PSO and GA as parts with options, of which the papers' hybrids can be made."""

import copy
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np
from pymoo.core.infill import InfillCriterion
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination

from hybridplug import GlobalPhase, InputError, Points, PymooDriver, Search
from hybridplug_plugins._shared import Array
from hybridplug_plugins.global_phases.pso import Speed, Weight
from hybridplug_plugins.global_phases.rates import Rate, Share, advantages, costs, rate_values
from hybridplug_plugins.global_phases.rescue import PSORescue, Rescue


class PymooPSO(GlobalPhase):
    """pymoo's PSO, which adapts its weights to the state of the swarm."""

    w: Weight = 0.9
    c1: Weight = 2.0
    c2: Weight = 2.0
    adaptive: bool = True
    max_velocity: Speed = 0.2

    def population_size(self, search: Search) -> int:
        return 25

    def iterate(self, search: Search, population: Points) -> Iterator[Points]:
        from pymoo.algorithms.soo.nonconvex.pso import PSO

        weights = {"w": self.w, "c1": self.c1, "c2": self.c2}
        pso = PSO(adaptive=self.adaptive, max_velocity_rate=self.max_velocity, **weights)
        driver = _driver(pso, search, population)
        # A switch judges where the particles are; pymoo's `pop` holds each one's best point.
        swarms = driver.run(driver.members(population), shown=lambda: pso.particles)
        next(swarms)
        for swarm in swarms:
            yield swarm
            # What a memetic stage wrote back may be a particle's new best point.
            own_best = Points.concat(map(driver.point, pso.pop))
            if len(better := np.flatnonzero(swarm.score < own_best.score)):
                pso.pop[better] = driver.members(swarm[better])
                pso.opt = pso.pop[[pso.pop.get("F").argmin()]]


class PymooGA(GlobalPhase):
    """pymoo's real-coded GA: tournaments, simulated binary crossover and polynomial mutation."""

    crossover_rate: Share | Rate = 0.9
    mutation_rate: Share | Rate = 0.9
    """The chance that an individual is mutated at all."""
    rescue: Rescue | None = None

    def population_size(self, search: Search) -> int:
        return 100

    def iterate(self, search: Search, population: Points) -> Generator[Points, None, str]:
        from pymoo.algorithms.soo.nonconvex.ga import GA

        ga = GA(pop_size=len(population))
        driver = _driver(ga, search, population)
        ga.mating = mating = _Mating(self, ga.mating, driver, search)
        start = driver.members(population)
        if self.rescue:
            mend = self.rescue.begin(search, population)
            # The rescue remembers by row, so it is shown all who compete: survivors and children.
            start.set("row", np.arange(len(start)))
            rivals = population.copy()

            def rescue(brood: Population, children: Points) -> None:
                nonlocal rivals
                rows, size = ga.pop.get("row"), len(ga.pop)
                rivals[rows] = survivors = Points.concat(map(driver.point, ga.pop))
                parents = np.concatenate([np.arange(size), brood.get("parent")])
                together = Points.concat([survivors, children])
                mend(rivals, rows[parents], together, mating.advantage[parents])
                children[:], rivals = together[size:], together
                Population.merge(ga.pop, brood).set("row", np.arange(len(together)))

            driver.after_evaluation = rescue
        generations = driver.run(start)
        next(generations)
        return (yield from generations)


class PymooPSORescue(PSORescue):
    """A child worse than its parent makes one move of pymoo's PSO, and keeps it if it is better."""

    def _move(
        self, search: Search, X: Array, momentum: Array, own_best: Array, leader: Array
    ) -> tuple[Array, Array]:
        from pymoo.algorithms.soo.nonconvex.pso import PSO

        # pymoo has one inertia for all, so each child's own is in its momentum already.
        weights = {"w": 1.0, "c1": self.c1, "c2": self.c2, "max_velocity_rate": self.max_velocity}
        pso = PSO(len(X), adaptive=False, pertube_best=False, output=None, **weights)
        pso.setup(Problem(n_var=search.dim, xl=0.0, xu=1.0), termination=NoTermination(), seed=0)
        pso.random_state, pso.is_initialized = search.rng, True
        pso.particles = Population.new(X=X, V=momentum)
        pso.pop, pso.opt = Population.new(X=own_best), Population.new(X=leader[None])
        return pso.ask().get("X", "V")


class _Mating(InfillCriterion):
    """pymoo's mating with a rate for each individual. It notes each child's parent."""

    def __init__(self, phase: PymooGA, plain: Any, driver: PymooDriver, search: Search) -> None:
        super().__init__(eliminate_duplicates=plain.eliminate_duplicates)
        self._phase, self._plain, self._driver, self._search = phase, plain, driver, search
        self.advantage: Array = np.empty(0)

    def do(self, problem: Any, pop: Population, *args: Any, **kwargs: Any) -> Population:
        self.advantage = advantages(costs(Points.concat(map(self._driver.point, pop))))
        return super().do(problem, pop, *args, **kwargs)

    def _do(self, problem: Any, pop: Population, n_offsprings: int, **kwargs: Any) -> Population:
        plain, progress = self._plain, self._search.progress
        pairs = plain.selection.do(problem, pop, -(-n_offsprings // 2), 2, to_pop=False, **kwargs)
        crossing = rate_values(self._phase.crossover_rate, self.advantage, progress)
        plain.crossover.prob = crossing[pairs].min(axis=1)
        parents = pairs.T.ravel()
        mutating = rate_values(self._phase.mutation_rate, self.advantage, progress)
        plain.mutation.prob = mutating[parents]
        children = plain.mutation(problem, plain.crossover(problem, pop[pairs], **kwargs), **kwargs)
        return children.set("parent", parents)


def _driver(algorithm: Any, search: Search, population: Points) -> PymooDriver:
    if len(population) < 2:
        raise InputError(f"pymoo's {type(algorithm).__name__} needs a pop_size of at least 2.")
    # Instances share their default operators, and a run must not change another's.
    vars(algorithm).update(copy.deepcopy(vars(algorithm)))
    return PymooDriver(algorithm, search)
