"""Where one more reflector would explain most of a residual. This costs no model."""

from __future__ import annotations

import math

import numpy as np

from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.survey import Survey, forcing
from hybridplug_problems.fwi._shot.misfit import envelope

_MOST_RECEIVERS = 4
_STEPS_PER_PERIOD = 12
_PLACES_PER_PERIOD, _MOST_PLACES = 16, 20_000
# A place stands out if it gains this many times what the median place does, or this share of the
# traces' energy. It does not if it gains less than the last share.
_STANDS_OUT, _LARGE, _NEGLIGIBLE = 30, 0.01, 2e-5


def nearest_first(survey: Survey) -> list[int]:
    """The receivers' indices, by their distance from the source."""
    return np.argsort(np.abs(np.subtract(survey.receivers, survey.source))).tolist()


def places_between(first: float, last: float, survey: Survey) -> Array:
    count = 2 + math.ceil(_PLACES_PER_PERIOD * (last - first) / survey.period)
    return np.linspace(first, last, min(_MOST_PLACES, count))


def stands_out(gains: Array) -> bool:
    """Whether one place gains more than noise would let it, whatever the noise's colour."""
    heard = gains[gains > 0]
    if not heard.size:
        return False
    return bool(heard.max() > max(_NEGLIGIBLE, min(_STANDS_OUT * np.median(heard), _LARGE)))


class Echoes:
    """Matches a residual against the primary reflection, and its ghosts, from every time."""

    def __init__(self, survey: Survey, window: slice, *, envelopes: bool = False) -> None:
        self._survey, self._times = survey, survey.times[window]
        self._finer = math.ceil(_STEPS_PER_PERIOD * survey.dt / survey.period)
        self._step = survey.dt / self._finer
        # The times and the shape of an arrival that has not travelled.
        first, last = survey.wavelet.span
        self._lags = np.arange(first, last + self._step, self._step)
        push = forcing(survey, self._lags)
        shape = np.cumsum(push) - push / 2
        shape /= np.abs(shape).max()
        self._shape, self._envelopes = envelope(shape) if envelopes else shape, envelopes
        self._overlap = (
            np.correlate(self._shape, self._shape, "full")[shape.size - 1 :] / self._finer
        )

    def gains(self, residuals: Array, known: Array, stations: Array, places: Array) -> Array:
        """By how much a reflector at each of `places` would lower the sum of squares.

        `places` and `stations` (the source, then the receivers) are one-way times from depth 0.
        The columns of `known` are changes that the model can make already.
        """
        total, samples = np.zeros(places.size), self._times.size
        for receiver in nearest_first(self._survey)[:_MOST_RECEIVERS]:
            own = slice(receiver * samples, (receiver + 1) * samples)
            directions, sizes, _ = np.linalg.svd(known[own], full_matrices=False)
            directions = directions[:, sizes > 1e-6 * sizes.max(initial=0)]
            rest = residuals[own] - directions @ (residuals[own] @ directions)
            delays, signs = self._paths(stations[0], stations[1 + receiver], places)
            matches = (self._matches(np.vstack([rest, directions.T]), delays) * signs).sum(axis=1)
            apart = np.abs(delays[:, None] - delays) / self._step
            overlaps = np.interp(apart, np.arange(self._overlap.size), self._overlap, right=0)
            energy = (overlaps * signs[:, None] * signs).sum(axis=(0, 1))
            novel = np.maximum(energy - (matches[1:] ** 2).sum(axis=0), 0.02 * energy + 1e-12)
            total += matches[0] ** 2 / novel
        return total

    def _paths(self, source: float, receiver: float, places: Array) -> tuple[Array, Array]:
        """The delay and sign of each way by one reflection. None passes between the stations."""
        below, above = places >= max(source, receiver), places <= min(source, receiver)
        direct = np.abs(2 * places - source - receiver)
        if self._survey.surface != "free":
            return direct[None], (below | above)[None].astype(float)
        deep = places >= receiver
        delays = [
            direct,
            *(2 * places + a * source + b * receiver for a, b in ((1, -1), (-1, 1), (1, 1))),
        ]
        signs = np.array([below | above, -1.0 * deep, -1.0 * (places >= source), places > 0])
        return np.array(delays), np.abs(signs) if self._envelopes else signs

    def _matches(self, rows: Array, delays: Array) -> Array:
        """Each row's product with the arrival at each delay."""
        from scipy.fft import irfft, next_fast_len, rfft

        spread = np.zeros((len(rows), rows.shape[1] * self._finer))
        spread[:, :: self._finer] = rows
        count = spread.shape[1] + self._shape.size - 1
        size = next_fast_len(count, real=True)
        products = irfft(rfft(spread, size) * rfft(self._shape[::-1], size), size)[:, :count]
        axis = self._times[0] - self._lags[-1] + self._step * np.arange(count)
        return np.array([np.interp(delays, axis, row, left=0, right=0) for row in products])
