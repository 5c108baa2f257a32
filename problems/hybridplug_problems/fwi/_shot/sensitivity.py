"""What the traces say of the layers found, and of what layers leave out, to first order."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hybridplug_problems.fwi._engines.modelling import make_engine
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.layers import Layers, one_way_times
from hybridplug_problems.fwi._shot.coordinates import measured
from hybridplug_problems.fwi._shot.echoes import Echoes, places_between, stands_out
from hybridplug_problems.fwi._shot.misfit import Misfit
from hybridplug_problems.fwi._shot.problem import FwiProblem

_STEP = 1e-5
# The rise of log impedance in a second of two-way time, within layers: the standard deviation of
# what all layers share, and of what each adds.
_SHARED_GRADIENT, _OWN_GRADIENT = 0.4, 0.2
_SLICES_A_PERIOD, _MOST_SLICES = 4, 1000
# No engine or wavelet is better than this share of the traces' RMS.
_LEAST_NOISE = 2e-3
_MOST_RECEIVERS = 8


@dataclass(frozen=True, eq=False)
class Estimate:
    """A Gaussian over the changes of the log impedances, the times and the gradients."""

    mean: Array
    root: Array
    """Its covariance is root × rootᵀ."""
    evidence: float


class Sensitivity:
    def __init__(self, problem: FwiProblem, layers: Layers) -> None:
        nearest = np.argsort(np.abs(np.array(problem.survey.receivers) - problem.survey.source))
        problem = problem.part(
            nearest[:: math.ceil(nearest.size / _MOST_RECEIVERS)].tolist(), problem.ranges
        )
        self._problem, self._layers, survey = problem, layers, problem.survey
        options: dict[str, Any] = {**problem.misfit.options, "kind": "l2"}
        self._misfit = Misfit(survey, problem.observed, **options)
        self.logs, self.times = measured(layers.velocities, layers.interfaces, problem.density)
        self.heard = max(
            survey.period, survey.times[self._misfit.window][-1] - np.mean(survey.wavelet.span)
        )
        """The two-way time down to which reflections are recorded."""
        # The exact engine, since a grid's dispersion would pass for information.
        self._engine = make_engine("layered", survey, problem.ranges)
        self._power = 0.8 if problem.density.rule == "gardner" else 1.0
        count = self.logs.size
        self.residuals = self._residuals(np.zeros(3 * count - 1))
        self._columns = np.array(
            [
                self._residuals(-step) - self._residuals(step)
                for step in _STEP * np.eye(3 * count - 1)
            ]
        ) / (2 * _STEP)
        moved = [self._depths(step) - layers.interfaces for step in _STEP * np.eye(3 * count - 1)]
        self._deepening = np.transpose(moved) / _STEP
        self._whitening = self._noise_filter()
        self.layered = self._estimate(gradients=False)
        self.graded = self._estimate(gradients=True)

    def model(self, change: Array) -> tuple[Array, Array, np.ndarray]:
        """Velocities, depths and the layer that each came from. Gradients cut layers in slices."""
        logs, delays, gradients = np.split(change, [self.logs.size, 2 * self.logs.size - 1])
        tops = np.maximum.accumulate(np.r_[0, self.times + delays])
        edges = tops
        if gradients.any():
            slices = min(
                _MOST_SLICES, math.ceil(_SLICES_A_PERIOD * self.heard / self._problem.survey.period)
            )
            edges = np.sort(
                np.r_[
                    tops, np.linspace(0, self.heard / 2 + self._problem.survey.period, slices)[1:]
                ]
            )
        spans = np.diff(edges, append=edges[-1])
        owner = np.searchsorted(tops, edges + spans / 2, "right") - 1
        owner = owner if gradients.any() else np.arange(tops.size)
        rise = np.cumsum(2 * gradients[owner] * spans) - gradients[owner] * spans
        velocities = self._layers.velocities[owner] * np.exp(self._power * (logs[owner] + rise))
        return velocities, np.cumsum(velocities * spans)[:-1], owner

    def _residuals(self, change: Array) -> Array:
        velocities, depths, owner = self.model(change)
        densities = None
        if self._layers.densities is not None:
            faster = velocities / self._layers.velocities[owner]
            densities = (self._layers.densities[owner] * faster ** (1 / self._power - 1))[None]
        traces = self._engine.traces(velocities[None], depths[None], densities)
        return self._misfit.residuals(traces)[0]

    def _noise_filter(self) -> Array:
        """One over the residual's smoothed amplitude at each frequency, whatever its colour."""
        survey, samples = self._problem.survey, self.residuals.shape[1]
        power = np.abs(np.fft.rfft(self.residuals, 2 * samples)) ** 2 / samples
        cycles = samples * survey.dt / survey.period
        power = gaussian_filter1d(power, max(4, cycles / 4), mode="mirror")
        # The fit has taken its share of the noise in the wavelet's band.
        freedom = max(2 * cycles * len(power), 1)
        kept = max(0.25, 1 - 2 * self.logs.size / freedom)
        floor = _LEAST_NOISE**2 / freedom + 1e-3 * power.max(axis=1, keepdims=True)
        return (power / kept + floor) ** -0.5

    def white(self, rows: Array) -> Array:
        """Traces along the last two axes, flat and in units of the noise."""
        size = 2 * rows.shape[-1]
        white = np.fft.irfft(np.fft.rfft(rows, size) * self._whitening, size)
        return white.reshape(*rows.shape[:-2], -1)

    def _estimate(self, *, gradients: bool) -> Estimate:
        problem, count = self._problem, self.logs.size
        ranges, velocities = problem.ranges, self._layers.velocities
        # Each column of `prior` is one independent way in which the model may differ.
        spreads = np.log(ranges.velocities[:, 1] / ranges.velocities[:, 0]) / 2 / self._power
        times = np.full(count - 1, self.heard / 4)
        own = np.diag(
            np.r_[spreads, times, np.r_[0, np.full(count - 1, _OWN_GRADIENT)] * gradients]
        )
        shared = np.r_[np.zeros(2 * count), np.full(count - 1, _SHARED_GRADIENT * gradients)]
        prior = np.column_stack([own, shared])
        rows, values = [self.white(self._columns).T], [self.white(self.residuals)]
        steps = _STEP * np.eye(len(own))
        leeway = np.ptp(ranges.interfaces, axis=1) / 2 + 1e-6 * velocities[0] * self.heard
        rows.append(self._deepening / leeway[:, None])
        values.append(np.zeros(count - 1))
        if problem.prior:
            away = np.array(
                [
                    problem.prior.departures(*(part[None] for part in self.model(step)[:2]))[0]
                    for step in [0 * steps[0], *steps]
                ]
            )
            rows.append((away[1:] - away[0]).T / _STEP)
            values.append(-away[0])
        u, sizes, vt = np.linalg.svd(np.vstack(rows) @ prior, full_matrices=False)
        seen = u.T @ np.concatenate(values)
        shrink = np.eye(vt.shape[1]) - vt.T @ ((1 - (1 + sizes**2) ** -0.5)[:, None] * vt)
        evidence = (seen**2 * sizes**2 / (1 + sizes**2) - np.log1p(sizes**2)).sum() / 2
        return Estimate(
            prior @ vt.T @ (seen * sizes / (1 + sizes**2)), prior @ shrink, float(evidence)
        )

    def _depths(self, change: Array) -> Array:
        """Of the interfaces."""
        _, depths, owner = self.model(change)
        return np.r_[0, depths][
            np.minimum(np.searchsorted(owner, np.arange(1, self.logs.size)), depths.size)
        ]

    def changes(self, estimate: Estimate, twt: Array, draws: int) -> Array:
        """Rows of likely changes of log impedance at these two-way times."""
        normal = np.random.default_rng(0).normal(size=(draws // 2, estimate.root.shape[1]))
        count, rows = self.logs.size, []
        own = self.logs[np.searchsorted(2 * self.times, twt, "right")]
        for change in estimate.mean + np.vstack([normal, -normal]) @ estimate.root.T:
            logs, delays, gradients = np.split(change, [count, 2 * count - 1])
            tops = 2 * np.maximum.accumulate(np.r_[0, self.times + delays])
            layer = np.searchsorted(tops[1:], twt, "right")
            rise = np.r_[0, np.cumsum(gradients[:-1] * np.diff(tops))][layer] + gradients[layer] * (
                twt - tops[layer]
            )
            rows.append((self.logs + logs)[layer] + rise - own)
        return np.reshape(rows, (-1, twt.size))

    def wavelet_faults(self) -> tuple[float, float, float]:
        """The turn of phase that would fit best and its standard error, in degrees.

        Then by how much a change of the wavelet's phase, delay and width would lower chi-square.
        """
        size = 2 * self.residuals.shape[1]
        modelled = (
            self._misfit.residuals(np.zeros((1, *self._problem.observed.shape)))[0] - self.residuals
        )
        spectrum, rate = np.fft.rfft(modelled, size), np.fft.rfftfreq(size)
        changed = np.fft.irfft(
            spectrum * np.array([1j + 0 * rate, 1j * rate, rate, rate**2])[:, None], size
        )
        known = self.white(self._columns[: 2 * self.logs.size - 1]).T
        new = np.column_stack([self.white(changed[..., : size // 2]).T, self.white(self.residuals)])
        known = known / np.maximum(np.linalg.norm(known, axis=0), 1e-300)
        new -= known @ np.linalg.lstsq(known, new, rcond=1e-6)[0]
        turn, rest = new[:, 0], new[:, -1]
        energy = turn @ turn + 1e-30
        explained = new[:, :-1] @ np.linalg.lstsq(new[:, :-1], rest, rcond=1e-9)[0]
        return (
            math.degrees(math.atan(turn @ rest / energy)),
            math.degrees(energy**-0.5),
            float(explained @ explained),
        )

    def missed_reflector(self) -> tuple[float, float]:
        """The two-way time and the contrast of a reflector that stands out of the residual."""
        survey, layers = self._problem.survey, self._layers
        stations = one_way_times(
            layers.velocities, layers.interfaces, np.r_[survey.source, survey.receivers]
        )
        places = places_between(0, self.heard / 2 + stations.max(), survey)
        known = self._columns[: 2 * self.logs.size - 1].reshape(2 * self.logs.size - 1, -1).T
        gains = Echoes(survey, self._misfit.window).gains(
            self.residuals.ravel(), known, stations, places
        )
        # A change of all layers below an interface is a change of its contrast alone.
        each = (np.cumsum(known[:, self.logs.size - 1 : 0 : -1], axis=1) ** 2).sum(axis=0)
        unit = np.median(each) if each.size else 0.25
        return 2 * places[gains.argmax()], math.sqrt(gains.max() / (unit + 1e-30)) * stands_out(
            gains
        )

    def errors(self) -> tuple[Array, Array]:
        """The standard errors of the log velocities and of the depths, without gradients."""
        root = self.layered.root
        velocities = self._power * np.linalg.norm(root[: self.logs.size], axis=1)
        return velocities, np.linalg.norm(self._deepening @ root, axis=1)
