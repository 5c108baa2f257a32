"""Stratified sampling along the Hilbert curve."""

import math

import numpy as np
from numpy.typing import NDArray

from hybridplug import Sampler
from hybridplug_plugins._shared import Array

# A float's position on the curve fixes this many leading bits; any further ones are random.
POSITION_BITS = 40


class Hilbert(Sampler):
    """One random point in each of `count` equal stretches of the Hilbert curve through the box."""

    def sample(self, count: int, dim: int, rng: np.random.Generator) -> Array:
        order = math.ceil(POSITION_BITS / dim)
        # Shuffled, so that a sample cut short by the budget still covers the box.
        position = (rng.permutation(count) + rng.random(count)) / count
        leading = np.minimum(position * 2**POSITION_BITS, 2**POSITION_BITS - 1).astype(np.int64)
        bits = rng.integers(2, size=(count, order * dim))
        bits[:, :POSITION_BITS] = leading[:, None] >> np.arange(POSITION_BITS)[::-1] & 1
        return (cells_on_curve(bits, dim) + rng.random((count, dim))) / 2**order


def cells_on_curve(bits: NDArray[np.int64], dim: int) -> NDArray[np.int64]:
    """Grid coordinates for rows of index bits, highest first (Skilling 2004), in any dimension."""
    order = bits.shape[1] // dim
    gray = bits.copy()
    gray[:, 1:] ^= bits[:, :-1]
    weights = 1 << np.arange(order)[::-1]
    cells = (gray.reshape(-1, order, dim) * weights[:, None]).sum(axis=1)
    for level in range(1, order):
        lower = (1 << level) - 1
        for axis in reversed(range(dim)):
            # The lower bits of the first axis are mirrored, or else swapped with this axis's.
            mirrored = cells[:, axis] >> level & 1 == 1
            swapped = np.where(mirrored, 0, (cells[:, 0] ^ cells[:, axis]) & lower)
            cells[:, 0] ^= np.where(mirrored, lower, swapped)
            cells[:, axis] ^= swapped
    return cells
