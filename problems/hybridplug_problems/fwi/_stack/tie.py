"""Compares the traces with the one that a well log predicts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve, hilbert

from hybridplug_problems.fwi._model.background import Background, mean_logs
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._stack.convolution import reflections
from hybridplug_problems.fwi._stack.pulse import Pulse

_LEAST_RMS = 0.012
_LEAST_CORRELATION = 0.6
_LONGEST = 20.0


@dataclass(frozen=True)
class Tie:
    """The traces look like the log's, `shift` seconds later and turned by `phase` degrees."""

    shift: float
    phase: float
    correlation: float


def synthetic(background: Background, pulse: Pulse) -> tuple[Array, Array] | None:
    """Times and the log's trace, or None if the background is too smooth or coarse to have one."""
    first, last = background.twt[[0, -1]]
    periods = (last - first) * pulse.peak_frequency
    if last - first > _LONGEST or not 4 < periods < background.twt.size / 3:
        return None
    edges = np.arange(first - pulse.step / 2, last + pulse.step, pulse.step)
    logs = mean_logs(background.twt, background.impedance, edges)
    trace = fftconvolve(reflections(logs), pulse.values)
    times = edges[1] + pulse.lags[0] + pulse.step * np.arange(trace.size)
    inside = (first <= times) & (times <= last)
    period = 1 / (pulse.peak_frequency * pulse.step)
    slow = gaussian_filter1d(logs, period) - gaussian_filter1d(logs, 3 * period)
    rms = trace[inside].std() / np.abs(pulse.values).max()
    return (times[inside], trace[inside]) if rms > max(_LEAST_RMS, slow.std() / 2) else None


def tie(
    log: tuple[Array, Array], traces: Sequence[tuple[Array, Array]], pulse: Pulse, reach: float
) -> Tie | None:
    """The best match within `reach` seconds, if it is better than chance would give."""
    best, step = None, pulse.step
    predicted = hilbert(log[1], 2 * log[1].size)[: log[1].size]
    for times, samples in traces:
        fine = np.arange(times[0], times[-1], step)
        observed = (
            np.sinc((fine[:, None] - times) / pulse.dt) @ samples if step < pulse.dt else samples
        )
        ones, whole = np.ones(observed.size), np.ones(predicted.size)
        overlap = fftconvolve(ones, whole)
        energies = fftconvolve(observed**2, whole) * fftconvolve(ones, log[1][::-1] ** 2)
        match = fftconvolve(observed, predicted[::-1].conj())
        match /= np.sqrt(np.maximum(energies, 1e-6 * energies.max()))
        shifts = times[0] - log[0][-1] + step * np.arange(match.size)
        allowed = (np.abs(shifts) <= reach) & (2 * overlap > min(ones.size, whole.size))
        trials = len(traces) * (1 + allowed.sum() * step * pulse.peak_frequency)
        chance = np.sqrt((math.log(trials) + 5) / (overlap * step * pulse.peak_frequency))
        strength = np.abs(match) * (
            allowed & (np.abs(match) > np.maximum(_LEAST_CORRELATION, chance))
        )
        at = int(strength.argmax())
        if strength[at] > (best.correlation if best else 0):
            offset = _vertex(np.abs(match[at - 1 : at + 2]))
            turn = np.angle(match[at + 1] / match[at]) * offset
            phase = math.degrees(np.angle(match[at] * np.exp(1j * turn)))
            best = Tie(float(shifts[at] + offset * step), phase, min(1.0, float(strength[at])))
    return best


def _vertex(three: Array) -> float:
    bend = three[0] - 2 * three[1] + three[2]
    return float(np.clip((three[0] - three[2]) / (2 * bend), -0.5, 0.5)) if bend < 0 else 0.0
