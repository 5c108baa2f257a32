"""The hypervolume of a run's feasible calls, after each call."""

import numpy as np

from hybridplug._base.evaluations import Evaluations
from hybridplug._base.fronts import REFERENCE, Array, Rows, front_rows, hypervolume, scaled
from hybridplug.plot._style import thinned

MOST_STEPS, SAMPLES, BLOCK = 100, 2**14, 256
EXACT_UP_TO = 3
"""With more objectives than this, the curve is estimated."""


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
        steps, reached = _exact(Z[rows], count) if Z.shape[1] <= EXACT_UP_TO else _sampled(Z[rows])
        volumes[rows[steps]] = reached
    return np.maximum.accumulate(volumes)[len(Z) - len(calls) :]


def _exact(Z: Array, count: int) -> tuple[Rows, Array]:
    """So many of the rows, and the volume up to each."""
    steps, kept, volumes = thinned(np.arange(len(Z)), count), Z[:0], []
    for block in np.split(Z, steps[:-1] + 1):
        kept = np.vstack([kept, block])
        kept = kept[front_rows(kept, np.zeros(len(kept)))]
        volumes.append(hypervolume(kept))
    return steps, np.array(volumes)


def _sampled(Z: Array) -> tuple[Rows, Array]:
    """Finds the first row that beats each of many points, so one pass gives the whole curve."""
    from scipy.stats import qmc

    low = Z.min(axis=0)
    unit = ((Z - low) / (REFERENCE - low)).astype(np.float32)
    unbeaten = qmc.Sobol(Z.shape[1], seed=0).random(SAMPLES).T.astype(np.float32)
    gains = np.zeros(len(Z))
    for start in range(0, len(Z), BLOCK):
        block = unit[start : start + BLOCK]
        beats = np.ones((len(block), unbeaten.shape[1]), dtype=bool)
        for own, samples in zip(block.T, unbeaten, strict=True):
            beats &= own[:, None] <= samples
        beaten = beats.any(axis=0)
        np.add.at(gains, start + beats[:, beaten].argmax(axis=0), 1)
        unbeaten = unbeaten.compress(~beaten, axis=1)
    return np.arange(len(Z)), gains.cumsum() / SAMPLES * np.prod(REFERENCE - low)
