"""The pictures of a shot."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from hybridplug import Result
from hybridplug.plot import convergence
from hybridplug_problems.fwi._cli.drawing import (
    FOUND,
    OBSERVED,
    REFERENCE,
    RESIDUAL,
    draw_impedance,
    draw_steps,
)
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.layers import Layers
from hybridplug_problems.fwi._model.survey import Survey
from hybridplug_problems.fwi._shot.inversion import Inversion
from hybridplug_problems.fwi._shot.problem import FwiProblem

MOST_TRACES = 4


def modelling_picture(layers: Layers, survey: Survey, traces: Array) -> Figure:
    shown = _shown(survey)
    figure = Figure(figsize=(12, max(5, 2 * len(shown))), dpi=110, layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[1, 2.6])[0]
    _draw_model(left.subplots(), layers, "model", None, survey)
    for axes, n in zip(_trace_axes(right, survey.times, len(shown)), shown, strict=True):
        axes.plot(survey.times, traces[n], color=OBSERVED, linewidth=1)
        axes.set_title(_trace_title(survey, n), loc="left")
    return figure


def inversion_picture(problem: FwiProblem, found: Inversion, reference: Layers | None) -> Figure:
    survey, shown = problem.survey, _shown(problem.survey)
    heights = [2.2 + 2.3 * len(shown), 3.4]
    figure = Figure(figsize=(15, sum(heights)), dpi=110, layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[1, 1.45])[0]
    upper, lower = right.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]
    in_depth, in_time = left.subplots(1, 2, squeeze=False)[0]
    _draw_model(in_depth, found.layers, "found", reference, survey)
    if reference is not None:  # under the same assumption about density, if it has none
        own = reference.densities
        if found.layers.densities is None or own is None:
            own = (
                problem.density.of(reference.velocities) if problem.density.given is None else None
            )
        reference = Layers(reference.velocities, reference.interfaces, densities=own)
    draw_impedance(in_time, found.twt, found.impedance, (found.low, found.high), reference)
    reach = min(1.03 * found.high.max(), 3 * found.impedance.max())  # drift is mostly upward
    in_time.set_xlim(right=max(in_time.get_xlim()[1], reach))
    in_time.legend(loc="upper right")

    window = problem.misfit.window
    times = survey.times[window]
    panels = _trace_axes(upper, times, 2 * len(shown), [2, 1] * len(shown))
    for n, fit, rest in zip(shown, panels[::2], panels[1::2], strict=True):
        observed, modelled = problem.observed[n, window], found.traces[n, window]
        fit.plot(times, observed, color=OBSERVED, linewidth=1.6, label="observed")
        fit.plot(times, modelled, color=FOUND, linewidth=1, label="modelled")
        fit.set_title(_trace_title(survey, n), loc="left")
        rest.plot(times, observed - modelled, color=RESIDUAL, linewidth=1)
        rest.set_ylabel("residual")
    panels[0].legend(loc="upper right", ncols=2)

    _draw_convergence(lower, found.runs)
    return figure


def _draw_convergence(figure: SubFigure, runs: Sequence[Result]) -> None:
    titles = [f"Preliminary fit {n}" for n in range(1, len(runs))]
    row = figure.subplots(1, len(runs), squeeze=False)[0]
    for axes, run, title in zip(row, runs, [*titles, "Convergence"], strict=True):
        convergence(run, ax=axes)
        axes.set_title(title, loc="left")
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
    figure: SubFigure, times: Array, rows: int, heights: list[int] | None = None
) -> list[Axes]:
    grid = figure.subplots(rows, sharex=True, squeeze=False, gridspec_kw={"height_ratios": heights})
    for axes in grid[:, 0]:
        axes.set(xlim=(times[0], times[-1]), ylabel="amplitude")
    grid[-1, 0].set_xlabel("time (s)")
    return list(grid[:, 0])


def _draw_model(
    axes: Axes, layers: Layers, label: str, reference: Layers | None, survey: Survey
) -> None:
    deepest = max(survey.source, *survey.receivers, layers.interfaces.max(initial=0))
    bottom = layers.bottom or 1.2 * deepest or layers.velocities[0] * survey.end / 2
    for one, name, colour, width in (
        (reference, "reference", REFERENCE, 3),
        (layers, label, FOUND, 1.5),
    ):
        if one is not None:
            style = {"color": colour, "linewidth": width, "label": name}
            draw_steps(axes, one.velocities, one.interfaces, bottom, **style)
    at_edge = {"transform": axes.get_yaxis_transform(), "clip_on": False, "linestyle": ""}
    axes.plot([0.97], [survey.source], "k*", markersize=11, label="source", **at_edge)  # type: ignore[arg-type]
    depths = survey.receivers
    axes.plot([0.92] * len(depths), depths, "v", color=RESIDUAL, label="receiver", **at_edge)  # type: ignore[arg-type]
    axes.margins(x=0.15)
    axes.locator_params(axis="x", nbins=5)
    axes.set(ylim=(bottom, 0), xlabel="velocity", ylabel="depth")
    axes.set_title("Velocity", loc="left")
    axes.legend(loc="best")
