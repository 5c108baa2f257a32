"""The gain, which sets the size of every contrast: given, taken from a log, or guessed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hybridplug import InputError
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._stack.tie import Synthetic

# The RMS of the reflections under a wavelet of peak 1: usual in sediments, and the most possible.
_USUAL_RMS, _MOST_RMS, _LEAST_RMS = 0.05, 0.5, 5e-4
_USUAL_PEAK = 0.16
_GUESSED_ERROR, _LOGGED_ERROR = 0.6, 0.2


class Loudness(NamedTuple):
    rms: float
    peak: float
    """With `rms`, of the traces."""
    wavelet: float
    """Its peak."""
    log: float | None
    """The RMS of the trace that a log predicts at a gain of 1."""


class Gain(NamedTuple):
    value: float
    error: float
    """The standard error, as a share."""
    remarks: list[str]
    doubtful: bool


def log_strength(log: Synthetic, axis: Array) -> float:
    """Beside the traces, unless too little of the log lies there."""
    beside = log.at(axis)
    known = beside if np.isfinite(beside).mean() > 0.2 else log.at(log.times)
    return max(float(np.nanstd(known)), _LEAST_RMS)


def judge_gain(given: float | None, sign: int, loudness: Loudness, noise: float) -> Gain:
    """`noise` is a share of the traces' energy."""
    level, peak, logged = loudness.rms * math.sqrt(1 - noise), loudness.wavelet, loudness.log
    usual = max(level / _USUAL_RMS, loudness.peak * level / loudness.rms / _USUAL_PEAK) / peak
    if given is None and logged:
        note = "The gain makes the reflections as strong as the log's."
        return Gain(sign * level / logged, _LOGGED_ERROR, [note], False)
    if given is None:
        warning = (
            "The gain is unknown, so the size of every contrast is a guess: the reflections were "
            f"taken to have an RMS of {level / usual / peak:.2g}. Give --gain, or a log as the "
            "background."
        )
        return Gain(sign * usual, _GUESSED_ERROR, [warning], True)
    rms = level / abs(given) / peak
    claim = f"With a gain of {given:g}, the reflections have an RMS of {rms:.3g}"
    if not 1e-6 < rms <= _MOST_RMS:
        raise InputError(
            f"{claim}, which no ground gives. The gain is the amplitude of a reflection "
            f"coefficient of 1: about {usual:.2g} here. Leave it out to have it estimated."
        )
    warnings = []
    # A weak tie leaves open how much of the traces is reflections.
    if logged and not level / 2 < abs(given) * logged < 2 * loudness.rms:
        warnings.append(f"{claim}, but the log's have {logged / peak:.3g}. Check the gain.")
    elif not _LEAST_RMS < rms < _MOST_RMS / 2:
        warnings.append(f"{claim}, where {_USUAL_RMS} is usual. Check the gain.")
    return Gain(given, 0.0, warnings, True)
