"""Which slopes the known points leave in doubt, and the points that would settle them."""

import numpy as np

from hybridplug_plugins._shared import Array


class Coverage:
    """A point tells the slope towards it with an error that grows with its distance.

    Offsets are in half-widths of the trust region, and so are the errors.
    """

    def __init__(self, offsets: Array, least: float = 0.05) -> None:
        self._least = least
        rows = self._rows(offsets)
        self._variances = np.linalg.inv(rows.T @ rows + 1e-8 * np.eye(offsets.shape[1]))

    def _rows(self, offsets: Array) -> Array:
        # Very near points tell little, as rounding swamps their differences.
        return offsets / ((offsets**2).sum(axis=1, keepdims=True) + self._least**2)

    @property
    def errors(self) -> Array:
        """For each axis, the distance of one point that would tell as much as all of these."""
        return np.sqrt(np.abs(self._variances.diagonal()))

    def add(self, offset: Array) -> None:
        row = self._rows(offset[None])[0]
        moved = self._variances @ row
        self._variances = self._variances - np.outer(moved, moved) / (1 + row @ moved)
