"""Checks of the numbers that describe an experiment."""

import math
from collections.abc import Iterable, Sequence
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
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not (whole and least <= value <= most):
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


def window_of(times: Array, window: Sequence[float] | None) -> slice:
    """The samples from the window's start to its end."""
    if window is None:
        return slice(0, times.size)
    limits = vector("The window", window)
    if limits.size != 2:
        raise InputError("The window must be two times: its start and its end.")
    slack = 1e-6 * np.ptp(times[:2])
    first, last = np.searchsorted(times, [limits[0] - slack, limits[1] + slack])
    if last - first < 2:
        raise InputError(
            f"The window from {limits[0]:g} to {limits[1]:g} s holds fewer than two samples of "
            f"the trace, which runs from {times[0]:g} to {times[-1]:g} s."
        )
    return slice(int(first), int(last))


def sign_of(polarity: str | None, gain: float | None) -> int | None:
    """1 for normal polarity, in which a rise of impedance gives the wavelet itself, or -1."""
    if gain is not None and finite("The gain", gain) == 0:
        raise InputError("The gain cannot be zero.")
    if polarity is None:
        return None
    if gain is not None:
        raise InputError("Give a gain or a polarity, not both: a negative gain reverses polarity.")
    return 1 if choice("polarity", polarity, ("normal", "reverse")) == "normal" else -1
