"""The pictures that `hybridplug fwi` draws."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from hybridplug import Result
from hybridplug.plot import convergence
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.layers import Layers
from hybridplug_problems.fwi._model.survey import Survey
from hybridplug_problems.fwi._shot.inversion import Inversion
from hybridplug_problems.fwi._shot.problem import FwiProblem

MOST_TRACES = 4
_FOUND, _OBSERVED, _RESIDUAL, _REFERENCE = "#d55e00", "black", "#0072b2", "0.6"


def modelling_picture(layers: Layers, survey: Survey, traces: Array) -> Figure:
    shown = _shown(survey)
    figure = Figure(figsize=(12, max(5, 2 * len(shown))), dpi=110, layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[1, 2.6])[0]
    _draw_model(left.subplots(), layers, "model", None, survey)
    for axes, n in zip(_trace_axes(right, survey, len(shown)), shown, strict=True):
        axes.plot(survey.times, traces[n], color=_OBSERVED, linewidth=1)
        axes.set_title(_trace_title(survey, n), loc="left")
    return figure


def inversion_picture(problem: FwiProblem, found: Inversion, reference: Layers | None) -> Figure:
    survey, shown = problem.survey, _shown(problem.survey)
    heights = [2.2 + 2.3 * len(shown), 3.4]
    figure = Figure(figsize=(13, sum(heights)), dpi=110, layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[1, 2.6])[0]
    upper, lower = right.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]
    _draw_model(left.subplots(), found.layers, "found", reference, survey)

    panels, times = _trace_axes(upper, survey, 2 * len(shown), [2, 1] * len(shown)), survey.times
    window = problem.misfit.window
    for n, fit, rest in zip(shown, panels[::2], panels[1::2], strict=True):
        observed = problem.observed[n]
        fit.plot(times, observed, color=_OBSERVED, linewidth=1.6, label="observed")
        fit.plot(times, found.traces[n], color=_FOUND, linewidth=1, label="modelled")
        fit.set_title(_trace_title(survey, n), loc="left")
        rest.plot(times[window], (observed - found.traces[n])[window], color=_RESIDUAL, linewidth=1)
        rest.set_ylabel("residual")
        for first, last in ((0, window.start), (window.stop - 1, survey.samples - 1)):
            if first < last:
                fit.axvspan(times[first], times[last], color="0.9", zorder=0)
    panels[0].legend(loc="upper right", ncols=2)

    _draw_convergence(lower, found.runs)
    return figure


def _draw_convergence(figure: SubFigure, runs: Sequence[Result]) -> None:
    fitted = [*("the nearest trace", "the nearest two")[: len(runs) - 1], "all traces"]
    row = figure.subplots(1, len(runs), squeeze=False)[0]
    for axes, run, traces in zip(row, runs, fitted, strict=True):
        convergence(run, ax=axes)
        axes.set_title(f"Convergence on {traces}" if len(runs) > 1 else "Convergence", loc="left")
        axes.set_ylabel("misfit" if axes is row[0] else "")
        if len(runs) > 1 and (legend := axes.get_legend()):
            for text in legend.get_texts():  # side by side, there is room only for the names
                text.set_text(text.get_text().split(", ")[0])


def _shown(survey: Survey) -> list[int]:
    receivers = len(survey.receivers)
    return np.linspace(0, receivers - 1, min(receivers, MOST_TRACES)).round().astype(int).tolist()


def _trace_title(survey: Survey, index: int) -> str:
    return f"Trace {index + 1} of {len(survey.receivers)}, at depth {survey.receivers[index]:g}"


def _trace_axes(
    figure: SubFigure, survey: Survey, rows: int, heights: list[int] | None = None
) -> list[Axes]:
    grid = figure.subplots(rows, sharex=True, squeeze=False, gridspec_kw={"height_ratios": heights})
    for axes in grid[:, 0]:
        axes.set(xlim=(survey.start, survey.end), ylabel="amplitude")
    grid[-1, 0].set_xlabel("time (s)")
    return list(grid[:, 0])


def _draw_model(
    axes: Axes, layers: Layers, label: str, reference: Layers | None, survey: Survey
) -> None:
    deepest = max(survey.source, *survey.receivers, layers.interfaces.max(initial=0))
    bottom = layers.bottom or 1.2 * deepest or layers.velocities[0] * survey.end / 2
    if reference is not None:
        _draw_steps(axes, reference, bottom, color=_REFERENCE, linewidth=3, label="reference")
    _draw_steps(axes, layers, bottom, color=_FOUND, linewidth=1.5, label=label)
    at_edge = {"transform": axes.get_yaxis_transform(), "clip_on": False, "linestyle": ""}
    axes.plot([0.97], [survey.source], "k*", markersize=11, label="source", **at_edge)  # type: ignore[arg-type]
    depths = survey.receivers
    axes.plot([0.92] * len(depths), depths, "v", color=_RESIDUAL, label="receiver", **at_edge)  # type: ignore[arg-type]
    axes.margins(x=0.15)
    axes.set(ylim=(bottom, 0), xlabel="velocity", ylabel="depth")
    axes.set_title("Velocity", loc="left")
    axes.legend(loc="lower left")


def _draw_steps(axes: Axes, layers: Layers, bottom: float, **style: object) -> None:
    edges = np.r_[0, layers.interfaces[layers.interfaces < bottom], bottom]
    axes.plot(layers.velocities[: edges.size - 1].repeat(2), edges.repeat(2)[1:-1], **style)  # type: ignore[arg-type]
