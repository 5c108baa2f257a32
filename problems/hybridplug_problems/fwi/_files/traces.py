"""Reads traces and wavelets from text tables, .npy and SEG-Y."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hybridplug import InputError
from hybridplug_problems._tables import read_numbers
from hybridplug_problems.fwi._model.checks import Array, positive
from hybridplug_problems.fwi._model.survey import MAX_VALUES

# Times that were rounded for printing may be this far from even, as a share of the interval.
_JITTER = 0.05
_TIME_NAME = re.compile(r"(t|twt|sec|seconds|ms)(?![a-z]|_?[0-9])|time|时间", re.IGNORECASE)
_TIME_UNITS = {
    1e-3: re.compile(r"(?<![a-z])(ms|msecs?|millis\w*)(?![a-z])|毫秒", re.IGNORECASE),
    1e-6: re.compile(r"(?<![a-z])([uµμ]s|usecs?|micros\w*)(?![a-z])|微秒", re.IGNORECASE),
}


@dataclass(frozen=True)
class Recording:
    traces: Array
    dt: float
    start: float


def read_traces(
    path: Path,
    *,
    dt: float | None = None,
    start: float | None = None,
    assumed_dt: float | None = None,
    chosen: Sequence[int] = (),
) -> Recording:
    """`dt` and `start` replace the file's own; `assumed_dt` serves a file that has no times.

    `chosen` picks traces, counting from 1.
    """
    if not path.is_file():
        raise InputError(f"{path} is a folder." if path.is_dir() else f"There is no file {path}.")
    if dt is not None:
        positive("--dt", dt)
    if path.suffix.lower() in (".sgy", ".segy", ".seg"):
        traces, dt, first = _read_segy(path, dt, chosen)
    else:
        columns, dt, first = _read_columns(path, dt)
        traces = columns.T[_indexes(path, columns.shape[1], chosen)]
    dt = dt or assumed_dt
    if dt is None:
        raise InputError(
            f"{path} has no column of times, so give the sample interval in seconds with --dt."
        )
    return Recording(traces, dt, first if start is None else start)


def _read_columns(path: Path, dt: float | None) -> tuple[Array, float | None, float]:
    """A column for each trace, the sample interval if it is known, and the first time."""
    table = None if path.suffix.lower() == ".npy" else read_numbers(path)
    columns = table.values if table else _read_npy(path)
    names = table.header if table else ()
    at, name = next(((n, name) for n, name in enumerate(names) if _TIME_NAME.match(name)), (0, ""))

    def error_at(row: int, text: str) -> InputError:
        return (
            table.error(row, at, text) if table else InputError(f"{path}, sample {row + 1}: {text}")
        )

    if len(columns) < 2:
        raise InputError(
            f"{path} holds one sample, which is not a trace. Put each trace in a column."
        )
    # No trace rises at nearly every sample, so a first column that does is the time.
    rising = (columns[1:, 0] > columns[:-1, 0]).mean() > 0.9
    if columns.shape[1] == 1 or not (name or rising):
        return columns, dt, 0.0
    interval, name = _interval(columns[:, at], error_at), names[at] if names else ""
    dt = dt or interval * next((size for size, unit in _TIME_UNITS.items() if unit.search(name)), 1)
    return np.delete(columns, at, axis=1), dt, float(columns[0, at] / interval * dt)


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


def _indexes(path: Path, available: int, chosen: Sequence[int]) -> list[int]:
    for number in chosen:
        if not 1 <= number <= available:
            raise InputError(f"{path} holds traces 1 to {available}; there is no trace {number}.")
    return [number - 1 for number in chosen] or list(range(available))


def _check_size(path: Path, values: int) -> None:
    if values > MAX_VALUES:
        raise InputError(
            f"{path} holds {values:,} samples; at most {MAX_VALUES:,} are read. "
            "Pick traces with --trace from SEG-Y, or save the ones that you need."
        )


def _read_npy(path: Path) -> Array:
    """Time runs along the longer axis."""
    try:
        array = np.lib.format.open_memmap(path, mode="r")  # never unpickles
    except (ValueError, OSError, EOFError, SyntaxError) as error:
        raise InputError(f"{path} is not a .npy array of numbers: {error}") from None
    _check_size(path, array.size)
    shape = [size for size in array.shape if size != 1]
    if array.dtype.kind not in "iuf" or len(shape) not in (1, 2) or not array.size:
        raise InputError(
            f"{path} holds {array.dtype.name} values of shape {array.shape}; "
            "traces are real numbers in one or two dimensions."
        )
    columns = np.array(array, dtype=float).reshape(shape[0], -1)
    return columns if columns.shape[0] >= columns.shape[1] else columns.T


def _read_segy(path: Path, dt: float | None, chosen: Sequence[int]) -> tuple[Array, float, float]:
    try:
        import segyio
    except ImportError:
        raise InputError('SEG-Y needs segyio: in the clone, run pip install ".[segy]".') from None

    field = segyio.TraceField
    try:
        with segyio.open(str(path), ignore_geometry=True, endian=_byte_order(path)) as file:
            indexes = _indexes(path, file.tracecount, chosen)
            _check_size(path, len(indexes) * len(file.samples))
            traces = np.array([file.trace[index] for index in indexes], dtype=float)
            intervals, starts = {file.bin[segyio.BinField.Interval]}, set()
            for header in (file.header[index] for index in indexes):
                intervals.add(header[field.TRACE_SAMPLE_INTERVAL])
                scalar = header[field.ScalarTraceHeader] or 1  # a negative one divides
                factor = scalar if scalar > 0 else -1 / scalar
                starts.add(header[field.DelayRecordingTime] * factor / 1e3)
    except (OSError, RuntimeError, IndexError) as error:
        raise InputError(f"{path} cannot be read as SEG-Y: {error}") from None
    if len(starts) > 1:
        raise InputError(f"The traces of {path} begin at different times. Pick some with --trace.")
    if dt is None:
        microseconds = sorted({interval % 65536 for interval in intervals} - {0})
        if len(microseconds) != 1:
            stated = f"intervals of {microseconds} µs" if microseconds else "no sample interval"
            raise InputError(f"The headers of {path} give {stated}. Give it in seconds with --dt.")
        dt = microseconds[0] / 1e6
    return traces, dt, starts.pop()


def _byte_order(path: Path) -> str:
    """The order in which the binary header's format code is one that segyio knows."""
    with path.open("rb") as file:
        file.seek(3224)
        code = file.read(2)
    known = (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16)
    if len(code) == 2 and int.from_bytes(code, "big") in known:
        return "big"
    if len(code) == 2 and int.from_bytes(code, "little") in known:
        return "little"
    raise InputError(f"{path} cannot be read as SEG-Y: its header names no known sample format.")
