"""Chooses the columns that place the rows and give their velocity, density and impedance."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridplug import InputError
from hybridplug.tables import Numbers
from hybridplug_problems.fwi._files.columns import (
    FITTING_UNITS,
    MEANS,
    METRES,
    ROLES,
    SECONDS,
    Column,
    Naming,
    Unit,
)
from hybridplug_problems.fwi._files.sheets import Sheet
from hybridplug_problems.fwi._model.checks import Array

LEAST_LOG_ROWS = 10
NULLS = (-999.25, -999, -9999, -9999.25, -99999, -999.99, -9999.99, -32767, -32768)
# No record is this many seconds long, and no rock this many km/s fast.
LONGEST, FASTEST = 20, 15
# A curve gives way to a rival if it has values in less than this share of the rival's rows.
_NEARLY_AS_FULL = 0.8
# The words for a role in a pick, and the roles of which only one can be used.
_ROLE_WORDS = {role: role for role in FITTING_UNITS} | {"sonic": "velocity", "owt": "time"}
_EXCLUSIVE = {"depth": "time", "time": "depth", "density": "impedance", "impedance": "density"}


@dataclass(frozen=True)
class Curves:
    table: Numbers
    """In a log, its nulls have become NaN."""
    is_log: bool
    """A log may have gaps, but a table of layers may not."""
    axis: Column
    speed: Column | None
    density: Column | None
    impedance: Column | None


def choose(
    sheet: Sheet, picks: Sequence[str], notes: list[str], *, background: bool, density: bool
) -> Curves:
    """`picks` are NAME or ROLE=NAME. A `background` prefers time, and needs no velocity then."""
    columns = _candidates(sheet, picks, background, density)
    order = ("time", "depth") if background else ("depth", "time")
    axes = [column for column in columns if column.kind in order]
    # A column "top" may hold the tops' names.
    axes.sort(key=lambda one: (one.index in sheet.table.faults, order.index(one.kind), one.rank))
    if not axes:
        raise _unusable(sheet, background)
    is_log = sheet.is_las or (len(sheet.table.values) >= LEAST_LOG_ROWS and not axes[0].edge)
    table = _downward(_without_nulls(sheet.table, columns) if is_log else sheet.table, axes)
    sheet = replace(sheet, table=table)

    def best(role: str) -> Column | None:
        rivals = [column for column in columns if ROLES[column.kind] == role]
        if is_log and role != "impedance":
            rivals = _of_rock(sheet, rivals, role, notes)
        return _best(sheet, rivals, role, notes)

    speed, impedance = best("velocity"), best("impedance")
    if speed and impedance:  # the one with many gaps gives way
        share, both = _NEARLY_AS_FULL if is_log else 1, _filled(table, speed, impedance)
        if background and axes[0].kind == "time" and both < share * _filled(table, impedance):
            speed = None if speed.naming != Naming.PICKED else speed
        elif is_log and both < share * _filled(table, speed) and impedance.naming != Naming.PICKED:
            impedance = None
    if speed and speed.kind == "slowness" and not speed.unit.measures:
        speed = _with_unit(table, speed, notes)
    heavy = None if impedance and background else best("density")
    needed = speed or (impedance if background else None)
    if needed and is_log:
        axes = _usable_axes(table, axes, needed, notes)
    if not needed or not axes or not (speed or axes[0].kind == "time"):
        raise _unusable(sheet, background)
    axis, impedance = axes[0], None if heavy else impedance
    if not sheet.is_las and axis.words in [one.words for one in axes[1:]]:
        raise InputError(f"{table.source} has two columns {axis.name!r}. Remove one.")
    if (is_log and table.header) or picks:
        for column in filter(None, (speed, impedance, heavy)):
            against = f", against {axis.name!r}" if column is needed else ""
            role = ROLES[column.kind]
            notes.append(f"The {role} is read from {column.name!r} in {table.source}{against}.")
    return Curves(table, is_log, axis, speed, heavy, impedance)


def named(sheet: Sheet, pick: str) -> list[Column]:
    """The columns that NAME or ROLE=NAME may mean. Case and unit need not be given."""
    name = pick.split("=", 1)[-1].strip().lower()
    exact = [one for one in sheet.columns if one.name.lower() == name]
    loose = re.compile(rf"{re.escape(name)}(:\d+)?\s*([(\[].*)?", re.IGNORECASE)
    return exact or [one for one in sheet.columns if name and loose.fullmatch(one.name)]


def seconds(column: Column, values: Array) -> Array:
    """Two-way times in seconds."""
    unit = column.unit.time or ("ms" if values.max() > LONGEST else "s")
    return values * SECONDS[unit] * (2 if column.one_way else 1)


def density_unit(typical: float) -> float:
    """What 1 g/cm³ is in the unit of a typical value: kg/m³, lb/ft³ or g/cm³."""
    return 1000 if typical > 300 else 62.428 if typical > 30 else 1


def _candidates(
    sheet: Sheet, picks: Sequence[str], background: bool, density: bool
) -> list[Column]:
    """The picks, and the columns that neither rival nor override them."""
    picked = [_pick(sheet, pick) for pick in picks]
    closed = set() if density else {"density"} if background else {"density", "impedance"}
    for column in picked:
        role = ROLES[column.kind]
        if role in closed:
            raise InputError(
                f"--curve picks {column.name!r} as the {role}, but another --curve or --density "
                "leaves no use for it."
            )
        closed |= {role, _EXCLUSIVE.get(role, role)}
    if background and "velocity" in closed:
        closed.add("impedance")
    others = [one for one in sheet.columns if all(one.index != pick.index for pick in picked)]
    return picked + [one for one in others if one.kind in ROLES and ROLES[one.kind] not in closed]


def _pick(sheet: Sheet, pick: str) -> Column:
    source, matches = sheet.table.source, named(sheet, pick)
    if len(matches) != 1:
        count = "several columns" if matches else "no column"
        raise InputError(f"{source} has {count} for --curve {pick}. Found {sheet.found}.")
    column = matches[0]
    word = pick.partition("=")[0].strip().lower() if "=" in pick else ""
    role = (
        _ROLE_WORDS.get(word) if word else ROLES.get(column.kind, ROLES.get(column.unit.measures))
    )
    if not role:
        raise InputError(
            f"--curve {pick} does not say what {column.name!r} is. Write ROLE=NAME, where ROLE is "
            f"one of {', '.join(_ROLE_WORDS)}."
        )
    if column.unit.measures not in FITTING_UNITS[role]:
        raise InputError(f"{source}: the unit of {column.name!r} is not one of {role}.")
    kind = column.kind if ROLES.get(column.kind) == role else role
    if role == "velocity" and (column.unit.measures or word) in ("slowness", "sonic"):
        kind = "slowness"
    return replace(column, kind=kind, naming=Naming.PICKED, one_way=column.one_way or word == "owt")


def _without_nulls(table: Numbers, columns: list[Column]) -> Numbers:
    """Headers often name another null than the one that the rows hold."""
    cleaned = table.values.copy()
    for column in columns:
        values = cleaned[:, column.index]
        null = np.isin(values, NULLS) | (np.abs(values) > 1e15)
        if column.kind in ("depth", "time"):  # these may pass through such a value, but not stay
            for value in (0, *np.negative(NULLS)):
                null |= (values == value) & ((values == value).sum() > 2)
        else:
            null |= (values <= 0) | np.isin(-values, NULLS)
        values[null] = np.nan
    return replace(table, values=cleaned)


def _downward(table: Numbers, axes: list[Column]) -> Numbers:
    """A depth below sea level may be counted upward, as an elevation is."""
    values = table.values.copy()
    depths = [one for one in axes if one.kind == "depth" and one.edge != "thickness"]
    others = [values[:, one.index] for one in depths if one.datum != "tvdss"]
    for places in (values[:, one.index] for one in depths if one.datum == "tvdss"):
        along = np.nansum(np.diff(places) * np.diff(others[0])) if others else 0
        places *= -1 if (along or np.nansum(places)) < 0 else 1
    return replace(table, values=values)


def _filled(table: Numbers, *columns: Column) -> int:
    """How many rows have a value in all of the columns."""
    return int((table.values[:, [one.index for one in columns]] >= 0).all(axis=1).sum())


def _typical(table: Numbers, column: Column) -> float:
    return float(np.nanmedian(table.values[:, column.index])) if _filled(table, column) else np.nan


def _metres_a_second(table: Numbers, speed: Column, assumed: str = "m") -> Array:
    length = speed.unit.length or ("km" if _typical(table, speed) < FASTEST else assumed)
    values = table.values[:, speed.index]
    scale = METRES[length] / SECONDS[speed.unit.time or "s"]
    return scale / values if speed.kind == "slowness" else scale * values


def _of_rock(sheet: Sheet, rivals: list[Column], role: str, notes: list[str]) -> list[Column]:
    """Those whose values a rock can have. A cable's speed or a correction is far too small."""
    table = sheet.table

    def is_odd(column: Column) -> bool:
        typical = _typical(table, column)
        if role == "density":
            return bool(typical > 0 and not 0.8 < typical / density_unit(typical) < 8)
        if not column.unit.measures:  # too large for km/s and too small for m/s, as a sonic is
            return sheet.is_las and column.kind == "velocity" and FASTEST < typical < 800
        return typical > 0 and not 200 < np.nanmedian(_metres_a_second(table, column)) < 9000

    # A table's only vp or density may be of anything, such as a laboratory's sample.
    alone = not sheet.is_las and len(rivals) == 1
    if alone and rivals[0].kind != "slowness" and rivals[0].naming < Naming.VAGUE:
        return rivals
    kept = [column for column in rivals if not is_odd(column)]
    if rivals and not kept:
        remark = (
            f"{table.source}: {rivals[0].name!r} is typically {_typical(table, rivals[0]):.4g}, "
            f"which is no rock's {role}, so it is not used. Check its unit."
        )
        if role == "velocity" or rivals[0].naming == Naming.PICKED:
            raise InputError(f"{remark} Found {sheet.found}.")
        notes.append(remark)
    return kept


def _best(sheet: Sheet, rivals: list[Column], role: str, notes: list[str]) -> Column | None:
    table = sheet.table
    filled = {one: _filled(table, one) for one in rivals}
    if role != "velocity" or any(filled.values()):
        rivals = [one for one in rivals if filled[one] or one.index in table.faults]

    def merit(column: Column) -> tuple[bool, bool, bool, Naming, bool]:
        sparse = filled[column] < _NEARLY_AS_FULL * max(filled.values())
        vague, sonic = column.naming == Naming.VAGUE, column.kind == "slowness"
        return column.kind in MEANS, vague, sparse, column.naming, sonic

    if len(rivals) < 2:
        return next(iter(rivals), None)
    best, *others = sorted(rivals, key=lambda column: (merit(column), -filled[column]))
    if not sheet.is_las and (merit(best), best.kind) == (merit(others[0]), others[0].kind):
        raise InputError(
            f"{table.source} gives the {best.kind} twice, as {best.name!r} and {others[0].name!r}. "
            f"Remove one, or pick one with --curve {role}=NAME."
        )
    notes.append(_preferred(table, best, others))
    return best


def _preferred(table: Numbers, best: Column, others: list[Column]) -> str:
    return (
        f"In {table.source}, {best.name!r} was preferred to "
        f"{', '.join(repr(one.name) for one in others)}. "
        f"--curve {ROLES[others[0].kind]}=NAME picks another."
    )


def _with_unit(table: Numbers, sonic: Column, notes: list[str]) -> Column:
    """Rock has 40 to 240 µs/ft, which is 130 to 790 µs/m. Where these overlap, nothing tells."""
    typical = float(np.nanmedian(table.column(sonic.index))) if _filled(table, sonic) else np.nan
    if not (40 <= typical < 130 or 240 < typical <= 790):
        raise InputError(
            f"{table.source} does not give the unit of {sonic.name!r}. Add it, as in DT (us/ft) "
            "in a table, or DT.US/F in a LAS log."
        )
    length = "ft" if typical < 130 else "m"
    notes.append(f"By its values, {sonic.name!r} in {table.source} is taken to be in us/{length}.")
    return replace(sonic, unit=Unit("slowness", length, "us"))


def _usable_axes(
    table: Numbers, axes: list[Column], needed: Column, notes: list[str]
) -> list[Column]:
    """A log's depths and times in their order, without nearly empty ones and mere clocks."""
    if not _filled(table, needed):
        table.column(needed.index)  # text is a better reason
        raise InputError(f"{table.source} has no values under {needed.name!r}.")
    filled = {one: _filled(table, one, needed) for one in axes}
    fullest = max(filled.values())
    # A time is worth more gaps than a vertical depth is, since nothing else places the log.
    shares = {"depth": _NEARLY_AS_FULL, "time": 0.25}
    kept = [
        one
        for one in axes
        if filled[one] >= shares[one.kind] * fullest or one.index in table.faults
    ]
    depth = next((one for one in kept if one.kind == "depth"), None)
    kept = [
        one
        for one in kept
        if one.naming < Naming.VAGUE or _is_travel_time(table, one, depth, needed)
    ]
    if kept and kept[0] is not axes[0]:
        notes.append(_preferred(table, kept[0], axes[: axes.index(kept[0])]))
    return kept


def _is_travel_time(table: Numbers, time: Column, depth: Column | None, speed: Column) -> bool:
    """Whether a column that is only called time fits the velocities, as a clock's does not."""
    rows = table.values[:, [time.index, (depth or time).index, speed.index]]
    known = np.flatnonzero(~np.isnan(rows).any(axis=1))
    if known.size < 2:
        return False
    known = known[np.argsort(rows[known, 1])]
    times, depths = seconds(time, rows[known, 0]), rows[known, 1]
    if depth is None or speed.kind not in ("velocity", "slowness"):
        return bool(times.max() <= LONGEST)
    speeds = _metres_a_second(table, speed, depth.unit.length or "m")[known]
    for length in [depth.unit.length] if depth.unit.length else ["m", "ft"]:
        steps = 2 * np.diff(depths, prepend=0) * METRES[length] / speeds
        # An integrated sonic fits too, but begins at 0 however deep the log does.
        if 0.75 < (times[-1] - times[0]) / steps[1:].sum() < 1.33 and times[0] >= steps[0] / 2:
            return True
    return False


def _unusable(sheet: Sheet, background: bool) -> InputError:
    kinds = {column.kind: column for column in sheet.columns}
    wrong = kinds.get("shear velocity") or kinds.get("other velocity")
    other = ", or twt and impedance" if background else ", or just those two columns with no header"
    problem = (
        " needs one column named top, depth, twt, thickness or bottom and one named "
        f"velocity, vp or DT{other}."
    )
    if sheet.is_las:
        problem = " needs a depth or a two-way time, and the sonic or velocity of P waves."
    if wrong and "velocity" not in map(ROLES.get, kinds):
        problem = (
            f": {wrong.name!r} is not the velocity of P waves within each layer ({wrong.kind}). "
            "Give that, as a column vp or DT."
        )
    return InputError(
        f"{sheet.table.source}{problem} Found {sheet.found}. "
        "To use another name, pick it, as in --curve velocity=NAME."
    )
