"""Reads numbers in whatever form a user's libraries give them. A unit is never stripped."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.errors import InputError


def as_floats(value: Any) -> NDArray[np.float64] | None:
    """A new array of `value`'s shape; None if it holds anything but real or missing numbers."""
    array = as_numbers(value)
    return None if array is None or array.dtype.kind == "c" else array


def as_numbers(value: Any) -> NDArray[Any] | None:
    """Like `as_floats`, but complex numbers pass too."""
    try:
        return _converted(value)
    except Exception:  # noqa: BLE001 - each library refuses with errors of its own
        return None


def is_missing(value: Any) -> bool:
    if isinstance(value, np.datetime64 | np.timedelta64):
        return bool(np.isnat(value))
    return value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType")


def unit_in(value: Any) -> str | None:
    """The first unit in a quantity of pint, astropy or the like, or in a container of them."""
    if isinstance(value, float | int | str) and not hasattr(value, "__dict__"):
        return None
    if isinstance(value, Mapping):
        value = list(value.values())
    elif getattr(getattr(value, "dtype", None), "kind", "") == "O" and hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return next(filter(None, map(unit_in, value)), None)
    # xarray holds a quantity as its data. A unit that is mere text is a label, as on a column.
    for holder in (value, value.data if hasattr(value, "dims") else None):
        for unit in (getattr(holder, name, None) for name in ("units", "unit")):
            if not (unit is None or np.isscalar(unit) or hasattr(unit, "iloc")):
                return None if str(unit) in ("", "dimensionless") else str(unit)
    return None


def refuse_units(value: Any, what: str) -> None:
    if unit := unit_in(value):
        raise InputError(f"{what} has the unit {unit}. {WITHOUT_UNITS}")


WITHOUT_UNITS = (
    "hybridplug compares plain numbers and converts no units. Choose one unit, and give the number "
    "in it, as with q.m_as('mm') in pint or q.to_value('mm') in astropy."
)


def _converted(value: Any) -> NDArray[Any] | None:
    if isinstance(value, list | tuple):
        if not {*map(type, value)} <= {float, int}:
            items = [_converted(item) for item in value]
            return None if any(item is None for item in items) else np.array(items)
        return np.array(value, dtype=float)
    if type(value) is not np.ndarray:
        if is_missing(value):
            return np.array(np.nan)
        if unit_in(value):
            return None
        if isinstance(value, np.ma.MaskedArray):
            data = _converted(value.data)
            return None if data is None else np.where(np.ma.getmaskarray(value), np.nan, data)
        value = getattr(value, "magnitude", value) if hasattr(value, "m_as") else value
    try:
        array = np.asarray(value)
    except Exception:  # noqa: BLE001 - a tensor that tracks its gradient, or lies on a GPU
        return _converted(value.tolist())
    if array.dtype.kind in "biufc":
        return array.astype(complex if array.dtype.kind == "c" else float)
    if array.dtype.kind == "V" and not array.dtype.names:  # such as JAX's bfloat16
        return array.astype(float)
    if array.dtype.kind != "O":
        return None
    return np.array(float(value)) if array.item(0) is value else _converted(array.tolist())
