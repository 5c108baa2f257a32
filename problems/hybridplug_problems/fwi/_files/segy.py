"""Reads and writes SEG-Y, through segyio."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hybridplug import InputError
from hybridplug_problems.fwi._model.checks import Array

_DEAD, _IEEE = 2, 5


def is_segy(path: Path) -> bool:
    return path.suffix.lower() in (".sgy", ".segy", ".seg")


def indexes_of(path: Path, available: int, chosen: Sequence[int]) -> list[int]:
    for number in chosen:
        if not 1 <= number <= available:
            raise InputError(f"{path} holds traces 1 to {available}; there is no trace {number}.")
    return [number - 1 for number in chosen] or list(range(available))


def check_size(path: Path, values: int, most: int) -> None:
    if values > most:
        raise InputError(
            f"{path} holds {values:,} samples; at most {most:,} are read. "
            "Pick traces with --trace from SEG-Y, or save the ones that you need."
        )


def read_segy(
    path: Path, dt: float | None, chosen: Sequence[int], most: int
) -> tuple[Array, float, float]:
    segyio = _segyio()
    field = segyio.TraceField
    try:
        with segyio.open(str(path), ignore_geometry=True, endian=_byte_order(path)) as file:
            indexes = indexes_of(path, file.tracecount, chosen)
            check_size(path, len(indexes) * len(file.samples), most)
            traces = np.array([file.trace[index] for index in indexes], dtype=float)
            intervals, starts = {file.bin[segyio.BinField.Interval]}, set()
            for trace, header in zip(traces, (file.header[n] for n in indexes), strict=True):
                if header[field.TraceIdentificationCode] == _DEAD:
                    trace[:] = 0
                if not trace.any():
                    continue  # the header of a dead trace is often blank
                intervals.add(header[field.TRACE_SAMPLE_INTERVAL])
                scalar = header[field.ScalarTraceHeader] or 1  # a negative one divides
                factor = scalar if scalar > 0 else -1 / scalar
                starts.add(header[field.DelayRecordingTime] * factor / 1e3)
    except (OSError, RuntimeError, IndexError) as error:
        raise InputError(f"{path} cannot be read as SEG-Y: {error}") from None
    if not starts:
        raise InputError(f"Every trace that was read from {path} is dead.")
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


def write_like(
    source: Path, path: Path, chosen: Sequence[int], traces: Array, times: Array, title: str
) -> None:
    """Save traces under the headers of those `chosen` from `source`. A row of NaN is dead."""
    segyio = _segyio()
    field, spec = segyio.TraceField, segyio.spec()
    spec.format, spec.samples, spec.tracecount = _IEEE, 1e3 * times, len(traces)
    interval, first = round(1e6 * (times[1] - times[0])), round(1e3 * times[0], 4)
    # A first time that is no whole millisecond needs a divisor, which holds for all header times.
    divisor = next((d for d in (1, 10, 100) if abs(first * d - round(first * d)) < 1e-3), 100)
    while abs(first * divisor) > 32767 and divisor > 1:
        divisor //= 10
    axis = {
        field.TRACE_SAMPLE_COUNT: times.size,
        field.TRACE_SAMPLE_INTERVAL: interval,
        field.DelayRecordingTime: round(first * divisor),
        field.ScalarTraceHeader: -divisor if divisor > 1 else 1,
    }
    with (
        segyio.open(str(source), ignore_geometry=True, endian=_byte_order(source)) as old,
        segyio.create(str(path), spec) as new,
    ):
        new.text[0] = segyio.tools.create_text_header({1: title, 2: "Written by hybridplug fwi"})
        binary = segyio.BinField
        kept = (binary.JobID, binary.LineNumber, binary.SortingCode, binary.MeasurementSystem)
        new.bin.update({key: old.bin[key] for key in kept} | {binary.Interval: interval})
        for n, index in enumerate(indexes_of(source, old.tracecount, chosen)):
            dead = {field.TraceIdentificationCode: _DEAD} if np.isnan(traces[n, 0]) else {}
            new.header[n] = {**old.header[index], **axis, **dead}
            new.trace[n] = np.nan_to_num(traces[n]).astype(np.float32)


def _segyio() -> Any:
    try:
        import segyio
    except ImportError:
        raise InputError('SEG-Y needs segyio: in the clone, run pip install ".[segy]".') from None
    return segyio
