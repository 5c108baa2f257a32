"""Reads a layer table, a velocity profile or a well log into rows of one convention."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hybridplug import InputError
from hybridplug.tables import Numbers
from hybridplug_problems.fwi._files import curves
from hybridplug_problems.fwi._files.columns import MEANS, METRES, SECONDS, Column
from hybridplug_problems.fwi._files.curves import FASTEST, LONGEST, NULLS
from hybridplug_problems.fwi._files.sheets import read_sheet
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.density import gardner_under_water


@dataclass(frozen=True)
class Log:
    """Rows from the top down. Each is a layer from its place to the next, or else a sample."""

    places: Array
    """Depths, or two-way times in seconds if `in_time`."""
    in_time: bool
    are_layers: bool
    velocities: Array | None
    """In the depths' unit a second."""
    densities: Array | None
    impedances: Array | None
    """Where the file gives them or a density, in the file's own units."""
    metres: float
    """The depths' unit."""
    own_unit: float = 1.0
    """The factor from `velocities` back to the file's."""
    sea: tuple[float, float] | None = None
    """The depths of the sea's surface and floor, if a LAS header gives them."""


def read_log(
    path: Path, notes: list[str], picks: Sequence[str], *, background: bool, density: bool
) -> Log:
    """A `background` prefers time to depth, may hold only impedance, and is of real ground."""
    sheet = read_sheet(path)
    chosen = curves.choose(sheet, picks, notes, background=background, density=density)
    table, axis, speed, impedance = chosen.table, chosen.axis, chosen.speed, chosen.impedance
    if chosen.is_log:
        table = _without_gaps(table, axis, [one for one in (speed, impedance) if one], notes)
    table = _top_down(table, axis)
    places = _places(table, axis, notes)
    if axis.kind == "depth" and (axis.datum == "md" or (sheet.is_las and axis.datum == "depth")):
        notes.append(f"{path} gives measured depth, which is taken to be vertical.")
    velocities, metres, own_unit = None, METRES[axis.unit.length or "m"], 1.0
    if speed:
        metres, own_unit = _units(table, axis, speed, places.max(), background, notes)
        velocities = positive_column(table, speed)
        velocities = (1 / velocities if speed.kind == "slowness" else velocities) * own_unit
        own_unit = 1.0 if speed.kind == "slowness" else 1 / own_unit
        if speed.kind in MEANS:
            places, velocities, table = _intervals(table, axis, speed, places, velocities, notes)
    densities = impedances = sea = None
    if impedance:
        impedances = positive_column(table, impedance)
        densities = None if velocities is None else impedances / (velocities * own_unit)
    elif chosen.density and velocities is not None:
        densities = _densities(table, chosen.density, velocities * metres, notes)
        impedances = None if densities is None else densities * velocities * own_unit
    are_layers = bool(axis.edge) or (speed is not None and speed.kind in MEANS)
    in_time = axis.kind == "time"
    surface = 0.0 if axis.datum == "tvdss" else (sheet.elevation or 0.0) / metres
    if surface and not in_time:
        notes.append(
            f"The header of {path} puts the rig floor at an elevation of {surface:.5g} "
            f"{axis.unit.length or 'm'}. The depths are not shifted for that."
        )
    if sheet.water and 0 <= surface <= places[0] - sheet.water / metres:
        sea = surface, surface + sheet.water / metres
    return Log(
        places, in_time, are_layers, velocities, densities, impedances, metres, own_unit, sea
    )


def positive_column(table: Numbers, column: Column) -> Array:
    values = table.column(column.index)
    refuse(table, column, np.isnan(values), "a number is missing.")
    article = "an" if column.kind[0] in "ai" else "a"
    refuse(table, column, values <= 0, f"{article} {column.kind} must be above zero.")
    return values


def _densities(table: Numbers, column: Column, speeds: Array, notes: list[str]) -> Array | None:
    """Gaps are filled by Gardner's rule from `speeds`, which are in m/s."""
    values = table.column(column.index)
    gaps = np.isnan(values) | np.isin(values, NULLS)
    if gaps.all():
        return None
    refuse(table, column, ~gaps & (values <= 0), "a density must be above zero.")
    least = values[~gaps].min()
    refuse(table, column, values > 500 * least, f"this density and {least:g} differ in unit.")
    if gaps.any():
        notes.append(
            f"{table.source} has no density in {gaps.sum():,} of {gaps.size:,} rows. "
            "Gardner's rule fills them."
        )
    unit = curves.density_unit(np.median(values[~gaps]))
    return np.where(gaps, unit * gardner_under_water(speeds), values)


def refuse(table: Numbers, column: Column, wrong: np.ndarray, message: str) -> None:
    if wrong.any():
        raise table.error(int(wrong.argmax()), column.index, message)


def _rows(table: Numbers, rows: np.ndarray) -> Numbers:
    return replace(table, values=table.values[rows], lines=np.array(table.lines)[rows].tolist())


def _without_gaps(table: Numbers, axis: Column, needed: list[Column], notes: list[str]) -> Numbers:
    present = ~np.isnan([table.column(column.index) for column in needed]).any(axis=0)
    kept = present & (table.column(axis.index) >= 0)
    if kept.sum() < 2:
        raise InputError(
            f"{table.source} has fewer than two rows with a value under {needed[0].name!r} and a "
            f"{axis.kind} of 0 or more under {axis.name!r}."
        )
    if not kept.all():
        notes.append(
            f"{(~kept).sum():,} of the {kept.size:,} rows of {table.source} are passed over: they "
            f"lack a value, or lie above {axis.kind} 0."
        )
    return _rows(table, kept)


def _top_down(table: Numbers, axis: Column) -> Numbers:
    places = table.column(axis.index)
    if axis.edge == "thickness":
        return table
    if axis.datum == "tvdss" and not axis.edge and (places >= 0).sum() > 1:
        table, places = _rows(table, ~(places < 0)), places[~(places < 0)]
    steps = np.diff(places[~np.isnan(places)])
    upward = (steps < 0).sum() > (steps > 0).sum()
    return _rows(table, np.arange(places.size)[::-1]) if upward else table


def _places(table: Numbers, axis: Column, notes: list[str]) -> Array:
    values = table.column(axis.index)
    if axis.edge in ("thickness", "bottom"):  # the last layer has no end, so its cell may be empty
        values = values[:-1]
        refuse(table, axis, values < 0, f"a {axis.edge} cannot be negative.")
    refuse(table, axis, np.isnan(values), "a number is missing.")
    values = values.cumsum() if axis.edge == "thickness" else values
    message = f"{axis.kind}s must increase downward from 0; layers cannot cross."
    refuse(table, axis, np.diff(values, prepend=0) < 0, message)
    if axis.edge in ("thickness", "bottom"):
        values = np.r_[0, values]
    if axis.kind == "depth":
        return values
    if not axis.unit.time and values.max() > LONGEST:
        notes.append(f"The times in {table.source} are taken to be milliseconds.")
    return curves.seconds(axis, values)


def _units(
    table: Numbers, axis: Column, speed: Column, deepest: float, real: bool, notes: list[str]
) -> tuple[float, float]:
    """The model's unit of length in metres, and the factor that brings velocities to it."""
    length, per = speed.unit.length, SECONDS[speed.unit.time or "s"]
    typical = np.median(table.column(speed.index))
    if length is None and typical < FASTEST and real:
        length = "km"
    elif length is None and axis.unit.length == "km" and typical > 20 * FASTEST:
        length = "m"
    unit = axis.unit.length or length or "m"
    if axis.kind == "time":
        unit = "ft" if length == "ft" and speed.kind != "slowness" else "m"
    elif axis.unit.length is None and speed.kind == "slowness":
        unit = "m"  # µs/ft is usual in metric wells too
        notes.append(f"The depths in {table.source} are taken to be metres.")
    elif axis.unit.length is None and length == "km":
        unit = "m" if deepest > (FASTEST if real else 100) else "km"
        notes.append(
            f"The depths in {table.source} are taken to be in {unit}. If they are not, put their "
            "unit into the column's name."
        )
    factor = METRES[length or unit] / METRES[unit] / per
    if factor != 1 and speed.kind != "slowness" and not real:
        notes.append(f"The velocities in {table.source} were converted to {unit}/s.")
    return METRES[unit], factor


def _intervals(
    table: Numbers, axis: Column, speed: Column, times: Array, means: Array, notes: list[str]
) -> tuple[Array, Array, Numbers]:
    """Dix's rule: each row is a mean from time 0 down to its own time."""
    if axis.kind != "time" or axis.edge:
        raise InputError(
            f"{table.source}: {speed.name!r} is a mean over all that lies above, not a layer's "
            "own velocity. Give interval velocities, or give it against a column twt."
        )
    power = 2 if speed.kind == "rms velocity" else 1
    steps, kept = np.diff(times, prepend=0), times > 0
    sums = np.diff(times * means**power, prepend=0)
    impossible = kept & ((sums <= 0) | (steps <= 0))
    refuse(table, speed, impossible, f"no layer can give this {speed.kind} at this time.")
    if not kept.any():
        raise InputError(f"{table.source} has no row after time 0.")
    notes.append(f"{speed.name!r} in {table.source} was converted to interval velocities.")
    velocities = (sums[kept] / steps[kept]) ** (1 / power)
    return np.r_[0, times[kept][:-1]], velocities, _rows(table, kept)
