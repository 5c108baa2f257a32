"""The pictures of post-stack traces. Two-way time runs down every panel."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hybridplug_problems.fwi._cli.drawing import (
    FOUND,
    OBSERVED,
    REFERENCE,
    RESIDUAL,
    TWT,
    draw_impedance,
    draw_steps,
)
from hybridplug_problems.fwi._model.background import Background, sample_means
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.layers import Layers
from hybridplug_problems.fwi._stack.result import StackInversion, WellTie

_MOST_DRAWN = 2000
_SYNTHETIC = "#009e73"


def modelling_picture(layers: Layers, times: Array, trace: Array) -> Figure:
    figure = Figure(figsize=(8, 8), dpi=110, layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    draw_steps(left, layers.impedances, layers.twt, times[-1], color=FOUND)
    left.set(ylim=(times[-1], times[0]), xlabel="impedance", ylabel=TWT)
    left.set_title("Impedance", loc="left")
    right.plot(trace, times, color=OBSERVED, linewidth=1)
    right.set_xlabel("amplitude")
    right.set_title("Trace", loc="left")
    return figure


def trace_picture(
    found: StackInversion, reference: Layers | None, background: Background | None
) -> Figure:
    widths = [2, 1.3, 1.3, *[1.5] * bool(found.tie), 1.2]
    figure = Figure(figsize=(2.07 * sum(widths), 8.5), dpi=110, layout="constrained")
    grid = figure.add_gridspec(3, len(widths), width_ratios=widths)
    ground, twt = figure.add_subplot(grid[:, 0]), found.twt
    draw_impedance(ground, twt, found.impedance[0], (found.low[0], found.high[0]), reference)
    ground.plot(found.trend, twt, "--", color=RESIDUAL, linewidth=1.2, label="background")
    fit = figure.add_subplot(grid[:, 1], sharey=ground)
    fit.plot(found.observed[0], twt, color=OBSERVED, linewidth=1.6, label="observed")
    fit.plot(found.modelled[0], twt, color=FOUND, linewidth=1, label="modelled")
    rest = figure.add_subplot(grid[:, 2], sharex=fit, sharey=ground)
    rest.plot(found.observed[0] - found.modelled[0], twt, color=RESIDUAL, linewidth=1)
    for axes, title in ((fit, "Trace"), (rest, "Residual")):
        axes.set_title(title, loc="left")
        axes.set_xlabel("amplitude")
        axes.tick_params(labelleft=False)
    if found.tie and background:
        log = sample_means(background.twt + found.shift, background.impedance, twt)
        log[np.isnan(found.tie.synthetic)] = np.nan
        ground.plot(log, twt, color=REFERENCE, linewidth=1, zorder=1, label="log")
        _draw_tie(figure.add_subplot(grid[:, 3], sharey=ground), found, found.tie, "")
    pulse = figure.add_subplot(grid[0, -1])
    lags, shape = found.wavelet.sampled(0.05 / found.wavelet.highest_frequency)
    pulse.plot(1e3 * lags, shape, color=OBSERVED, linewidth=1)
    pulse.set_xlabel("time (ms)")
    pulse.set_title(f"Wavelet, turned {found.phase:.0f}°", loc="left")
    figure.legend(loc="outside lower left", ncols=8, frameon=False)
    return figure


def _draw_tie(axes: Axes, found: StackInversion, tie: WellTie, where: str) -> None:
    axes.plot(found.observed[tie.trace], found.twt, color=OBSERVED, linewidth=1.6)
    axes.plot(tie.synthetic, found.twt, color=_SYNTHETIC, linewidth=1.2, label="log's synthetic")
    best = f"{tie.correlation:.2f} at {round(1e3 * tie.shift)} ms and {round(tie.phase)}°"
    axes.set_title(("Well tie" if tie.matches else "No tie") + where, loc="left")
    axes.set_xlabel(f"correlation {tie.correlation_used:.2f} as drawn,\n{best}")
    axes.set_xticks([])
    axes.tick_params(labelleft=False)


def section_picture(found: StackInversion, numbers: Sequence[int]) -> Figure:
    figure = Figure(figsize=(13, 11), dpi=110, layout="constrained")
    every = -(-len(numbers) // _MOST_DRAWN)
    observed, impedance = found.observed[::every].copy(), found.impedance[::every]
    observed[np.isnan(impedance)] = np.nan
    reach = 50 * np.log(found.high[::every] / found.low[::every])
    loud = _percentiles(np.abs(observed))[1]
    panels = [
        ("Traces", "amplitude", observed, "RdBu_r", (-loud, loud)),
        ("Impedance", "impedance", impedance, "viridis", _percentiles(impedance)),
        (
            "Uncertainty",
            "90% band, to each side (%)",
            reach,
            "magma_r",
            (0, _percentiles(reach)[1]),
        ),
    ]
    half = (found.twt[1] - found.twt[0]) / 2
    extent = (-0.5, len(numbers) - 0.5, found.twt[-1] + half, found.twt[0] - half)
    grid = figure.add_gridspec(1, 1 + bool(found.tie), width_ratios=[9, 2][: 1 + bool(found.tie)])
    left = figure.add_subfigure(grid[0])
    if found.tie:
        well = figure.add_subfigure(grid[1]).subplots()
        _draw_tie(well, found, found.tie, f", trace {numbers[found.tie.trace]}")
        well.set_ylim(extent[2:])
        well.tick_params(labelleft=True)
        well.legend(loc="lower left")
    rows = left.subplots(3, sharex=True, sharey=True, height_ratios=[1, 1.4, 0.7])
    for axes, (title, label, section, colours, limits) in zip(rows, panels, strict=True):
        shades = colormaps[colours].with_extremes(bad="0.6")
        image = axes.imshow(section.T, shades, aspect="auto", extent=extent, clim=limits)
        left.colorbar(image, ax=axes, label=label, pad=0.01)
        axes.set_title(
            title + " (grey traces were skipped)" * bool(found.skipped and title == "Traces"),
            loc="left",
        )
        axes.set_ylabel(TWT)
    ticks = MaxNLocator(integer=True, steps=[1, 2, 5, 10]).tick_values(1, len(numbers))
    places = [int(tick) - 1 for tick in ticks if 1 <= tick <= len(numbers)]
    rows[-1].set_xticks(places, [str(numbers[place]) for place in places])
    rows[-1].set_xlabel("trace")
    return figure


def _percentiles(section: Array) -> tuple[float, float]:
    known = section[np.isfinite(section)]
    low, high = np.percentile(known, [1, 99]) if known.size else (0, 1)
    return float(low), float(high)
