"""I-GWO, after Nadimi-Shahraki, Taghian and Mirjalili (2021), doi:10.1016/j.eswa.2020.113917.

Dimension learning and the selection were checked against a public copy of the authors' MATLAB code.
The paper's experiments were not rerun. The hunt depends on where the origin is, so a benchmark with
its minimum in the middle of the box flatters the method.
"""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from annotated_types import Gt
from numpy.typing import NDArray

from hybridplug import GlobalPhase, Points, Search

Array = NDArray[np.float64]


class IGWO(GlobalPhase):
    """Each wolf tries one move towards the three leaders and one learnt from its neighbours."""

    a: Annotated[float, Gt(0)] = 2.0
    """How widely wolves scatter around the leaders at first. It falls to 0 over the phase."""

    def iterate(self, search: Search, population: Points) -> Iterator[Points]:
        while True:
            X, size = population.X, len(population)
            leaders = X[population.score.argsort(kind="stable")[:3]]
            hunted = inside(hunt(X, leaders, self.a * (1 - search.progress), search.rng), X)
            learnt = inside(learn(X, np.linalg.norm(hunted - X, axis=1), search.rng), X)
            # One call for both moves, so that workers can share them.
            tried = search.evaluate(np.vstack([hunted, learnt]))
            for candidates in (tried[size:], tried[:size]):
                better = candidates.score < population.score
                population[better] = candidates[better]
            yield population


def hunt(X: Array, leaders: Array, a: float, rng: np.random.Generator) -> Array:
    """The grey wolf move: the mean of one random point around each leader."""
    shape = (len(leaders), *X.shape)
    A, C = rng.uniform(-a, a, shape), rng.uniform(0, 2, shape)
    # C scales a position, so the origin matters. It is the middle, as in a box of [-100, 100].
    prey, wolves = leaders[:, None] - 0.5, X - 0.5
    return 0.5 + (prey - A * np.abs(C * prey - wolves)).mean(axis=0)


def learn(X: Array, radii: Array, rng: np.random.Generator) -> Array:
    """Dimension learning: each variable follows a neighbour's offset from a random wolf."""
    size, dim = X.shape
    taught = np.empty_like(X)
    for i in range(size):
        neighbours = np.flatnonzero(np.linalg.norm(X - X[i], axis=1) <= radii[i])
        taught[i] = X[rng.choice(neighbours, dim), np.arange(dim)]
    return X + rng.random(X.shape) * (taught - rng.permutation(X))


def inside(moved: Array, X: Array) -> Array:
    """A variable that would leave the box goes halfway to the bound instead."""
    return np.where(moved < 0, X / 2, np.where(moved > 1, (X + 1) / 2, moved))
