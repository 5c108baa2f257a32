"""The search without a model, whose time and memory for a point grow only with its length."""

from collections.abc import Generator

import numpy as np

from hybridplug import Search
from hybridplug_plugins.models._selection import Array

FIRST_STEP, LEAST_STEP, LARGEST_STEP = 0.2, 1e-7, 0.5


def mutations(search: Search, restarts: bool) -> Generator[Array, None, str]:
    """Move a few variables of the best point, by steps that grow while a fifth of them succeed."""
    rng, step, leader = search.rng, FIRST_STEP, search.round_best
    if not leader:
        yield np.full(search.dim, 0.5)
    while True:
        if not (best := search.round_best):
            yield rng.random(search.dim)
            continue
        gained, leader = best is not leader, best
        step = min(step * np.exp((4 if gained else -1) / (10 + search.dim)), LARGEST_STEP)
        if step < LEAST_STEP:
            if not restarts:
                return "converged"
            step = FIRST_STEP
        axes = rng.integers(search.dim, size=int(search.dim ** rng.random() ** 2))
        cells = np.where(search.unordered[axes], LARGEST_STEP, search.steps[axes])
        x = best.x.copy()
        x[axes] += np.maximum(step, cells) * rng.standard_normal(len(axes))
        yield 1 - np.abs(1 - np.abs(x) % 2)
