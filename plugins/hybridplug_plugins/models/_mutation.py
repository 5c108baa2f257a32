"""The search without a model, whose time and memory for a point grow only with its length."""

from collections.abc import Generator

import numpy as np

from hybridplug import Search
from hybridplug_plugins._shared import Array, reflected
from hybridplug_plugins._thresholds import ModelRegion


def mutations(search: Search, restarts: bool) -> Generator[Array, None, str]:
    """Move a few variables of the best point, by steps that grow while a fifth of them succeed."""
    rng, step, leader = search.rng, ModelRegion.FIRST_MUTATION, search.round_best
    if not leader:
        yield np.full(search.dim, 0.5)
    while True:
        if not (best := search.round_best):
            yield rng.random(search.dim)
            continue
        gained, leader = best is not leader, best
        step = min(
            step * np.exp((4 if gained else -1) / (10 + search.dim)), ModelRegion.LARGEST_MUTATION
        )
        if step < ModelRegion.LEAST_MUTATION:
            if not restarts:
                return "converged"
            step = ModelRegion.FIRST_MUTATION
        axes = rng.integers(search.dim, size=int(search.dim ** rng.random() ** 2))
        cells = np.where(
            search.unordered[axes], ModelRegion.LARGEST_MUTATION, search.cells(best.x)[axes]
        )
        x = best.x.copy()
        x[axes] += np.maximum(step, cells) * rng.standard_normal(len(axes))
        yield reflected(x)
