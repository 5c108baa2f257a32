"""CMA-ES with restarts, as a portfolio's strategy."""

from collections.abc import Iterator

import numpy as np

from hybridplug import Points, Search
from hybridplug_plugins.auto.strategies import Strategy
from hybridplug_plugins.global_phases.cma_es import CMAES, MOST_VARIABLES

# In evaluations a variable.
TURN, LARGEST_POPULATION = 3, 100


class Evolution(Strategy):
    """CMA-ES from the best point, and then from random ones with ever larger populations."""

    surrogate: bool = True
    """Whether a quadratic model stands in for part of each generation."""
    mirrored: bool = True
    """Whether to sample in mirrored, orthogonal pairs."""

    def suits(self, search: Search) -> bool:
        return search.dim <= MOST_VARIABLES

    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        began = search.n_eval
        for generation in self._generations(search, batch_size):
            if search.n_eval - began >= TURN * search.dim or generation is None:
                if generation:
                    search.report(generation)
                yield 1.0
                began = search.n_eval

    def _generations(self, search: Search, batch_size: int) -> Iterator[Points | None]:
        """Every generation of every run, and None after each run."""
        cma = CMAES(
            surrogate=self.surrogate, mirrored=self.mirrored, give_up=True, batch_size=batch_size
        )
        # A small population fixes yes-or-no variables too early, so each of those adds a pair.
        size = cma.whole_batches(cma.population_size(search) + 2 * int((search.steps > 0.3).sum()))
        if search.best and (step := search.notes.pop("step_size", None)):
            # A local search has left work unfinished; carry on at its scale.
            yield from cma.evolve(search, search.best.x, size, min(step, cma.sigma))
        mean = search.best.x if search.best else np.full(search.dim, 0.5)
        while True:
            yield from cma.evolve(search, mean, size, cma.sigma)
            yield None
            size = cma.whole_batches(min(2 * size, LARGEST_POPULATION * search.dim))
            mean = search.rng.uniform(0.2, 0.8, search.dim)
