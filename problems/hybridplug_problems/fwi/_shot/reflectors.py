"""Matching pursuit: add the reflector that explains most of the residual, then fit them all.

A reflector is sought at every time in the record at once, so no skipped cycle misleads it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.layers import one_way_times
from hybridplug_problems.fwi._shot.coordinates import inside, log_limits, measured
from hybridplug_problems.fwi._shot.echoes import Echoes, places_between, stands_out
from hybridplug_problems.fwi._shot.problem import FwiProblem

# Contrasts are logarithms of an impedance ratio, about twice the reflection coefficient.
_PROBE, _LARGEST_CONTRAST = 0.02, 1.0
_PLACES_TRIED = 2
_MOST_TOP_VELOCITIES = 64
_RANDOM_MODELS = 60
_DIFFERENCE = 1e-6
EXACT_FIT = 1e-10
_ROUGH, _FINE = (0.05, 4), (1e-3, 20)  # a fit's tolerance, and its most steps
_BETTER = 0.97
_misfit = attrgetter("misfit")


@dataclass(frozen=True, eq=False)
class Model:
    """Log impedances, one-way times from depth 0 to each interface, and how they fit."""

    logs: Array
    times: Array
    point: Array
    residuals: Array
    jacobian: Array | None = None

    @property
    def misfit(self) -> float:
        return float(self.residuals @ self.residuals)


class ReflectorSearch:
    """`evaluate` maps rows of velocities and depths to residuals, and ends the search by raising.

    In `open` bounds a model may have fewer reflectors than the problem.
    """

    def __init__(
        self,
        problem: FwiProblem,
        evaluate: Callable[[Array], Array],
        rng: np.random.Generator,
        *,
        open: bool,
    ) -> None:
        self._problem, self._evaluate, self._rng, self._open = problem, evaluate, rng, open
        survey, bounds, misfit = problem.survey, problem.ranges, problem.misfit
        self._reflectors, self._period = len(bounds.interfaces), survey.period
        self._limits = log_limits(bounds, problem.density)
        if open and problem.density.given is not None:  # any layer may become any other
            low, high = self._limits[1:].T
            self._limits[1:] = low.max(initial=-99), high.min(initial=99)
        self._echoes = Echoes(survey, misfit.window, envelopes=misfit.kind == "envelope")
        self._stations = np.r_[survey.source, survey.receivers]

    def build(self, *, daring: bool = False) -> Model:
        """From the best uniform medium, add the reflectors. If `daring`, not always the best."""
        slow, fast = self._problem.ranges.velocities[0]
        delay = np.ptp(self._stations) * (1 / slow - 1 / fast)
        count = min(_MOST_TOP_VELOCITIES, 4 + math.ceil(4 * delay / self._period))
        low, high = self._limits[0]
        logs = np.unique(low + (high - low) * (np.arange(count) + self._rng.random()) / count)
        tops = self._models(logs[:, None], np.zeros((logs.size, 0)))
        model = self._filled(self.polish(min(tops, key=_misfit), _ROUGH), daring)
        return self.polish(model)

    def sample(self) -> Model:
        """Polish the best of some random models: a start where bounds are narrow."""
        low, high = self._problem.xl, self._problem.xu
        points = self._rng.uniform(low, high, (_RANDOM_MODELS, low.size))
        return self.polish(min(map(self.model_at, points), key=_misfit))

    def model_at(self, point: Array) -> Model:
        return self._read(point, self._evaluate(point[None])[0], self._reflectors)

    def improve(self, model: Model) -> Model:
        """Take reflectors out and place them anew, while something stands out of the residual."""
        while not self.is_finished(model):
            for taken in self._suspects(model):
                trial = self._filled(self._without(model, taken), daring=False)
                if trial.misfit < _BETTER * model.misfit:
                    model = self.polish(trial)
                    break
            else:
                break
        return model

    def is_finished(self, model: Model) -> bool:
        """Whether the residual looks like noise, in that no place stands out."""
        if model.misfit <= EXACT_FIT or not self._reflectors:
            return True
        return not stands_out(self._gains(model)[1])

    def polish(self, model: Model, effort: tuple[float, int] = _FINE) -> Model:
        """SciPy's trust-region least squares, each Jacobian in one batch."""
        from scipy.optimize import least_squares

        layers = model.logs.size
        start = np.r_[model.logs, model.times / self._period]
        limits = np.vstack([self._limits[:layers], np.tile([0, np.inf], (layers - 1, 1))])
        movable = np.ptp(self._problem.ranges.interfaces[: layers - 1], axis=1) > 0
        free = np.r_[limits[:layers, 0] < limits[:layers, 1], movable]
        best = latest = model
        columns = model.jacobian

        def at(rows: Array) -> list[Model]:
            full = np.tile(start, (len(rows), 1))
            full[:, free] = rows
            return self._models(full[:, :layers], full[:, layers:] * self._period)

        def residuals(x: Array) -> Array:
            nonlocal best, latest
            latest = at(x[None])[0]
            best = min(best, latest, key=_misfit)
            return latest.residuals

        def jacobian(x: Array) -> Array:
            nonlocal columns
            steps = np.where(x + _DIFFERENCE > limits[free, 1], -_DIFFERENCE, _DIFFERENCE)
            moved = np.array([one.residuals for one in at(x + np.diag(steps))])
            columns = (moved - latest.residuals).T / steps
            return columns

        if free.any() and model.misfit > EXACT_FIT:
            low, high = limits[free].T
            least_squares(
                residuals,
                np.clip(start[free], low, high),
                jacobian,
                (low, high),
                ftol=effort[0],
                xtol=1e-7,
                gtol=1e-9,
                max_nfev=effort[1],
            )
        return Model(best.logs, best.times, best.point, best.residuals, columns)

    def _filled(self, model: Model, daring: bool) -> Model:
        while model.times.size < self._reflectors:
            model = self.polish(self._added(model, daring), _ROUGH)
        return model

    def _added(self, model: Model, daring: bool) -> Model:
        """Probe the likeliest places with a faint reflector of each sign, and size the best."""
        places, gains = self._gains(model)
        if daring:
            knots = np.arange(places[0], places[-1] + self._period, self._period)
            gains = gains * np.exp(np.interp(places, knots, self._rng.normal(size=knots.size)))
        peaks = np.flatnonzero((gains >= np.roll(gains, 1)) & (gains >= np.roll(gains, -1)))
        times = places[peaks[np.argsort(-gains[peaks])[: 1 if daring else _PLACES_TRIED]]].repeat(2)
        contrasts = np.resize([_PROBE, -_PROBE], times.size)
        probes = self._with(model, times, contrasts)
        known = _columns(model)
        changes = np.array([probe.residuals - model.residuals for probe in probes]).T
        novel = changes - known @ np.linalg.lstsq(known, changes, rcond=1e-6)[0]
        energy = np.maximum((novel**2).sum(axis=0), 0.02 * (changes**2).sum(axis=0) + 1e-30)
        match = np.maximum(-model.residuals @ novel, 0)
        best = int(np.argmax(match**2 / energy))
        size = np.clip(match[best] / energy[best], 1e-3, _LARGEST_CONTRAST / _PROBE)
        return self._with(model, times[[best]], size * contrasts[[best]])[0]

    def _gains(self, model: Model) -> tuple[Array, Array]:
        """The one-way times at which a reflector is heard and allowed, and what each would gain."""
        survey, ranges = self._problem.survey, self._problem.ranges.interfaces
        velocities, depths = self._problem.split(model.point)
        stations = one_way_times(velocities, depths, self._stations)
        heard = (survey.end - survey.wavelet.span[0] + stations[0] + stations[1:].max()) / 2
        first = float(one_way_times(velocities, depths, ranges.min()))
        # What lies above the deepest place allowed may prove slower than it seems so far.
        last = max(first, min(heard, ranges.max() / self._problem.ranges.velocities.min()))
        places = places_between(first, last, survey)
        return places, self._echoes.gains(model.residuals, _columns(model), stations, places)

    def _suspects(self, model: Model) -> Iterator[list[int]]:
        """Reflectors to take out: the weakest, those near the worst misfit, and close pairs."""
        places, gains = self._gains(model)
        contrasts = np.diff(model.logs)
        weak = np.argsort(np.abs(contrasts)).tolist()
        near = np.argsort(np.abs(model.times - places[gains.argmax()])).tolist()
        pairs = np.argsort(np.diff(model.times))[:2].tolist()
        groups = [
            weak[:1],
            near[:1],
            *([n, n + 1] for n in pairs),
            near[:2],
            near[:2] + weak[:1],
            near[:3] + weak[:2],
        ]
        if not self._open:
            groups = [[n] for n in near[:2] + weak[:2]]
        yield from map(list, dict.fromkeys(tuple(sorted(set(group))) for group in groups))

    def _without(self, model: Model, taken: list[int]) -> Model:
        contrasts = np.diff(model.logs)
        if not self._open:  # each reflector keeps its own range, so it is only silenced
            contrasts[taken] = 0
            silent = self._models(_stacked(model.logs[0], contrasts)[None], model.times[None])[0]
            logs, times = np.delete(silent.logs, np.add(taken, 1)), np.delete(silent.times, taken)
            return Model(logs, times, silent.point, silent.residuals)
        logs = _stacked(model.logs[0], np.delete(contrasts, taken))
        times = np.delete(model.times, taken)
        return self.polish(self._models(logs[None], times[None])[0], _ROUGH)

    def _with(self, model: Model, times: Array, contrasts: Array) -> list[Model]:
        """Copies of the model with one more reflector, at each of these times and contrasts."""
        source = one_way_times(*self._problem.split(model.point), self._stations[0])
        rows = []
        for time, contrast in zip(times, contrasts, strict=True):
            at = np.searchsorted(model.times, time)
            top = model.logs[0] - contrast * (time < source)  # the source's layer stays as it is
            logs = _stacked(top, np.insert(np.diff(model.logs), at, contrast))
            rows.append((logs, np.insert(model.times, at, time)))
        return self._models(*map(np.array, zip(*rows, strict=True)))

    def _models(self, logs: Array, times: Array) -> list[Model]:
        points = inside(logs, times, self._problem.ranges, self._problem.density)
        pairs = zip(points, self._evaluate(points), strict=True)
        return [self._read(point, residuals, times.shape[1]) for point, residuals in pairs]

    def _read(self, point: Array, residuals: Array, reflectors: int) -> Model:
        logs, times = measured(*self._problem.split(point), self._problem.density)
        return Model(logs[: reflectors + 1], times[:reflectors], point, residuals)


def _stacked(top: float, contrasts: Array) -> Array:
    return top + np.r_[0, contrasts.cumsum()]


def _columns(model: Model) -> Array:
    return np.zeros((model.residuals.size, 1)) if model.jacobian is None else model.jacobian
