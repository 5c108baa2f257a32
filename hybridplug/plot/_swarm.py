"""The swarm, its two clusters and the simplex, over a contour of the objective."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._base.evaluations import value_name
from hybridplug._base.result import Phase, Result
from hybridplug._pipeline.registry import names
from hybridplug._problem.batch import Batch
from hybridplug._problem.objective import Objective
from hybridplug._problem.points import CV, Array, F
from hybridplug._problem.space import Space
from hybridplug._run.hybrid import objective_of
from hybridplug.plot import _style
from hybridplug.plot._style import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_GRID, LEVELS, MOST_CORNERS = 1000, 14, 101


def swarm(
    result: Result,
    ax: Axes | None = None,
    *,
    grid: int = 0,
    variables: tuple[int | str, int | str] = (0, 1),
) -> Axes:
    """The first swarm, the last one in its two clusters, the first simplex and the best point.

    `grid=60` draws the contour under them, and for that calls the objective 60 × 60 more times.
    Other `variables` stay at their best values. With restarts, the round that won is drawn.
    """
    if not isinstance(result, Result):
        raise InputError(f"Expected the result of a hybrid, not {result!r:.80}.")
    if result.objectives:
        raise InputError("swarm() needs one objective, and this run has several. Use plot.front().")
    if type(grid) is not int or not (grid == 0 or 2 <= grid <= MAX_GRID):
        raise InputError(f"grid must be 0, or from 2 to {MAX_GRID} points an axis, not {grid!r}.")
    objective = objective_of(result)
    space, pair = objective.space, _two_variables(objective, variables)
    best = None if result.X is None else objective.domain.encode(result.X, "The result")[0]

    chart = Chart(ax, *(objective.domain.headings[i] for i in pair), size=(6.0, 6.5))
    chart.ax.spines[:].set_visible(True)
    centre = space.to_real(np.full((1, space.dim), 0.5), complete=True)[0]
    if best is not None:
        centre, best = np.where(space.domain.used(best), best, centre), space.domain.blanked(best)
    for which, i in zip("xy", pair, strict=True):
        _scale(chart, which, objective, i, centre[i])
    if grid:
        _draw_contour(chart, objective, centre, pair, grid)
    flock, simplex = _phases_to_draw(result, space.dim)
    if flock:
        _draw_swarm(chart, flock, space, pair)
    elif calls := result.evaluations:
        tried = calls.X[_style.thinned(np.arange(len(calls)))][:, pair]
        chart.plot("evaluated points", *tried.T, ".", ms=3, color="#333333")
    if simplex and simplex.first_population is not None:
        corners = simplex.first_population[:MOST_CORNERS, pair]
        edges = [[a, b, [np.nan] * 2] for a, b in itertools.combinations(corners, 2)]
        text = f"first simplex, {_style.shortened(simplex.name, 24)}"
        chart.plot(text, *np.concatenate(edges).T, color="black", linewidth=1.2, zorder=4)
    if best is not None and not np.isnan(best[pair]).any():
        text = "best point" if result.feasible else "least-violating point"
        chart.plot(text, *best[pair], "*", ms=13, zorder=5, **_style.STAR)
    for line in chart.ax.lines:
        line.set_clip_on(False)  # points often lie on a bound
    return chart.with_legend(columns=2)


def _two_variables(objective: Objective, variables: Any) -> list[int]:
    space = objective.space
    if space.dim < 2:
        raise InputError("This picture needs two free variables, and the problem has fewer.")
    listed = variables if isinstance(variables, tuple | list) else ()
    pair = [_style.variable_index(one, objective.domain.headings) for one in listed]
    if len(pair) != 2 or pair[0] == pair[1] or (space.lower[pair] == space.upper[pair]).any():
        raise InputError(f"variables must be two different free variables, not {variables!r}.")
    return pair


def _scale(chart: Chart, which: str, objective: Objective, i: int, best: float) -> None:
    """The whole range that was searched. An open or very wide one is squeezed far from `best`."""
    space, domain = objective.space, objective.domain
    chart.ax.set(**{f"{which}lim": _style.drawable(np.array([space.lower[i], space.upper[i]]))})
    values, labels = _style.drawable(_ticks(space, i, 101)), domain.labels.get(i)
    chart.scale_variable(which, values, best, domain.log[i], domain.integer[i], labels)


def _ticks(space: Space, i: int, count: int) -> Array:
    """Values of a variable, spread as the search spreads them."""
    diagonal = np.tile(np.linspace(0, 1, count)[:, None], space.dim)
    return np.unique(space.to_real(diagonal, complete=True)[:, i])


def _phases_to_draw(result: Result, dim: int) -> tuple[Phase | None, Phase | None]:
    """The last swarm up to the phase that found the best point, and the simplex that followed."""
    phases, swarming = result.phases, {*names("global_phase"), *names("sampler")}
    sizes = [0 if p.first_population is None else len(p.first_population) for p in phases]
    simplices = [i for i, p in enumerate(phases) if sizes[i] == dim + 1 and p.name not in swarming]
    swarms = sorted({i for i, size in enumerate(sizes) if size > 1} - set(simplices))
    if calls := result.evaluations:
        winner = int(calls.phase[calls.order()[0]])
    else:
        winner = next((i for i, p in enumerate(phases) if p.best == phases[-1].best), 0)
    flock = max((i for i in swarms if i <= winner), default=min(swarms, default=None))
    later = (phases[i] for i in simplices if flock is None or i > flock)
    simplex = phases[winner] if winner in simplices else next(later, None)
    return None if flock is None else phases[flock], simplex


def _draw_swarm(chart: Chart, phase: Phase, space: Space, pair: list[int]) -> None:
    first, last = phase.first_population, phase.last_population
    assert first is not None
    assert last is not None
    text = f"first swarm, {_style.shortened(phase.name, 24)}"
    chart.plot(text, *first[:, pair].T, "o", ms=4.5, mfc="white", mec="#333333", mew=0.8, zorder=2)
    clusters = _clusters(space.to_unit(last))
    for members, marker, colour in zip(clusters, "os", _style.COLOURS, strict=False):
        text, (x, y) = f"last swarm, cluster of {members.sum()}", last[members][:, pair].T
        chart.plot(text, x, y, marker, ms=6, color=colour, mec="white", mew=0.5, zorder=3)


def _clusters(unit: Array) -> list[Any]:
    """The members of each cluster, the larger first, as the K-means switch divides them."""
    offsets = unit - unit[0]
    if (width := np.abs(offsets).max()) < 1e-12:
        return [np.ones(len(unit), dtype=bool)]
    from sklearn.cluster import KMeans

    labels = KMeans(2, n_init=1, random_state=0).fit_predict(offsets / width)
    return sorted((labels == 0, labels == 1), key=np.sum, reverse=True)


def _draw_contour(
    chart: Chart, objective: Objective, centre: Array, pair: list[int], grid: int
) -> None:
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    space, allowed = objective.space, objective.allowed
    x, y = (_ticks(space, i, grid) for i in pair)
    points = np.tile(centre, (len(x) * len(y), 1))
    points[:, pair] = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    batch = Batch(points, objective.question.layout())
    for index, point in enumerate(points):
        if allowed is None or allowed.holds(point):
            batch.finish(index, objective.call(point))
    ranking = batch.layout.ranking()
    values = ranking.values_of(batch.raw).reshape(len(y), len(x), -1)
    # Nothing lies between two options, so each gets a band of its own.
    if pair[0] in space.domain.options:
        x, values = np.add.outer(x, [-0.499, 0.499]).ravel(), values.repeat(2, axis=1)
    if pair[1] in space.domain.options:
        y, values = np.add.outer(y, [-0.499, 0.499]).ravel(), values.repeat(2, axis=0)
    f, valid = _style.drawable(values[..., F]), np.isfinite(values[..., CV])

    ax, entries = chart.ax, chart.entries
    # Bands of equal area show a narrow valley as well as a wide bowl.
    levels = np.unique(np.quantile(f[valid], np.linspace(0, 1, LEVELS)) if valid.any() else 0.0)
    if len(levels) > 1:
        shades = colormaps["YlGn"](np.linspace(0.6, 0.02, len(levels) - 1))
        ax.contourf(x, y, np.ma.masked_invalid(f), levels, colors=shades, zorder=0)
        cut = ", in a slice" if space.dim > 2 else ""
        name = _style.shortened(value_name(objective.goal.fits, objective.goal.output), 24)
        good = "high" if objective.goal.sign < 0 else "low"
        entries.append((Patch(color=shades[0]), f"{good} {name}{cut}"))
    if ranking.n_ieq and valid.any():
        worst = np.ma.masked_invalid(values[..., ranking.g].max(axis=-1))
        if worst.max() > 0:
            ax.contourf(x, y, worst, [0, worst.max()], colors="none", hatches=["//"], zorder=1)
            ax.collections[-1].set_edgecolor("#999999")
            entries.append((Patch(fill=False, hatch="///", edgecolor="#999999"), "infeasible"))
    if not valid.all():
        ax.set_facecolor("#D9D9D9")
        entries.append((Patch(color="#D9D9D9"), f"no valid value{', or excluded' * bool(allowed)}"))
