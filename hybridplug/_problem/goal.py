"""What is wanted of the objectives' values. Inside a run, lower is always better."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.fronts import MOST_OBJECTIVES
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
    parts: tuple["Goal", ...] = ()
    """The goal of each objective, where there are several."""
    formula: str | None = None
    """The checksum of the formula that gives a fit's residuals, if one does."""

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

    @classmethod
    def of_all(cls, parts: list[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        if not 0 < len(parts) <= MOST_OBJECTIVES:
            raise InputError(
                f"There are {len(parts):,} objectives, and hybridplug takes from 1 to "
                f"{MOST_OBJECTIVES}. Turn the others into limits."
            )
        if any(part.fits for part in parts):
            raise InputError(
                "A fit has one objective. To trade its misfit against another, return the sum of "
                "squares as an output, and give both to minimize."
            )
        return cls("maximize" if all(p.sign < 0 for p in parts) else "minimize", parts=tuple(parts))

    def of_outputs(self, objective: Any) -> Self:
        """From the argument `objective`: a name, a list of names, or a direction for each name."""
        if objective is None:
            return replace(self, output=None, parts=())
        names = list(objective) if isinstance(objective, Mapping | list | tuple) else [objective]
        if not (names and all(isinstance(name, str) and name for name in names)):
            raise InputError(
                "objective is the name of one of the function's outputs, a list of such names, or "
                f"a dict such as {{'lift': 'maximize', 'drag': 'minimize'}}; not {objective!r:.80}."
            )
        for name in (name for name in names if names.count(name) > 1):
            raise InputError(f"objective names {name!r} twice.")
        kinds = objective if isinstance(objective, Mapping) else {}
        parts = [replace(self, output=name, parts=()) for name in names]
        return self.of_all([p.turned(kinds[p.output]) if kinds else p for p in parts])

    def turned(self, direction: Any) -> Self:
        kind: Any = str(direction).strip().lower().replace("ise", "ize")
        if kind not in ("minimize", "maximize"):
            raise InputError(
                f"objective: {self.output!r} is to 'minimize' or to 'maximize', not {direction!r}."
            )
        if self.kind not in ("minimize", kind):
            raise InputError(
                f"{self.kind}() cannot {kind} {self.output!r}. Call minimize(), which follows the "
                "direction of each objective."
            )
        return replace(self, kind=kind)

    @cached_property
    def n_obj(self) -> int:
        return len(self.parts) or 1

    @cached_property
    def sign(self) -> float:
        """Of the first objective."""
        return self.parts[0].sign if self.parts else -1.0 if self.kind == "maximize" else 1.0

    @cached_property
    def signs(self) -> Array:
        return np.array([part.sign for part in self.parts or [self]])

    @cached_property
    def outputs(self) -> list[str]:
        """The names of the outputs that are optimised."""
        return [part.output for part in self.parts or [self] if part.output]

    @cached_property
    def directions(self) -> dict[str, str]:
        """Each of several objectives by name. Those of a pymoo problem are f0, f1 and so on."""
        return {part.output or f"f{i}": part.kind for i, part in enumerate(self.parts)}

    @cached_property
    def fits(self) -> bool:
        return self.kind == "least_squares"

    @cached_property
    def key(self) -> str:
        """Where a call's facts hold what is optimised."""
        return self.output or (RESIDUALS if self.fits else VALUE)

    def stand_in(self, what: Literal["sum of squares", "weighted residuals"]) -> str:
        """The key of what is left of residuals that are gone. It serves these weights only."""
        whose = (self.output or "all") + (f", formula {self.formula}" if self.formula else "")
        return f"{UNNAMED}{what} of {whose}, weights {self.checksum or 'none'}"

    def judge(self, facts: Facts) -> tuple[Any, int | None]:
        """The value to minimise, or an array of several; and the number of residuals."""
        if self.parts:
            return self._judge_each(facts), None
        if not self.fits:
            values = self._read(facts)
            if values.size != 1:
                raise UnusableValue(
                    f"{self._who} returned {values.size} values, where one objective was asked "
                    "for. Return a single number, give residuals to hybridplug.least_squares(), "
                    "or return a dict and name several of its outputs: objective=[...]."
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

    def put(self, facts: Facts, values: Array) -> None:
        """Enter each objective's value, in the user's sign."""
        if self.parts and not self.outputs:
            facts.put(VALUE, values)
        else:
            for part, value in zip(self.parts or [self], values, strict=True):
                facts.put(part.key, value)

    def _judge_each(self, facts: Facts) -> Array:
        if not self.outputs:
            if (values := self._read(facts).ravel()).size != self.n_obj:
                raise UnusableValue(f"It has {values.size} objectives, and not {self.n_obj}.")
            return self.signs * values
        missing = [name for name in self.outputs if name not in facts]
        if len(missing) == self.n_obj:
            raise missing_output(missing[0], facts)
        facts.lacks = str(missing_output(missing[0], facts)) if missing else None
        return np.array([np.nan if p.key in missing else p.judge(facts)[0] for p in self.parts])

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
                "weights, or of another output or formula."
            )
        if self.output:
            raise missing_output(self.output, facts)
        raise MissingOutput(f"It gave no {'residuals' if self.fits else 'value'} without a name.")


def missing_output(name: str, facts: Facts) -> MissingOutput:
    why = facts.derived.get(name) or unknown_name("output", name, facts.named())
    return MissingOutput(str(why))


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


def crc(data: Array | str) -> str:
    raw = data.encode(errors="replace") if isinstance(data, str) else data.astype("<f8").tobytes()
    return f"{zlib.crc32(raw):08x}"
