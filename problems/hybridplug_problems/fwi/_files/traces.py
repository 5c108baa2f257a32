"""Reads traces and wavelets from text tables, .npy and SEG-Y."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hybridplug import InputError
from hybridplug.tables import read_numbers
from hybridplug_problems.fwi._files.columns import SECONDS, unit_in
from hybridplug_problems.fwi._files.segy import check_size, indexes_of, is_segy, read_segy
from hybridplug_problems.fwi._model.checks import Array, positive
from hybridplug_problems.fwi._model.survey import MAX_VALUES

# Times that were rounded for printing may be this far from even, as a share of the interval.
_JITTER = 0.05
_TIME_NAME = re.compile(r"(t|twt|sec|seconds|ms)(?![a-z]|_?[0-9])|time|时间", re.IGNORECASE)
_INDEX_NAME = re.compile(
    r"|unnamed.*|index|idx|i|n|no\.?|nr|row|samples?([ _]?(no|number))?|序号", re.IGNORECASE
)
# No trace of this many samples rises at every one.
_LONGEST_RISE = 16


@dataclass(frozen=True)
class Recording:
    traces: Array
    dt: float
    start: float
    timed: bool
    """Whether the file, or whoever asked for it, gave the times."""


def read_traces(
    path: Path,
    *,
    dt: float | None = None,
    start: float | None = None,
    assumed_dt: float | None = None,
    chosen: Sequence[int] = (),
    most: int = MAX_VALUES,
) -> Recording:
    """`dt` and `start` replace the file's own; `assumed_dt` serves a file that has no times.

    `chosen` picks traces, counting from 1. `most` limits the samples that are read from SEG-Y.
    """
    if not path.is_file():
        raise InputError(f"{path} is a folder." if path.is_dir() else f"There is no file {path}.")
    if dt is not None:
        positive("--dt", dt)
    if is_segy(path):
        traces, dt, first = read_segy(path, dt, chosen, most)
    else:
        columns, dt, first = _read_columns(path, dt)
        traces = columns.T[indexes_of(path, columns.shape[1], chosen)]
    timed, dt = dt is not None, dt or assumed_dt
    if dt is None:
        raise InputError(
            f"{path} has no column of times, so give the sample interval in seconds with --dt."
        )
    return Recording(traces, dt, first if start is None else start, timed)


def _read_columns(path: Path, dt: float | None) -> tuple[Array, float | None, float]:
    """A column for each trace, the sample interval if it is known, and the first time."""
    table = None if path.suffix.lower() == ".npy" else read_numbers(path)
    columns = table.values if table else _read_npy(path)
    names = table.header if table else ()
    named = next((n for n, name in enumerate(names) if _TIME_NAME.match(name)), None)

    def error_at(row: int, text: str) -> InputError:
        return (
            table.error(row, at, text) if table else InputError(f"{path}, sample {row + 1}: {text}")
        )

    if len(columns) < 2:
        raise InputError(
            f"{path} holds one sample, which is not a trace. Put each trace in a column."
        )
    kept = [
        n for n in range(columns.shape[1]) if n == named or not _is_index(columns, names, n, named)
    ]
    if named is not None and kept == [named] != list(range(columns.shape[1])):
        raise InputError(f"{path} holds times and an index, but no column that could be a trace.")
    at = kept[0] if named is None else named
    # No trace rises at nearly every sample, so a first column that does is the time.
    rising = (columns[1:, at] > columns[:-1, at]).mean() > 0.9
    if len(kept) == 1 or (named is None and not rising):
        return columns[:, kept], dt, 0.0
    interval, name = _interval(columns[:, at], error_at), names[at] if names else ""
    dt = dt or interval * SECONDS[unit_in(name).time or "s"]
    kept.remove(at)
    return columns[:, kept], dt, float(columns[0, at] / interval * dt)


def _is_index(columns: Array, names: Sequence[str], n: int, time: int | None) -> bool:
    """Whether a column only counts the rows, or is a second axis beside the time."""
    steps = np.diff(columns[:, n])
    if not (steps > 0).all():
        return False
    called_so = bool(names and _INDEX_NAME.fullmatch(names[n]))
    if time is not None:
        return called_so or steps.size >= _LONGEST_RISE
    if n == columns.shape[1] - 1 or (columns[:, n] % 1).any():
        return False
    before_the_time = steps.size >= _LONGEST_RISE and (np.diff(columns[:, n + 1]) > 0).all()
    return bool(before_the_time or (called_so and (steps == 1).all()))


def _interval(times: Array, error_at: Callable[[int, str], InputError]) -> float:
    if not np.isfinite(times).all():
        raise error_at(int(np.isfinite(times).argmin()), "the time is NaN or infinite.")
    steps = np.diff(times)
    interval = (times[-1] - times[0]) / steps.size
    drift = np.abs(times - times[0] - interval * np.arange(times.size))
    if interval > 0 and drift.max() <= _JITTER * interval:
        return float(f"{interval:.12g}")
    usual = np.median(steps)
    if usual <= 0:
        raise error_at(int((steps > 0).argmin()) + 1, "times must rise from row to row.")
    row = int(np.abs(steps - usual).argmax()) + 1
    raise error_at(
        row,
        f"the sampling is uneven: time {times[row]:g} comes {steps[row - 1]:g} after the one "
        f"before, where the usual step is {usual:g}. Resample the trace evenly, or save its times "
        "with more digits.",
    )


def _read_npy(path: Path) -> Array:
    """Time runs along the longer axis."""
    try:
        array = np.lib.format.open_memmap(path, mode="r")  # never unpickles
    except (ValueError, OSError, EOFError, SyntaxError) as error:
        raise InputError(f"{path} is not a .npy array of numbers: {error}") from None
    check_size(path, array.size, MAX_VALUES)
    shape = [size for size in array.shape if size != 1]
    if array.dtype.kind not in "iuf" or len(shape) not in (1, 2) or not array.size:
        raise InputError(
            f"{path} holds {array.dtype.name} values of shape {array.shape}; "
            "traces are real numbers in one or two dimensions."
        )
    columns = np.array(array, dtype=float).reshape(shape[0], -1)
    return columns if columns.shape[0] >= columns.shape[1] else columns.T
