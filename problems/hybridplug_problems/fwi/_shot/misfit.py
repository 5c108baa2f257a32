"""How far modelled traces are from the observed ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybridplug import InputError
from hybridplug_problems.fwi._model.checks import Array, choice, real_array, sign_of, window_of
from hybridplug_problems.fwi._model.survey import Survey

MISFITS = ("l2", "envelope")


class Misfit:
    """Squared residual over the data's energy: 0 is a perfect fit, and 1 is that of silence.

    With `fit_gain`, each trace takes its own best factor, of the `polarity` given or of either
    sign, and counts equally. Otherwise the factor is `gain`, or 1.
    """

    def __init__(
        self,
        survey: Survey,
        observed: ArrayLike,
        *,
        kind: str = "l2",
        fit_gain: bool = False,
        window: Sequence[float] | None = None,
        gain: float | None = None,
        polarity: str | None = None,
    ) -> None:
        self.kind = choice("misfit", kind, MISFITS)
        self.fit_gain, self.sign = fit_gain, sign_of(polarity, gain)
        if fit_gain and gain is not None:
            raise InputError("Give the gain or have it fitted, not both.")
        self._gain = float(gain or self.sign or 1)
        self.options: dict[str, Any] = {"kind": kind, "fit_gain": fit_gain, "window": window}
        self.options |= {"gain": gain, "polarity": polarity}
        self.window = window_of(survey.times, window)
        self.heard = float(survey.times[self.window][-1] - np.mean(survey.wavelet.span))
        """The two-way time down to which reflections are fitted."""
        self.observed = _checked(survey, observed, self.window)
        target = self.observed[:, self.window]
        # Scaled to unit energy, by way of the peak so that no unit overflows when squared.
        over = 1 if fit_gain else None
        peak = np.abs(target).max(axis=over, keepdims=True)
        target = self._feature(target / peak)
        norm = np.sqrt((target**2).sum(axis=over, keepdims=True) * len(peak))
        self._target, self._unit = target / norm, peak * norm

    def __call__(self, traces: Array) -> Array:
        """The misfit of each model, from traces of shape (models, receivers, samples)."""
        residuals = self.residuals(traces).reshape(len(traces), -1)
        return np.vecdot(residuals, residuals)

    def residuals(self, traces: Array) -> Array:
        modelled = self._feature(traces[..., self.window])
        signed = self.kind != "envelope"
        if self.fit_gain:
            factor = _best_factor(modelled, self._target, self.sign if signed else None)
        else:
            factor = (self._gain if signed else abs(self._gain)) / self._unit
        return self._target - factor * modelled

    def gains(self, traces: Array) -> Array:
        """The factor that brings each modelled trace closest to its observed one."""
        if not self.fit_gain:
            return np.full(traces.shape[:-1], self._gain)
        observed = self.observed[:, self.window] / self._unit
        return (_best_factor(traces[..., self.window], observed, self.sign) * self._unit)[..., 0]

    def _feature(self, traces: Array) -> Array:
        return envelope(traces) if self.kind == "envelope" else traces


def envelope(traces: Array) -> Array:
    """The modulus of the analytic signal, padded so that the start does not leak into the end."""
    samples = traces.shape[-1]
    size = 1 << (samples + samples // 2).bit_length()
    quadrature = np.fft.irfft(-1j * np.fft.rfft(traces, size), size)[..., :samples]
    return np.sqrt(traces**2 + quadrature**2)


def _best_factor(modelled: Array, target: Array, sign: int | None) -> Array:
    energy = np.maximum(np.vecdot(modelled, modelled), np.finfo(float).tiny)
    factor = (np.vecdot(modelled, target) / energy)[..., None]
    return factor if sign is None else sign * np.maximum(sign * factor, 0)


def _checked(survey: Survey, observed: ArrayLike, window: slice) -> Array:
    traces = np.atleast_2d(real_array("The observed traces", observed))
    expected = (len(survey.receivers), survey.samples)
    if traces.shape != expected:
        raise InputError(
            f"The observed traces have shape {traces.shape}, but the survey's "
            f"(receivers, samples) are {expected}."
        )
    for number, trace in enumerate(traces[:, window], 1):
        bad = np.flatnonzero(~np.isfinite(trace))
        if bad.size:
            raise InputError(
                f"Trace {number} has {bad.size} NaN or infinite sample(s), the first at "
                f"{survey.times[window][bad[0]]:g} s. Fill them in, or window them out."
            )
        if trace.min() == trace.max():
            raise InputError(
                f"Trace {number} is dead: every sample to be fitted is {trace[0]:g}. "
                "Choose another trace, or fit other times."
            )
    return traces
