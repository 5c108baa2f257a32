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
from hybridplug_problems.fwi._model.background import Background
from hybridplug_problems.fwi._model.checks import Array, choice, sign_of, vector
from hybridplug_problems.fwi._model.density import Density, choose_density
from hybridplug_problems.fwi._model.layers import LayerBounds, Layers, limits_of, point_of
from hybridplug_problems.fwi._model.survey import Survey
from hybridplug_problems.fwi._model.wavelets import Ricker
from hybridplug_problems.fwi._shot.misfit import Misfit
from hybridplug_problems.fwi._shot.prior import Prior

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
        misfit: Misfit,
        density: Density,
        prior: Prior | None = None,
        truth: Layers | None = None,
    ) -> None:
        low, high = limits_of(engine.bounds)
        super().__init__(n_var=low.size, n_obj=1, xl=low, xu=high, vtype=float)
        self.engine, self.ranges, self.misfit = engine, engine.bounds, misfit
        self.density, self.prior, self.truth = density, prior, truth
        self.layer_count = len(self.ranges.velocities)
        self.batch = max(1, _VALUES_PER_BATCH // misfit.observed.size)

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
        velocities, interfaces = self.split(point)
        densities = self.density.of(velocities)
        return Layers(velocities, interfaces, bottom=self.ranges.bottom, densities=densities)

    def traces(self, x: ArrayLike) -> Array:
        """The modelled traces at a point, times their gains."""
        traces = self.engine.traces_of(self.layers(x))
        return traces * self.misfit.gains(traces)[:, None]

    def part(
        self, chosen: Sequence[int], ranges: LayerBounds | None = None, **options: Any
    ) -> FwiProblem:
        """The fit of some receivers, with other `options` of the misfit if any are given.

        Other ranges take the exact engine.
        """
        survey = replace(self.survey, receivers=[self.survey.receivers[n] for n in chosen])
        misfit = Misfit(survey, self.observed[list(chosen)], **self.misfit.options | options)
        if ranges is None:
            engine = self.engine.for_survey(survey)
        else:
            engine = make_engine("layered", survey, ranges, threads=self.engine.threads)
        return FwiProblem(engine, misfit, self.density, self.prior)

    def split(self, points: Array) -> tuple[Array, Array]:
        """The velocities and ordered depths of a point, or of rows of points."""
        return points[..., : self.layer_count], np.sort(points[..., self.layer_count :])

    def _residuals(self, points: Array) -> Array:
        velocities, interfaces = self.split(points)
        traces = self.engine.traces(velocities, interfaces, self.density.of(velocities))
        residuals = self.misfit.residuals(traces).reshape(len(points), -1)
        return self.prior.join(residuals, velocities, interfaces) if self.prior else residuals

    def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        # Only on request, since a run stores every further entry of `out`.
        wanted = "residuals" in out
        values, kept = np.empty((len(x), 1)), []
        for start in range(0, len(x), self.batch):
            residuals = self._residuals(x[start : start + self.batch])
            values[start : start + self.batch, 0] = np.vecdot(residuals, residuals)
            if wanted:
                kept.append(residuals)
        out["F"] = values
        if kept:
            out["residuals"] = np.vstack(kept)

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
    density: str | None,
    background: Background | None,
    background_error: float | None,
    **fitting: Any,
) -> FwiProblem:
    """Whatever is not given is the paper's. `fitting` holds the options of `Misfit`."""
    choice("variant", variant, PAPER_BOUNDS)
    given: dict[str, tuple[object, type]] = {
        "survey": (survey, Survey),
        "bounds": (bounds, LayerBounds),
        "truth": (truth, Layers),
        "background": (background, Background),
    }
    for name, (value, kind) in given.items():
        if value is not None and not isinstance(value, kind):
            raise InputError(f"{name} must be a hybridplug_problems.fwi.{kind.__name__}.")
    if observed is not None and (survey is None or bounds is None or truth is not None):
        raise InputError("With observed traces, give their survey and the bounds, and no truth.")
    if spacing is None and engine != "layered" and survey is None and bounds is None:
        spacing = PAPER_SPACING
    survey, bounds = survey or PAPER_SURVEY, bounds or PAPER_BOUNDS[variant]
    solver = make_engine(engine, survey, bounds, spacing=spacing, courant=courant, threads=threads)
    rule = choose_density(density, bounds.densities, bounds.velocities)
    if observed is None:
        truth = truth or PAPER_MODEL
        _check_inside(truth, bounds)
        own = rule.of(truth.velocities) if truth.densities is None else truth.densities
        made = solver.traces_of(Layers(truth.velocities, truth.interfaces, densities=own))
        observed = made * (sign_of(fitting["polarity"], fitting["gain"]) or fitting["gain"] or 1)
    measure = Misfit(survey, observed, kind=misfit, **fitting)
    if background is None and background_error is not None:
        raise InputError("The background's error was given without a background.")
    prior = Prior(background, background_error, survey, measure, bounds) if background else None
    return FwiProblem(solver, measure, rule, prior, truth)


def _check_inside(truth: Layers, bounds: LayerBounds) -> None:
    values = point_of(truth)
    low, high = limits_of(bounds)
    if values.size != low.size or (values < low).any() or (values > high).any():
        whose = "No truth was given, and the paper's" if truth is PAPER_MODEL else "The true"
        raise InputError(
            f"{whose} model, {truth}, is not inside {bounds}. Give a truth inside the bounds, or "
            "observed traces."
        )
