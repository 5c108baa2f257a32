"""How the traces would answer to small changes of the ground, and what their residual says.

A change is a row of numbers: a delay of each interface, and then a step of log impedance at each
of `places`, which moves all that lies below it. The places are the top of each layer, and then a
grid that is fine enough to stand for any ground. Times are two-way.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.layers import Layers, one_way_times
from hybridplug_problems.fwi._shot.echoes import Echoes, nearest_first, places_between, stands_out
from hybridplug_problems.fwi._shot.problem import FwiProblem

_NUDGE = 1e-6
_CELLS_PER_PERIOD, _MOST_CELLS = 2, 400
# No engine or wavelet is better than this share of the traces' RMS.
_LEAST_NOISE = 2e-3
_MOST_RECEIVERS = 8


class Sensitivity:
    def __init__(self, problem: FwiProblem, layers: Layers) -> None:
        nearest = nearest_first(problem.survey)
        chosen = nearest[:: math.ceil(len(nearest) / _MOST_RECEIVERS)]
        # With the exact engine, since a grid's dispersion would pass for information.
        self.problem = problem = problem.part(chosen, problem.ranges, kind="l2")
        self.layers, period = layers, problem.survey.period
        self.heard = max(period, problem.misfit.heard)
        self.power = 0.8 if problem.density.rule == "gardner" else 1.0
        """Velocity goes with this power of impedance."""
        cells = min(_MOST_CELLS, math.ceil(_CELLS_PER_PERIOD * (self.heard / period + 1)))
        self.cell = (self.heard + period) / cells
        self.tops, self.grid = np.r_[0, layers.twt], self.cell * (np.arange(cells) + 0.5)
        self.places = np.r_[self.tops, self.grid]
        self.residuals = problem.misfit.residuals(problem.engine.traces_of(layers)[None])[0]
        self._whitening = self._noise_filter()

        velocities, depths, interfaces, densities = self._nudged()

        def answers(rows: np.ndarray) -> Array:
            heavy = None if densities is None else densities[rows]
            traces = problem.engine.traces(velocities[rows], depths[rows], heavy)
            return (self.residuals - problem.misfit.residuals(traces)) / _NUDGE

        own, gridded = np.split(np.arange(len(velocities)), [-cells])
        self._own = answers(own)
        # Above this frequency, the grid's stairs would be told from the ramp that they stand for.
        stairs = 0.75 / self.cell
        batches = np.array_split(gridded, min(cells, math.ceil(cells / problem.batch)))
        whitened = [self.white(self._own), *(self.white(answers(rows), stairs) for rows in batches)]
        self.traces = np.vstack(whitened).T
        """Like the next two, it has a column for each number of a change."""
        self.deepening = (interfaces - layers.interfaces).T / _NUDGE
        self.departures, self.departing = np.zeros(0), np.zeros((0, len(velocities)))
        if problem.prior:
            self.departures = problem.prior.departures(
                layers.velocities[None], layers.interfaces[None]
            )[0]
            self.departing = (
                problem.prior.departures(velocities, depths) - self.departures
            ).T / _NUDGE

    def _nudged(self) -> tuple[Array, Array, Array, Array | None]:
        """A model for each number of a change, in which one layer is cut in two for the step.

        Rows of its velocities, its depths, those of the original interfaces, and its densities.
        """
        count, index = self.tops.size, np.arange(self.tops.size + 1)
        delayed = np.zeros(count - 1, int)
        cut = np.r_[delayed, :count, np.searchsorted(self.tops, self.grid)][:, None]
        below = index >= cut
        owner = np.maximum(index - below, 0)
        tops = np.where(index == cut, np.r_[delayed, self.places][:, None], self.tops[owner])
        tops[: count - 1, 2:] += _NUDGE * np.eye(count - 1)
        steps = _NUDGE * below
        steps[: count - 1] = 0
        velocities = self.layers.velocities[owner] * np.exp(self.power * steps)
        depths = np.cumsum(velocities[:, :-1] * np.maximum(np.diff(tops), 0) / 2, axis=1)
        interfaces = np.take_along_axis(depths, index[: count - 1] + below[:, 1:-1], axis=1)
        densities = self.layers.densities
        if densities is not None:
            densities = densities[owner] * np.exp((1 - self.power) * steps)
        return velocities, depths, interfaces, densities

    def _noise_filter(self) -> Array:
        """One over the residual's smoothed amplitude at each frequency, whatever its colour."""
        survey, samples = self.problem.survey, self.residuals.shape[1]
        power = np.abs(np.fft.rfft(self.residuals, 2 * samples)) ** 2 / samples
        cycles = samples * survey.dt / survey.period
        power = gaussian_filter1d(power, max(4, cycles / 4), mode="mirror")
        # The fit has taken its share of the noise in the wavelet's band.
        freedom = max(2 * cycles * len(power), 1)
        kept = max(0.25, 1 - 2 * self.tops.size / freedom)
        floor = _LEAST_NOISE**2 / freedom + 1e-3 * power.max(axis=1, keepdims=True)
        return (samples * (power / kept + floor)) ** -0.5

    def white(self, rows: Array, highest: float = math.inf) -> Array:
        """Traces along the last two axes, as flat spectra in units of the noise."""
        survey, size = self.problem.survey, 2 * rows.shape[-1]
        hertz = np.fft.rfftfreq(size, survey.dt)
        spectra = np.fft.rfft(rows, size) * self._whitening * (hertz <= highest)
        spectra = spectra[..., hertz <= 1.5 / survey.period].reshape(*rows.shape[:-2], -1)
        return np.concatenate([spectra.real, spectra.imag], axis=-1)

    def wavelet_faults(self) -> tuple[float, float, float]:
        """The turn of phase that would fit best and its standard error, in degrees.

        Then by how much a change of the wavelet's phase, delay and width would lower chi-square.
        """
        size = 2 * self.residuals.shape[1]
        silence = np.zeros((1, *self.problem.observed.shape))
        modelled = self.problem.misfit.residuals(silence)[0] - self.residuals
        spectrum, rate = np.fft.rfft(modelled, size), np.fft.rfftfreq(size)
        faults = np.array([np.full(rate.size, 1j), 1j * rate, rate, rate**2])
        changed = np.fft.irfft(spectrum * faults[:, None], size)
        known = self.traces[:, : len(self._own)]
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
        survey, layers = self.problem.survey, self.layers
        stations = one_way_times(
            layers.velocities, layers.interfaces, np.r_[survey.source, survey.receivers]
        )
        places = places_between(0, self.heard / 2 + stations.max(), survey)
        known = self._own.reshape(len(self._own), -1).T
        echoes = Echoes(survey, self.problem.misfit.window)
        gains = echoes.gains(self.residuals.ravel(), known, stations, places)
        per_contrast = (known[:, self.tops.size :] ** 2).sum(axis=0)
        unit = np.median(per_contrast) if per_contrast.size else 0.25
        contrast = math.sqrt(gains.max() / (unit + 1e-30))
        return 2 * places[gains.argmax()], contrast if stands_out(gains) else 0.0
