"""The wavelet of a stack, as a table that can be turned in phase, and its estimate from traces."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hybridplug import InputError
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.wavelets import SampledWavelet, Wavelet

# Cells in the wavelet's shortest period: up to twice this many, but at most two a sample.
_CELLS = 6
_TAIL = 1e-3
_MOST_CELLS = 400
# A ratio that should be whole, or at a limit, counts as such if rounding leaves it this near.
SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class Pulse:
    """A wavelet at the lags (`first` + n) × `step`, for traces `dt` apart over cells of `cell`."""

    values: Array
    first: int
    step: float
    dt: float
    cell: float
    peak_frequency: float
    bandwidth: float
    """In hertz: that of a flat spectrum whose traces would have as many independent values."""

    @property
    def lags(self) -> Array:
        return (self.first + np.arange(self.values.size, dtype=float)) * self.step

    def power(self, frequencies: Array) -> Array:
        """A trace's power per sample, over cells whose reflection coefficients have variance 1."""
        size = max(4096, 4 * self.values.size)
        spectrum = np.abs(np.fft.rfft(self.values, size) * self.step) ** 2
        power = np.interp(frequencies, np.fft.rfftfreq(size, self.step), spectrum)
        return power / (self.dt * self.cell)


class _Estimated(SampledWavelet):
    """A wavelet that the user did not give, and so cannot mend."""


def tabulate(wavelet: Wavelet, dt: float, phase: float = 0.0) -> Pulse:
    """`phase` is in degrees: cos(ωt) becomes cos(ωt + phase)."""
    cell = dt * 2.0 ** max(-1, math.floor(-math.log2(_CELLS * wavelet.highest_frequency * dt)))
    step, (begin, end) = min(cell, dt), wavelet.span
    first = math.floor((2 * begin - end) / step + SLACK)
    last = math.ceil((2 * end - begin) / step - SLACK)
    spectrum = np.fft.rfft(wavelet(np.arange(first, last) * step))
    values = np.fft.irfft(spectrum * np.exp(1j * math.radians(phase)), last - first)
    live = np.flatnonzero(np.abs(values) > _TAIL * np.abs(values).max())
    if np.ptp(live) * step > _MOST_CELLS * cell:
        if isinstance(wavelet, _Estimated):
            raise InputError(
                "The traces' spectrum gives no usable wavelet. Check that each trace runs down a "
                "column of the file and not along a row, or give --frequency."
            )
        raise InputError(
            f"The wavelet lasts {np.ptp(live) * step:.3g} s; the limit for its frequencies is "
            f"{_MOST_CELLS * cell:.3g} s. Taper its ends."
        )
    power = np.abs(spectrum) ** 2
    centre = float(np.fft.rfftfreq(last - first, step) @ power / power.sum())
    bandwidth = float(power.sum() ** 2 / (power @ power) / ((last - first) * step))
    kept = values[live[0] : live[-1] + 1]
    return Pulse(kept, first + int(live[0]), step, dt, cell, centre, bandwidth)


def centre_of(frequencies: Array, power: Array) -> float:
    """The mean frequency of what stands above the noise."""
    loud = np.maximum(power - 2 * np.median(power), 1e-9 * power)
    return float(frequencies @ loud / loud.sum())


def estimate_wavelet(frequencies: Array, power: Array, dt: float) -> SampledWavelet:
    """The zero-phase wavelet, of peak 1, that has the traces' smoothed spectrum less its floor."""
    centre = max(centre_of(frequencies, power), frequencies[2])
    correlation = np.fft.irfft(power)
    size = correlation.size
    lags = np.minimum(np.arange(size), size - np.arange(size)) * dt
    smooth = np.fft.rfft(correlation * _taper(lags * centre / 3)).real
    floor = 2 * np.quantile(smooth, 0.2)
    # What lies near 0 Hz has leaked there, and would pass for knowledge of the trend.
    low_cut = 1 - np.exp(-((frequencies / (0.3 * centre)) ** 2))
    amplitude = np.sqrt(np.maximum(smooth - min(floor, 0.05 * smooth.max()), 0)) * low_cut
    reach = min(size // 2 - 1, math.ceil(3 / (centre * dt)))
    taper = _taper(np.arange(-reach, reach + 1) / (reach + 1))
    samples = np.roll(np.fft.irfft(amplitude), reach)[: 2 * reach + 1] * taper
    samples -= taper * samples.sum() / taper.sum()
    return _Estimated(samples / samples.max(), dt=dt, start=-reach * dt)


def _taper(share: Array) -> Array:
    return np.cos(np.pi / 2 * np.minimum(np.abs(share), 1)) ** 2
