"""The best value so far against evaluations, coloured by phase."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.errors import InputError
from hybridplug._base.evaluations import Evaluations, best_so_far
from hybridplug._base.fronts import hypervolume, scaled
from hybridplug._base.result import Result
from hybridplug._journal.reading import Journal
from hybridplug._problem.points import Array
from hybridplug.plot import _style
from hybridplug.plot._hypervolume import any_feasible, hypervolume_so_far

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

MOST_SWITCHES, RECENT = 12, 15


def convergence(result: Result | Journal, ax: Axes | None = None, *, optimum: float = 0.0) -> Axes:
    """The best value after each evaluation, by phase, with each switch and its reason.

    With the known best value as `optimum`, the distance from it is drawn instead. A noisy run's
    best values are luck, so its curve is the median of recent calls, and its estimate is marked.
    With several objectives the curve is the hypervolume, scaled to the final front.
    """
    calls, names, reasons = _calls_and_phases(result)
    if calls.objectives:
        if optimum:
            raise InputError("optimum is one value, and this run has several objectives.")
        return _of_front(_style.axes_or_new(ax), calls, names, reasons)
    noisy, name = calls.noisy, calls.value_name
    ax = _style.axes_or_new(ax)
    _style.label(ax, "evaluations", _style.value_label(name, optimum, calls.maximized, not noisy))
    valid = np.isfinite(calls.F) & np.isfinite(calls.CV)
    if not valid.any():
        _style.note(ax, f"No valid value in {len(calls):,} evaluations")
        return ax

    sign = -1.0 if calls.maximized and optimum else 1.0
    values = _style.drawable(sign * (calls.F - optimum))
    best = best_so_far(calls)
    curve, feasible = np.where(valid[best], values[best], np.nan), calls.CV[best] <= 0
    if noisy:
        curve = _recent_medians(values, np.where(feasible, calls.CV <= 0, valid))
    solid = np.where(feasible, curve, np.nan)
    groups = _style.phase_groups(names, calls.phase)
    in_view = curve[np.isfinite(curve)]
    if noisy:
        late = values[valid][-max(1, int(valid.sum()) // 4) :]
        scatter = np.quantile(late, [0.05, 0.95])
        # The last value decides how wide the linear stretch around zero is.
        in_view = np.concatenate([in_view, scatter[np.abs(scatter).argsort()]])
    _style.fit_values(ax, in_view)
    ax.set_xlim(0, 1.02 * len(calls))

    entries: list[tuple[Artist, str]] = []
    dots: dict[str, Any] = (
        {"ms": 3, "alpha": 0.25} if len(calls) > 600 else {"ms": 5, "alpha": 0.45}
    )
    dotted = _style.thinned(np.arange(len(calls)))
    for (name, member), colour in zip(groups.items(), _style.COLOURS, strict=False):
        shown = dotted[member[dotted] & (calls.CV[dotted] <= 0)]
        ax.plot(shown + 1, values[shown], ".", color=colour, mew=0, **dots)
        _draw_steps(ax, curve, member & ~feasible, color=colour, linewidth=1.4, linestyle=":")
        line = _draw_steps(ax, solid, member & feasible, color=colour, linewidth=2.2)
        entries.append((line, _phase_text(name, int(member.sum()), names, reasons)))
    if noisy:
        (line,) = ax.plot([], [], color=_style.GREY, linewidth=2.2)
        entries.append((line, f"lines: the median of the latest {RECENT} calls"))
    if noisy and (mean := calls.estimate) and calls.best is not None:
        at, error = sign * (mean.f - optimum), mean.standard_error
        mark = ax.errorbar(calls.best + 1, at, error, fmt="*", ms=13, ecolor="black", **_style.STAR)
        entries.append((mark[0], f"estimate: {mean.f:.6g} ± {error:.2g} (standard error)"))
    entries += _mark_switches(ax, calls.phase)
    if not feasible[np.isfinite(curve)].all():
        (line,) = ax.plot([], [], ":", color=_style.GREY)
        entries.append((line, "infeasible" if noisy else "infeasible: the least-violating point"))
    if calls.known and not noisy and calls.known.CV[row := calls.known.order()[0]] <= 0:
        level = _style.drawable(sign * (calls.known.F[[row]] - optimum))
        entries.append((ax.axhline(level[0], color="black", lw=1, ls="--"), "best known point"))
        _style.fit_values(ax, np.append(in_view, level))
    if len(failed := np.flatnonzero(~np.isfinite(calls.F))):
        shown = _style.thinned(failed) + 1
        (ticks,) = ax.plot(
            shown, np.full(len(shown), 0.015), "|", color=_style.RED, ms=6, alpha=0.6
        )
        ticks.set_transform(ax.get_xaxis_transform())
        entries.append((ticks, f"no valid value: {len(failed):,} calls"))
    _style.legend(ax, entries)
    return ax


def _of_front(ax: Axes, calls: Evaluations, names: list[str], reasons: list[str]) -> Axes:
    front, feasible = calls.front, any_feasible(calls)
    _style.label(ax, "evaluations", "hypervolume" if feasible else "least violation so far")
    if not (front and np.isfinite(calls.CV).any()):
        _style.note(ax, f"No valid value in {len(calls):,} evaluations")
        return ax
    curve = hypervolume_so_far(calls, front) if feasible else np.minimum.accumulate(calls.CV)
    curve, entries = _style.drawable(curve), []
    groups = _style.phase_groups(names, calls.phase)
    for (name, member), colour in zip(groups.items(), _style.COLOURS, strict=False):
        line = _draw_steps(ax, curve, member, color=colour, linewidth=2.2)
        entries.append((line, _phase_text(name, int(member.sum()), names, reasons)))
    if front.errors is not None and front.CV[0] <= 0:
        volume = hypervolume(scaled(front.minimised, front.minimised))
        (star,) = ax.plot(len(calls), volume, "*", ms=13, **_style.STAR)
        entries.append((star, "the front of the means; the lines are of single calls"))
    if not feasible:
        _style.fit_values(ax, curve[np.isfinite(curve)])
    ax.set_xlim(0, 1.02 * len(calls))
    _style.legend(ax, entries + _mark_switches(ax, calls.phase))
    return ax


def _calls_and_phases(result: Any) -> tuple[Evaluations, list[str], list[str]]:
    if isinstance(result, Journal):
        return result, list(result.phase_names), [""] * len(result.phase_names)
    if not isinstance(result, Result):
        raise InputError(f"Expected the result of a hybrid, or a journal, not {result!r:.80}.")
    if result.evaluations is None:
        raise InputError(
            "This result holds no evaluations, as its run had keep_points=False. Draw its journal, "
            "or run it again without that option."
        )
    return result.evaluations, [p.name for p in result.phases], [p.reason for p in result.phases]


def _recent_medians(values: Array, counted: NDArray[np.bool_]) -> Array:
    """After each call, the median of the latest counted ones; NaN before the first."""
    padded = np.concatenate([np.full(RECENT - 1, np.nan), values[counted]])
    medians = np.nanmedian(np.lib.stride_tricks.sliding_window_view(padded, RECENT), axis=1)
    return np.append(np.nan, medians)[counted.cumsum()]


def _phase_text(name: str, n_eval: int, names: list[str], of_each: list[str]) -> str:
    reasons = [why for phase, why in zip(names, of_each, strict=True) if phase == name]
    text = f"{_style.shortened(name, 40)}, {n_eval:,} evaluation{'s' * (n_eval != 1)}"
    if len(reasons) > 1:
        return f"{text} in {len(reasons):,} phases"
    return _style.wrapped(f"{text}: {reasons[0]}" if any(reasons) else text, 84)


def _draw_steps(ax: Axes, curve: Array, member: NDArray[np.bool_], **style: Any) -> Artist:
    """The stretches of the curve that `member` picks, as one line with only their corners."""
    before = np.concatenate([curve[:1], curve[:-1]])
    edge = np.diff(member, prepend=False, append=False)
    first, last = edge[:-1], edge[1:]
    rows = np.flatnonzero(member & (first | last | (curve != before)))
    # Call i holds the level before it from i to i + 1, and then moves to its own.
    x = np.column_stack([rows + 1.0 - (first[rows] & (rows > 0)), rows + 1, rows + 1, rows + 1])
    gap = np.where(last[rows], np.nan, curve[rows])
    y = np.column_stack([before[rows], before[rows], curve[rows], gap])
    return ax.plot(x.ravel(), y.ravel(), solid_capstyle="butt", **style)[0]


def _mark_switches(ax: Axes, phase: NDArray[np.int32]) -> list[tuple[Artist, str]]:
    switches = (np.flatnonzero(np.diff(phase)) + 1).tolist()
    if not 0 < len(switches) <= MOST_SWITCHES:
        return []
    lines = [ax.axvline(at, color=_style.GREY, linewidth=0.8, linestyle="--") for at in switches]
    where = f" after {switches[0]:,} evaluations" if len(switches) == 1 else ""
    return [(lines[0], f"switch{where}")]
