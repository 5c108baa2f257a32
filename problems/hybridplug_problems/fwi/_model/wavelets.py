"""Source wavelets, as smooth functions of time that both engines can sample anywhere."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hybridplug import InputError
from hybridplug_problems.fwi._model.checks import Array, finite, positive, vector

MAX_WAVELET_SAMPLES = 100_000
# A sinc of 16 samples each side under this Kaiser window is flat to 0.36 of the sampling rate,
# and under 1e-7 beyond 0.65 of it.
_SINC_REACH = 16
_KAISER_BETA = 14.0
_FAINTEST = 1e-4


class Wavelet:
    """A source function that is zero outside `span` and has nothing above `band_limit` hertz."""

    @property
    def span(self) -> tuple[float, float]:
        raise NotImplementedError

    @property
    def band_limit(self) -> float:
        raise NotImplementedError

    def __call__(self, times: ArrayLike) -> Array:
        raise NotImplementedError

    def derivative(self, times: ArrayLike) -> Array:
        t, h = np.asarray(times, dtype=float), 1e-3 / self.band_limit
        return (8 * (self(t + h) - self(t - h)) - (self(t + 2 * h) - self(t - 2 * h))) / (12 * h)

    def check_interval(self, dt: float) -> None:
        if dt * self.highest_frequency > 1:
            raise InputError(
                f"Samples {dt:g} s apart cannot hold a wavelet that reaches "
                f"{self.highest_frequency:.3g} Hz. Times are in seconds: name a column of "
                "milliseconds time_ms, or give --dt."
            )

    def sampled(self, step: float) -> tuple[Array, Array]:
        """Times that are multiples of `step`, and the values there, without the faintest ends."""
        first, last = self.span
        times = step * np.arange(math.floor(first / step), last / step + 1, dtype=float)
        values = self(times)
        live = np.flatnonzero(np.abs(values) >= _FAINTEST * np.abs(values).max())
        return times[live[0] : live[-1] + 1], values[live[0] : live[-1] + 1]

    @cached_property
    def highest_frequency(self) -> float:
        """The frequency under which 99.9% of the energy lies; it decides how fine a grid is."""
        step = 0.4 / self.band_limit
        samples = self(np.arange(*self.span, step))
        size = max(4096, 2 * samples.size)
        energy = np.cumsum(np.abs(np.fft.rfft(samples / np.abs(samples).max(), size)) ** 2)
        return max(1, int(np.searchsorted(energy, 0.999 * energy[-1]))) / (size * step)


@dataclass(frozen=True)
class Ricker(Wavelet):
    """A Ricker wavelet of peak `frequency` in hertz, centred at `delay` (default: one period)."""

    frequency: float
    _: KW_ONLY
    delay: float | None = None

    def __post_init__(self) -> None:
        positive("The wavelet's frequency", self.frequency)
        if self.delay is not None:
            finite("The wavelet's delay", self.delay)

    @property
    def _centre(self) -> float:
        return 1 / self.frequency if self.delay is None else self.delay

    @property
    def span(self) -> tuple[float, float]:
        reach = 1.7 / self.frequency  # 2e-11 of the peak
        return self._centre - reach, self._centre + reach

    @property
    def band_limit(self) -> float:
        return 5.5 * self.frequency  # 6e-12 of the peak

    def __call__(self, times: ArrayLike) -> Array:
        phase = (math.pi * self.frequency * (np.asarray(times, dtype=float) - self._centre)) ** 2
        return (1 - 2 * phase) * np.exp(-phase)


class SampledWavelet(Wavelet):
    """A wavelet given as samples `dt` apart, the first at `start`; interpolated by a sinc."""

    def __init__(self, samples: ArrayLike, *, dt: float, start: float = 0.0) -> None:
        values = vector("The wavelet's samples", samples)
        self._dt = positive("The wavelet's sample interval", dt)
        if not 2 <= values.size <= MAX_WAVELET_SAMPLES:
            raise InputError(
                f"A wavelet needs 2 to {MAX_WAVELET_SAMPLES:,} samples, not {values.size:,}."
            )
        live = np.flatnonzero(values)
        if not live.size:
            raise InputError("The wavelet is dead: every sample is zero.")
        self._samples = values[live[0] : live[-1] + 1]
        self._start = finite("The wavelet's start", start) + int(live[0]) * self._dt

    @property
    def span(self) -> tuple[float, float]:
        last = self._samples.size - 1 + _SINC_REACH
        return self._start - _SINC_REACH * self._dt, self._start + last * self._dt

    @property
    def band_limit(self) -> float:
        return 0.7 / self._dt

    def __call__(self, times: ArrayLike) -> Array:
        position = (np.asarray(times, dtype=float) - self._start) / self._dt
        before = np.floor(position).astype(np.int64)
        padded = np.pad(self._samples, 1)
        total = np.zeros_like(position)
        for shift in range(1 - _SINC_REACH, _SINC_REACH + 1):
            gap = position - (before + shift)
            window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(0, 1 - (gap / _SINC_REACH) ** 2)))
            total += padded.take(before + shift + 1, mode="clip") * np.sinc(gap) * window
        return total / np.i0(_KAISER_BETA)


def turned(wavelet: Wavelet, degrees: float | None) -> Wavelet:
    """With each of its waves cos(ωt) made cos(ωt + `degrees`)."""
    if not degrees:
        return wavelet
    step = 0.35 / min(wavelet.band_limit, 2 * wavelet.highest_frequency)
    times, values = wavelet.sampled(step)
    pad = 4 * times.size
    turn = np.exp(1j * math.radians(finite("The phase", degrees)))
    values = np.fft.irfft(np.fft.rfft(np.pad(values, pad)) * turn, times.size + 2 * pad)
    values[np.abs(values) < _FAINTEST * np.abs(values).max()] = 0
    return SampledWavelet(values, dt=step, start=times[0] - pad * step)
