"""The forward model of a stack: primaries at normal incidence, convolved with the wavelet."""

from __future__ import annotations

import numpy as np

from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._stack.banded import gram
from hybridplug_problems.fwi._stack.pulse import Pulse

UNFILTERED = np.ones((1, 1))


class Convolution:
    """From reflection coefficients at the edges between cells to a trace's samples.

    The samples come out as `whiten` would filter them.
    """

    def __init__(self, pulse: Pulse, times: Array, edges: Array, whitening: Array) -> None:
        stride, cells = round(pulse.dt / pulse.step), round(pulse.cell / pulse.step)
        order = len(whitening) - 1
        # Zeros at both ends, for the lags beyond the wavelet.
        tables = np.zeros((order + 1, pulse.values.size + order * stride + 2))
        for delay, weights in enumerate(whitening.T):
            tables[:, 1 + delay * stride :][:, : pulse.values.size] += np.outer(
                weights, pulse.values
            )
        lags = np.round((times - edges[1]) / pulse.step).astype(np.intp) - pulse.first + 1
        width = min(edges.size - 2, tables.shape[1] // cells + 1)
        self.starts = np.clip(lags // cells - width + 1, 0, edges.size - 2 - width)
        self.columns = self.starts[:, None] + np.arange(width)
        at = np.clip(lags[:, None] - cells * self.columns, 0, tables.shape[1] - 1)
        self.rows = tables[np.minimum(np.arange(times.size), order)[:, None], at]
        self.size = edges.size - 1

    def __call__(self, reflections: Array) -> Array:
        return np.vecdot(self.rows, reflections[self.columns])

    def back(self, trace: Array) -> Array:
        """The transpose, as far as log impedance."""
        weights = (self.rows * trace[:, None]).ravel()
        steps = np.bincount(self.columns.ravel(), weights, self.size - 1)
        return -np.diff(steps, prepend=0, append=0) / 2

    def normal_matrix(self) -> Array:
        """The band of GᵀG, where G leads from log impedance to the trace."""
        return gram(-np.diff(self.rows, prepend=0, append=0) / 2, self.starts, self.size)


def reflections(logs: Array) -> Array:
    return np.tanh(np.diff(logs) / 2)


def whiten(trace: Array, whitening: Array) -> Array:
    order = len(whitening) - 1
    recent = np.lib.stride_tricks.sliding_window_view(np.pad(trace, (order, 0)), order + 1)
    return np.vecdot(recent[:, ::-1], whitening[np.minimum(np.arange(trace.size), order)])
