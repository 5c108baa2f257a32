"""A search that moves one reflector at a time, in the coordinates that a trace measures.

A velocity and the depths below it are tightly coupled: change one and every later arrival moves.
Each reflector's travel time and contrast are nearly independent of the others'. So a reflector
can be tried at every time in the record, which no skipped cycle can mislead, and the whole model
polished from the best place.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.layers import LayerBounds, limits_of
from hybridplug_problems.fwi._model.survey import Survey

# Contrasts are logarithms of a velocity ratio, about twice the reflection coefficient.
_PROBE = 0.02
_CONTRASTS = 0.01 * 1.6 ** np.arange(12)
_PLACES_TRIED = 4
_TOP_VELOCITIES = 64
_RANDOM_MODELS, _RANDOM_STARTS = 500, 3
_MOST_PLACES = 2000
_DIFFERENCE = 1e-7
_EXACT_FIT = 1e-10
_GAIN = 0.999


@dataclass(frozen=True)
class Model:
    """Log velocities, one-way times from depth 0 to each interface, and their misfit."""

    logs: Array
    times: Array
    misfit: float


class ReflectorSearch:
    """`evaluate` maps rows of velocities and depths to misfits, and ends the search by raising."""

    def __init__(
        self,
        survey: Survey,
        bounds: LayerBounds,
        evaluate: Callable[[Array], Array],
        rng: np.random.Generator,
    ) -> None:
        self._evaluate, self._rng, self._bounds = evaluate, rng, bounds
        self._log_limits = np.log(bounds.velocities)
        self._reflectors = len(bounds.interfaces)
        slowest = bounds.velocities.min()
        self._period = 1 / survey.wavelet.highest_frequency
        # One-way time beyond which no reflection is recorded, or no interface can lie.
        stations = (survey.source + max(survey.receivers)) / slowest
        audible = (survey.end - survey.wavelet.span[0] + stations) / 2
        self._latest = min(audible, bounds.interfaces.max(initial=0) / slowest)

    def build(self) -> Model:
        """From the best uniform medium, add the reflectors one by one."""
        low, high = self._log_limits[0]
        tops = low + (high - low) * self._stratified(_TOP_VELOCITIES)
        logs = np.repeat(tops[:, None], self._reflectors + 1, axis=1)
        times = np.full((len(tops), self._reflectors), self._latest)
        model = self.polish(self._best_of(logs, times))
        for _ in range(self._reflectors):
            weakest = np.abs(np.diff(model.logs))[::-1].argmin()
            moved = self.polish(self._place(model, self._reflectors - 1 - int(weakest)))
            model = min(model, moved, key=_misfit)
        return model

    def sample(self) -> Model:
        """Polish the best of some random models: the better start where bounds are narrow."""
        low, high = limits_of(self._bounds)
        points = self._rng.uniform(low, high, (_RANDOM_MODELS, low.size))
        misfits = self._evaluate(points)
        starts = [self.model_at(points[n], misfits[n]) for n in misfits.argsort()[:_RANDOM_STARTS]]
        return min(map(self.polish, starts), key=_misfit)

    def improve(self, model: Model) -> Model:
        """Take out up to three neighbouring reflectors and place them anew, while that helps."""
        failures = 0
        while self._reflectors and failures <= self._reflectors and not is_exact(model):
            count = int(self._rng.integers(1, min(3, self._reflectors) + 1))
            first = int(self._rng.integers(self._reflectors - count + 1))
            trial = self._replace(model, slice(first, first + count))
            failures = 0 if trial.misfit < _GAIN * model.misfit else failures + 1
            model = min(model, trial, key=_misfit)
        return model

    def model_at(self, point: Array, misfit: float) -> Model:
        velocities, depths = np.split(point, [self._reflectors + 1])
        times = np.cumsum(np.diff(np.sort(depths), prepend=0) / velocities[:-1])
        return Model(np.log(velocities), times, misfit)

    def polish(self, model: Model) -> Model:
        """SLSQP on the logarithm of the misfit, each gradient in one batch."""
        from scipy.optimize import minimize

        layers = self._reflectors + 1
        start = np.r_[model.logs, model.times / self._period]
        limits = np.vstack([self._log_limits, np.tile([0, np.inf], (self._reflectors, 1))])
        free = limits[:, 0] < limits[:, 1]
        free[layers:] = np.ptp(self._bounds.interfaces, axis=1) > 0
        best = model

        def log_misfits(rows: Array) -> Array:
            nonlocal best
            full = np.tile(start, (len(rows), 1))
            full[:, free] = rows
            points = self._points(full[:, :layers], full[:, layers:] * self._period)
            misfits = self._evaluate(points)
            if misfits.min() < best.misfit:
                best = self.model_at(points[misfits.argmin()], misfits.min())
            return np.log(misfits + _EXACT_FIT / 10)

        def gradient(x: Array) -> Array:
            steps = np.where(x + _DIFFERENCE > limits[free, 1], -_DIFFERENCE, _DIFFERENCE)
            values = log_misfits(np.vstack([x, x + np.diag(steps)]))
            return (values[1:] - values[0]) / steps

        if free.any():
            minimize(
                lambda x: log_misfits(x[None])[0],
                start[free],
                jac=gradient,
                bounds=limits[free],
                method="SLSQP",
                options={"ftol": 1e-4, "maxiter": 100},
            )
        return best

    def _replace(self, model: Model, taken: slice) -> Model:
        contrasts = np.diff(model.logs)
        contrasts[taken] = 0
        trial = Model(model.logs[0] + np.r_[0, contrasts.cumsum()], model.times, math.inf)
        for _ in range(taken.stop - taken.start):
            trial = self._place(trial, int(np.abs(np.diff(trial.logs)).argmin()))
        return self.polish(trial)

    def _place(self, model: Model, reflector: int) -> Model:
        """Try the reflector, faint and of each sign, at every time; then size it where it helps."""
        count = min(_MOST_PLACES, math.ceil(8 * self._latest / self._period) + 1)
        times = np.tile(self._latest * self._stratified(count), 2)
        signs = np.repeat([1.0, -1.0], count)
        misfits = self._evaluate(
            self._points(*self._moved(model, reflector, times, _PROBE * signs))
        )
        dips = np.flatnonzero((misfits <= np.roll(misfits, 1)) & (misfits <= np.roll(misfits, -1)))
        places = dips[np.argsort(misfits[dips])[:_PLACES_TRIED]]
        contrasts = np.outer(signs[places], _CONTRASTS).ravel()
        times = np.repeat(times[places], _CONTRASTS.size)
        return self._best_of(*self._moved(model, reflector, times, contrasts))

    def _moved(
        self, model: Model, reflector: int, times: Array, contrasts: Array
    ) -> tuple[Array, Array]:
        """Copies of the model with this reflector at each time and contrast, the others kept."""
        all_times = np.tile(model.times, (len(times), 1))
        all_contrasts = np.tile(np.diff(model.logs), (len(times), 1))
        all_times[:, reflector], all_contrasts[:, reflector] = times, contrasts
        order = np.argsort(all_times, axis=1, kind="stable")
        steps = np.pad(np.take_along_axis(all_contrasts, order, axis=1), ((0, 0), (1, 0)))
        return model.logs[0] + steps.cumsum(axis=1), np.take_along_axis(all_times, order, axis=1)

    def _best_of(self, logs: Array, times: Array) -> Model:
        points = self._points(logs, times)
        misfits = self._evaluate(points)
        return self.model_at(points[misfits.argmin()], misfits.min())

    def _points(self, logs: Array, times: Array) -> Array:
        """Rows of velocities and depths, each moved inside its bounds from the top down."""
        velocities = np.clip(np.exp(logs), *self._bounds.velocities.T)
        depths = np.empty_like(times)
        depth = time = np.zeros(len(times))
        for n, (low, high) in enumerate(self._bounds.interfaces):
            below = depth + velocities[:, n] * np.maximum(times[:, n] - time, 0)
            depths[:, n] = np.minimum(np.maximum(below, low), high)
            depth, time = depths[:, n], time + (depths[:, n] - depth) / velocities[:, n]
        return np.hstack([velocities, depths])

    def _stratified(self, count: int) -> Array:
        """Evenly spaced shares of a range, at a random offset."""
        return (np.arange(count) + self._rng.random()) / count


def is_exact(model: Model) -> bool:
    return model.misfit <= _EXACT_FIT


def _misfit(model: Model) -> float:
    return model.misfit
