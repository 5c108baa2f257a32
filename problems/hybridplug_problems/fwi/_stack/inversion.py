"""Inverts a post-stack trace, or a line of them on workers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hybridplug import InputError
from hybridplug_problems.fwi._model.background import Background
from hybridplug_problems.fwi._model.checks import (
    Array,
    count,
    finite,
    positive,
    real_array,
    sign_of,
    window_of,
)
from hybridplug_problems.fwi._model.remarks import Remarks
from hybridplug_problems.fwi._model.wavelets import SampledWavelet, Wavelet
from hybridplug_problems.fwi._stack.choices import Choices
from hybridplug_problems.fwi._stack.result import StackInversion

if TYPE_CHECKING:
    from hybridplug_problems.fwi._stack.setting import Setting
    from hybridplug_problems.fwi._stack.tie import Live

MAX_VALUES = 50_000_000
MAX_WORKERS = 1024
MAX_NOISE = 10
LEAST_SAMPLES = 16
WIDE_BAND = 0.12
_POOR_FIT = 0.3
# A worker takes seconds to start, so it is given at least this many samples by default.
_SAMPLES_PER_WORKER = 30_000
_TRACES_PER_TASK = 4


class Stopped(KeyboardInterrupt):
    """Ctrl-C, with the traces that were finished."""

    def __init__(self, partial: StackInversion) -> None:
        self.partial = partial


def invert_stack(
    traces: ArrayLike,
    *,
    dt: float,
    start: float = 0.0,
    background: Background | None = None,
    background_error: float = 0.0,
    wavelet: Wavelet | None = None,
    gain: float | None = None,
    polarity: str | None = None,
    phase: float = 0.0,
    fit_phase: bool = False,
    noise: float | None = None,
    well_trace: int | None = None,
    window: Sequence[float] | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> StackInversion:
    """Impedance against two-way time, from one post-stack trace or from rows of them.

    A trace is `gain` times the wavelet, convolved with the reflection coefficients. A wavelet or
    gain that is not given is estimated. `noise` is the noise's RMS over that of the reflections.
    Without it, a log in the `background` is tied to the row `well_trace`, or else to the one that
    fits best, to measure it. `progress` is called with the traces done and to do.
    """
    from hybridplug_problems.fwi._stack.setting import calibrate, rms_ratio

    observed, axis = _checked(traces, dt, start, window, wavelet)
    if not 0 <= finite("The background's error", background_error) < 1:
        raise InputError("The background's error is a share from 0 to 1, such as 0.05 for 5%.")
    if not isinstance(background, Background | None):
        raise InputError("The background must be a hybridplug_problems.fwi.Background.")
    if noise is not None and not 0 <= finite("The noise", noise) <= MAX_NOISE:
        raise InputError(
            f"The noise is a share of the reflections' RMS, from 0 to {MAX_NOISE}, such as 0.05 "
            "for 5% or 1.3 for field data."
        )
    sign, phase = sign_of(polarity, gain), finite("The phase", phase)
    workers = None if workers is None else count("workers", workers, 1, MAX_WORKERS)
    live, skipped = _live(observed, axis)
    if well_trace is not None and count("well_trace", well_trace, 0, len(observed) - 1) in skipped:
        raise InputError(f"The well's trace cannot be tied: {skipped[well_trace]}.")
    notes, warnings = list(background.notes if background else ()), list[str]()
    if background is None:
        background = Background(axis[[0, -1]], [1, 1])
        warnings.append(
            "There is no background, so the impedance is relative to 1 and lacks its trend. "
            "A trace does not hold the trend: give --background."
        )
    elif not background_error:
        notes.append("The band takes the background's trend to be right; see --background-error.")
    choices = Choices(
        background, background_error, wavelet, gain, sign, phase, fit_phase, noise, well_trace
    )
    setting = calibrate(live, axis, choices, Remarks(notes, warnings))

    sections, pulse = np.full((4, *observed.shape), np.nan), setting.pulse
    found = StackInversion(
        twt=axis,
        impedance=sections[0],
        low=sections[1],
        high=sections[2],
        trend=np.exp(np.interp(axis, setting.trend.centres, setting.trend.logs)),
        observed=observed,
        modelled=sections[3],
        misfit=math.nan,
        wavelet=SampledWavelet(pulse.values, dt=pulse.step, start=pulse.lags[0]),
        gain=float(setting.gain),
        phase=float(setting.phase),
        shift=float(setting.shift),
        noise=rms_ratio(setting.spectra.noise),
        tie=setting.tie,
        skipped=skipped,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )
    waiting = set(live)
    try:
        for row, outcome in _outcomes(live, axis, setting, workers):
            if isinstance(outcome, str):
                skipped[row] = outcome
            else:
                sections[:, row] = outcome
            waiting.remove(row)
            if progress:
                progress(len(live) - len(waiting), len(live))
    except KeyboardInterrupt:
        skipped |= dict.fromkeys(waiting, "the run was interrupted")
        if len(skipped) == len(observed):
            raise
        raise Stopped(_judged(found, setting.least_noise)) from None
    return _judged(found, setting.least_noise)


def _checked(
    traces: ArrayLike,
    dt: float,
    start: float,
    window: Sequence[float] | None,
    wavelet: Wavelet | None,
) -> tuple[Array, Array]:
    """The traces and their times, within the window."""
    observed = np.atleast_2d(real_array("The traces", traces))
    if observed.ndim != 2:
        raise InputError(f"The traces must be rows of samples, not of shape {observed.shape}.")
    count("Traces × samples", observed.size, 1, MAX_VALUES)
    positive("The sample interval", dt)
    axis = finite("The time of the first sample", start) + dt * np.arange(
        observed.shape[1], dtype=float
    )
    kept = window_of(axis, window)
    if axis[kept].size < LEAST_SAMPLES:
        raise InputError(f"At least {LEAST_SAMPLES} samples are needed, not {axis[kept].size}.")
    if not isinstance(wavelet, Wavelet | None):
        raise InputError("The wavelet must be a Ricker or a SampledWavelet.")
    if wavelet:
        wavelet.check_interval(dt)
    elif dt > 0.1:
        raise InputError(
            f"The samples are {dt:g} s apart. Times are in seconds: name a column of milliseconds "
            "time_ms, or give --dt."
        )
    return observed[:, kept], axis[kept]


def _live(observed: Array, axis: Array) -> tuple[dict[int, Live], dict[int, str]]:
    """The traces that can be inverted, and what is wrong with the others."""
    live, skipped = {}, {}
    for row, trace in enumerate(observed):
        if not np.isfinite(trace).all():
            skipped[row] = "NaN or infinite samples"
        elif math.isclose(trace.min(), trace.max()):
            skipped[row] = "dead"
        else:
            kept = slice(_muted(trace), trace.size - _muted(trace[::-1]))
            kept = kept if trace[kept].size >= LEAST_SAMPLES else slice(None)
            live[row] = axis[kept], trace[kept]
    if not live:
        raise InputError(f"No trace can be inverted: {', '.join(sorted(set(skipped.values())))}.")
    return live, skipped


def _muted(trace: Array) -> int:
    """How many samples at the start were set to zero. A reflection does not begin abruptly."""
    first = int(np.flatnonzero(trace)[0])
    return first if first > 2 and abs(trace[first]) > 0.01 * np.abs(trace).max() else 0


def _outcomes(
    live: dict[int, Live], axis: Array, setting: Setting, workers: int | None
) -> Iterator[tuple[int, Array | str]]:
    import loky

    from hybridplug_problems.fwi._stack.profile import profiles

    rows = list(live.items())
    tasks = [rows[n : n + _TRACES_PER_TASK] for n in range(0, len(rows), _TRACES_PER_TASK)]
    worthwhile = len(rows) * axis.size // _SAMPLES_PER_WORKER
    workers = min(len(tasks), workers or min(loky.cpu_count(), worthwhile))
    if workers <= 1:
        for row in rows:
            yield from profiles([row], axis, setting)
        return
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = loky.ProcessPoolExecutor(
        workers, initializer=_leave_ctrl_c_to_the_parent, env=one_thread
    )
    try:
        for done in as_completed(pool.submit(profiles, task, axis, setting) for task in tasks):
            yield from done.result()
    finally:
        pool.shutdown(kill_workers=True)


def _leave_ctrl_c_to_the_parent() -> None:
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _judged(found: StackInversion, noise: float) -> StackInversion:
    done = [row for row in range(len(found.observed)) if row not in found.skipped]
    if not done:
        raise InputError(f"No trace could be inverted: {next(iter(found.skipped.values()))}.")
    observed, modelled = found.observed[done] / found.gain, found.modelled[done] / found.gain
    misfit = float(((observed - modelled) ** 2).sum() / (observed**2).sum())
    warnings = list(found.warnings)
    if misfit > noise + _POOR_FIT * (1 - noise):
        warnings.append(f"The result explains only {max(0, 1 - misfit):.0%} of the traces' energy.")
    reach = float(np.mean(np.log(found.high[done] / found.low[done]))) / 2
    if reach > WIDE_BAND:
        warnings.append(
            f"The impedance is uncertain: on average, the band reaches {reach:.0%} to each side."
        )
    return replace(
        found, misfit=misfit, warnings=tuple(warnings), skipped=dict(sorted(found.skipped.items()))
    )
