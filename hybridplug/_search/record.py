"""The points evaluated so far, kept as arrays and found again by their coordinates."""

import numpy as np

from hybridplug._problem.points import Array, keys_of

# With keep_points=False, this many recent points remain for parts to read and to spare repeats.
WINDOW = 5_000

GIVEN = -1
"""The phase of the stored pairs that a user supplies."""


class Record:
    def __init__(self, dim: int, n_var: int, n_values: int, keep_all: bool) -> None:
        self.keep_all = keep_all
        self.size = 0
        self.row_of: dict[bytes, int] = {}
        self.unit = np.empty((64, dim))
        self.real = np.empty((64, n_var))
        self.values = np.empty((64, n_values))
        self.phase = np.empty(64, dtype=np.int32)

    def append(self, unit: Array, real: Array, values: Array, phase: int) -> None:
        start, end = self.size, self.size + len(unit)
        if end > len(self.unit):
            self._move(0, capacity=2 * end)
        self.unit[start:end] = unit
        self.real[start:end] = real
        self.values[start:end] = values
        self.phase[start:end] = phase
        self.size = end
        self.row_of.update(zip(keys_of(real), range(start, end), strict=True))

    def trim(self) -> None:
        """Drop old points if they are not wanted. Row numbers change."""
        if not self.keep_all and self.size > 2 * WINDOW:
            first = self.size - WINDOW
            self._move(first, capacity=len(self.unit))
            self.row_of = {key: row - first for key, row in self.row_of.items() if row >= first}

    def _move(self, first: int, capacity: int) -> None:
        # New arrays, so that views handed to parts stay true.
        for name in ("unit", "real", "values", "phase"):
            old = getattr(self, name)
            new = np.empty((capacity, *old.shape[1:]), dtype=old.dtype)
            new[: self.size - first] = old[first : self.size]
            setattr(self, name, new)
        self.size -= first
