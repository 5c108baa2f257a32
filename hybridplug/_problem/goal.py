"""What is wanted of the objective's value. Inside a run, lower is always better."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._problem.points import Array
from hybridplug._problem.values import RESIDUALS, Details, UnusableValue, as_floats, numbers

MAX_RESIDUALS = 10_000_000


@dataclass(frozen=True, eq=False)
class Goal:
    kind: Literal["minimize", "maximize", "least_squares"] = "minimize"
    weights: Array | None = None

    @classmethod
    def fit(cls, weights: Any = None) -> Self:
        if weights is None:
            return cls("least_squares")
        array = as_floats(weights)
        if array is None or not (np.isfinite(array) & (array >= 0)).all() or not array.any():
            raise InputError(
                f"weights must be finite numbers from 0 up, and not all 0; not {weights!r:.200}."
            )
        return cls("least_squares", array.ravel())

    @classmethod
    def named(cls, kind: Any, weights: Any = None) -> Self:
        """From the arguments `goal` and `weights`."""
        if kind not in (None, "minimize", "maximize", "least_squares"):
            raise InputError(
                f"goal must be 'minimize', 'maximize' or 'least_squares', not {kind!r}."
            )
        if weights is not None and kind != "least_squares":
            raise InputError("weights go with goal='least_squares'.")
        return cls.fit(weights) if kind == "least_squares" else cls(kind or "minimize")

    @property
    def sign(self) -> float:
        return -1.0 if self.kind == "maximize" else 1.0

    @property
    def fits(self) -> bool:
        return self.kind == "least_squares"

    def read(self, value: Any, details: Details, who: str = "The objective") -> Array:
        """The value to minimise, as an array of one. Residuals are put into `details`."""
        values = numbers(value, who)
        if self.fits:
            return self._sum_of_squares(values, details)
        if values.size != 1:
            raise UnusableValue(
                f"{who} returned {values.size} values, and hybridplug minimises one objective. "
                "Return a single number, or give residuals to hybridplug.least_squares()."
            )
        return -values if self.kind == "maximize" else values

    def _sum_of_squares(self, residuals: Array, details: Details) -> Array:
        if not 0 < residuals.size <= MAX_RESIDUALS:
            raise UnusableValue(
                f"The objective returned {residuals.size:,} residuals. It may return from 1 to "
                f"{MAX_RESIDUALS:,}."
            )
        if not np.isfinite(residuals).any():
            return np.array([np.nan])
        with np.errstate(over="ignore", invalid="ignore"):
            if self.weights is not None:
                if self.weights.size not in (1, residuals.size):
                    raise UnusableValue(
                        f"The objective returned {residuals.size:,} residuals, but there are "
                        f"{self.weights.size:,} weights."
                    )
                residuals = np.where(self.weights > 0, self.weights * residuals, 0.0)
            total = np.square(residuals).sum()
        if np.isfinite(total):
            details.vectors[RESIDUALS] = residuals
        return np.array([total])
