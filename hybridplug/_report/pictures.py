"""The pictures that only a journal's page has. Each draws on `ax`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hybridplug._base.numbers import as_floats
from hybridplug._base.text import time_unit
from hybridplug._journal.reading import Journal
from hybridplug._problem.constraints import Constraint
from hybridplug._problem.points import Array
from hybridplug._report.recorded import Recorded
from hybridplug._report.timeline import Timeline
from hybridplug.plot import _style
from hybridplug.plot._style import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_DOTS, MOST_BARS, MOST_SHAPES = 1_500, 20_000, 1_500


def draw_variable(recorded: Recorded, i: int, ax: Axes) -> None:
    journal, domain = recorded.journal, recorded.question.domain
    chart = Chart(ax, "evaluations", journal.variables[i])
    best = domain.blanked(recorded.answer.call.x)[i] if recorded.answer else 0.0
    _draw_calls(chart, recorded, journal.X[:, i], best)
    bounds = np.array([domain.lower[i], domain.upper[i]])
    bounds = _style.drawable(bounds[np.isfinite(bounds) & ((bounds > 0) | ~domain.log[i])])
    ax.update_datalim([(1, bound) for bound in bounds])
    values = np.append(_style.drawable(journal.X[:, i]), bounds)
    labels = recorded.question.labels.get(i)
    chart.scale_variable("y", values, np.nan_to_num(best), domain.log[i], domain.integer[i], labels)
    chart.with_legend(columns=4)


def draw_output(recorded: Recorded, limit: Constraint, ax: Axes) -> None:
    name, best = limit.output or "", recorded.answer
    chart = Chart(ax, "evaluations", name)
    listed = recorded.journal.outputs or ({},) * len(recorded.journal)
    values = _style.drawable(np.array([_number(own.get(name)) for own in listed]))
    _draw_calls(chart, recorded, values, _number(best and best.call.facts.outputs[name]))
    sides = [float(side[0]) for side in (limit.lower, limit.upper) if np.isfinite(side[0])]
    chart.rules("limit", "y", sides)
    chart.scale_variable("y", np.append(values, sides), max(map(abs, sides), default=None))
    chart.with_legend(columns=4)


def _number(value: object) -> float:
    array = as_floats(value)
    return array.item() if array is not None and array.size == 1 else np.nan


def _draw_calls(chart: Chart, recorded: Recorded, values: Array, best: float) -> None:
    journal = recorded.journal
    valid, counts = journal.status == "ok", np.isfinite(journal.CV)
    kinds = {
        "valid": (valid & (journal.CV <= 0), _style.COLOURS[0]),
        "infeasible": (counts & (journal.CV > 0), "#AAAAAA"),
        "outside the bounds": (valid & ~counts, _style.COLOURS[1]),
        "no valid value": (~valid & np.isfinite(values), _style.RED),
    }
    if journal.front:
        kinds["front"] = np.isin(np.arange(len(journal)), journal.front_rows), _style.COLOURS[4]
    values = _style.drawable(values)
    # One choice of calls for all kinds, so that thinning keeps their proportions.
    shown = _style.thinned(np.arange(len(journal)), MOST_DOTS)
    for name, (member, colour) in kinds.items():
        if member.any():
            rows = shown[member[shown]] if member.sum() > 50 else np.flatnonzero(member)
            chart.plot(name, rows + 1, values[rows], ".", color=colour, ms=4, mew=0)
    if journal.best is not None and not np.isnan(best):
        lucky = journal.noisy and not journal.estimate
        infeasible = recorded.answer and recorded.answer.call.point.cv > 0
        text = "least violation" if infeasible else "luckiest" if lucky else "best"
        x, y = max(journal.best + 1, 0), _style.drawable(np.array([best]))
        chart.plot(text, x, y, "*", ms=11, **_style.STAR)


def draw_slice(recorded: Recorded, name: str, ax: Axes) -> None:
    assert recorded.answer
    journal, domain, colour = recorded.journal, recorded.question.domain, _style.COLOURS[0]
    x, f, error, feasible = recorded.explanation.slices[name]
    chart, i = Chart(ax, name, journal.value_name), journal.variables.index(name)
    ax.fill_between(x, f - error, f + error, color=colour, alpha=0.18, linewidth=0)
    (broken,) = ax.plot(x, f, color="#AAAAAA", linestyle="--")
    (line,) = ax.plot(x, np.where(feasible, f, np.nan), color=colour, linewidth=2.2)
    if not feasible.all():
        chart.entries += [(line, "meets the limits"), (broken, "breaks one")]
    chart.plot("best", recorded.answer.call.x[i], recorded.f, "*", ms=12, **_style.STAR)
    log = domain.log[i] and x.max() > 3 * x.min()
    chart.scale_variable("x", x, log=log, integer=domain.integer[i])
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=4)
    ax.ticklabel_format(axis="y", useOffset=False)
    chart.with_legend(columns=3)


def draw_fit(data: Array, model: Array, ax: Axes) -> None:
    chart, shown = Chart(ax, "place in the data", "value"), _style.thinned(np.arange(len(data)))
    chart.plot("data", shown, _style.drawable(data[shown]), "o", color="black", ms=3, mew=0)
    chart.plot("model", shown, _style.drawable(model[shown]), color=_style.COLOURS[1])
    chart.scale_variable("x", shown.astype(float), integer=True)
    chart.with_legend(columns=2)


def draw_residuals(residuals: Array, ax: Axes) -> None:
    chart = Chart(ax, "place in the data", "residual")
    shown = _style.thinned(np.arange(len(residuals)))
    ax.axhline(0, color=_style.GREY, linewidth=0.8)
    ax.plot(shown, _style.drawable(residuals[shown]), "o", color=_style.COLOURS[0], ms=3, mew=0)
    chart.scale_variable("x", shown.astype(float), integer=True)


def draw_timeline(timeline: Timeline, journal: Journal, ax: Axes) -> None:
    from matplotlib.collections import PolyCollection
    from matplotlib.ticker import MaxNLocator

    unit, size = time_unit(timeline.seconds)
    chart = Chart(ax, f"running time ({unit})", "worker")
    shown = np.arange(len(timeline.rows))[-MOST_BARS:]
    rows, valid = timeline.rows[shown], journal.status == "ok"
    phases = _style.phase_groups(journal.phase_names, journal.phase)
    kinds = {name: (member & valid, colour) for name, member, colour in phases}
    kinds["no valid value"] = ~valid, _style.RED
    # A white edge parts neighbours, but would hide a narrow bar.
    wide = np.median(timeline.end - timeline.start) > timeline.seconds / 300
    for name, (member, colour) in kinds.items():
        if len(own := shown[member[rows]]):
            left, right = timeline.start[own] / size, timeline.end[own] / size
            low, high = timeline.lane[own] + 0.6, timeline.lane[own] + 1.4
            corners = np.array([[left, low], [right, low], [right, high], [left, high]])
            bars = PolyCollection(
                list(corners.transpose(2, 0, 1)),
                facecolors=colour,
                edgecolors="white" if wide else "face",
                linewidths=0.4,
                rasterized=len(shown) > MOST_SHAPES,
            )
            chart.entries.append((ax.add_collection(bars), _style.shortened(name, 28)))
    chart.rules("resumed", "x", [at / size for at in timeline.resumes[-100:]])
    ax.set_xlim(timeline.start[shown[0]] / size, timeline.seconds / size)
    ax.set_ylim(timeline.lanes + 0.6, 0.4)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    chart.with_legend(columns=5)
