"""Reasons not to trust the layers found."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hybridplug_problems.fwi._engines.modelling import make_engine
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.layers import Layers, point_of, variable_names
from hybridplug_problems.fwi._shot.misfit import Misfit
from hybridplug_problems.fwi._shot.problem import FwiProblem

_GOOD_FIT, _POOR_FIT = 1e-4, 0.5
_AT_BOUND = 1e-4
_UNDETERMINED = 0.1
_STEP = 1e-6


def diagnose(problem: FwiProblem, layers: Layers, traces: Array) -> Iterator[str]:
    point, free = point_of(layers), problem.xl < problem.xu
    names = np.array(variable_names(layers.velocities.size))
    least_squares = Misfit(
        problem.survey, problem.observed, **{**problem.misfit.options, "kind": "l2"}
    )
    residuals = least_squares.residuals(traces[None])[0]
    unexplained = float((residuals**2).sum())
    if unexplained > _POOR_FIT:
        gain = "" if least_squares.fit_gain else ", and fit the gain unless it is known"
        yield (
            f"The model explains only {max(0, 1 - unexplained):.0%} of the traces' energy. "
            f"Check the wavelet, its delay, the depths and the units{gain}."
        )
    elif unexplained > _GOOD_FIT and _is_coherent(residuals):
        yield (
            "The residual is not white noise. If it holds reflections, each one that is missed "
            "shifts every velocity and depth below it: try more layers or narrower bounds."
        )
    room = np.minimum(point - problem.xl, problem.xu - point)
    at_bound = free & (room <= _AT_BOUND * (problem.xu - problem.xl))
    if at_bound.any():
        yield f"At a bound, so the true value may lie beyond it: {', '.join(names[at_bound])}."
    loose = _relative_errors(problem, layers, least_squares, unexplained) > _UNDETERMINED
    if loose.any():
        yield (
            f"Not determined by the traces to within {_UNDETERMINED:.0%}: "
            f"{', '.join(names[free][loose])}. Fix what you know, or ask for fewer layers."
        )
    times = np.diff(layers.interfaces) / layers.velocities[1:-1]
    thin = np.flatnonzero(times < 0.125 / problem.survey.wavelet.highest_frequency) + 2
    if thin.size:
        yield (
            f"Too thin for the wavelet to tell velocity from thickness: layer "
            f"{', '.join(map(str, thin))}."
        )


def _is_coherent(residuals: Array) -> bool:
    """Whether neighbouring samples are correlated, by more than a half."""
    return bool((residuals[:, 1:] * residuals[:, :-1]).sum() > 0.5 * (residuals**2).sum())


def _relative_errors(problem: FwiProblem, layers: Layers, misfit: Misfit, noise: float) -> Array:
    """Linearised standard errors of the free variables, if the residual is white noise.

    That is the most hopeful reading, so a large error can be believed and a small one cannot.
    """
    point, free = point_of(layers), problem.xl < problem.xu
    # The exact engine, since a grid's dispersion would pass for information.
    engine = make_engine("layered", problem.survey, problem.ranges)
    scales = np.maximum(point, layers.velocities[0] / problem.survey.wavelet.highest_frequency)
    scales[: layers.velocities.size] = layers.velocities
    columns = []
    for step in np.diag(_STEP * scales)[free]:
        models = problem.models(np.maximum(0, [point + step, point - step]))
        ahead, behind = misfit.residuals(engine.traces(*models))
        columns.append((ahead - behind).ravel() / (2 * _STEP))
    if not columns:
        return np.zeros(0)
    jacobian = np.array(columns)
    curvatures, directions = np.linalg.eigh(jacobian @ jacobian.T)
    variance = max(noise / jacobian.shape[1], 1e-11 * curvatures[-1], 1e-16)
    # Bounded at 100 times the value, so that a direction with no curvature stays finite.
    return np.sqrt(directions**2 @ (1 / (np.maximum(curvatures, 0) / variance + 1e-4)))
