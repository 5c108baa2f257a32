"""Lets points that were made in the problem's own units cross the unit box unchanged."""

import numpy as np

from hybridplug._problem.points import Array, keys_of

# Older points than these come back from the unit box with a rounding error.
MOST_EXACT_POINTS = 10_000


class ExactPoints:
    """Rows of the unit box that stand for exact values, whatever the arithmetic would give."""

    def __init__(self) -> None:
        self._real: dict[bytes, bytes] = {}
        self._unit: dict[bytes, bytes] = {}
        self._clashes = 0

    def add(self, unit: Array, real: Array, axis: int) -> None:
        """Where two points fall on one row, the later one's row moves a hair along `axis`."""
        for row, key in zip(unit, keys_of(real), strict=True):
            if key in self._unit:
                row[:] = np.frombuffer(self._unit.pop(key))
            else:
                while row.tobytes() in self._real:
                    self._clashes += 1
                    row[axis] += self._clashes * np.spacing(1.0) * (1 if row[axis] < 0.5 else -1)
            self._unit[key], self._real[row.tobytes()] = row.tobytes(), key
        while len(self._unit) > max(MOST_EXACT_POINTS, 2 * len(unit)):
            del self._real[self._unit.pop(next(iter(self._unit)))]

    def restore(self, unit: Array, real: Array) -> None:
        for row, key in zip(real, keys_of(unit), strict=True):
            if exact := self._real.get(key):
                row[:] = np.frombuffer(exact)
