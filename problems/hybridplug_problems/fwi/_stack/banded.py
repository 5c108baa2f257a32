"""Symmetric banded matrices, stored so that `band[j, k]` is the element (j + k, j)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from hybridplug_problems.fwi._engines.compiling import kernel
from hybridplug_problems.fwi._model.checks import Array


@kernel
def gram(rows: Array, starts: NDArray[np.intp], size: int) -> Array:
    """GᵀG, where row i of G holds `rows[i]` from the column `starts[i]` on."""
    width = rows.shape[1]
    band = np.zeros((size, width))
    for i in range(len(rows)):
        for j in range(width):
            out, rest, value = band[starts[i] + j], rows[i, j:], rows[i, j]
            for k in range(rest.size):
                out[k] += value * rest[k]
    return band


@kernel
def inverse_band(factor: Array) -> Array:
    """The inverse within the band, from a lower Cholesky factor (Takahashi's recurrence)."""
    size, width = factor.shape
    # Both sides of the diagonal are kept, so that every inner loop runs along memory.
    inverse = np.zeros((size + width, 2 * width))
    for j in range(size - 1, -1, -1):
        row, pivot = inverse[j, width + 1 :], factor[j, 0]
        for k in range(1, min(width, size - j)):
            weight, other = factor[j, k] / pivot, inverse[j + k, width + 1 - k :]
            for i in range(width - 1):
                row[i] -= weight * other[i]
        diagonal = 1 / pivot**2
        for k in range(1, min(width, size - j)):
            diagonal -= factor[j, k] / pivot * row[k - 1]
            inverse[j + k, width - k] = row[k - 1]
        inverse[j, width] = diagonal
    return inverse[:size, width:]
