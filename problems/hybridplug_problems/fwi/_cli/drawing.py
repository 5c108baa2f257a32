"""The colours and the panel that the pictures of shots and stacks share."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from hybridplug_problems.fwi._model.background import sample_means
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.layers import Layers

FOUND, OBSERVED, RESIDUAL, REFERENCE = "#d55e00", "black", "#0072b2", "0.6"
TWT = "two-way time (s)"


def draw_steps(axes: Axes, values: Array, places: Array, bottom: float, **style: object) -> None:
    edges = np.r_[0, places[places < bottom], bottom]
    axes.plot(values[: edges.size - 1].repeat(2), edges.repeat(2)[1:-1], **style)  # type: ignore[arg-type]


def draw_impedance(
    axes: Axes, twt: Array, impedance: Array, band: tuple[Array, Array], reference: Layers | None
) -> None:
    axes.fill_betweenx(twt, *band, color=FOUND, alpha=0.2, linewidth=0, label="90% band")
    shown = [impedance, np.clip(band, impedance / 1.5, impedance * 1.5)]
    # In other units, the reference would squeeze the result into a line.
    if reference and 0.3 < np.median(reference.impedances) / np.median(impedance) < 3:
        # A log is averaged over each sample, or its finest beds would hide all else.
        times, values = np.r_[0, reference.twt.repeat(2)], reference.impedances.repeat(2)[:-1]
        shown.append(sample_means(times, values, twt))
        axes.plot(shown[-1], twt, color=REFERENCE, linewidth=2, label="reference")
    axes.plot(impedance, twt, color=FOUND, linewidth=1.3, label="found")
    low, high = min(map(np.min, shown)), max(map(np.max, shown))
    margin = 0.08 * (high - low) + 1e-3 * high
    axes.set(
        xlim=(low - margin, high + margin), ylim=(twt[-1], twt[0]), xlabel="impedance", ylabel=TWT
    )
    axes.locator_params(axis="x", nbins=5)
    axes.set_title("Impedance", loc="left")
