"""The user's box, and its mapping to the unit box in which parts work."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.errors import InputError
from hybridplug._problem.points import Array

MAX_VARIABLES = 100_000


class Space:
    """Fixed variables have no axis in the unit box; each integer owns an equal cell of its axis."""

    def __init__(self, lower: Array, upper: Array, integer: NDArray[np.bool_]) -> None:
        if not 0 < len(lower) <= MAX_VARIABLES:
            raise InputError(
                f"bounds must cover 1 to {MAX_VARIABLES:,} variables, not {len(lower)}."
            )
        self.integer = integer
        self.lower = np.where(integer, np.ceil(lower), lower) + 0.0
        self.upper = np.where(integer, np.floor(upper), upper) + 0.0
        with np.errstate(all="ignore"):
            faults = {
                "must be finite numbers": ~np.isfinite(upper - lower),
                "are reversed: the lower one comes first": lower > upper,
                "hold no whole number, but it is an integer": self.lower > self.upper,
            }
        for fault, where in faults.items():
            if where.any():
                i = int(where.argmax())
                raise InputError(
                    f"The bounds ({lower[i]:g}, {upper[i]:g}) of variable {i} {fault}."
                )

        self.n_var = len(lower)
        self._free = self.lower < self.upper
        self.dim = int(self._free.sum())
        self._low, self._high = self.lower[self._free], self.upper[self._free]
        self._whole = integer[self._free]
        self._any_whole = bool(self._whole.any())
        self._width = self._high - self._low + self._whole
        self.steps: Array = np.where(self._whole, 1.0 / self._width, 0.0)
        self.size = math.prod(map(int, self._width)) if self._whole.all() else math.inf
        """How many different points there are."""

    def to_real(self, unit: Array) -> Array:
        # This form gives both bounds exactly; the clip undoes rounding in between.
        free = self._low * (1.0 - unit) + self._high * unit
        if self._any_whole:
            free = np.where(self._whole, self._low + np.floor(unit * self._width), free)
        np.minimum(np.maximum(free, self._low, out=free), self._high, out=free)
        free += 0.0  # -0.0 and 0.0 are one point
        if self.dim == self.n_var:
            return free
        real = np.tile(self.lower, (len(unit), 1))
        real[:, self._free] = free
        return real

    def to_unit(self, real: Array) -> Array:
        return (real[:, self._free] - self._low + 0.5 * self._whole) / self._width

    def checked(self, points: Any, what: str) -> Array:
        """The user's point or points as rows, refused unless each lies in the box."""
        try:
            rows = np.array(points, dtype=float, ndmin=1) + 0.0
        except (TypeError, ValueError):
            raise InputError(f"{what} must be numbers, {self.n_var} for each point.") from None
        if rows.ndim == 1:
            rows = rows[:, None] if self.n_var == 1 else rows[None]
        if rows.ndim != 2 or rows.shape[1] != self.n_var:
            raise InputError(
                f"{what} has {rows.shape[-1]} values for each point, but the bounds have "
                f"{self.n_var} variables."
            )
        outside = ~((rows >= self.lower) & (rows <= self.upper))
        faults = outside | (self.integer & (rows != np.round(rows)))
        if faults.any():
            row, i = np.argwhere(faults)[0]
            fault = (
                f"outside its bounds ({self.lower[i]:g}, {self.upper[i]:g})"
                if outside[row, i]
                else "not a whole number"
            )
            raise InputError(f"{what}: variable {i} of point {row} is {rows[row, i]}, {fault}.")
        return rows
