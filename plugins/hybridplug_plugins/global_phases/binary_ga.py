"""A binary-coded genetic algorithm on DEAP's operators."""

import functools
import inspect
import random
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from annotated_types import Ge, Interval
from numpy.typing import NDArray

from hybridplug import GlobalPhase, InputError, Points, Search
from hybridplug_plugins.global_phases._deap import (
    Chromosome,
    Fitness,
    Operator,
    find_operator,
    with_own_random,
)
from hybridplug_plugins.global_phases.rates import Array, Rate, Share, advantages, rate_values
from hybridplug_plugins.global_phases.rescue import Rescue

# Keeps the worst individual's chance on the roulette wheel above zero, as a share of the span.
FITNESS_FLOOR = 1e-6


class BinaryGA(GlobalPhase):
    """A binary GA. An operator is a name in `deap.tools`, or a function of the same form."""

    bits: Annotated[int, Interval(ge=2, le=52)] = 20
    selection: str | Operator = "selRoulette"
    crossover: str | Operator = "cxOnePoint"
    mutation: str | Operator = "mutFlipBit"
    crossover_rate: Share | Rate = 0.8
    mutation_rate: Share | Rate = 0.8
    """The chance that an individual is mutated at all."""
    flips: Annotated[float, Ge(0)] = 1.0
    """The mean number of bits that one mutation flips."""
    elite: Annotated[int, Ge(0)] = 1
    """How many of the best pass unchanged into the next generation."""
    rescue: Rescue | None = None

    def __post_init__(self) -> None:
        self._operators(length=1, source=random.Random(0))

    def population_size(self, search: Search) -> int:
        return round(min(100, max(10, (search.remaining / 3) ** 0.5)))

    def default_iterations(self, pop_size: int, dim: int) -> int:
        return 300

    def iterate(self, search: Search, population: Points) -> Iterator[Points]:
        source = random.Random(int(search.rng.integers(2**63)))
        select, cross, mutate = self._operators(self.bits * search.dim, source)
        mend = self.rescue.begin(search, population) if self.rescue else None
        size = len(population)
        elite = min(self.elite, size - 1)
        while True:
            cost = _costs(population)
            genes = _encode(population.X, self.bits)
            chosen = [one.row for one in select(_individuals(genes, cost), size - elite)]
            parents = np.array([*chosen, *cost.argsort(kind="stable")[:elite]], dtype=np.intp)
            advantage = advantages(cost)[parents]
            crossing = rate_values(self.crossover_rate, advantage, search.progress)
            mutating = rate_values(self.mutation_rate, advantage, search.progress)

            brood = [Chromosome(genes[parent]) for parent in parents]
            for i in range(1, len(chosen), 2):
                if source.random() < min(crossing[i - 1], crossing[i]):
                    brood[i - 1], brood[i] = cross(brood[i - 1], brood[i])
            for i in range(len(chosen)):
                if source.random() < mutating[i]:
                    (brood[i],) = mutate(brood[i])

            bred = np.frombuffer(b"".join(map(bytes, brood)), dtype=np.uint8).reshape(size, -1)
            # An unchanged child stays exactly at its parent's point, which is paid for.
            unchanged = (bred == genes[parents]).all(axis=1, keepdims=True)
            X = np.where(unchanged, population.X[parents], _decode(bred, self.bits))
            if np.isinf(population.f).all():
                X = search.rng.random(X.shape)
            children = search.evaluate(X)
            if mend:
                mend(population, parents, children, advantage)
            population = children
            yield population

    def _operators(self, length: int, source: random.Random) -> list[Operator]:
        slots = (
            (self.selection, "sel", 2, {"tournsize": 3}),
            (self.crossover, "cx", 2, {"indpb": 0.5}),
            (self.mutation, "mut", 1, {"indpb": self.flips / length}),
        )
        operators: list[Operator] = []
        for given, prefix, n_arguments, usual in slots:
            operator = with_own_random(find_operator(given, prefix), source)
            further = list(inspect.signature(operator).parameters.values())[n_arguments:]
            needed = [p.name for p in further if p.default is p.empty and p.kind != p.VAR_KEYWORD]
            if missing := [name for name in needed if name not in usual]:
                raise InputError(
                    f"BinaryGA: the operator {given!r} needs {', '.join(missing)}. "
                    "Pass it as a functools.partial that sets them."
                )
            operators.append(functools.partial(operator, **{name: usual[name] for name in needed}))
        return operators


def _costs(population: Points) -> Array:
    """Scores mapped to [0, 1], with invalid points at 1."""
    score = population.score
    if population.cv[np.isfinite(population.f)].any():
        # The gap between feasible and infeasible scores is arbitrary, so only ranks count.
        score = np.unique(score, return_inverse=True)[1].astype(float)
    valid = np.isfinite(score)
    halves = score[valid] / 2
    cost = np.ones(len(score))
    if len(halves):
        cost[valid] = (halves - halves.min()) / (np.ptp(halves) or 1.0)
    return cost


def _individuals(genes: NDArray[np.uint8], cost: Array) -> list[Chromosome]:
    individuals = [Chromosome(row) for row in genes]
    for row, fitness in enumerate((1.0 - cost + FITNESS_FLOOR).tolist()):
        individuals[row].fitness, individuals[row].row = Fitness((fitness,), (fitness,)), row
    return individuals


def _encode(X: Array, bits: int) -> NDArray[np.uint8]:
    levels = np.rint(X * (2**bits - 1)).astype(np.int64)
    return (levels[:, :, None] >> np.arange(bits)[::-1] & 1).astype(np.uint8).reshape(len(X), -1)


def _decode(genes: NDArray[np.uint8], bits: int) -> Array:
    return genes.reshape(len(genes), -1, bits) @ 2.0 ** np.arange(bits)[::-1] / (2**bits - 1)
