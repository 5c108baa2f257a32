"""Reads what a simulator returns: numbers, missing values and further outputs."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._problem.points import Array

# An output with more numbers than this is a long vector, and longer text is cut.
MOST_VALUES, MOST_TEXT = 100, 10_000

RESIDUALS = ""
"""The name of the residuals among a call's vectors. No output can have it."""


@dataclass(frozen=True, eq=False)
class Details:
    """What a call gave besides its row of [f, g..., h...]."""

    outputs: dict[str, Any] = field(default_factory=dict)
    """Plain data, which is kept for every call."""
    vectors: dict[str, Array] = field(default_factory=dict)
    """Residuals and long outputs, which are kept while there is room."""
    sizes: tuple[int, int] | None = None
    """The numbers of inequalities and equalities, where only a call can tell them."""


class UnusableValue(InputError):
    """The objective returns the wrong kind of thing. No failure policy excuses that."""

    details: Details | None = None


class MissingOutput(UnusableValue):
    """A wrong name if no call has given the output yet; after that, a failed call."""


def numbers(value: Any, who: str) -> Array:
    """`value` as a flat array, with NaN for whatever is missing in it."""
    if isinstance(value, float):
        return np.array([value])
    if value is None:
        raise ValueError(f"{who.lower()} returned None")
    if (array := as_floats(value)) is None:
        kind = "a string" if isinstance(value, str) else f"a {type(value).__name__}"
        hint = " Or name the output to minimise: objective=..." if as_outputs(value) else ""
        raise UnusableValue(
            f"{who} returned {kind}, {value!r:.80}. It must be a real number.{hint}"
        )
    return array.ravel()


def as_floats(value: Any) -> Array | None:
    """A new array of `value`'s shape; None if it holds anything but real or missing numbers."""
    if _is_missing(value):
        return np.array(np.nan)
    try:
        if isinstance(value, np.ma.MaskedArray):
            data = as_floats(value.data)
            return None if data is None else np.where(np.ma.getmaskarray(value), np.nan, data)
        if isinstance(value, list | tuple) and not all(isinstance(v, float | int) for v in value):
            items = [as_floats(item) for item in value]
            return None if any(item is None for item in items) else np.array(items)
        array = np.asarray(value)
        if array.dtype.kind in "biuf":
            return array.astype(float)
        if array.dtype.kind != "O":
            return None
        return np.array(float(value)) if array.item(0) is value else as_floats(array.tolist())
    except (TypeError, ValueError, OverflowError, IndexError):
        return None


def as_outputs(value: Any) -> Mapping[Any, Any] | None:
    """`value` as outputs by name: a dict, a named tuple, a dataclass or a pandas row."""
    if isinstance(value, Mapping):
        return value
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return dict(zip(type(value).__match_args__, value, strict=True))  # type: ignore[attr-defined]
    if dataclasses.is_dataclass(value):
        return {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
    if type(value).__name__ == "Series" and all(isinstance(key, str) for key in value.index):
        return dict(value.items())
    return None


def details_of(outputs: Mapping[Any, Any]) -> Details:
    details = Details()
    for key, value in outputs.items():
        name = str(key) or "''"
        array = as_floats(value) if np.iterable(value) and not isinstance(value, str) else None
        if array is not None and array.size > MOST_VALUES:
            details.vectors[name] = array
        else:
            details.outputs[name] = _plain(value)
    return details


def _plain(value: Any, depth: int = 4) -> Any:
    if _is_missing(value):
        return None
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, bool | int | float | None):
        return value
    if depth and isinstance(value, Mapping | list | tuple) and len(value) <= MOST_VALUES:
        if isinstance(value, Mapping):
            return {str(key): _plain(item, depth - 1) for key, item in value.items()}
        return [_plain(item, depth - 1) for item in value]
    text = os.fspath(value) if isinstance(value, os.PathLike) else str(value)
    return text if len(text) <= MOST_TEXT else f"{text[:MOST_TEXT]}... (cut)"


def _is_missing(value: Any) -> bool:
    if isinstance(value, np.datetime64 | np.timedelta64):
        return bool(np.isnat(value))
    return value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType")
