"""What all traces of a stack share: the wavelet, its gain and phase, the noise and the trend."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hybridplug import InputError
from hybridplug_problems.fwi._model.background import Background
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.wavelets import Wavelet
from hybridplug_problems.fwi._stack.phase import PhaseJudge
from hybridplug_problems.fwi._stack.pulse import SLACK, Pulse, centre_of, estimate_wavelet, tabulate
from hybridplug_problems.fwi._stack.spectra import Spectra, periodogram, split
from hybridplug_problems.fwi._stack.tie import Tie, synthetic, tie
from hybridplug_problems.fwi._stack.trend import Trend, trend_of

MAX_CELLS = 50_000
# The RMS of the reflections under a wavelet of peak 1: usual in sediments, and the most possible.
_USUAL_RMS, _MOST_RMS, _LEAST_RMS = 0.05, 0.5, 5e-4
_USUAL_PEAK = 0.16
# The standard error of the detail's size, as a share of it.
_GUESSED_GAIN, _LOGGED_GAIN, _ESTIMATED_WAVELET = 0.6, 0.2, 0.25
_PROBES, _SPECTRA = 4, 200

Live = tuple[Array, Array]
"""A trace's times and samples, less what is muted."""


@dataclass(frozen=True)
class Choices:
    """The arguments of `invert_stack` that describe the data."""

    background: Background
    background_error: float
    wavelet: Wavelet | None
    gain: float | None
    polarity: int | None
    phase: float
    fit_phase: bool


@dataclass(frozen=True, eq=False)
class Setting:
    pulse: Pulse
    gain: float
    phase: float
    power: Array
    """The traces' periodogram, after division by the gain."""
    spectra: Spectra
    trend: Trend
    detail_error: float
    shift: float


def calibrate(
    traces: Sequence[Live], axis: Array, choices: Choices, notes: list[str], warnings: list[str]
) -> Setting:
    dt, background = float(axis[1] - axis[0]), choices.background
    usual = _spread(_ordinary(traces), _SPECTRA)
    scale = max(np.abs(samples).max() for _, samples in usual)
    frequencies, power = periodogram([samples / scale for _, samples in usual], dt, axis.size)
    wavelet = choices.wavelet or estimate_wavelet(frequencies, power, dt)
    pulse = tabulate(wavelet, dt, choices.phase)
    edges = _edges(axis, tabulate(wavelet, dt, 45))
    noise = split(frequencies, power, pulse).noise
    _judge_wavelet(choices, pulse, centre_of(frequencies, power), noise, notes, warnings)

    log, match = synthetic(background, pulse), None
    if log:
        reach = math.inf if background.floating else 2 / pulse.peak_frequency
        match = tie(log, _spread(usual, 20), pulse, reach)
    background = _placed(background, match, axis, notes, warnings)
    level = scale * math.sqrt(
        np.mean([np.mean((one / scale) ** 2) for _, one in usual]) * (1 - noise)
    )
    loudest = float(np.median([np.abs(samples).max() for _, samples in usual]))
    shift = background.twt[0] - choices.background.twt[0]
    gain, gain_error = _gain(
        choices, pulse, (level, loudest), _log_rms(log, axis - shift), notes, warnings
    )
    if match and choices.gain is None and choices.polarity is None and abs(match.phase) > 90:
        gain = -gain
        notes.append("The log shows that the polarity is reversed.")
    power = power * (scale / gain) ** 2
    spectra = split(frequencies, power, pulse)
    trend = trend_of(background, choices.background_error, edges, pulse, spectra)
    error = math.hypot(gain_error, 0 if choices.wavelet else _ESTIMATED_WAVELET)

    probes = [(times, samples / gain) for times, samples in _spread(usual, _PROBES)]
    judge = PhaseJudge(wavelet, choices.phase, probes, dt, spectra, trend)
    tied = None if match is None else match.phase + 180 * (gain < 0)
    phase = judge.choose(tied, choices.fit_phase, notes, warnings)
    return Setting(tabulate(wavelet, dt, phase), gain, phase, power, spectra, trend, error, shift)


def _spread(traces: Sequence[Live], most: int) -> list[Live]:
    count = min(most, len(traces))
    return [traces[int((n + 0.5) * len(traces) / count)] for n in range(count)]


def _ordinary(traces: Sequence[Live]) -> list[Live]:
    """Without those that are so loud that they would speak for all."""
    peaks = np.array([np.abs(samples).max() for _, samples in traces])
    return [traces[n] for n in np.flatnonzero(peaks <= (4 + SLACK) * np.median(peaks)).tolist()]


def _edges(axis: Array, pulse: Pulse) -> Array:
    """Cells that reach as far beyond the trace as reflections are heard from."""
    first = math.floor(min(0, -pulse.lags[-1]) / pulse.cell + SLACK) - 1
    last = math.ceil((np.ptp(axis) + max(0, -pulse.lags[0])) / pulse.cell - SLACK) + 1
    if last - first > MAX_CELLS:
        raise InputError(
            f"The trace would take {last - first:,} cells; the limit is {MAX_CELLS:,}. Choose a "
            "window, and check that times are in seconds and the frequency in hertz."
        )
    return axis[0] + pulse.cell * np.arange(first, last + 1)


def _judge_wavelet(
    choices: Choices,
    pulse: Pulse,
    centre: float,
    noise: float,
    notes: list[str],
    warnings: list[str],
) -> None:
    if choices.wavelet is None:
        notes.append(
            f"The wavelet was estimated from the traces' spectrum. Its mean frequency is "
            f"{pulse.peak_frequency:.3g} Hz."
        )
    elif not 0.8 < centre / pulse.peak_frequency < 1.35 or noise > 0.3:
        warnings.append(
            f"The wavelet may not suit the traces: its mean frequency is "
            f"{pulse.peak_frequency:.3g} Hz, theirs is {centre:.3g} Hz, and {noise:.0%} of their "
            "energy was taken for noise. Give no wavelet to have one estimated."
        )


def _placed(
    background: Background, match: Tie | None, axis: Array, notes: list[str], warnings: list[str]
) -> Background:
    if background.floating and match:
        background = Background(background.twt + match.shift, background.impedance)
        notes.append(
            f"The log matches the traces best, with a correlation of {match.correlation:.2f}, if "
            f"it begins at {background.twt[0]:.3f} s. It was placed there."
        )
    elif background.floating:
        warnings.append(
            f"The background begins below depth 0, so its first time, {background.twt[0]:.3f} s, "
            "is a guess. Give it with --background-start."
        )
    first, last = background.twt[[0, -1]]
    covered = np.mean((first <= axis) & (axis <= last))
    if covered < 0.9:
        warnings.append(
            f"The background runs from {first:.3g} to {last:.3g} s, which covers {covered:.0%} of "
            "the trace. Elsewhere its nearest value is held, and the band is wider."
        )
    return background


def _log_rms(log: Live | None, axis: Array) -> float | None:
    if log is None:
        return None
    shared = (axis[0] <= log[0]) & (log[0] <= axis[-1])
    overlaps = shared.any() and np.ptp(log[0][shared]) > np.ptp(axis) / 2
    return max(float(log[1][shared if overlaps else slice(None)].std()), _LEAST_RMS)


def _gain(
    choices: Choices,
    pulse: Pulse,
    loudness: tuple[float, float],
    logged: float | None,
    notes: list[str],
    warnings: list[str],
) -> tuple[float, float]:
    """The gain, and its standard error as a share. `loudness` is the traces' RMS and peak."""
    peak, sign = np.abs(pulse.values).max(), choices.polarity or 1
    level, loudest = loudness
    usual = max(level / _USUAL_RMS, loudest / _USUAL_PEAK) / peak
    if choices.gain is None and logged:
        notes.append("The gain makes the reflections as strong as the log's.")
        return sign * level / logged, _LOGGED_GAIN
    if choices.gain is None:
        warnings.append(
            "The gain is unknown, so the size of every contrast is a guess: the reflections were "
            f"taken to have an RMS of {level / usual / peak:.2g}. Give --gain, or a log as the "
            "background."
        )
        return sign * usual, _GUESSED_GAIN
    rms = level / abs(choices.gain) / peak
    claim = f"With a gain of {choices.gain:g}, the reflections have an RMS of {rms:.3g}"
    if not 1e-6 < rms <= _MOST_RMS:
        raise InputError(
            f"{claim}, which no ground gives. The gain is the amplitude of a reflection "
            f"coefficient of 1: about {usual:.2g} here. Leave it out to have "
            "it estimated."
        )
    if logged and not 0.5 < rms * peak / logged < 2:
        warnings.append(f"{claim}, but the log's have {logged / peak:.3g}. Check the gain.")
    elif not _LEAST_RMS < rms < _MOST_RMS / 2:
        warnings.append(f"{claim}, where {_USUAL_RMS} is usual. Check the gain.")
    return choices.gain, 0.0
