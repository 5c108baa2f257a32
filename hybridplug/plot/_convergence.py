"""The best value so far against evaluations, coloured by phase."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.errors import InputError
from hybridplug._base.evaluations import Evaluations, best_so_far
from hybridplug._base.fronts import REFERENCE, Array, hypervolume, hypervolumes_so_far, scaled
from hybridplug._base.result import Result
from hybridplug._base.text import counted
from hybridplug._journal.reading import Journal
from hybridplug.plot import _style
from hybridplug.plot._style import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_SWITCHES, MOST_STEPS, RECENT, LEGEND_WIDTH = 12, 100, 15, 84
_SHARP: dict[str, Any] = {"solid_capstyle": "butt"}


def convergence(result: Result | Journal, ax: Axes | None = None, *, optimum: float = 0.0) -> Axes:
    """The best value after each evaluation, by phase, with each switch and its reason.

    With the known best value as `optimum`, the distance from it is drawn instead. A noisy run's
    best values are luck, so its curve is the median of recent calls, and its estimate is marked.
    With several objectives the curve is the hypervolume, scaled to the final front.
    """
    calls, phases = _calls_and_phases(result)
    if calls.objectives:
        if optimum:
            raise InputError("optimum is one value, and this run has several objectives.")
        return _of_front(ax, calls, phases)
    noisy, name = calls.noisy, calls.value_name
    chart = Chart(ax, "evaluations", _style.value_label(name, optimum, calls.maximized, not noisy))
    ax, valid = chart.ax, np.isfinite(calls.F) & np.isfinite(calls.CV)
    if not valid.any():
        return chart.note(f"No valid value in {len(calls):,} evaluations")

    sign = -1.0 if calls.maximized and optimum else 1.0
    values = _style.drawable(sign * (calls.F - optimum))
    best = best_so_far(calls)
    curve, feasible = np.where(valid[best], values[best], np.nan), calls.CV[best] <= 0
    if noisy:
        curve = _recent_medians(values, np.where(feasible, calls.CV <= 0, valid))
    solid = np.where(feasible, curve, np.nan)
    in_view = curve[np.isfinite(curve)]
    if noisy:
        late = values[valid][-max(1, int(valid.sum()) // 4) :]
        scatter = np.quantile(late, [0.05, 0.95])
        # The last value decides how wide the linear stretch around zero is.
        in_view = np.concatenate([in_view, scatter[np.abs(scatter).argsort()]])
    chart.fit_values(in_view)
    ax.set_xlim(0, 1.02 * len(calls))

    size, alpha = (3, 0.25) if len(calls) > 600 else (5, 0.45)
    dotted = _style.thinned(np.arange(len(calls)))
    for text, member, colour in phases:
        shown = dotted[member[dotted] & (calls.CV[dotted] <= 0)]
        ax.plot(shown + 1, values[shown], ".", color=colour, mew=0, ms=size, alpha=alpha)
        ax.plot(*_steps(curve, member & ~feasible), color=colour, lw=1.4, ls=":", **_SHARP)
        chart.plot(text, *_steps(solid, member & feasible), color=colour, lw=2.2, **_SHARP)
    if noisy:
        text = f"lines: the median of the latest {RECENT} calls"
        chart.plot(text, [], [], color=_style.GREY, lw=2.2)
    if noisy and (mean := calls.estimate) and calls.best is not None:
        at, error = sign * (mean.f - optimum), mean.standard_error
        mark = ax.errorbar(calls.best + 1, at, error, fmt="*", ms=13, ecolor="black", **_style.STAR)
        chart.entries.append((mark[0], f"estimate: {mean.f:.6g} ± {error:.2g} (standard error)"))
    _mark_switches(chart, calls.phase)
    if not feasible[np.isfinite(curve)].all():
        text = "infeasible" if noisy else "infeasible: the least-violating point"
        chart.plot(text, [], [], ":", color=_style.GREY)
    if calls.known and not noisy and calls.known.CV[row := calls.known.order()[0]] <= 0:
        level = _style.drawable(sign * (calls.known.F[[row]] - optimum))
        chart.rules("best known point", "y", level)
        chart.fit_values(np.append(in_view, level))
    if len(failed := np.flatnonzero(~np.isfinite(calls.F))):
        x, text = _style.thinned(failed) + 1, f"no valid value: {len(failed):,} calls"
        chart.plot(text, x, np.full(len(x), 0.015), "|", color=_style.RED, ms=6, alpha=0.6)
        ax.lines[-1].set_transform(ax.get_xaxis_transform())
    return chart.with_legend()


def _of_front(ax: Axes | None, calls: Evaluations, phases: _style.Phases) -> Axes:
    front, feasible = calls.front, any_feasible(calls)
    chart = Chart(ax, "evaluations", "hypervolume" if feasible else "least violation so far")
    if not (front and np.isfinite(calls.CV).any()):
        return chart.note(f"No valid value in {len(calls):,} evaluations")
    curve = _hypervolume_so_far(calls, front) if feasible else np.minimum.accumulate(calls.CV)
    curve = _style.drawable(curve)
    for text, member, colour in phases:
        chart.plot(text, *_steps(curve, member), color=colour, lw=2.2, **_SHARP)
    if front.errors is not None and front.CV[0] <= 0:
        volume = hypervolume(scaled(front.minimised, front.minimised))
        text = "the front of the means; the lines are of single calls"
        chart.plot(text, len(calls), volume, "*", ms=13, **_style.STAR)
    if not feasible:
        chart.fit_values(curve[np.isfinite(curve)])
    chart.ax.set_xlim(0, 1.02 * len(calls))
    _mark_switches(chart, calls.phase)
    return chart.with_legend()


def _calls_and_phases(result: Any) -> tuple[Evaluations, _style.Phases]:
    """Each group of phases comes with its text for the legend."""
    calls: Evaluations
    if isinstance(result, Journal):
        calls, ended = result, [(name, "") for name in result.phase_names]
    elif not isinstance(result, Result):
        raise InputError(f"Expected the result of a hybrid, or a journal, not {result!r:.80}.")
    elif result.evaluations is None:
        raise InputError(
            "This result holds no evaluations, as its run had keep_points=False. Draw its journal, "
            "or run it again without that option."
        )
    else:
        calls, ended = result.evaluations, [(phase.name, phase.reason) for phase in result.phases]
    groups = _style.phase_groups([name for name, _ in ended], calls.phase)
    return calls, [(_phase_text(name, int(own.sum()), ended), own, c) for name, own, c in groups]


def _recent_medians(values: Array, counts: NDArray[np.bool_]) -> Array:
    """After each call, the median of the latest ones that count; NaN before the first."""
    padded = np.concatenate([np.full(RECENT - 1, np.nan), values[counts]])
    medians = np.nanmedian(np.lib.stride_tricks.sliding_window_view(padded, RECENT), axis=1)
    return np.append(np.nan, medians)[counts.cumsum()]


def _phase_text(name: str, n_eval: int, ended: list[tuple[str, str]]) -> str:
    reasons = [reason for phase, reason in ended if phase == name]
    text = f"{_style.shortened(name, 40)}, {counted(n_eval, 'evaluation')}"
    if len(reasons) > 1:
        return f"{text} in {len(reasons):,} phases"
    text = f"{text}: {reasons[0]}" if any(reasons) else text
    return textwrap.fill(_style.shortened(text, 3 * LEGEND_WIDTH), LEGEND_WIDTH)


def _steps(curve: Array, member: NDArray[np.bool_]) -> tuple[Array, Array]:
    """The stretches of the curve that `member` picks, as one line with only their corners."""
    before = np.concatenate([curve[:1], curve[:-1]])
    edge = np.diff(member, prepend=False, append=False)
    first, last = edge[:-1], edge[1:]
    rows = np.flatnonzero(member & (first | last | (curve != before)))
    # Call i holds the level before it from i to i + 1, and then moves to its own.
    x = np.column_stack([rows + 1.0 - (first[rows] & (rows > 0)), rows + 1, rows + 1, rows + 1])
    gap = np.where(last[rows], np.nan, curve[rows])
    y = np.column_stack([before[rows], before[rows], curve[rows], gap])
    return x.ravel(), y.ravel()


def _mark_switches(chart: Chart, phase: NDArray[np.int32]) -> None:
    switches = (np.flatnonzero(np.diff(phase)) + 1).tolist()
    if len(switches) <= MOST_SWITCHES:
        where = f" after {switches[0]:,} evaluations" if len(switches) == 1 else ""
        chart.rules(f"switch{where}", "x", switches, color=_style.GREY, lw=0.8)


def any_feasible(calls: Evaluations) -> bool:
    return any((part.CV <= 0).any() for part in (calls, calls.known) if part)


def _hypervolume_so_far(calls: Evaluations, front: Evaluations) -> Array:
    """After each call, with the objectives scaled to `front`. Known points count from the start."""
    parts = [calls.known, calls] if calls.known else [calls]
    with np.errstate(over="ignore"):
        Z = scaled(np.vstack([part.minimised for part in parts]), front.minimised)
    feasible = np.concatenate([part.CV for part in parts]) <= 0
    rows = np.flatnonzero(feasible & (Z < REFERENCE).all(axis=1))
    volumes = np.zeros(len(Z))
    if len(rows):
        # Each exact step takes time by the size of the front.
        count = int(np.clip(500_000 // len(front), 10, MOST_STEPS))
        steps = _style.thinned(np.arange(len(rows)), count)
        volumes[rows[steps]] = hypervolumes_so_far(Z[rows], steps + 1)
    return np.maximum.accumulate(volumes)[len(Z) - len(calls) :]
