"""Reads models, backgrounds and tables of bounds."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hybridplug import InputError
from hybridplug.tables import Numbers
from hybridplug_problems.fwi._files import logs
from hybridplug_problems.fwi._files.columns import Column
from hybridplug_problems.fwi._files.curves import LEAST_LOG_ROWS
from hybridplug_problems.fwi._files.sheets import read_sheet
from hybridplug_problems.fwi._model.background import Background
from hybridplug_problems.fwi._model.checks import Array, choice, finite
from hybridplug_problems.fwi._model.density import RULES, gardner_under_water
from hybridplug_problems.fwi._model.layers import LayerBounds, Layers

_LOW = {"min", "low", "lower", "minimum"}
_HIGH = {"max", "high", "upper", "maximum"}
_AT_THE_SURFACE = 1600.0  # m/s, above a log that begins at depth
_IN_THE_SEA = 1500.0
_TIMED_WELL_ENOUGH = 0.02
_FOR_EVER = 1000.0


def read_layers(
    path: Path, notes: list[str] | None = None, *, density: bool = True, curves: Sequence[str] = ()
) -> Layers:
    """Each row is a layer, also in a profile or a log. `notes` gains what was assumed."""
    log = logs.read_log(
        path, [] if notes is None else notes, curves, background=False, density=density
    )
    velocities, depths = log.velocities, log.places
    assert velocities is not None
    if log.in_time:
        above = np.r_[velocities[0], velocities[:-1]]
        depths = np.cumsum(np.diff(depths, prepend=0) * above / 2)
    steps = np.diff(log.places)
    sampled = steps.size + 1 >= LEAST_LOG_ROWS and np.allclose(steps, steps[0], rtol=0.01)
    if notes is not None and depths.size > 1 and depths[0] > 2 * (depths[1] - depths[0]):
        notes.append(f"{path} begins at depth {depths[0]:g}. Its first row fills all above.")
    changed = np.diff(velocities) != 0
    if log.densities is not None:
        changed |= np.diff(log.densities) != 0
    kept = np.flatnonzero(np.r_[True, changed])
    return Layers(
        velocities[kept],
        depths[kept[1:]],
        bottom=float(depths[-1]) if sampled and not log.are_layers else None,
        densities=None if log.densities is None else log.densities[kept],
    )


def read_background(
    path: str | os.PathLike[str],
    *,
    start: float | None = None,
    density: str | None = None,
    curves: str | Sequence[str] = (),
) -> Background:
    """A background from a LAS log, or from a table in depth or in two-way time.

    `start` is the two-way time of the first row that has values. `density` is as in `simulate`.
    `curves` picks columns by name, as in `["DTCO", "density=RHOZ"]`.
    """
    notes: list[str] = []
    rule = None if density is None else choice("density", density, RULES)
    picks = [curves] if isinstance(curves, str) else curves
    log = logs.read_log(Path(path), notes, picks, background=True, density=rule in (None, "given"))
    twt, velocities = (log.places if log.in_time else _times(log)), log.velocities
    impedances = _impedances(log, rule, str(path), notes)
    floating = start is None and not log.in_time and not log.are_layers
    floating = floating and twt[0] > _TIMED_WELL_ENOUGH
    if start is not None:
        twt = twt - twt[0] + finite("The background's start", start)
    elif log.sea and not log.in_time:
        notes.append(
            f"The first time of {path} is estimated from sea level, through the "
            f"{(log.sea[1] - log.sea[0]) * log.metres:.0f} m of water that its header gives."
        )
    if log.are_layers:
        twt = np.r_[min(0, twt[0]), twt[1:].repeat(2), twt[-1] + _FOR_EVER]
        impedances = impedances.repeat(2)
        velocities = None if velocities is None else velocities.repeat(2)
    elif twt.size < LEAST_LOG_ROWS:
        notes.append(
            f"The rows of {path} are joined by straight lines. For layers, name the column top."
        )
    return Background(twt, impedances, velocity=velocities, floating=floating, notes=notes)


def _times(log: logs.Log) -> Array:
    assert log.velocities is not None
    depths, slowness = log.places, 1 / log.velocities
    if log.are_layers:
        return 2 * np.cumsum(np.diff(depths, prepend=0) * np.r_[slowness[0], slowness[:-1]])
    top = np.median(log.velocities[: 1 + depths.size // 50])
    above = 2 / (top + min(top, _AT_THE_SURFACE / log.metres))
    surface, floor = log.sea or (0.0, 0.0)
    steps = np.diff(depths, prepend=floor) * np.r_[above, (slowness[1:] + slowness[:-1]) / 2]
    return 2 * ((floor - surface) * log.metres / _IN_THE_SEA + np.cumsum(steps))


def _impedances(log: logs.Log, rule: str | None, source: str, notes: list[str]) -> Array:
    if log.impedances is not None:
        if rule not in (None, "given"):
            raise InputError(f"{source} gives the impedance itself, so density cannot be {rule}.")
        return log.impedances
    assert log.velocities is not None
    if rule == "given":
        raise InputError(f"{source} gives no densities.")
    if rule == "gardner":
        notes.append("The background's density follows Gardner's rule, in g/cm³.")
        return log.velocities * log.own_unit * gardner_under_water(log.velocities * log.metres)
    notes.append("The background's density was assumed to be constant, at 1.")
    return log.velocities * log.own_unit


def read_bounds(path: Path, *, density: bool = True) -> LayerBounds:
    """Each row is a layer: the range of its top and of its velocity. An empty max fixes it."""
    sheet = read_sheet(path, ("top min", "top max", "velocity min", "velocity max"))
    table, columns = sheet.table, sheet.columns
    tops = [one for one in columns if one.kind == "depth" and one.edge in ("top", "")]
    speeds = [column for column in columns if column.kind == "velocity"]
    if not (_is_range(tops) and _is_range(speeds)):
        raise InputError(
            f"{path} needs the columns top_min, top_max, velocity_min and velocity_max, or just "
            "top or velocity for fixed values. Tops are depths, and velocities are those of "
            f"P waves within each layer. Found {sheet.found}."
        )
    for column in tops:
        logs.refuse(
            table, column, table.column(column.index)[:1] > 0, "the first layer's top is 0."
        )
    velocities, interfaces = _ranges(table, speeds, 0), _ranges(table, tops, 1)
    _check_units(table, tops, speeds, np.max(interfaces, initial=0))
    heavy = [column for column in columns if column.kind == "density"]
    heavy = [one for one in heavy if density and not np.isnan(table.column(one.index)).all()]
    if len(heavy) > 1:
        raise InputError(
            f"{path} gives a range of densities, but each layer takes one fixed value."
        )
    densities = logs.positive_column(table, heavy[0]) if heavy else None
    try:
        return LayerBounds(velocities, interfaces, densities=densities)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _is_range(columns: list[Column]) -> bool:
    """Two columns, or one that does not call itself a min or a max."""
    return len(columns) == 2 or (len(columns) == 1 and not columns[0].words & (_LOW | _HIGH))


def _ranges(table: Numbers, columns: list[Column], skipped: int) -> list[list[float]]:
    if columns[0].words & _HIGH:
        columns = columns[::-1]
    low, high = table.column(columns[0].index), table.column(columns[-1].index)
    used = np.arange(low.size) >= skipped
    logs.refuse(table, columns[0], used & np.isnan(low), "a number is missing.")
    logs.refuse(table, columns[-1], used & (high < low), "the max is below the min.")
    return np.column_stack([low, np.fmax(low, high)])[skipped:].tolist()


def _check_units(table: Numbers, tops: list[Column], speeds: list[Column], deepest: float) -> None:
    units = {column.unit.length for column in tops + speeds if column.unit.length}
    if units == {"km"} and deepest > 100 and not any(column.unit.length for column in tops):
        units.add("m")
    if len(units) > 1:
        names = ", ".join(column.name for column in tops + speeds)
        raise InputError(
            f"{table.source} mixes {' and '.join(sorted(units))} in {names}. "
            "Depths and velocities must use one unit of length."
        )
