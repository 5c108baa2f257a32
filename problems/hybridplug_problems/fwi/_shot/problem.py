"""The inversion as a pymoo problem, and the paper's experiment."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymoo.core.problem import Problem

from hybridplug import InputError
from hybridplug_problems.fwi._engines.engine import Engine
from hybridplug_problems.fwi._engines.modelling import make_engine
from hybridplug_problems.fwi._model.checks import Array, choice, vector
from hybridplug_problems.fwi._model.layers import LayerBounds, Layers, limits_of, point_of
from hybridplug_problems.fwi._model.survey import Survey
from hybridplug_problems.fwi._model.wavelets import Ricker
from hybridplug_problems.fwi._shot.misfit import Misfit

PAPER_SURVEY = Survey(
    source=0.10, receivers=[0.15], wavelet=Ricker(10.0, delay=0.1), dt=0.005, samples=301
)
PAPER_MODEL = Layers([2.0, 4.0], [0.5], bottom=1.0)
PAPER_SPACING = 0.005
PAPER_BOUNDS = {
    "paper": LayerBounds([(1, 3), (3, 5)], [(0.3, 0.7)], bottom=1.0),
    "wide": LayerBounds([(1, 6), (1, 6)], [(0.2, 0.9)], bottom=1.0),
}
_VALUES_PER_BATCH = 1 << 21


class FwiProblem(Problem):
    """Variables are the velocities from the top down, then the depths of the interfaces.

    The depths are sorted before they are used, so interfaces cannot cross. `layers(x)` gives the
    model that a point stands for.
    """

    def __init__(
        self,
        engine: Engine,
        bounds: LayerBounds,
        misfit: Misfit,
        truth: Layers | None = None,
    ) -> None:
        low, high = limits_of(bounds)
        super().__init__(n_var=low.size, n_obj=1, xl=low, xu=high, vtype=float)
        self.engine, self.ranges, self.misfit, self.truth = engine, bounds, misfit, truth
        self.layer_count = len(bounds.velocities)
        self._batch = max(1, _VALUES_PER_BATCH // misfit.observed.size)

    @property
    def survey(self) -> Survey:
        return self.engine.survey

    @property
    def observed(self) -> Array:
        """The traces to be fitted, of shape (receivers, samples)."""
        return self.misfit.observed

    def layers(self, x: ArrayLike) -> Layers:
        """The model at a point, such as a result's X."""
        point = vector("The point", x)
        if point.size != self.n_var:
            raise InputError(f"The point has {point.size} values, but {self.n_var} are needed.")
        velocities, interfaces = self.models(point[None])
        return Layers(velocities[0], interfaces[0], bottom=self.ranges.bottom)

    def traces(self, x: ArrayLike) -> Array:
        """The modelled traces at a point, times their gains if those are fitted."""
        layers = self.layers(x)
        traces = self.engine.traces(layers.velocities[None], layers.interfaces[None])[0]
        return traces * self.misfit.gains(traces)[:, None]

    def with_receivers(self, chosen: Sequence[int]) -> FwiProblem:
        survey = replace(self.survey, receivers=[self.survey.receivers[n] for n in chosen])
        misfit = Misfit(survey, self.observed[list(chosen)], **self.misfit.options)
        return FwiProblem(self.engine.for_survey(survey), self.ranges, misfit)

    def models(self, points: Array) -> tuple[Array, Array]:
        return points[:, : self.layer_count], np.sort(points[:, self.layer_count :], axis=1)

    def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        values = np.empty((len(x), 1))
        for start in range(0, len(x), self._batch):
            batch = slice(start, start + self._batch)
            values[batch, 0] = self.misfit(self.engine.traces(*self.models(x[batch])))
        out["F"] = values

    def _calc_pareto_set(self, *args: Any, **kwargs: Any) -> Array | None:
        return None if self.truth is None else point_of(self.truth)[None]

    def _calc_pareto_front(self, *args: Any, **kwargs: Any) -> Array | None:
        return None if self.truth is None else np.zeros((1, 1))


def build_problem(
    *,
    variant: str,
    observed: ArrayLike | None,
    survey: Survey | None,
    bounds: LayerBounds | None,
    truth: Layers | None,
    engine: str,
    spacing: float | None,
    courant: float | None,
    threads: int | None,
    misfit: str,
    fit_gain: bool,
    window: Sequence[float] | None,
) -> FwiProblem:
    """Whatever is not given is the paper's."""
    choice("variant", variant, PAPER_BOUNDS)
    given = {"survey": (survey, Survey), "bounds": (bounds, LayerBounds), "truth": (truth, Layers)}
    for name, (value, kind) in given.items():
        if value is not None and not isinstance(value, kind):
            raise InputError(f"{name} must be a hybridplug_problems.fwi.{kind.__name__}.")
    if observed is not None and (survey is None or bounds is None or truth is not None):
        raise InputError("With observed traces, give their survey and the bounds, and no truth.")
    if spacing is None and engine != "layered" and survey is None and bounds is None:
        spacing = PAPER_SPACING
    survey, bounds = survey or PAPER_SURVEY, bounds or PAPER_BOUNDS[variant]
    solver = make_engine(engine, survey, bounds, spacing=spacing, courant=courant, threads=threads)
    if observed is None:
        truth = truth or PAPER_MODEL
        _check_inside(truth, bounds)
        observed = solver.traces(truth.velocities[None], truth.interfaces[None])[0]
    measure = Misfit(survey, observed, kind=misfit, fit_gain=fit_gain, window=window)
    return FwiProblem(solver, bounds, measure, truth)


def _check_inside(truth: Layers, bounds: LayerBounds) -> None:
    values = point_of(truth)
    low, high = limits_of(bounds)
    if values.size != low.size or (values < low).any() or (values > high).any():
        raise InputError(
            f"The true model, {truth}, is not inside {bounds}. Give a truth and bounds that "
            "agree, or observed traces."
        )
