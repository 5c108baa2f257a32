"""The exact solution for layers, frequency by frequency.

Reflection coefficients are carried from each end of the model to the source. That is the
propagator-matrix solution in a form that cannot overflow, and it holds every multiple.

A discrete Fourier transform is periodic, so what arrives after its period would wrap around to
the start. The solution is therefore found for the field times exp(-σt), at frequencies
s = σ + iω, and the damping is undone on the trace.
"""

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fftpack import irfft

from hybridplug import InputError
from hybridplug_problems.fwi._engines.compiling import inlined, kernel
from hybridplug_problems.fwi._engines.engine import Engine
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.layers import LayerBounds
from hybridplug_problems.fwi._model.survey import Survey, forcing

MAX_TRANSFORM = 100_000_000
# What is left of a wave that wraps around. The period is at least twice the record, so undoing
# the damping magnifies rounding errors by at most the square root of its reciprocal.
_WRAP_AROUND = 1e-8
_VALUES_PER_BLOCK = 1 << 16

Spectrum = NDArray[np.complex128]


class Layered(Engine):
    def __init__(self, survey: Survey, bounds: LayerBounds, threads: int | None = None) -> None:
        super().__init__(survey, bounds, threads)
        wavelet, receivers = survey.wavelet, len(survey.receivers)
        # Solved on an axis fine enough for the wavelet, so that coarse samples are still exact.
        stride = math.ceil(2 * wavelet.band_limit * survey.dt)
        step = survey.dt / stride
        first = max(0, math.ceil((survey.start - wavelet.span[0]) / step))
        needed = first + stride * (survey.samples - 1) + 1
        # The whole wavelet is transformed even if it outlasts the record: a cut would ring.
        begin = survey.start - first * step
        pushed = math.ceil((wavelet.span[1] - begin) / step) + 1
        self._size = _fast_size(max(2 * needed, pushed))
        if self._size * receivers > MAX_TRANSFORM:
            raise InputError(
                f"The traces would take {self._size * receivers:,} points to model; the limit is "
                f"{MAX_TRANSFORM:,}. Check that times are in seconds and the frequency in hertz."
            )
        period = self._size * step
        self._damping = -math.log(_WRAP_AROUND) / period
        self._omega_step = 2 * math.pi / period
        frequencies = min(self._size // 2, math.ceil(wavelet.band_limit * period)) + 1
        s = self._damping + 1j * self._omega_step * np.arange(frequencies)
        elapsed = step * np.arange(max(2, pushed), dtype=float)
        damped = forcing(survey, begin + elapsed) * np.exp(-self._damping * elapsed)
        self._source_spectrum = np.fft.rfft(damped, self._size)[:frequencies] / (2 * s)
        self._kept = slice(first, needed, stride)
        self._undamp = np.exp(self._damping * step * np.arange(first, needed, stride))
        self._receivers = np.array(survey.receivers)
        self._order = np.argsort(self._receivers)
        self._block = max(1, _VALUES_PER_BLOCK // (self._size * receivers))
        self.seconds_per_model = 3e-9 * frequencies * (len(bounds.velocities) + 4 * receivers)

    def fill(
        self, velocities: Array, interfaces: Array, densities: Array | None, traces: Array
    ) -> None:
        impedances = velocities if densities is None else velocities * densities
        for start in range(0, len(traces), self._block):
            block = slice(start, start + self._block)
            out = traces[block]
            spectra = np.zeros((*out.shape[:2], self._size // 2 + 1), dtype=np.complex128)
            _respond(
                velocities[block],
                impedances[block],
                interfaces[block],
                float(self.survey.source),
                self._receivers,
                self._order,
                self.survey.surface == "free",
                (self._damping, self._omega_step),
                self._source_spectrum,
                spectra,
            )
            # FFTPACK's layout omits the first and last imaginary parts. It transforms in place and
            # keeps its plan, which halves the time that NumPy takes for one short trace.
            packed = spectra.view(np.float64)
            packed[..., 1] = packed[..., 0]
            damped = irfft(packed[..., 1:-1], overwrite_x=True)
            np.multiply(damped[..., self._kept], self._undamp, out=out)


def _fast_size(least: int) -> int:
    """The smallest length from `least` up that is a power of two times a small smooth number."""
    return min(odd << max(1, (-(-least // odd) - 1).bit_length()) for odd in (1, 3, 5, 9, 15))


@inlined
def _divide(a: complex, b: complex) -> complex:
    # Without the branches of a general complex division, so that the loop is vectorised.
    scale = 1 / (b.real * b.real + b.imag * b.imag)
    product = a * b.conjugate()
    return complex(product.real * scale, product.imag * scale)


@kernel
def _delay(seconds: float, axis: tuple[float, float], factor: Spectrum) -> None:
    """exp(-s × seconds) at each frequency. Each pass doubles the part that is filled."""
    factor[0] = math.exp(-axis[0] * seconds)
    turn, filled = cmath.exp(-1j * axis[1] * seconds), 1
    while filled < factor.size:
        rest = factor[filled:]
        for k in range(min(filled, rest.size)):
            rest[k] = factor[k] * turn
        turn, filled = turn * turn, 2 * filled


@kernel
def _scale(spectra: Spectrum, rows: NDArray[np.intp], factor: Spectrum) -> None:
    for row in rows:
        spectrum = spectra[row]
        for k in range(factor.size):
            spectrum[k] *= factor[k]


@kernel
def _sweep(
    velocities: Array,
    impedances: Array,
    interfaces: Array,
    receivers: Array,
    order: NDArray[np.intp],
    path: tuple[float, float],
    axis: tuple[float, float],
    echo: Spectrum,
    factor: Spectrum,
    spectra: Spectrum,
) -> None:
    """Walk along `path`, from one end to the source, past layers and receivers in the order given.

    `echo` is the wave that returns from behind, per wave sent there. A receiver's spectrum becomes
    its field per wave that the source sends toward it.
    """
    here, source = path
    crossed = passed = 0
    while True:
        to_interface = abs(interfaces[crossed] - here) if crossed < interfaces.size else np.inf
        to_receiver = abs(receivers[order[passed]] - here) if passed < order.size else np.inf
        done = crossed == interfaces.size and passed == order.size
        at_interface = not done and to_interface <= to_receiver
        there = (
            source if done else interfaces[crossed] if at_interface else receivers[order[passed]]
        )
        if there != here:
            _delay(abs(there - here) / velocities[crossed], axis, factor)
            for k in range(echo.size):
                echo[k] *= factor[k] * factor[k]
            _scale(spectra, order[:passed], factor)
            here = there
        if done:
            return
        if at_interface:
            behind, ahead = impedances[crossed], impedances[crossed + 1]
            reflection = (behind - ahead) / (behind + ahead)
            for k in range(echo.size):
                reverberation = _divide(1 + 0j, 1 + reflection * echo[k])
                factor[k] = (1 + reflection) * reverberation
                echo[k] = (reflection + echo[k]) * reverberation
            _scale(spectra, order[:passed], factor)
            crossed += 1
        else:
            spectrum = spectra[order[passed]]
            for k in range(echo.size):
                spectrum[k] = 1 + echo[k]
            passed += 1


@kernel
def _respond(
    velocities: Array,
    impedances: Array,
    interfaces: Array,
    source: float,
    receivers: Array,
    order: NDArray[np.intp],
    free_surface: bool,
    axis: tuple[float, float],
    source_spectrum: Spectrum,
    spectra: Spectrum,
) -> None:
    """The spectrum at each receiver of each model. `axis` is σ and the step in ω."""
    work: Any = np.empty((3, source_spectrum.size), dtype=np.complex128)
    above, below, factor = work[0], work[1], work[2]
    shallow = (receivers < source).sum()
    upper, lower = order[:shallow], order[shallow:][::-1].copy()
    for model in range(len(velocities)):
        v, hard, z, out = velocities[model], impedances[model], interfaces[model], spectra[model]
        layer = (z <= source).sum()
        above.fill(-1.0 if free_surface else 0.0)
        _sweep(v, hard, z[:layer], receivers, upper, (0.0, source), axis, above, factor, out)
        below.fill(0.0)
        deepest = max(source, receivers[order[-1]], z[-1] if z.size else 0.0)
        v_up, hard_up, z_up = v[::-1].copy(), hard[::-1].copy(), z[layer:][::-1].copy()
        _sweep(v_up, hard_up, z_up, receivers, lower, (deepest, source), axis, below, factor, out)
        slowness = 1 / v[layer]
        for k in range(factor.size):
            sent = _divide(source_spectrum[k] * slowness, 1 - above[k] * below[k])
            above[k], below[k] = sent * (1 + below[k]), sent * (1 + above[k])
        _scale(out, upper, above)
        _scale(out, lower, below)
