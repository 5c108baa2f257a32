"""What a call gave, as it gave it. Nothing here depends on what is optimised."""

import cmath
import dataclasses
import os
import re
from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Integral, Number
from typing import Any, NamedTuple

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._base.numbers import WITHOUT_UNITS, as_numbers, is_missing, unit_in
from hybridplug._problem.points import Array

# An array with more numbers than this is a long vector, and longer text is cut.
MOST_VALUES, MOST_TEXT = 100, 10_000

UNNAMED = "::"
"""How the keys begin of numbers that the user gave no name."""
VALUE, RESIDUALS = f"{UNNAMED}value", f"{UNNAMED}residuals"
UNFINISHED = f"{UNNAMED}unfinished"
"""Marks the outputs of a call that failed before it gave them all."""

_COMPLEX = re.compile(r"\(?[-+.\deinfa]+j\)?")


class Sizes(NamedTuple):
    n_ieq: int
    n_eq: int
    n_residuals: int | None = None


@dataclass(eq=False, slots=True)
class Facts:
    outputs: dict[str, Any] = field(default_factory=dict)
    """Named outputs as plain data, without long vectors."""
    arrays: dict[str, Array] = field(default_factory=dict)
    """The long vectors, and the numbers without a name."""
    sizes: Sizes | None = None
    """Set when the call is judged, and never stored."""
    lacks: str | None = None
    """Likewise: which of several objectives it did not give, in words."""
    derived: dict[str, str | None] = field(default_factory=dict)
    """Likewise: the outputs that come from formulas, each with None or why it has no value."""

    def __contains__(self, name: object) -> bool:
        return name in self.arrays or name in self.outputs

    def __bool__(self) -> bool:
        return bool(self.outputs or self.arrays)

    @property
    def gave_nothing(self) -> bool:
        """A failure or a bare NaN says that a call has no value, whatever is asked of it."""
        bare = self.arrays.get(VALUE, self.arrays.get(RESIDUALS))
        if bare is None or not bare.size or cmath.isfinite(bare.item(0)):
            return UNFINISHED in self.arrays
        return not np.isfinite(bare).any()

    def mark_unfinished(self) -> None:
        self.arrays[UNFINISHED] = np.empty(0)

    def agrees(self, other: "Facts") -> bool:
        """Whether both can be of one call: they have something in common, and nothing apart."""
        own, theirs = self.outputs | self.arrays, other.outputs | other.arrays
        shared = own.keys() & theirs.keys()
        return bool(shared) and all(
            np.array_equal(own[k], theirs[k]) if k in self.arrays else str(own[k]) == str(theirs[k])
            for k in shared
        )

    def put(self, name: str, value: Any) -> None:
        """Keep anything at all: an output that nobody judges must never fail its call."""
        if name.startswith(UNNAMED):
            self.arrays[name] = numbers(value, "The objective", complex_too=True)
        elif type(value) in (float, np.float64):
            self.outputs[name] = float(value)
        else:
            try:
                array = None if isinstance(value, str | int) else as_numbers(value)
                if array is not None and array.size > MOST_VALUES:
                    self.arrays[name] = array
                else:
                    self.outputs[name] = _plain(value)
            except Exception:  # noqa: BLE001 - even its text may be out of reach
                self.outputs[name] = f"<{type(value).__name__}>"

    def numbers(self, name: str, who: str, complex_too: bool = False) -> Array:
        if (array := self.arrays.get(name)) is not None:
            return array if array.dtype.kind == "f" else numbers(array, who, complex_too)
        value = self.outputs[name]
        return numbers(np.nan if value is None else with_complex(value), who, complex_too)

    def named(self) -> dict[str, Any]:
        """All outputs, long ones included."""
        return self.outputs | {k: v for k, v in self.arrays.items() if not k.startswith(UNNAMED)}

    def copy(self) -> "Facts":
        return Facts(dict(self.outputs), dict(self.arrays), self.sizes, derived=self.derived)

    def drop(self, names: Iterable[str]) -> None:
        if gone := set(names):
            self.outputs = {name: one for name, one in self.outputs.items() if name not in gone}
            self.arrays = self.without(gone).arrays

    def without(self, names: Container[str]) -> "Facts":
        arrays = {name: array for name, array in self.arrays.items() if name not in names}
        return Facts(self.outputs, arrays, self.sizes, derived=self.derived)


class UnusableValue(InputError):
    """The objective returns the wrong kind of thing. No failure policy excuses that."""

    facts: Facts | None = None


class MissingOutput(UnusableValue):
    """A wrong name if no call has given the output yet; after that, a failed call."""


def numbers(value: Any, who: str, complex_too: bool = False) -> Array:
    """`value` as an array, with NaN for whatever is missing in it."""
    if type(value) in (float, np.float64):
        return np.array(value)
    if value is None:
        raise ValueError(f"{who.lower()} returned None")
    array = as_numbers(value)
    if array is not None and (complex_too or array.dtype.kind != "c"):
        return array
    if unit := unit_in(value):
        raise UnusableValue(f"{who} has the unit {unit}. {WITHOUT_UNITS}")
    kind = "a string" if isinstance(value, str) else f"a {type(value).__name__}"
    hint = " Or name the output to minimise: objective=..." if as_outputs(value) else ""
    if array is not None:
        kind, hint = "a complex value", " Take abs() or .real of it. Only a fit takes both parts."
    raise UnusableValue(f"{who} returned {kind}, {value!r:.80}. It must be a real number.{hint}")


def as_outputs(value: Any) -> Mapping[Any, Any] | None:
    """`value` as outputs by name: a dict, a named tuple, a dataclass or a pandas row."""
    if isinstance(value, Mapping):
        return value
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return dict(zip(type(value).__match_args__, value, strict=True))  # type: ignore[attr-defined]
    if dataclasses.is_dataclass(value):
        return {f.name: getattr(value, f.name, None) for f in dataclasses.fields(value)}
    if type(value).__name__ == "Series" and all(isinstance(key, str) for key in value.index):
        return dict(value.items())
    return None


def facts_of(outputs: Mapping[Any, Any]) -> Facts:
    facts = Facts()
    for key, value in outputs.items():
        name = str(key)
        facts.put(repr(name) if not name or name.startswith(UNNAMED) else name, value)
    return facts


def _plain(value: Any, depth: int = 4) -> Any:
    """What JSON can hold. A quantity becomes text, so that it keeps its unit."""
    if type(value) is np.ndarray and value.dtype.kind == "f" and value.size <= MOST_VALUES:
        return value.tolist()
    if is_missing(value):
        return None
    if isinstance(value, Mapping | list | tuple) or not unit_in(value):
        if hasattr(value, "m_as") or hasattr(value, "to_value"):  # a quantity without a unit
            value = as_numbers(value)
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, bool | None):
            return value
        if isinstance(value, Integral) and abs(int(value)) < 1e308:
            return int(value)
        if depth and isinstance(value, Mapping | list | tuple) and len(value) <= MOST_VALUES:
            if isinstance(value, Mapping):
                return {str(key): _plain(item, depth - 1) for key, item in value.items()}
            return [_plain(item, depth - 1) for item in value]
        numeric = depth and not isinstance(value, str | complex)
        if numeric and (array := as_numbers(value)) is not None and array.size <= MOST_VALUES:
            return array.item() if isinstance(value, Number) else _plain(array, depth)
    text = os.fspath(value) if isinstance(value, os.PathLike) else str(value)
    return text if len(text) <= MOST_TEXT else f"{text[:MOST_TEXT]}... (cut)"


def with_complex(value: Any) -> Any:
    """JSON has no complex numbers, so outputs hold them as the text that Python gives them."""
    if isinstance(value, list):
        return value if value and type(value[0]) is float else [*map(with_complex, value)]
    if isinstance(value, str) and _COMPLEX.fullmatch(value):
        with suppress(ValueError):  # a word of the same letters
            return complex(value)
    return value
