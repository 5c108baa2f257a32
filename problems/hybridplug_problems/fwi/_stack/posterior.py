"""The impedances that one trace allows: their mean and variance in each cell.

A trace is nearly linear in log impedance, so Gaussian steps from cell to cell give a banded linear
system. Two kinds of ground are tried. Rough ground has steps of one size, and drifts back to the
trend. Blocky ground has small steps, and large ones at those interfaces that pay their price in
evidence, as in sparse Bayesian learning (Tipping and Faul 2003).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_triangular
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import expit

from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._stack.banded import inverse_band
from hybridplug_problems.fwi._stack.convolution import Convolution, reflections, whiten
from hybridplug_problems.fwi._stack.pulse import Pulse
from hybridplug_problems.fwi._stack.spectra import Spectra
from hybridplug_problems.fwi._stack.trend import Trend, missing_from

_ROUNDS = 25
# In log evidence: an interface, and a further cell beside one, which places it between the two.
_PRICE, _PRICE_BESIDE = 3.0, 1.0
_LEAST_STEPS = 1e-3
_NEIGHBOURING_PERIODS = 8
# Chosen interfaces flatter the evidence, so blocks count for half when they lead by this much.
_EVEN_LEAD = 20.0
# The noise of field data has sharp events too, so the evidence tells nothing there. Blocks then
# count this much, but only under a log, since a smoother trend lets their false steps add up.
_FIELD_BLOCKS = 0.25
_FIRM = 15.0
# A step's variance is a difference of terms near 1, so it cannot be trusted to less than this.
_ROUNDING = 1e-12
_TILT = 1e-4


@dataclass(frozen=True, eq=False)
class Posterior:
    logs: Array
    variances: Array
    evidence: float
    """The logarithm of the trace's likelihood, up to a constant."""


class Trace:
    """One trace, divided by its gain, over the cells of the trend."""

    def __init__(
        self, samples: Array, times: Array, pulse: Pulse, spectra: Spectra, trend: Trend
    ) -> None:
        self._spectra, self._trend = spectra, trend
        self._period = 1 / (pulse.peak_frequency * pulse.cell)
        self._forward = Convolution(pulse, times, trend.edges, spectra.whitening)
        self._white = whiten(samples, spectra.whitening)
        self._normal = self._forward.normal_matrix()
        self._normal[:, 0] += 1 / trend.logs.size  # the anchors that hold the level come later
        self._span = times[0], times[-1]

    def posterior(self) -> Posterior:
        """Both kinds of ground, weighted by their evidence."""
        rough, blocky = self.rough(), self.blocky()
        share = expit(2 * ((blocky.evidence - rough.evidence) / _EVEN_LEAD - 1))
        share += self._spectra.field**2 * (_FIELD_BLOCKS * self._trend.sharpness**3 - share)
        gap = blocky.logs - rough.logs
        variances = (1 - share) * (rough.variances + share * gap**2) + share * blocky.variances
        return Posterior(rough.logs + share * gap, variances, max(rough.evidence, blocky.evidence))

    def rough(self) -> Posterior:
        trend, spectra = self._trend, self._spectra
        precision = np.full(trend.logs.size - 1, 1 / spectra.variance)
        return self._given(precision, spectra.memory, 0 * precision, trend.logs, trend.anchors)[0]

    def blocky(self) -> Posterior:
        trend, (steps, found) = self._trend, self.blocks()
        # The slow part is taken from the background, so its variance is not that of the blocks.
        missing, left = missing_from(found.logs, trend, *self._span)
        level, anchors = -np.diff(trend.logs), _FIRM * trend.anchors
        firm = self._given(steps.precision, 1.0, level, found.logs, anchors)[0]
        return Posterior(found.logs + missing, firm.variances + left + steps.unseen, found.evidence)

    def blocks(self) -> tuple[_Steps, Posterior]:
        trend = self._trend
        steps = _Steps(self._spectra.variance, trend.logs.size - 1, self._period)
        logs, level = trend.logs, -np.diff(trend.logs)  # blocks undo the trend's own slope
        for _ in range(_ROUNDS):
            precision, price = steps.precision, steps.price
            found, spread = self._given(precision, 1.0, level, logs, trend.anchors)
            logs = found.logs
            if steps.learn(np.diff(logs), spread):
                break
        return steps, Posterior(logs, found.variances, found.evidence - price)

    def _given(
        self, precision: Array, memory: float, means: Array, near: Array, anchors: Array
    ) -> tuple[Posterior, Array]:
        """The posterior and each step's variance, with the trace made linear at `near`.

        With x the departure from the trend, step j is x[j + 1] - memory × x[j]. Its prior is a
        Gaussian of this precision and mean.
        """
        trend, forward = self._trend.logs, self._forward
        rest = self._white - forward(reflections(near) - np.diff(near - trend) / 2)
        band, pull = self._normal.copy(), precision * means
        band[1:, 0] += precision
        band[:-1, 0] += memory**2 * precision
        band[:-1, 1] -= memory * precision
        right = forward.back(rest) + np.r_[0, pull] - memory * np.r_[pull, 0]
        departure, variances, neighbours, log_determinant = _solve(band, anchors, right)
        fit = right @ departure - rest @ rest - pull @ means
        evidence = float(fit + np.log(precision).sum() - log_determinant) / 2
        spread = variances[1:] + memory**2 * variances[:-1] - 2 * memory * neighbours
        return Posterior(trend + departure, np.maximum(variances, 0), evidence), spread


def _solve(band: Array, anchors: Array, right: Array) -> tuple[Array, Array, Array, float]:
    """The solution, the inverse's first two diagonals and the log determinant of band + AᵀA."""
    factor = cholesky_banded(band.T, lower=True, check_finite=False)
    solved = cho_solve_banded((factor, True), np.vstack([right, anchors]).T, check_finite=False)
    small = np.linalg.cholesky(np.eye(len(anchors)) + anchors @ solved[:, 1:])
    less = solve_triangular(small, solved[:, 1:].T, lower=True, check_finite=False)
    inverse = inverse_band(np.ascontiguousarray(factor.T))
    return (
        solved[:, 0] - (less @ right) @ less,
        inverse[:, 0] - (less**2).sum(axis=0),
        inverse[:-1, 1] - (less[:, 1:] * less[:, :-1]).sum(axis=0),
        2 * float(np.log(factor[0]).sum() + np.log(small.diagonal()).sum()),
    )


class _Steps:
    """The variances of blocky ground's steps. `period` is the wavelet's, in cells."""

    def __init__(self, variance: float, count: int, period: float) -> None:
        self._period, self._least = period, _LEAST_STEPS * variance
        self._small, self._large = np.full(count, variance), np.zeros(count)

    @property
    def precision(self) -> Array:
        return 1 / (self._small + self._large)

    @property
    def price(self) -> float:
        present = (self._large > 0).astype(int)
        interfaces = np.count_nonzero(np.diff(present, prepend=0) > 0)
        return float(_PRICE * interfaces + _PRICE_BESIDE * (present.sum() - interfaces))

    @property
    def unseen(self) -> Array:
        """The variance of beds too thin for the wavelet, which go with small steps that it sees."""
        return np.r_[self._small[0], self._small] * self._period / 10

    def learn(self, means: Array, variances: Array) -> bool:
        """From the posterior of each step. Returns whether little is left to learn."""
        precision, present = self.precision, self._large > 0
        # Beyond the trace this is 0 but for rounding, which would pass for a huge step below.
        seen = np.clip(1 - variances * precision, _ROUNDING * precision, 1 - 1e-12)
        # What the trace says of a step, whatever its own prior, is means / seen.
        doubt = np.maximum(variances, 0) / seen + self._small
        ratio = np.maximum((means / seen) ** 2 / doubt, 1)
        beside = np.convolve(present, [1, 0, 1], "same") > 0
        worth = (ratio - 1 - np.log(ratio)) / 2 - np.where(beside, _PRICE_BESIDE, _PRICE)
        # Neighbours would explain the same event, so only the best change among them is made.
        # The tilt gives a tie, as around a reflection midway between two edges, to the earlier.
        gain = np.where(present, -worth, worth) * np.exp(-_TILT * np.arange(worth.size))
        best = (gain > 0) & (gain == maximum_filter1d(gain, round(self._period) | 1))
        size = doubt * (ratio - 1)
        halfway = np.sqrt(self._large * np.maximum(size, self._large / 4))
        self._large = np.where(best, size * ~present, halfway)
        # MacKay's fixed point.
        share = self._small * precision
        small = self._near((means * share) ** 2) / self._near(seen * share)
        self._small = np.maximum(small, self._least)
        return not best.any() and bool(np.abs(np.log(self.precision / precision)).mean() < 0.05)

    def _near(self, values: Array) -> Array:
        """Half the mean nearby and half that of the whole trace."""
        near = uniform_filter1d(values, round(_NEIGHBOURING_PERIODS * self._period))
        return (np.maximum(near, 0) + values.mean()) / 2
