"""The hypervolume of a run's feasible calls, after each call."""

import numpy as np

from hybridplug._base.evaluations import Evaluations
from hybridplug._base.fronts import REFERENCE, Array, hypervolumes_so_far, scaled
from hybridplug.plot._style import thinned

MOST_STEPS = 100


def any_feasible(calls: Evaluations) -> bool:
    return any((part.CV <= 0).any() for part in (calls, calls.known) if part)


def hypervolume_so_far(calls: Evaluations, front: Evaluations) -> Array:
    """With the objectives scaled to `front`. Known points count from the start."""
    parts = [calls.known, calls] if calls.known else [calls]
    with np.errstate(over="ignore"):
        Z = scaled(np.vstack([part.minimised for part in parts]), front.minimised)
    feasible = np.concatenate([part.CV for part in parts]) <= 0
    rows = np.flatnonzero(feasible & (Z < REFERENCE).all(axis=1))
    volumes = np.zeros(len(Z))
    if len(rows):
        # Each exact step takes time by the size of the front.
        count = int(np.clip(500_000 // len(front), 10, MOST_STEPS))
        steps = thinned(np.arange(len(rows)), count)
        volumes[rows[steps]] = hypervolumes_so_far(Z[rows], steps + 1)
    return np.maximum.accumulate(volumes)[len(Z) - len(calls) :]
