"""The points evaluated so far, kept as arrays and found again by their coordinates."""

from typing import Any

import numpy as np

from hybridplug._calls.vector_room import VectorRoom
from hybridplug._problem.points import CV, Array, F, keys_of
from hybridplug._problem.values import RESIDUALS, Details

# With keep_points=False, this many recent points remain for parts to read and to spare repeats.
WINDOW = 5_000
RESIDUAL_BYTES = 64 * 2**20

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
        self.outputs: dict[int, dict[str, Any]] = {}
        # By point and value, since a noisy point has other residuals at each call.
        self._residuals: dict[tuple[bytes, float], Array] = {}
        self._shelf: VectorRoom[tuple[bytes, float]] = VectorRoom(
            RESIDUAL_BYTES, spared=4 * dim + 10
        )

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

    def add_details(self, row: int, details: Details) -> None:
        if details.outputs:
            self.outputs[row] = details.outputs
        if (residuals := details.vectors.get(RESIDUALS)) is not None:
            cv, f = self.values[row, [CV, F]].tolist()
            self._residuals[key := (self.real[row].tobytes(), f)] = residuals
            for old in self._shelf.add(key, (cv, f), residuals.nbytes + 200):
                del self._residuals[old]

    def residuals(self, key: bytes, f: float) -> Array | None:
        row = self.row_of.get(key)
        return self._residuals.get((key if row is None else self.real[row].tobytes(), f))

    def resize(self, n_values: int) -> None:
        """Change the number of values a point, while no point has any."""
        self.values = np.full((len(self.values), n_values), np.inf)

    def trim(self) -> None:
        """Drop old points if they are not wanted. Row numbers change."""
        if not self.keep_all and self.size > 2 * WINDOW:
            first = self.size - WINDOW
            self._move(first, capacity=len(self.unit))
            self.row_of = {key: row - first for key, row in self.row_of.items() if row >= first}
            self.outputs = {row - first: own for row, own in self.outputs.items() if row >= first}

    def _move(self, first: int, capacity: int) -> None:
        # New arrays, so that views handed to parts stay true.
        for name in ("unit", "real", "values", "phase"):
            old = getattr(self, name)
            new = np.empty((capacity, *old.shape[1:]), dtype=old.dtype)
            new[: self.size - first] = old[first : self.size]
            setattr(self, name, new)
        self.size -= first
