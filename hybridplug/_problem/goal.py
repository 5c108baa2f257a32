"""What is wanted of the objective's value. Inside a run, lower is always better."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.numbers import as_floats, refuse_units
from hybridplug._problem.facts import (
    MOST_VALUES,
    RESIDUALS,
    UNNAMED,
    VALUE,
    Facts,
    MissingOutput,
    UnusableValue,
)
from hybridplug._problem.points import Array

MAX_RESIDUALS = 10_000_000
GOALS = ("minimize", "maximize", "least_squares")


@dataclass(frozen=True, eq=False)
class Goal:
    kind: Literal["minimize", "maximize", "least_squares"] = "minimize"
    weights: Array | None = None
    output: str | None = None
    """The name of the output that is optimised, if the function gives several."""
    checksum: str | None = None
    """Of the weights. It is all that a study, or a journal of format 2, holds of them."""

    @classmethod
    def fit(cls, weights: Any = None) -> Self:
        if weights is None:
            return cls("least_squares")
        refuse_units(weights, "weights")
        array = as_floats(weights)
        if array is None or not (np.isfinite(array) & (array >= 0)).all() or not array.any():
            raise InputError(
                f"weights must be real, finite numbers from 0 up, and not all 0; not "
                f"{weights!r:.200}."
            )
        return cls("least_squares", array, checksum=f"CRC {crc(array)}")

    @classmethod
    def named(cls, kind: Any, weights: Any = None) -> Self:
        """From the arguments `goal` and `weights`."""
        if kind not in (None, *GOALS):
            raise InputError(
                f"goal must be 'minimize', 'maximize' or 'least_squares', not {kind!r}."
            )
        if weights is not None and kind != "least_squares":
            raise InputError("weights go with goal='least_squares'.")
        return cls.fit(weights) if kind == "least_squares" else cls(kind or "minimize")

    @cached_property
    def sign(self) -> float:
        return -1.0 if self.kind == "maximize" else 1.0

    @cached_property
    def fits(self) -> bool:
        return self.kind == "least_squares"

    @cached_property
    def key(self) -> str:
        """Where a call's facts hold what is optimised."""
        return self.output or (RESIDUALS if self.fits else VALUE)

    def stand_in(self, what: Literal["sum of squares", "weighted residuals"]) -> str:
        """The key of what is left of residuals that are gone. It serves these weights only."""
        return f"{UNNAMED}{what} of {self.output or 'all'}, weights {self.checksum or 'none'}"

    def judge(self, facts: Facts) -> tuple[float, int | None]:
        """The value to minimise, and the number of residuals."""
        if not self.fits:
            values = self._read(facts)
            if values.size != 1:
                raise UnusableValue(
                    f"{self._who} returned {values.size} values, and hybridplug minimises one "
                    "objective. Return a single number, or give residuals to "
                    "hybridplug.least_squares()."
                )
            return self.sign * values.item(), None
        summed = self.stand_in("sum of squares")
        if (residuals := self.residuals(facts)) is None:
            return (facts.arrays[summed] if summed in facts else self._read(facts)).item(), None
        with np.errstate(over="ignore", invalid="ignore"):
            total = np.square(residuals).sum()
        if residuals.size > MOST_VALUES:  # there may be no room to keep them
            facts.arrays[summed] = np.array(total)
        return total, residuals.size

    def residuals(self, facts: Facts) -> Array | None:
        """Weighted and flat, with any imaginary parts after the real ones."""
        if self.key not in facts or (self.checksum and self.weights is None):
            return facts.arrays.get(self.stand_in("weighted residuals"))
        raw = self._read(facts)
        if not 0 < raw.size <= MAX_RESIDUALS:
            raise UnusableValue(
                f"The objective returned {raw.size:,} residuals. It may return from 1 to "
                f"{MAX_RESIDUALS:,}."
            )
        if self.weights is not None and np.isfinite(raw).any():
            weights = matched(self.weights, raw, "The objective", "residuals", "weights")
            with np.errstate(over="ignore", invalid="ignore"):
                raw = np.where(weights > 0, weights * raw.ravel(), 0.0)
        return np.concatenate([raw.real, raw.imag], None) if raw.dtype.kind == "c" else raw.ravel()

    @property
    def _who(self) -> str:
        return f"The output {self.output!r}" if self.output else "The objective"

    def _read(self, facts: Facts) -> Array:
        if self.key in facts:
            return facts.numbers(self.key, self._who, complex_too=self.fits)
        if any(key.startswith(f"{UNNAMED}sum of squares") for key in facts.arrays):
            raise MissingOutput(
                "Its residuals are not on record, and their sum of squares was made with other "
                "weights or of another output."
            )
        if self.output:
            raise missing_output(self.output, facts)
        raise MissingOutput(f"It gave no {'residuals' if self.fits else 'value'} without a name.")


def missing_output(name: str, facts: Facts) -> MissingOutput:
    return MissingOutput(str(unknown_name("output", name, facts.named())))


def matched(given: Array, values: Array, who: str, what: str, what_given: str) -> Array:
    """`given` as a flat array with a number for each of `values`, or with one for all."""
    shapes = [[n for n in array.shape if n != 1] for array in (given, values)]
    # A flat list goes row by row. Two tables must agree, or one may have been transposed.
    flat = given.size == values.size and min(map(len, shapes)) == 1
    if given.size == 1 or flat or shapes[0] == shapes[1]:
        return given.ravel()
    have, want = (" x ".join(f"{n:,}" for n in shape or [1]) for shape in shapes)
    raise UnusableValue(
        f"{who} returned {want} {what}, but there are {have} {what_given}. Give one for each, in "
        "the same shape."
    )


def crc(numbers: Array) -> str:
    return f"{zlib.crc32(numbers.astype('<f8').tobytes()):08x}"
