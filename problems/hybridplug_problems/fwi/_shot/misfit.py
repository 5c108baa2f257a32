"""How far modelled traces are from the observed ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybridplug import InputError
from hybridplug_problems.fwi._model.checks import Array, choice, real_array, vector
from hybridplug_problems.fwi._model.survey import Survey

MISFITS = ("l2", "envelope")


class Misfit:
    """Squared residual over the data's energy: 0 is a perfect fit, and 1 is that of silence.

    With `fit_gain`, each trace takes its own best factor, of either sign, and counts equally.
    """

    def __init__(
        self,
        survey: Survey,
        observed: ArrayLike,
        *,
        kind: str = "l2",
        fit_gain: bool = False,
        window: Sequence[float] | None = None,
    ) -> None:
        self.kind = choice("misfit", kind, MISFITS)
        self.fit_gain = fit_gain
        self.options: dict[str, Any] = {"kind": kind, "fit_gain": fit_gain, "window": window}
        self.window = _window(survey, window)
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
        factor = _best_factor(modelled, self._target) if self.fit_gain else 1 / self._unit
        return self._target - factor * modelled

    def gains(self, traces: Array) -> Array:
        """The factor that brings each modelled trace closest to its observed one."""
        if not self.fit_gain:
            return np.ones(traces.shape[:-1])
        observed = self.observed[:, self.window] / self._unit
        return (_best_factor(traces[..., self.window], observed) * self._unit)[..., 0]

    def _feature(self, traces: Array) -> Array:
        return envelope(traces) if self.kind == "envelope" else traces


def envelope(traces: Array) -> Array:
    """The modulus of the analytic signal, padded so that the start does not leak into the end."""
    samples = traces.shape[-1]
    size = 1 << (samples + samples // 2).bit_length()
    quadrature = np.fft.irfft(-1j * np.fft.rfft(traces, size), size)[..., :samples]
    return np.sqrt(traces**2 + quadrature**2)


def _best_factor(modelled: Array, target: Array) -> Array:
    energy = np.maximum(np.vecdot(modelled, modelled), np.finfo(float).tiny)
    return (np.vecdot(modelled, target) / energy)[..., None]


def _window(survey: Survey, window: Sequence[float] | None) -> slice:
    if window is None:
        return slice(0, survey.samples)
    limits = vector("The window", window)
    if limits.size != 2:
        raise InputError("The window must be two times: its start and its end.")
    slack = 1e-6 * survey.dt
    first, last = np.searchsorted(survey.times, [limits[0] - slack, limits[1] + slack])
    if last - first < 2:
        raise InputError(
            f"The window from {limits[0]:g} to {limits[1]:g} s holds fewer than two samples of "
            f"the trace, which runs from {survey.start:g} to {survey.end:g} s."
        )
    return slice(int(first), int(last))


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
                "Choose another trace or window."
            )
    return traces
