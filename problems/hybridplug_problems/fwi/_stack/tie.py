"""Ties a well: finds the shift and phase under which the trace that its log predicts fits best.

A turn of phase and a small shift have nearly the same effect on a wavelet, and over a few dozen
periods chance alone gives some correlation. So every freedom has to earn its place.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import fftconvolve, hilbert, resample_poly

from hybridplug_problems.fwi._model.background import Background, mean_logs
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._stack.convolution import reflections
from hybridplug_problems.fwi._stack.pulse import Pulse

Live = tuple[Array, Array]
"""A trace's times and samples, less what is muted."""

_LONGEST = 20.0
# In periods of the wavelet: the shortest stretch to tie, and how far stated times may be off.
_SHORTEST, _REACH = 4, 2
_SHIFTS_PER_PERIOD = 128
# A log has detail where its finest changes are this large, in log impedance and beside its coarser
# ones. Real logs have several times as much, and smoothed ones a small part of it.
_LEAST_DETAIL, _LEAST_FINE_SHARE = 1e-3, 0.12
# In log likelihood: what a shift, a phase or a reversal must gain, which is two standard errors,
# and what a match must gain beyond the best of as many tries at random.
_FREEDOM, _BEYOND_CHANCE = 2.0, 3.5


@dataclass(frozen=True, eq=False)
class Synthetic:
    """The trace that a log predicts, finely sampled, and zero where the log has no detail."""

    start: float
    step: float
    analytic: Array
    """Complex: times exp(i × phase), its real part is the trace of the turned wavelet."""

    @property
    def times(self) -> Array:
        return self.start + self.step * np.arange(self.analytic.size)

    def at(self, times: Array, phase: float = 0.0) -> Array:
        """NaN where the log predicts nothing."""
        turned = (self.analytic * np.exp(1j * math.radians(phase))).real
        known = np.where(self.analytic == 0, np.nan, turned)
        return np.interp(times, self.times, known, np.nan, np.nan)


def synthetic(background: Background, pulse: Pulse) -> Synthetic | None:
    """None if the background is too smooth or too coarse to be a log."""
    first, last = background.twt[[0, -1]]
    if last - first > _LONGEST or (last - first) * pulse.peak_frequency > background.twt.size / 3:
        return None
    period = 1 / (pulse.peak_frequency * pulse.step)
    edges = np.arange(first - pulse.step / 2, last + pulse.step, pulse.step)
    logs = mean_logs(background.twt, background.impedance, edges)
    middle, slow = (gaussian_filter1d(logs, period * n, mode="nearest") for n in (1 / 8, 1))
    fine, coarse = uniform_filter1d(np.square([logs - middle, middle - slow]), round(2 * period))
    detailed = fine > np.maximum(_LEAST_DETAIL**2, _LEAST_FINE_SHARE**2 * coarse)
    if detailed.sum() < _SHORTEST * period:
        return None
    trace = fftconvolve(reflections(logs), pulse.values)
    finer = math.ceil(_SHIFTS_PER_PERIOD / period)
    analytic = resample_poly(hilbert(trace, 2 * trace.size), finer, 1, window=("kaiser", 9))
    log = Synthetic(edges[1] + pulse.lags[0], pulse.step / finer, analytic[: trace.size * finer])
    log.analytic[np.interp(log.times, edges[1:] - pulse.step / 2, detailed, 0, 0) < 0.5] = 0
    return log


@dataclass(frozen=True)
class Match:
    """A trace looks like the log's, `shift` seconds later and turned by `turn` degrees."""

    shift: float
    turn: float
    correlation: float
    samples: float
    """How many independent pairs of values were compared."""

    @property
    def evidence(self) -> float:
        return float(_evidence(self.correlation, self.samples))


def _evidence(correlations: Array | float, samples: Array | float) -> Array:
    """The log likelihood against no relation at all. It is negative for an opposite one."""
    unexplained = np.maximum(1 - np.square(correlations), 1e-12)
    return -np.sign(correlations) * samples / 2 * np.log(unexplained)


class Comparison:
    """One trace against the log's, at every shift that leaves enough of both to compare."""

    def __init__(self, log: Synthetic, times: Array, samples: Array, pulse: Pulse) -> None:
        stride = round(pulse.dt / log.step)
        trace, present = np.zeros((2, (samples.size - 1) * stride + 1))
        trace[::stride], present[::stride] = samples / np.abs(samples).max(), 1
        backward = log.analytic[::-1]
        logged = (backward != 0).astype(float)
        shared = fftconvolve(present, logged).round() * pulse.dt
        enough = shared >= _SHORTEST / pulse.peak_frequency
        self.shifts = (times[0] - log.times[-1] + log.step * np.arange(shared.size))[enough]
        self._samples = 2 * pulse.bandwidth * shared[enough]
        # The sums of least squares for a complex factor on the log's trace.
        self._both, self._trace, self._log, self._skew = (
            fftconvolve(one, other)[enough]
            for one, other in (
                (trace, backward),
                (trace**2, logged),
                (present, np.abs(backward) ** 2),
                (present, backward**2),
            )
        )

    def best(self, around: float, reach: float, turn: float | None = None) -> Match | None:
        """Within `reach` seconds of a shift, and at this turn or at any."""
        near = np.abs(self.shifts - around) <= reach
        if not near.any():
            return None
        near &= self._samples >= self._samples[near].max() / 2  # or a chance match of ends wins
        both, log, skew = self._both[near], self._log[near], self._skew[near]
        turns = np.angle(log * both.conj() - skew.conj() * both)
        factors = np.exp(1j * (turns if turn is None else 0 * turns + math.radians(turn)))
        energies = self._trace[near] * (log + (skew * factors**2).real) / 2
        correlations = (both * factors).real / np.sqrt(np.maximum(energies, 1e-9 * log))
        at = int(_evidence(correlations, self._samples[near]).argmax())
        return Match(
            float(self.shifts[near][at]),
            math.degrees(np.angle(factors[at])) if turn is None else turn,
            min(1.0, float(correlations[at])),
            float(self._samples[near][at]),
        )


@dataclass(frozen=True, eq=False)
class Tie:
    row: int
    """The trace that was tied."""
    comparison: Comparison
    match: Match
    """The simplest that the trace supports."""
    rival: Match | None
    """One that is about as good, with a shift in place of the match's turn or the reverse."""
    significant: bool
    """Whether chance would hardly give so good a match."""


def tie(
    log: Synthetic, traces: Mapping[int, Live], pulse: Pulse, *, floating: bool, sign: int
) -> Tie | None:
    """With the trace that fits best, or None if the log lies beside the traces' times.

    A floating log may lie at any time, and another only near its own.
    """
    period = 1 / pulse.peak_frequency
    reach = math.inf if floating else _REACH * period
    best: tuple[Match, int, Comparison] | None = None
    for row, trace in traces.items():
        comparison = Comparison(log, *trace, pulse)
        if (free := comparison.best(0, reach)) and (not best or free.evidence > best[0].evidence):
            best = free, row, comparison
    if best is None:
        return None
    free, row, comparison = best
    # Neighbouring traces are much alike, so they count as fewer tries.
    tries = math.sqrt(len(traces)) * (1 + min(2 * reach, np.ptp(comparison.shifts)) / period)

    usual = 0 if sign > 0 else 180
    turned = None if floating else comparison.best(0, 0.6 * log.step)
    shifted, reverse = (comparison.best(free.shift, period, turn) for turn in (usual, 180 - usual))
    freedoms = ((turned, 1.0), (shifted, 1.0), (reverse, 1.5), (free, 2.0))
    scores = {one: one.evidence - _FREEDOM * count for one, count in freedoms[::-1] if one}
    match, *others = sorted(scores, key=lambda one: -scores[one])
    rivals = (
        one
        for one in others
        if turned in (one, match) and one != free and scores[one] > scores[match] - _FREEDOM
    )
    significant = free.evidence > math.log(tries) + _BEYOND_CHANCE
    return Tie(row, comparison, match, next(rivals, None), significant)
