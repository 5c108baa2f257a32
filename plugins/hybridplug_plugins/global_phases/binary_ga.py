"""A binary-coded genetic algorithm on DEAP's operators."""

import functools
import inspect
import random
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt, Interval

from hybridplug import GlobalPhase, InputError, Points, Search
from hybridplug_plugins._shared import Array
from hybridplug_plugins.global_phases._deap import (
    Chromosome,
    Fitness,
    Operator,
    find_operator,
    with_own_random,
)
from hybridplug_plugins.global_phases.rates import Rate, Share, advantages, costs, rate_values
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
    flips: Annotated[float, Gt(0)] = 1.0
    """A mutation flips each bit with chance flips / length, and at least one."""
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
            cost = costs(population)
            individuals = _individuals(population.X, self.bits, cost)
            chosen = [one.row for one in select(individuals, size - elite)]
            parents = np.array([*chosen, *cost.argsort(kind="stable")[:elite]], dtype=np.intp)
            advantage, progress = advantages(cost)[parents], search.progress
            crossing = rate_values(self.crossover_rate, advantage, progress).tolist()
            mutating = rate_values(self.mutation_rate, advantage, progress).tolist()

            brood = [Chromosome(individuals[row]) for row in chosen]
            for i in range(1, len(brood), 2):
                if source.random() < min(crossing[i - 1], crossing[i]) and brood[i - 1] != brood[i]:
                    brood[i - 1], brood[i] = cross(brood[i - 1], brood[i])
            for i, child in enumerate(brood):
                if source.random() < mutating[i]:
                    brood[i] = _mutated(child, mutate)

            # An unchanged child stays exactly at its parent's point, which is paid for.
            X = population.X[parents]
            if changed := [i for i, row in enumerate(chosen) if brood[i] != individuals[row]]:
                X[changed] = _decode([brood[i] for i in changed], self.bits)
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


def _mutated(child: Chromosome, mutate: Operator) -> Chromosome:
    """Bit flips often flip nothing, and then the child has not been mutated yet."""
    before = bytes(child)
    for _ in range(20):
        (child,) = mutate(child)
        if child != before:
            break
    return child


def _individuals(X: Array, bits: int, cost: Array) -> list[Chromosome]:
    levels = np.rint(X * (2**bits - 1)).astype(">u8", order="C")
    genes = np.unpackbits(levels.view(np.uint8)).reshape(-1, 64)[:, -bits:].tobytes()
    length, individuals = bits * X.shape[1], []
    for row, value in enumerate((1.0 + FITNESS_FLOOR - cost).tolist()):
        one = Chromosome(genes[row * length : (row + 1) * length])
        one.row, one.fitness = row, Fitness(value)
        one.fitness.values = (value,)
        individuals.append(one)
    return individuals


def _decode(brood: list[Chromosome], bits: int) -> Array:
    genes = np.frombuffer(b"".join(map(bytes, brood)), dtype=np.uint8)
    return genes.reshape(len(brood), -1, bits) @ 2.0 ** np.arange(bits)[::-1] / (2**bits - 1)
