"""What all traces of a stack share: the wavelet, its gain and phase, the noise and the trend."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hybridplug import InputError
from hybridplug_problems.fwi._model.background import Background
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.remarks import Remarks
from hybridplug_problems.fwi._model.wavelets import Wavelet
from hybridplug_problems.fwi._stack.blocks import BlockJudge
from hybridplug_problems.fwi._stack.choices import Choices
from hybridplug_problems.fwi._stack.gain import Gain, Loudness, judge_gain, log_strength
from hybridplug_problems.fwi._stack.pulse import SLACK, Pulse, centre_of, estimate_wavelet, tabulate
from hybridplug_problems.fwi._stack.result import WellTie
from hybridplug_problems.fwi._stack.spectra import Spectra, periodogram, split
from hybridplug_problems.fwi._stack.tie import Live, synthetic
from hybridplug_problems.fwi._stack.trend import Trend, trend_of
from hybridplug_problems.fwi._stack.well import FIELD_CORRELATION, tie_well

MAX_CELLS = 50_000
# The standard error that an estimated wavelet adds to the detail's size, as a share of it.
_ESTIMATED_WAVELET = 0.25
_PROBES, _SPECTRA = 4, 200
_CLEAN = "A few interfaces explain the traces, which rules out the noise of field data."
_ASSUMED = (
    "That is assumed, as for field data, since only a tie to a log can measure it. If the traces "
    "are cleaner, as modelled ones are, give --noise."
)


@dataclass(frozen=True, eq=False)
class Setting:
    pulse: Pulse
    gain: float
    phase: float
    power: Array
    """The traces' periodogram, after division by the gain."""
    least_noise: float
    """The share of a trace's energy that is noise, even if its spectrum shows less."""
    spectra: Spectra
    trend: Trend
    detail_error: float
    shift: float
    tie: WellTie | None


def calibrate(
    traces: Mapping[int, Live], axis: Array, choices: Choices, remarks: Remarks
) -> Setting:
    dt, usual = float(axis[1] - axis[0]), _spread(_ordinary(traces), _SPECTRA)
    scale = max(np.abs(samples).max() for _, samples in usual.values())
    scaled = [samples / scale for _, samples in usual.values()]
    frequencies, power = periodogram(scaled, dt, axis.size)
    wavelet = choices.wavelet or estimate_wavelet(frequencies, power, dt)
    edges = _edges(axis, wavelet, choices)
    pulse = tabulate(wavelet, dt, choices.phase)
    shown = split(frequencies, power, pulse).noise
    _judge_wavelet(choices, pulse, centre_of(frequencies, power), shown, remarks)

    log, at = synthetic(choices.background, pulse), choices.well_trace
    if log is None and at is not None:
        raise InputError("The well's trace was given, but the background is no log to tie there.")
    near = usual if at is None else {at: traces[at]}
    well = log and tie_well(log, near, axis, pulse, choices, remarks)
    shift, sign = (well.shift, well.sign) if well else (0.0, choices.sign or 1)
    background = _placed(choices.background, shift, bool(well), axis, remarks)
    rms = scale * math.sqrt(np.mean([np.mean(one**2) for one in scaled]))
    loudness = Loudness(
        rms=rms,
        peak=scale * float(np.median([np.abs(one).max() for one in scaled])),
        wavelet=float(np.abs(pulse.values).max()),
        log=rms / well.loudness if well else log_strength(log, axis) if log else None,
    )

    def setting_with(noise: float, phase: float) -> tuple[Setting, Gain]:
        gain = judge_gain(choices.gain, sign, loudness, max(noise, shown))
        turned, own = tabulate(wavelet, dt, phase), power * (scale / gain.value) ** 2
        spectra = split(frequencies, own, pulse, noise)
        trend = trend_of(background, choices.background_error, edges, pulse, spectra)
        error = math.hypot(gain.error, 0 if choices.wavelet or well else _ESTIMATED_WAVELET)
        tie = well.tie if well else None
        setting = Setting(turned, gain.value, phase, own, noise, spectra, trend, error, shift, tie)
        return setting, gain

    judge: BlockJudge | None = None
    if choices.noise is not None:
        noise, source = choices.noise**2 / (1 + choices.noise**2), None
    elif well:
        noise, source = well.noise, "That follows from what the log does not explain."
    else:
        noise, source = 0.0, _CLEAN
    setting, gain = setting_with(noise, well.phase if well else choices.phase)
    if not well:
        probes = [(times, one / gain.value) for times, one in _spread(usual, _PROBES).values()]
        judge = BlockJudge(wavelet, choices, probes, dt, setting.spectra, setting.trend)
        if choices.noise is None and not judge.is_clean():
            # Contrasts of a guessed size deserve less trust, as if there were more noise.
            correlation = FIELD_CORRELATION / (1 + gain.error**2)
            setting, gain = setting_with(1 - correlation**2, choices.phase)
            judge, source = None, _ASSUMED
    _describe_noise(setting, choices.noise, source, remarks)
    (remarks.warnings if gain.doubtful else remarks.notes).extend(gain.remarks)
    if judge:
        phase = judge.choose_phase(remarks)
        return replace(setting, phase=phase, pulse=tabulate(wavelet, dt, phase))
    if choices.fit_phase and not (well and well.tie.matches):
        remarks.warnings.append(choices.phase_not_told)
    return setting


def rms_ratio(share: float) -> float:
    """Of noise to reflections, if this share of the energy is noise."""
    return math.sqrt(share / (1 - share))


def _describe_noise(
    setting: Setting, stated: float | None, source: str | None, remarks: Remarks
) -> None:
    noise = rms_ratio(setting.spectra.noise)
    if stated is not None:
        if noise < 1.5 * stated + 0.02:
            return
        source = f"Their spectrum shows that much, although {stated:g} was given."
    elif setting.tie and setting.spectra.noise > setting.least_noise:
        source = "Their spectrum shows that much, and the tie to the log shows no more."
    remarks.notes.append(
        f"The noise in the traces has {noise:.2g} times the RMS of their reflections. {source}"
    )


def _spread(traces: Mapping[int, Live], most: int) -> dict[int, Live]:
    rows, count = list(traces), min(most, len(traces))
    chosen = (rows[int((n + 0.5) * len(rows) / count)] for n in range(count))
    return {row: traces[row] for row in chosen}


def _ordinary(traces: Mapping[int, Live]) -> dict[int, Live]:
    """Without those that are so loud that they would speak for all."""
    peaks = {row: np.abs(samples).max() for row, (_, samples) in traces.items()}
    loud = (4 + SLACK) * np.median(list(peaks.values()))
    return {row: traces[row] for row, peak in peaks.items() if peak <= loud}


def _edges(axis: Array, wavelet: Wavelet, choices: Choices) -> Array:
    """Cells that reach as far beyond the trace as reflections are heard from, at any phase."""
    pulse = tabulate(wavelet, float(axis[1] - axis[0]), 45)
    first = math.floor(min(0, -pulse.lags[-1]) / pulse.cell + SLACK) - 1
    last = math.ceil((np.ptp(axis) + max(0, -pulse.lags[0])) / pulse.cell - SLACK) + 1
    if last - first > MAX_CELLS:
        raise InputError(
            f"The trace would take {last - first:,} cells; the limit is {MAX_CELLS:,}. Choose a "
            "window, and check that times are in seconds"
            + (" and the frequency in hertz." if choices.wavelet else ".")
        )
    return axis[0] + pulse.cell * np.arange(first, last + 1)


def _judge_wavelet(
    choices: Choices, pulse: Pulse, centre: float, noise: float, remarks: Remarks
) -> None:
    if choices.wavelet is None:
        remarks.notes.append(
            f"The wavelet was estimated from the traces' spectrum. Its mean frequency is "
            f"{pulse.peak_frequency:.3g} Hz."
        )
    elif not 0.8 < centre / pulse.peak_frequency < 1.35 or noise > 0.3:
        remarks.warnings.append(
            f"The wavelet may not suit the traces: its mean frequency is "
            f"{pulse.peak_frequency:.3g} Hz, theirs is {centre:.3g} Hz, and {noise:.0%} of their "
            "energy lies outside its band. Give no wavelet to have one estimated."
        )


def _placed(
    background: Background, shift: float, tied: bool, axis: Array, remarks: Remarks
) -> Background:
    if background.floating and not tied:
        remarks.warnings.append(
            f"The background begins below depth 0, so its first time, {background.twt[0]:.3f} s, "
            "is a guess. Give it with --background-start."
        )
    first, last = background.twt[[0, -1]] + shift
    covered = np.mean((first <= axis) & (axis <= last))
    if covered < 0.9:
        remarks.warnings.append(
            f"The background runs from {first:.3g} to {last:.3g} s, which covers {covered:.0%} of "
            "the trace. Elsewhere its nearest value is held, and the band is wider."
        )
    return Background(background.twt + shift, background.impedance)
