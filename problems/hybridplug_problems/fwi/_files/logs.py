"""Reads a layer table, a velocity profile or a well log into rows of one convention."""

from __future__ import annotations

import io
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hybridplug import InputError
from hybridplug.tables import Numbers, read_named_columns, read_text
from hybridplug_problems.fwi._files.columns import METRES, SECONDS, Column, describe
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.density import gardner_under_water

LEAST_LOG_ROWS = 10
_NULLS = (-999.25, -999, -9999, -9999.25, -99999, -999.99)
_SPEEDS = ("velocity", "slowness", "rms velocity", "average velocity")
# No record is this many seconds long, and no rock this many km/s fast.
_LONGEST, _FASTEST = 20, 15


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


def read_log(
    path: Path, notes: list[str], *, background: bool = False, density: bool = True
) -> Log:
    """A `background` prefers time to depth, may hold only impedance, and is of real ground."""
    table = _read_las(path) if path.suffix.lower() == ".las" else read_named_columns(path)
    columns = columns_of(table, ["top", "velocity"])
    axis = _axis(table, columns, ("time", "depth") if background else ("depth", "time"))
    speed = next(filter(None, (only(table, columns, kind) for kind in _SPEEDS)), None)
    impedance = only(table, columns, "impedance")
    if axis is None or not (speed or (background and impedance and axis.kind == "time")):
        raise _unusable(table, columns, background)
    heavy = only(table, columns, "density") if density else None
    needed = impedance if background and impedance else speed
    assert needed is not None
    table = _top_down(_without_gaps(table, axis, needed), axis)
    places = _places(table, axis, notes)
    if "md" in axis.words:
        notes.append(f"{path} gives measured depth, which is taken to be vertical.")
    velocities, metres, own_unit = None, METRES[axis.length or "m"], 1.0
    if speed and (speed is needed or (table.column(speed.index) > 0).all()):
        metres, own_unit = _units(table, axis, speed, places.max(), background, notes)
        velocities = positive_column(table, speed)
        velocities = (1 / velocities if speed.kind == "slowness" else velocities) * own_unit
        own_unit = 1.0 if speed.kind == "slowness" else 1 / own_unit
        if speed.kind in _SPEEDS[2:]:
            places, velocities, table = _intervals(table, axis, speed, places, velocities, notes)
    densities = impedances = None
    if impedance and (background or (density and not heavy)):
        impedances = positive_column(table, impedance)
        densities = None if velocities is None else impedances / (velocities * own_unit)
    elif heavy and velocities is not None:
        densities = densities_of(table, heavy, velocities * metres, notes)
        impedances = None if densities is None else densities * velocities * own_unit
    are_layers = bool(axis.edge) or (speed is not None and speed.kind in _SPEEDS[2:])
    in_time = axis.kind == "time"
    return Log(places, in_time, are_layers, velocities, densities, impedances, metres, own_unit)


def columns_of(table: Numbers, unnamed: list[str]) -> list[Column]:
    """What each column holds, by its name; by its place if there are no names."""
    width = table.values.shape[1]
    if table.header == ("", *map(str, range(len(unnamed)))):  # as pandas writes an array
        return [describe(n, name) for n, name in enumerate(unnamed, 1)]
    names = table.header or (unnamed if width == len(unnamed) else [])
    return [describe(n, name) for n, name in enumerate(names)]


def only(table: Numbers, columns: list[Column], kind: str) -> Column | None:
    alike = [column for column in columns if column.kind == kind]
    if kind == "impedance":  # the band of a profile that was written here
        alike = [column for column in alike if not column.words & {"low", "high", "background"}]
    if len(alike) > 1:
        names = " and ".join(repr(column.name) for column in alike)
        raise InputError(f"{table.source} gives the {kind} twice, as {names}. Remove one.")
    return alike[0] if alike else None


def positive_column(table: Numbers, column: Column) -> Array:
    values = table.column(column.index)
    refuse(table, column, np.isnan(values), "a number is missing.")
    article = "an" if column.kind[0] in "ai" else "a"
    refuse(table, column, values <= 0, f"{article} {column.kind} must be above zero.")
    return values


def densities_of(table: Numbers, column: Column, speeds: Array, notes: list[str]) -> Array | None:
    """Gaps are filled by Gardner's rule from `speeds`, which are in m/s."""
    values = table.column(column.index)
    gaps = np.isnan(values) | np.isin(values, _NULLS)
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
    unit = 1000 if least > 300 else 62.428 if least > 30 else 1  # kg/m³, lb/ft³ or g/cm³
    return np.where(gaps, unit * gardner_under_water(speeds), values)


def found(table: Numbers) -> str:
    if not table.header:
        return f"{table.values.shape[1]} unnamed column(s)"
    return f"{', '.join(map(repr, table.header))} in the row just above the numbers"


def refuse(table: Numbers, column: Column, wrong: np.ndarray, message: str) -> None:
    if wrong.any():
        raise table.error(int(wrong.argmax()), column.index, message)


def _read_las(path: Path) -> Numbers:
    try:
        import lasio
    except ImportError:
        raise InputError('LAS logs need lasio: in the clone, run pip install ".[las]".') from None
    text, _ = read_text(path, lenient=True)
    try:
        las = lasio.read(io.StringIO(text), ignore_header_errors=True)
        curves = [curve for curve in las.curves if curve.data.dtype.kind == "f"]
        values = np.column_stack([curve.data for curve in curves])
    except Exception as error:  # noqa: BLE001 - lasio lets many kinds through
        raise InputError(f"{path} cannot be read as LAS: {str(error)[-200:]}") from None
    names = [f"{curve.original_mnemonic} ({curve.unit})".replace(" ()", "") for curve in curves]
    # Logs often hold a curve twice, from two runs or tools. The fuller one is used.
    filled, kinds = (values > 0).sum(axis=0), [describe(0, name).kind for name in names]
    for n, kind in enumerate(kinds):
        rivals = [m for m, other in enumerate(kinds) if other == kind]
        if kind not in ("depth", "time") and n != max(rivals, key=lambda m: filled[m]):
            names[n] = ""
    first = text[: text.upper().rfind("~A")].count("\n") + 2
    return Numbers(str(path), tuple(names), values, range(first, first + len(values)))


def _axis(table: Numbers, columns: list[Column], kinds: tuple[str, str]) -> Column | None:
    for kind in kinds:
        # A column "top" may hold the tops' names.
        alike = [column for column in columns if column.kind == kind]
        alike = [column for column in alike if column.index not in table.faults] or alike
        alike.sort(key=lambda column: column.rank)
        if len(alike) > 1 and alike[0].rank == alike[1].rank and alike[0].words == alike[1].words:
            raise InputError(f"{table.source} has two columns {alike[0].name!r}. Remove one.")
        if alike:
            return alike[0]
    return None


def _unusable(table: Numbers, columns: list[Column], background: bool) -> InputError:
    wrong = [column for column in columns if column.kind in ("shear velocity", "other velocity")]
    if wrong and not any(column.kind in _SPEEDS for column in columns):
        return InputError(
            f"{table.source}: {wrong[0].name!r} is not the velocity of P waves within each layer "
            f"({wrong[0].kind}). Give that, as a column vp."
        )
    other = ", or twt and impedance" if background else ", or just those two columns with no header"
    return InputError(
        f"{table.source} needs one column named top, depth, twt, thickness or bottom and one named "
        f"velocity or vp{other}. Found {found(table)}."
    )


def _rows(table: Numbers, rows: np.ndarray) -> Numbers:
    return replace(table, values=table.values[rows], lines=np.array(table.lines)[rows].tolist())


def _without_gaps(table: Numbers, axis: Column, needed: Column) -> Numbers:
    """A log may have gaps, but a table of layers may not."""
    if axis.edge or len(table.values) < LEAST_LOG_ROWS:
        return table
    values = table.column(needed.index)
    kept = np.flatnonzero(~(np.isnan(values) | np.isin(values, _NULLS)))
    if kept.size < 2:
        raise InputError(f"{table.source} has no values under {needed.name!r}.")
    return _rows(table, kept)


def _top_down(table: Numbers, axis: Column) -> Numbers:
    places = table.column(axis.index)
    if axis.edge == "thickness" or places.size < 2:
        return table
    if "tvdss" in axis.words and np.nansum(places) < 0:  # counted upward, as an elevation is
        table = replace(table, values=table.values.copy())
        table.values[:, axis.index] = places = -places
    if "tvdss" in axis.words and not axis.edge and (places >= 0).sum() > 1:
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
    unit = axis.time or ("ms" if values.max() > _LONGEST else "s")
    if unit == "ms" and not axis.time:
        notes.append(f"The times in {table.source} are taken to be milliseconds.")
    return values * SECONDS[unit] * (2 if axis.words & {"owt", "one"} else 1)


def _units(
    table: Numbers, axis: Column, speed: Column, deepest: float, real: bool, notes: list[str]
) -> tuple[float, float]:
    """The model's unit of length in metres, and the factor that brings velocities to it."""
    length, per = speed.length, SECONDS[speed.time or "s"] if speed.length else 1.0
    if speed.kind == "slowness" and not (speed.length and speed.time):
        raise InputError(
            f"{table.source} does not give the unit of {speed.name!r}. Add it, as in DT (us/ft)."
        )
    typical = np.median(table.column(speed.index))
    if length is None and typical < _FASTEST and real:
        length = "km"
    elif length is None and axis.length == "km" and typical > 20 * _FASTEST:
        length = "m"
    unit = axis.length or length or "m"
    if axis.kind == "time":
        unit = "ft" if length == "ft" and speed.kind != "slowness" else "m"
    elif axis.length is None and speed.kind == "slowness":
        unit = "m"  # µs/ft is usual in metric wells too
        notes.append(f"The depths in {table.source} are taken to be metres.")
    elif axis.length is None and length == "km":
        unit = "m" if deepest > (_FASTEST if real else 100) else "km"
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
