"""Splits the traces' spectrum into reflections and noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular, toeplitz
from scipy.optimize import minimize

from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._stack.pulse import Pulse

# No wavelet is known better than this, so noise is at least this share of the RMS.
LEAST_NOISE = 0.01
_STIFFNESS = 1.0
_MOST_ORDER = 60
# Field traces match their logs worst at low frequencies, which an inversion magnifies most. So
# noise that hides in the band has the reflections' colour while it is faint, and that of a random
# walk once it has this share of their energy.
_FIELD_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Spectra:
    variance: float
    """Of the innovations of log impedance from cell to cell."""
    memory: float
    """How much of its departure from the trend a cell hands to the next: 1 in blocky ground."""
    whitening: Array
    """Row n makes white noise of variance 1 from a sample and the n before it, latest first."""
    noise: float
    """The share of the traces' energy that is noise."""
    field: float
    """From 0 to 1: how far the noise is that of field data, which hides in the wavelet's band."""


def periodogram(traces: Sequence[Array], dt: float, samples: int) -> tuple[Array, Array]:
    """Frequencies, and the traces' mean power per sample at each. None is longer than `samples`."""
    size = 2 * math.ceil(samples / 2)
    power = np.zeros(size // 2 + 1)
    for trace in traces:
        inside = np.minimum(np.arange(trace.size), np.arange(trace.size)[::-1]) + 0.5
        taper = np.sin(np.pi / 2 * np.minimum(1, inside / max(8, 0.05 * trace.size))) ** 2
        power += np.abs(np.fft.rfft(trace * taper, size)) ** 2 / (taper @ taper)
    return np.arange(power.size, dtype=float) / (size * dt), power / len(traces)


def split(frequencies: Array, power: Array, pulse: Pulse, least_noise: float = 0.0) -> Spectra:
    """By Whittle's likelihood. Noise has a smooth spectrum, so it is judged from the flanks.

    What the flanks show may fall short of the share `least_noise`. The rest is in the band itself.
    """
    level = power.mean()
    floor = LEAST_NOISE**2 * level * 0.1 / (pulse.peak_frequency * pulse.dt)
    observed = power + floor
    # The parameters are the reflections' size and corner, then the noise at each knot, in logs.
    bend = 4 * np.sin(np.pi * frequencies * pulse.cell) ** 2
    response = pulse.power(frequencies) / 4
    place = np.log2(frequencies / pulse.peak_frequency + 0.25)
    knots = np.linspace(place[0], place[-1], max(3, round(2 * np.ptp(place))))
    basis = np.array([np.interp(place, knots, row) for row in np.eye(knots.size)])

    def parts(x: Array) -> tuple[Array, Array, Array]:
        colour = bend / (bend + np.exp(x[1]))
        return np.exp(x[0]) * response * colour, np.exp(x[2:] @ basis), colour

    def cost(x: Array) -> tuple[float, Array]:
        signal, noise, colour = parts(x)
        model, steps = signal + noise + floor, np.diff(x[2:])
        slope = (1 - observed / model) / model
        pull = -_STIFFNESS * np.diff(steps, prepend=0, append=0)
        gradient = np.r_[
            slope @ signal, -slope @ (signal * (1 - colour)), basis @ (slope * noise) + pull
        ]
        return (np.log(model) + observed / model).sum() + _STIFFNESS * steps @ steps / 2, gradient

    corner = 2 * math.log(2 * math.pi * pulse.peak_frequency * pulse.cell)
    size, quiet = math.log(level / response.mean()), math.log(np.quantile(observed, 0.25))
    limits = [(size - 6, size + 4), (corner - 8, corner + 0.5)]
    limits += [(math.log(floor) - 1, math.log(observed.max()))] * knots.size
    start = np.r_[size, corner - 3, np.full(knots.size, quiet)]
    x = minimize(cost, start, jac=True, bounds=limits, method="L-BFGS-B", tol=1e-6).x
    signal, noise, _ = parts(x)
    shown = float(noise.sum() / (signal + noise).sum())
    kept = min(1.0, (1 - least_noise) / (1 - shown))
    field = min(1.0, (1 - kept) / _FIELD_SHARE)
    red = (frequencies / pulse.peak_frequency + 0.1) ** -2
    hidden = red**field * signal ** (1 - field)
    noise += (1 - kept) * hidden * (signal @ signal) / (hidden @ signal)
    # (1 - a)² / a is the corner that was fitted.
    half = math.exp(x[1]) / 2
    memory = 1 + half - math.sqrt(half * (2 + half))
    order = min(
        _MOST_ORDER, frequencies.size // 2, math.ceil(1 / (pulse.peak_frequency * pulse.dt))
    )
    covariance = toeplitz(np.fft.irfft(noise + floor)[: order + 1])
    inverse = solve_triangular(np.linalg.cholesky(covariance), np.eye(order + 1), lower=True)
    whitening = np.array([np.roll(row[::-1], n + 1) for n, row in enumerate(inverse)])
    variance = kept * math.exp(x[0]) * memory
    return Spectra(variance, memory, whitening, max(shown, least_noise), field)
