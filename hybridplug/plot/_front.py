"""A front among the other calls, or in parallel coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.evaluations import Evaluations
from hybridplug._base.front_result import FrontResult
from hybridplug._base.fronts import Array, knee, scaled, spread_rows
from hybridplug._base.result import Result
from hybridplug._journal.reading import Journal
from hybridplug.plot import _style
from hybridplug.plot._style import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_DOTS, MOST_LINES = 1000, 150
# In widths of the front: how far beyond it the axes follow the other calls.
REACH = 1.0
# In widths of the front's bulk: a design this far out, often a penalty, would flatten the rest.
WILD = 100
_LOOKS: dict[str, dict[str, Any]] = {
    "infeasible": {"marker": "x", "color": "#AAAAAA", "ms": 3.5, "mew": 0.7},
    "feasible": {"marker": ".", "color": _style.COLOURS[5], "ms": 6, "mew": 0, "alpha": 0.6},
    "set aside": {"marker": "+", "color": _style.COLOURS[3], "ms": 5},
    "known": {"marker": "s", "mfc": "none", "mec": _style.COLOURS[2], "ms": 7},
}


def front(
    result: Result | Journal, ax: Axes | None = None, *, objectives: Sequence[str] | None = None
) -> Axes:
    """The front of a run with several objectives, and its knee.

    Two `objectives` are drawn against each other, among the other calls. More are drawn in
    parallel coordinates, with a line for each design. By default all of them are drawn.
    """
    if not isinstance(result, FrontResult | Journal) or not result.objectives:
        raise InputError("Expected the result or the journal of a run with several objectives.")
    columns, designs = _columns(objectives, list(result.objectives)), result.front
    chart = Chart(ax)
    if designs is None:
        return chart.note("No call gave a valid value")
    if len(columns) > 2:
        _draw_parallel(chart, designs, columns)
    else:
        _draw_pair(chart, designs, columns)
        if (calls := result if isinstance(result, Journal) else result.evaluations) is not None:
            _draw_calls(chart, calls, columns)
    slanted = any(text.get_rotation() for text in chart.ax.get_xticklabels())
    below = 76 if slanted else 48 if "\n" in chart.ax.get_xlabel() else 36
    return chart.with_legend(columns=2, below=below)


def _columns(given: Any, names: list[str]) -> list[int]:
    chosen = names if given is None else list(given) if isinstance(given, list | tuple) else []
    for name in (name for name in chosen if name not in names):
        raise unknown_name("objective", name, names)
    if not 2 <= len(set(chosen)) == len(chosen):
        raise InputError(f"objectives must be two or more different names, not {given!r:.80}.")
    return [names.index(name) for name in chosen]


def _look(designs: Evaluations) -> tuple[str, str]:
    """The front's colour, and its words in the legend."""
    if designs.CV[0] > 0:
        return _style.RED, f"infeasible front: {len(designs):,} least-violating"
    return _style.COLOURS[0], f"front: {len(designs):,}{' means' * (designs.errors is not None)}"


def _tamed(designs: Evaluations, columns: list[int]) -> tuple[Array, Array]:
    """The objectives with wild values moved to the edge of the others, and how far they moved."""
    F = _style.drawable(designs.F[:, columns])
    moved = np.column_stack([np.clip(values, *_bulk(np.unique(values))) for values in F.T])
    return moved, F - moved


def _bulk(values: Array) -> Array:
    """The ends of these sorted values, short of any wild gap outside their middle half."""
    if not (low := (len(values) - 1) // 4):
        return values[[0, -1]]
    high, gaps = len(values) - 1 - low, np.diff(values)
    below = np.flatnonzero(gaps[:low] > WILD * (values[high] - values[1 : low + 1])) + 1
    above = np.flatnonzero(gaps[high:] > WILD * (values[high:-1] - values[low])) + high
    return values[[below.max(initial=0), above.min(initial=len(values) - 1)]]


def _draw_pair(chart: Chart, designs: Evaluations, pair: list[int]) -> None:
    (F, cut), (colour, words) = _tamed(designs, pair), _look(designs)
    chart.label("", "")
    for axis, i in zip((chart.ax.xaxis, chart.ax.yaxis), pair, strict=True):
        name, kind = list(designs.objectives.items())[i]
        gap = "\n" if len(name) > 12 else " "
        axis.label.set_text(f"{_style.shortened(name, 32)}{gap}({_style.BETTER[kind]} is better)")
    shown = _style.thinned(np.arange(len(F)), MOST_DOTS)
    if designs.errors is not None:
        (x, y), (dx, dy) = F[shown].T, designs.errors[shown][:, pair].T
        words += " ± standard error"
        chart.ax.errorbar(x, y, xerr=dx, yerr=dy, fmt="none", ecolor=colour, lw=0.8, zorder=3)
    chart.plot(words, *F[shown].T, "o", ms=5.5 if len(F) < 60 else 3.5, mew=0, c=colour, zorder=3)
    if (wild := cut.any(axis=1)).any():
        text = f"far out, drawn at the edge: {wild.sum():,}"
        chart.plot(text, *F[wild].T, "D", ms=9, mfc="none", mec=colour, zorder=3)
    if len(F) > 2:
        chart.plot("knee", *F[knee(designs.minimised)], "*", ms=14, zorder=4, **_style.STAR)


def _draw_calls(chart: Chart, calls: Evaluations, pair: list[int]) -> None:
    assert calls.front
    ax, parts = chart.ax, [calls, calls.known] if calls.known else [calls]
    every, cv = (np.concatenate([getattr(part, k) for part in parts]) for k in ("F", "CV"))
    F, gave = _style.drawable(every[:, pair]), np.isfinite(every)
    whole, known = gave.all(axis=1), np.arange(len(F)) >= len(calls)
    others = whole & ~known
    if calls.front.errors is None:  # else the front holds means, and no call is on it
        others[[row for row in calls.front_rows if row >= 0]] = False
    beyond = np.zeros(len(F), dtype=bool)
    on_front = _tamed(calls.front, pair)[0]
    for i, which in enumerate("xy"):
        low, high = _view(on_front[:, i], F[whole, i])
        ax.set(**{f"{which}lim": (low, high)})
        beyond |= (F[:, i] < low) | (F[:, i] > high)
    members = (others & (cv > 0) & (cv < np.inf), others & (cv <= 0), others & (cv == np.inf))
    for (name, look), member in zip(_LOOKS.items(), (*members, whole & known), strict=True):
        if member.any():
            shown = _style.thinned(np.flatnonzero(member & ~beyond), MOST_DOTS)
            chart.plot(f"{name}: {member.sum():,}", *F[shown].T, ls="", **look)
    if (partial := gave.any(axis=1) & ~whole).any():
        x, y = F[_style.thinned(np.flatnonzero(partial), MOST_DOTS)].T
        edge, colour = np.full(len(x), 0.015), _style.COLOURS[4]
        ax.plot(edge, y, "_", color=colour, transform=ax.get_yaxis_transform())
        text = f"only some objectives: {partial.sum():,}"
        chart.plot(text, x, edge, "|", color=colour, transform=ax.get_xaxis_transform())
    unseen = {
        "failed or no value": ~gave.any(axis=1),
        "beyond the axes": beyond & (others | whole & known),
    }
    for name, member in unseen.items():
        if member.any():
            chart.plot(f"{name}: {member.sum():,}", [], [], ls="")


def _view(own: Array, rest: Array) -> tuple[float, float]:
    """The limits of an axis that holds the front's `own` values, and the calls near them."""
    low, high = own.min(), own.max()
    # A front of one design has no width, so the usual distance of a call stands in for it.
    width = (high - low) or 3 * np.quantile(abs(rest - low), 0.5, method="lower") or abs(low) or 1
    near = np.append(own, rest[(rest >= low - REACH * width) & (rest <= high + REACH * width)])
    room = 0.05 * (np.ptp(near) or width)
    return near.min() - room, near.max() + room


def _draw_parallel(chart: Chart, designs: Evaluations, columns: list[int]) -> None:
    (F, cut), (colour, words) = _tamed(designs, columns), _look(designs)
    ax, aims = chart.ax, [list(designs.objectives.items())[i] for i in columns]
    losses = np.where([kind == "maximize" for _, kind in aims], -F, F)
    heights, titles = 1 - scaled(losses, losses), [_style.shortened(name, 24) for name, _ in aims]
    for i, own in enumerate(losses.T):
        ax.axvline(i, 0.08, 0.92, color="black", linewidth=0.8)
        for at, end in ((1.075, F[own.argmin(), i]), (-0.075, F[own.argmax(), i])):
            moved = cut[F[:, i] == end, i].sum()
            text = f"{'≥' if moved > 0 else '≤' if moved else ''}{end:.4g}"
            ax.text(i, at, text, ha="center", va="center", size="small")
    shown = spread_rows(losses, MOST_LINES)
    words += f", of which {len(shown)} are drawn" * (len(shown) < len(F))
    chart.plot(words, heights[shown].T, color=colour, lw=1, alpha=max(0.2, len(shown) ** -0.3))
    if len(F) > 2:
        middle = heights[knee(designs.minimised)]
        chart.plot("knee", middle, "*-", c="black", lw=2, ms=12, **_style.STAR)
    slant: dict[str, Any] = {"rotation": 25, "ha": "right", "rotation_mode": "anchor"}
    crowded = max(map(len, titles)) * len(titles) > 60
    ax.set_xticks(range(len(columns)), titles, **_style.PLAIN, **(slant if crowded else {}))
    ax.set_yticks([0, 1], ["worst", "best"])
    ax.set(xlim=(-0.3, len(columns) - 0.7), ylim=(-0.1, 1.1))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
