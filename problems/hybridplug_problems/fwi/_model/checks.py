"""Checks of the numbers that describe an experiment."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hybridplug import InputError

Array: TypeAlias = NDArray[np.float64]


def finite(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if finite(name, value) <= 0:
        raise InputError(f"{name} must be above zero, not {value:g}.")
    return float(value)


def count(name: str, value: Any, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def choice(name: str, value: Any, choices: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choices: {', '.join(choices)}.")
    return value


def real_array(name: str, values: Any) -> Array:
    """A float copy of `values`, which may hold NaN."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be real numbers in rows of one length.") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be real numbers, not {array.dtype.name} values.")
    return array.astype(np.float64)


def vector(name: str, values: Any) -> Array:
    """A read-only flat copy of one number or a list of finite numbers."""
    array = np.atleast_1d(real_array(name, values))
    if array.ndim != 1:
        raise InputError(f"{name} must be a flat list of numbers, not of shape {array.shape}.")
    bad = np.flatnonzero(~np.isfinite(array))
    if bad.size:
        raise InputError(f"{name} must be finite, but number {bad[0] + 1} is {array[bad[0]]}.")
    array.flags.writeable = False
    return array
