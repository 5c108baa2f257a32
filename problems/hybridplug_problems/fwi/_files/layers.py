"""Reads layer tables, velocity profiles and tables of bounds."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from hybridplug import InputError
from hybridplug_problems._tables import Numbers, read_numbers
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.layers import LayerBounds, Layers

_WORDS = {
    "thickness": {"thickness", "thick", "h", "dz", "厚度"},
    "bottom": {"bottom", "base"},
    "top": {"top", "顶深"},
    "depth": {"depth", "z", "tvd", "深度"},
    "velocity": {"velocity", "vel", "vp", "v", "c", "speed", "速度"},
}
_LOW = {"min", "low", "lower", "minimum"}
_HIGH = {"max", "high", "upper", "maximum"}
_LENGTH_UNITS = {"m": "m", "km": "km", "ft": "ft", "feet": "ft", "cm": "cm", "mm": "mm"}
_LEAST_PROFILE_ROWS = 10


def read_layers(path: Path) -> Layers:
    """Each row is a layer: its top (or thickness) and velocity. A profile is many thin layers."""
    table = read_numbers(path, blank=np.nan)
    roles = _roles(table, ["top", "velocity"])
    kind = next((role for role in ("top", "depth", "thickness", "bottom") if role in roles), None)
    if kind is None or "velocity" not in roles or max(map(roles.count, (kind, "velocity"))) > 1:
        raise InputError(
            f"{path} needs one column named top, depth, thickness or bottom and one named "
            f"velocity or vp, or just those two columns with no header. Found {_found(table)}."
        )
    across, speed = roles.index(kind), roles.index("velocity")
    _check_units(table, [across, speed])
    velocities, lengths = _column(table, speed), table.values[:, across]
    _refuse(table, speed, velocities <= 0, "a velocity must be above zero.")
    if kind in ("thickness", "bottom"):  # the last layer has no end, so its cell may be empty
        _refuse(table, across, np.isnan(lengths[:-1]), "a number is missing.")
        _refuse(table, across, lengths[:-1] < 0, f"a {kind} cannot be negative.")
        interfaces = lengths[:-1].cumsum() if kind == "thickness" else lengths[:-1]
        _refuse(table, across, np.diff(interfaces, prepend=0) < 0, "depths must increase downward.")
        return Layers(velocities, interfaces)
    depths = _column(table, across)
    steps = np.diff(depths, prepend=0)
    _refuse(table, across, steps < 0, "depths must increase downward from 0; layers cannot cross.")
    sampled = depths.size >= _LEAST_PROFILE_ROWS and np.allclose(steps[1:], steps[1], rtol=0.01)
    bottom = float(depths[-1]) if sampled and kind != "top" else None
    changes = np.flatnonzero(np.diff(velocities)) + 1
    return Layers(velocities[np.r_[0, changes]], depths[changes], bottom=bottom)


def read_bounds(path: Path) -> LayerBounds:
    """Each row is a layer: the range of its top and of its velocity. An empty max fixes it."""
    table = read_numbers(path, blank=np.nan)
    roles = _roles(table, ["top", "top", "velocity", "velocity"])
    tops = [n for n, role in enumerate(roles) if role in ("top", "depth")]
    speeds = [n for n, role in enumerate(roles) if role == "velocity"]
    if not (_is_range(table, tops) and _is_range(table, speeds)):
        raise InputError(
            f"{path} needs the columns top_min, top_max, velocity_min and velocity_max, or just "
            f"top or velocity for fixed values. Found {_found(table)}."
        )
    _check_units(table, tops + speeds)
    for column in tops:
        _refuse(table, column, table.values[:1, column] > 0, "the first layer's top is 0.")
    velocities, interfaces = _ranges(table, speeds, 0), _ranges(table, tops, 1)
    try:
        return LayerBounds(velocities, interfaces)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _is_range(table: Numbers, columns: list[int]) -> bool:
    """Two columns, or one that does not call itself a min or a max."""
    if len(columns) == 1:
        return not _words(table.header[columns[0]]) & (_LOW | _HIGH)
    return len(columns) == 2


def _ranges(table: Numbers, columns: list[int], skipped: int) -> list[list[float]]:
    if table.header and _words(table.header[columns[0]]) & _HIGH:
        columns = columns[::-1]
    low, high = table.values[:, columns[0]], table.values[:, columns[-1]]
    used = np.arange(low.size) >= skipped
    _refuse(table, columns[0], used & np.isnan(low), "a number is missing.")
    _refuse(table, columns[-1], used & (high < low), "the max is below the min.")
    return np.column_stack([low, np.fmax(low, high)])[skipped:].tolist()


def _words(name: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower()
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=min|max)", " ", spaced)))


def _roles(table: Numbers, unnamed: list[str]) -> list[str]:
    """What each column holds, by its name; by its place if there is no header."""
    if not table.header:
        return unnamed if table.values.shape[1] == len(unnamed) else []
    return [
        next((role for role, known in _WORDS.items() if known & _words(name)), "")
        for name in table.header
    ]


def _found(table: Numbers) -> str:
    if not table.header:
        return f"{table.values.shape[1]} unnamed column(s)"
    return f"{', '.join(map(repr, table.header))} in the row just above the numbers"


def _check_units(table: Numbers, columns: list[int]) -> None:
    names = [table.header[column] for column in columns] if table.header else []
    units = {_LENGTH_UNITS[word] for name in names for word in _words(name) & _LENGTH_UNITS.keys()}
    if len(units) > 1:
        raise InputError(
            f"{table.source} mixes {' and '.join(sorted(units))} in {', '.join(names)}. "
            "Depths and velocities must use one unit of length."
        )


def _column(table: Numbers, column: int) -> Array:
    _refuse(table, column, np.isnan(table.values[:, column]), "a number is missing.")
    return table.values[:, column]


def _refuse(table: Numbers, column: int, wrong: np.ndarray, message: str) -> None:
    if wrong.any():
        raise table.error(int(wrong.argmax()), column, message)
