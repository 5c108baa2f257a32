"""Pictures of a study, with a line for each algorithm."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.text import counted
from hybridplug._problem.points import Array
from hybridplug._study.findings import CONFIDENCE, RUN, Findings, Row, grouped, interval
from hybridplug._study.records import HYPERVOLUME, ProblemPlan
from hybridplug._study.text import title
from hybridplug.plot import _style
from hybridplug.plot._style import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BINS, SAMPLES, MOST_DESIGNS = 30, 200, 300
_HIGHER = f"{HYPERVOLUME} (higher is better)"
_LINES = ("-", "--", ":", "-.")


def success_by_size(study: Findings, ax: Axes | None = None, *, problem: str | None = None) -> Axes:
    """The success rate against `pop_sizes`, with its interval; over all problems by default."""
    runs = _judged(_runs(study, problem, None))
    if not (sizes := _sizes(study)):
        raise InputError("This picture needs a study with pop_sizes.")
    y_label = f"success, with its {CONFIDENCE:.0%} interval"
    chart = Chart(ax, "population size", y_label, _title(runs, None))
    nudge, middle = 0.008 * (sizes[-1] - sizes[0] or 1), (len(_names(study)) - 1) / 2
    for place, (name, own, look) in enumerate(_algorithms(study, runs)):
        groups = grouped(own, "pop_size")
        counts = [(sum(run["success"] for run in group), len(group)) for group in groups.values()]
        # Side by side, so that equal rates do not hide each other.
        x = np.array(list(groups)) + nudge * (place - middle)
        low, high = np.transpose([interval(*count) for count in counts])
        chart.ax.vlines(x, low, high, color=look["color"], alpha=0.5)
        chart.plot(name, x, [k / n for k, n in counts], marker="o", ms=5, **look)
    chart.ax.set_xticks(sizes)
    return _finish(chart, shares=True)


def run_lengths(
    study: Findings,
    ax: Axes | None = None,
    *,
    problem: str | None = None,
    pop_size: int | None = None,
) -> Axes:
    """The share of runs that had succeeded after so many evaluations; by default of all runs."""
    runs = _judged(_runs(study, problem, pop_size))
    chart = Chart(ax, "evaluations", "runs that have succeeded", _title(runs, pop_size))
    longest = max((run["n_eval"] for run in runs), default=1)
    first = min((run["n_eval_to_success"] for run in runs if run["success"]), default=1)
    start = max(1.0, first / 1.5)
    for name, own, look in _algorithms(study, runs):
        lengths = [run["n_eval_to_success"] for run in own if run["success"]]
        at, counts = np.unique(lengths, return_counts=True)
        shares = np.cumsum([0, *counts, 0]) / len(own)
        chart.plot(name, [start, *at, max(longest, start)], shares, drawstyle="steps-post", **look)
    if longest > 10 * start:
        from matplotlib.ticker import LogLocator, NullFormatter

        chart.ax.set_xscale("log")
        # The default labels run into each other over less than two decades.
        chart.ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if longest < 300 * start else (1,)))
        chart.ax.xaxis.set_major_formatter("{x:,.10g}")
        chart.ax.xaxis.set_minor_formatter(NullFormatter())
    return _finish(chart, shares=True)


def median_convergence(
    study: Findings,
    ax: Axes | None = None,
    *,
    problem: str | None = None,
    pop_size: int | None = None,
) -> Axes:
    """The median of the best feasible value against evaluations, between the quartiles.

    Noisy runs have a trustworthy value only at their end, so those values are drawn instead.
    With several objectives, the value is the hypervolume.
    """
    plan, runs = _one_problem(study, problem, pop_size)
    if plan.noisy:
        return _draw_estimates(study, ax, plan, runs, pop_size)
    y_label = _style.value_label(plan.value_name, plan.optimum, maximized=False)
    y_label = _HIGHER if plan.objectives else y_label
    chart = Chart(ax, "evaluations", f"median {y_label}", _title(runs, pop_size))
    longest = max((run["n_eval"] for run in runs), default=1)
    at = np.unique(np.linspace(1, max(longest, 1), SAMPLES).round())
    # The known optimum is itself rounded, so less than this from it means nothing.
    floor = 1e-15 * abs(plan.optimum or 0.0)
    drawn = [np.empty(0)]
    for name, own, look in _algorithms(study, runs):
        curves = np.array([_best_at(study, run, at, plan) for run in own])
        curves -= plan.optimum or 0.0
        curves[np.abs(curves) < floor] = floor
        quartiles = np.quantile(curves, [0.25, 0.5, 0.75], axis=0, method="inverted_cdf")
        low, median, high = _style.drawable(plan.sign * quartiles)
        chart.ax.fill_between(at, low, high, color=look["color"], alpha=0.15, linewidth=0)
        chart.plot(name, at, median, **look)
        drawn.append(median[np.isfinite(median)])
    if not len(values := np.concatenate(drawn)):
        chart.note("Most runs found no feasible point")
    elif not plan.objectives:
        chart.fit_values(plan.sign * np.sort(plan.sign * values)[::-1])
    return _finish(chart)


def median_fronts(
    study: Findings, ax: Axes, *, objectives: tuple[str, str], problem: str, pop_size: int | None
) -> Axes:
    """Two objectives of the front of each algorithm's median run, by hypervolume."""
    plan, runs = _one_problem(study, problem, pop_size)
    x_label, y_label = (f"{name} ({plan.objectives[name]})" for name in objectives)
    chart = Chart(ax, x_label, y_label, _title(runs, pop_size))
    columns = [list(plan.objectives).index(name) for name in objectives]
    for name, own, look in _algorithms(study, runs):
        ordered = sorted(own, key=lambda run: (bool(run["front"]), run[HYPERVOLUME]))
        if front := ordered[len(own) // 2]["front"]:
            rows = _style.thinned(np.arange(len(front)), MOST_DESIGNS)
            x, y = _style.drawable(np.array(front)[rows]).T[columns]
            chart.plot(name, x, y, "o", ms=3, alpha=0.7, color=look["color"])
    if not chart.entries:
        chart.note("Most runs found no feasible point")
    return _finish(chart)


def histogram(
    study: Findings,
    ax: Axes | None = None,
    *,
    variable: int | str = 0,
    problem: str | None = None,
    pop_size: int | None = None,
) -> Axes:
    """Where the runs ended in one variable, beside its true value if that is known.

    A run with several objectives counts with the knee of its front.
    """
    from matplotlib.ticker import MaxNLocator

    plan, runs = _one_problem(study, problem, pop_size)
    index = _style.variable_index(variable, plan.variables)
    heading = plan.variables[index]
    chart = Chart(ax, heading, "runs", _title(runs, pop_size))

    def ends(rows: list[Row]) -> list[float]:
        return [run["x"][index] for run in rows if run["cv"] == 0 and heading in run["point"]]

    if not ends(runs):
        feasible = any(run["cv"] == 0 for run in runs)
        return chart.note("No best point uses it" if feasible else "No run found a feasible point")
    truths = [solution[index] for solution in plan.solutions]
    edges = _edges([*truths, *ends(runs)], plan, index)
    stacked = np.zeros(len(edges) - 1)
    for name, own, look in _algorithms(study, runs):
        top = stacked + np.histogram(ends(own), edges)[0]
        hatch = None if look["linestyle"] == "-" else "///"
        bars = chart.ax.stairs(
            top, edges, baseline=stacked, fill=True, facecolor=look["color"], hatch=hatch
        )
        chart.entries.append((bars, name))
        stacked = top
    chart.rules("true value", "x", truths)
    chart.ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    labels = plan.choices.get(heading)
    chart.scale_variable("x", edges, None, plan.log[index], plan.integer[index], labels)
    return _finish(chart)


def _runs(study: Findings, problem: str | None, pop_size: int | None) -> list[Row]:
    if not isinstance(study, Findings):
        raise InputError(f"Expected a study, as compare() returns it, not {study!r:.80}.")
    if problem is not None and problem not in (known := [p.name for p in study.plan.problems]):
        raise unknown_name("problem of this study", problem, known)
    if pop_size is not None and pop_size not in _sizes(study):
        raise InputError(f"The study's pop_sizes are {_sizes(study)}, without {pop_size!r}.")
    return [
        run
        for run in study.runs
        if problem in (None, run["problem"]) and pop_size in (None, run["pop_size"])
    ]


def _one_problem(
    study: Findings, problem: str | None, pop_size: int | None
) -> tuple[ProblemPlan, list[Row]]:
    runs = _runs(study, problem, pop_size)
    plans = [plan for plan in study.plan.problems if problem in (None, plan.name)]
    if len(plans) > 1:
        raise InputError(f"Say which problem to draw, such as problem={plans[0].name!r}.")
    return plans[0], runs


def _judged(runs: list[Row]) -> list[Row]:
    judged = [run for run in runs if run["success"] is not None]
    if runs and all(HYPERVOLUME in run for run in runs):
        raise InputError("Success needs one objective. median_convergence draws the hypervolume.")
    if runs and not judged:
        raise InputError("The optimum is unknown, so no run is a success. Give compare a target.")
    return judged


def _sizes(study: Findings) -> list[int]:
    return sorted({one.pop_size for one in study.plan.algorithms if one.pop_size})


def _names(study: Findings) -> list[str]:
    return list(dict.fromkeys(one.name for one in study.plan.algorithms))


def _algorithms(study: Findings, runs: list[Row]) -> Iterator[tuple[str, list[Row], Row]]:
    """Each one's name, its runs, and the look that it has in every picture of the study."""
    cycle = itertools.cycle(itertools.product(_LINES, _style.COLOURS))
    looks = dict(zip(_names(study), cycle, strict=False))
    for name, own in grouped(runs, "algorithm").items():
        line, colour = looks[name]
        yield _style.shortened(name, 32), own, {"linestyle": line, "color": colour}


def _title(runs: list[Row], pop_size: int | None) -> str:
    problems = {run["problem"] for run in runs}
    name = min(problems) if len(problems) == 1 else counted(len(problems), "problem")
    return title(_style.shortened(name, 32), pop_size)


def _best_at(study: Findings, run: Row, at: Array, plan: ProblemPlan) -> Array:
    """Lower is better."""
    record = study.records[itemgetter(*RUN)(run)]
    if plan.objectives:
        measured = study.measured.get(record.key)
        return -measured.hypervolume_at(at) if measured else np.zeros(len(at))
    values = np.append(np.inf, plan.sign * np.array(record.improved_to))
    return values[np.searchsorted(record.improved_at, at, "right")]


def _draw_estimates(
    study: Findings, ax: Axes | None, plan: ProblemPlan, runs: list[Row], pop_size: int | None
) -> Axes:
    y_label = _HIGHER if plan.objectives else f"estimated {plan.value_name} ± standard error"
    chart = Chart(ax, "", y_label, _title(runs, pop_size))
    for place, (name, own, look) in enumerate(_algorithms(study, runs)):
        ends = [
            (run[HYPERVOLUME], 0.0) if plan.objectives else (run["f"], run["standard_error"])
            for run in own
            if run["cv"] == 0
        ]
        values, errors = _style.drawable(np.array(ends)).reshape(-1, 2).T
        x = place + np.linspace(-0.3, 0.3, len(values))
        chart.ax.errorbar(x, values, errors, fmt="o", ms=3, color=look["color"], alpha=0.6, lw=1)
        # A run without a feasible point is worse than any with one.
        ranked = np.append(values, [plan.sign * np.inf] * (len(own) - len(values)))
        median = _style.drawable(np.full(2, np.median(ranked)))
        chart.plot(name, [place - 0.4, place + 0.4], median, **look)
    chart.ax.set_xticks([])
    return _finish(chart)


def _edges(values: list[float], plan: ProblemPlan, index: int) -> Array:
    if labels := plan.choices.get(plan.variables[index]):
        return np.arange(len(labels) + 1, dtype=float) - 0.5
    low, high, lower, upper = min(values), max(values), plan.lower[index], plan.upper[index]
    step = plan.about["step"][index] if plan.about else float(plan.integer[index])
    if high - low < 2 * BINS * step and not plan.log[index]:
        return low + step * (np.arange(round((high - low) / step) + 4, dtype=float) - 1.5)
    if plan.log[index]:
        low, high, lower, upper = np.log10([low, high, lower or low, upper])
    # Runs that agree to the last digits would otherwise be spread over the whole picture.
    width = min(upper - lower, 1e3 * max(abs(low), abs(high), 1.0))
    least = max(1e-6 * width, 1e-9 * abs(high)) or 1.0
    middle, half = (low + high) / 2, 0.52 * max(high - low, least)
    edges = np.linspace(middle - half, middle + half, BINS + 2).astype(float)
    return 10**edges if plan.log[index] else edges


def _finish(chart: Chart, shares: bool = False) -> Axes:
    from matplotlib.ticker import PercentFormatter

    if shares:
        chart.ax.set_ylim(-0.03, 1.03)
        chart.ax.yaxis.set_major_formatter(PercentFormatter(1.0))
        chart.ax.grid(axis="y", color="#E5E5E5")
    return chart.with_legend(columns=3 if all(len(name) < 18 for _, name in chart.entries) else 2)
