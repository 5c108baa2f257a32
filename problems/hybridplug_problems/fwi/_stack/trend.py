"""The background as a trend, and how firmly it holds the slow part of the impedance."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import gaussian_filter1d

from hybridplug_problems.fwi._model.background import Background, mean_logs
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._stack.pulse import SLACK, Pulse
from hybridplug_problems.fwi._stack.spectra import Spectra

_MOST_ANCHORS = 100
# In periods of the wavelet. What is finer comes from the trace, even if the background holds it.
_FINEST = 0.75
# Of a random walk's variance over one smoothing width, the share that a second smoothing moves.
_LEAK = 0.04
# How far log impedance may wander in a second, beyond the background's ends.
_WANDER = 0.25
_PASSES = 2
# The share of a gap's square that stays as variance once the gap has been filled.
_LEFT = 0.2
_WIDTHS_TRIED = 2 ** np.linspace(-1.5, 2, 36)[:, None]
# What a slope that the blocks lack costs a way of smoothing, against a bend of the same size.
_SLOPE_COST = 3e-4
# A way of smoothing that costs twice as much as another weighs 2 ** -_SHARPNESS as much.
_SHARPNESS = 8
# The steepest gradient that is usual, in log impedance a second.
_STEEPEST = 1.0
# A smaller bend of log impedance may be rounding.
_LEAST_BEND = 1e-6


@dataclass(frozen=True, eq=False)
class Trend:
    edges: Array
    """The two-way times between the cells."""
    logs: Array
    """Log impedance in each cell."""
    anchors: Array
    """Each row is a weighted sum over cells, in which the ground is within about 1 of `logs`."""
    doubt: Array
    """The variance of the trend's own error, which no trace can show."""
    width: float
    """Seconds: the trend says nothing of what is finer than this."""
    known: tuple[float, float]
    sharpness: float
    """The finest width that a trend may have, over its own: 1 for a log."""

    @property
    def cells(self) -> float:
        """The width, in cells."""
        return float(self.width / (self.edges[1] - self.edges[0]))

    @property
    def centres(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2


def trend_of(
    background: Background, error: float, edges: Array, pulse: Pulse, spectra: Spectra
) -> Trend:
    """`error` is the standard deviation of the background's log impedance."""
    cell, centres = pulse.cell, (edges[1:] + edges[:-1]) / 2
    finest, (first, last) = _FINEST / pulse.peak_frequency, background.twt[[0, -1]]
    # The background's own stretch around the trace, or its nearer end if the two do not meet.
    begin = max(first, min(edges[0], last) - 4 * finest)
    end = min(last, max(edges[-1], first) + 4 * finest)
    own = begin + cell * np.arange(max(3, round((end - begin) / cell + SLACK) + 1))
    raw = mean_logs(background.twt, background.impedance, own)
    width = min(_width(raw, cell, finest, spectra), np.ptp(edges) / 2)
    lacking = math.sqrt(max(0, finest**2 - width**2))
    smooth = gaussian_filter1d(raw, lacking / cell) if lacking > cell else raw
    width = max(width, finest)

    count = min(_MOST_ANCHORS, math.ceil(np.ptp(edges) / (1.5 * width)))
    places = edges[0] + np.ptp(edges) * (np.arange(count) + 0.5) / count
    weights = np.exp(-np.minimum(((centres - places[:, None]) / width) ** 2 / 2, 100))
    weights /= weights.sum(axis=1, keepdims=True)
    doubt = error**2 + _WANDER**2 * np.maximum(0, np.maximum(first - centres, centres - last))
    slack = weights @ doubt + _LEAK * _slow_variance(spectra, width, cell) * width / cell
    logs = np.interp(centres, own[1:] - cell / 2, smooth)
    anchors = weights / np.sqrt(slack)[:, None]
    return Trend(edges, logs, anchors, doubt, width, (first, last), finest / width)


def missing_from(logs: Array, trend: Trend, start: float, end: float) -> tuple[Array, Array]:
    """The slow changes that the trend holds and `logs` lack, and the variance that they leave.

    Blocks cannot follow a gradient, which reflects nothing. So between `start` and `end` they are
    smoothed in the ways that come closest to the trend, and what still differs is returned.
    """
    if (shared := _shared(trend, start, end)) is None:
        return np.zeros(logs.size), np.zeros(logs.size)
    own, wanted, width = logs[shared], trend.logs[shared], trend.cells
    missing = gaps = wanted - _smoothed(own, width)
    for _ in range(_PASSES):  # what was missing had been smoothed too
        missing = missing + wanted - _smoothed(own + missing, width)
    # The trend may also leave the blocks out, and then all of its own changes are missing.
    gaps, missing = (np.vstack([rows, wanted - own.mean()]) for rows in (gaps, missing))
    weights = _weights(gaps, missing, wanted, trend)
    mean, square = weights @ missing, weights @ gaps**2
    left = _LEFT * (gaussian_filter1d(square, 2 * width) + square.mean()) / 2
    left += weights @ (missing - mean) ** 2
    ends = (shared.start, logs.size - shared.stop)
    return np.pad(mean, ends, "edge"), np.pad(left, ends, "edge")


def _weights(gaps: Array, missing: Array, wanted: Array, trend: Trend) -> Array:
    """How far to believe each way of smoothing, by the gap that it leaves and what it would add.

    Bends alone cannot tell: a straight trend has none, and nor has any ground smoothed until flat.
    """
    stride = _stride(wanted.size, trend.cells)
    slopes = np.sqrt(np.mean(np.diff(missing[:, ::stride]) ** 2, axis=1))
    # A straight trend vouches for any usual gradient, unless it is flat: that stands for no trend.
    usual = _STEEPEST * stride * trend.width / trend.cells
    slopes[0] = max(0, slopes[0] - min(usual, 10 * np.ptp(wanted)))
    costs = np.mean(_bends(gaps, trend.cells) ** 2, axis=1) + _SLOPE_COST * slopes**2
    costs += _LEAST_BEND**2
    weights = (costs.min() / costs) ** _SHARPNESS
    return weights / weights.sum()


def mirrors(logs: Array, trend: Trend, start: float, end: float) -> bool:
    """Whether the trend bends as `logs` would if each of their steps had the other sign."""
    if (shared := _shared(trend, start, end)) is None:
        return False
    wanted = _bends(trend.logs[shared], trend.cells)
    bends = _bends(_smoothed(logs[shared], trend.cells), trend.cells)
    mirrored, plain = (((wanted + sign * bends) ** 2).sum(axis=1).min() for sign in (1, -1))
    mirrored += wanted.size * _LEAST_BEND**2
    return bool(wanted.size > 8 and mirrored < 0.4 * min(plain, wanted @ wanted))


def _shared(trend: Trend, start: float, end: float) -> slice | None:
    """The cells between these times that the background covers, if they are enough to compare."""
    times = np.clip([start, end], *trend.known) - SLACK * trend.width / trend.cells
    first, last = np.searchsorted(trend.centres, times)
    enough = min(2 * trend.cells, (end - start) / 2 * trend.cells / trend.width)
    return slice(first, last) if last - first >= max(4, enough) else None


def _bends(logs: Array, width: float) -> Array:
    """Steps bend a trend more than gradients do, so its bends tell how it was smoothed."""
    return np.diff(logs[..., :: _stride(logs.shape[-1], width)], 3)


def _stride(size: int, width: float) -> int:
    return max(1, min(round(width / 4 + SLACK), size // 8))


def _smoothed(logs: Array, width: float) -> Array:
    """A straight line through `logs`, then rows of them smoothed over about `width` cells.

    `logs` are one row for all the usual ways of smoothing, or a row for each.
    """
    size, length = logs.shape[-1], next_fast_len(3 * logs.shape[-1], real=True)
    turns = 2 * np.pi * np.fft.rfftfreq(length) * width * _WIDTHS_TRIED
    gaussian = np.exp(-np.minimum(turns**2 / 2, 100))
    moving_mean, low_pass = np.sinc(turns * 3**0.5 / np.pi), 1 / (1 + turns**4 / 2)
    ramp, ends = np.linspace(-1, 1, size), (size, length - 2 * size)
    filters = np.vstack([gaussian, moving_mean, low_pass])
    line, held, folded = (
        np.split(logs, [1, 1 + len(filters)]) if logs.ndim > 1 else [logs[None]] * 3
    )
    rows = [np.polyval(np.polyfit(ramp, line[0], 1), ramp)]
    for padded in (
        np.pad(held, ((0, 0), ends), "edge"),
        np.pad(folded, ((0, 0), ends), "symmetric"),
    ):
        spectra = np.fft.rfft(padded) * filters
        rows.append(np.fft.irfft(spectra, length)[:, size : 2 * size])
    return np.vstack(rows)


def _slow_variance(spectra: Spectra, width: float, cell: float) -> float:
    """The variance of steps from cell to cell that would give the ground's slow changes.

    Logs lie between a random walk and the spectrum that fits the wavelet's band.
    """
    bend = (cell / width) ** 2
    return spectra.variance * math.sqrt(bend / (bend + (1 - spectra.memory) ** 2))


def _width(logs: Array, cell: float, finest: float, spectra: Spectra) -> float:
    """The Gaussian that would smooth this ground until it bends as little as the background."""
    probe = finest / 2 / cell
    margin = min(math.ceil(2 * probe), logs.size // 4)
    smooth = gaussian_filter1d(logs, probe, mode="nearest", truncate=6)[margin : logs.size - margin]
    if smooth.size < 4:
        return finest
    bends = np.mean(np.diff(smooth, 2) ** 2) + 1e-30
    width = finest
    for _ in range(4):
        variance = _slow_variance(spectra, width, cell)
        width = min(10.0, cell * (variance / (6 * bends)) ** (1 / 3))
    return math.sqrt(max(0, width**2 - (probe * cell) ** 2))
