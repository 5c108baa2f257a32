"""Pictures of one variable or output over a journal's calls."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hybridplug._problem.constraints import Constraint
from hybridplug._problem.points import Array
from hybridplug._problem.values import as_floats
from hybridplug._report.recorded import Recorded
from hybridplug.plot import _style

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

MOST_DOTS = 1500


def draw_variable(recorded: Recorded, i: int, ax: Axes) -> None:
    journal, domain = recorded.journal, recorded.space.domain
    entries = _draw_calls(recorded, journal.X[:, i], ax)
    _style.label(ax, "evaluations", journal.variables[i])
    bounds = np.array([domain.lower[i], domain.upper[i]])
    bounds = _style.drawable(bounds[np.isfinite(bounds) & ((bounds > 0) | ~domain.log[i])])
    ax.update_datalim([(1, bound) for bound in bounds])
    values, labels = np.append(_style.drawable(journal.X[:, i]), bounds), domain.labels.get(i)
    best = values[recorded.best.row] if recorded.best else 0.0
    _style.scale_variable(ax, "y", values, best, domain.log[i], domain.integer[i], labels)
    _style.legend(ax, entries, columns=4)


def draw_output(recorded: Recorded, limit: Constraint, ax: Axes) -> None:
    name, best = limit.output or "", recorded.best
    values = _style.drawable(np.array([_number(own.get(name)) for own in recorded.journal.outputs]))
    if best:
        values[best.row] = _number(best.outputs.get(name))
    entries = _draw_calls(recorded, values, ax)
    sides = [float(side[0]) for side in (limit.lower, limit.upper) if np.isfinite(side[0])]
    lines = [ax.axhline(side, color="black", linewidth=1, linestyle="--") for side in sides]
    _style.label(ax, "evaluations", name)
    _style.scale_variable(ax, "y", np.append(values, sides), max(map(abs, sides), default=None))
    _style.legend(ax, [*entries, *((line, "limit") for line in lines[:1])], columns=4)


def _number(value: object) -> float:
    array = as_floats(value)
    return array.item() if array is not None and array.size == 1 else np.nan


def _draw_calls(recorded: Recorded, values: Array, ax: Axes) -> list[tuple[Artist, str]]:
    journal, best = recorded.journal, recorded.best
    valid, entries = np.isfinite(journal.F), []
    kinds = {
        "valid": (valid & (journal.CV <= 0), _style.COLOURS[0]),
        "infeasible": (valid & (journal.CV > 0), "#AAAAAA"),
        "no valid value": (~valid & np.isfinite(values), _style.RED),
    }
    values = _style.drawable(values)
    # One choice of calls for all kinds, so that thinning keeps their proportions.
    shown = _style.thinned(np.arange(len(journal)), MOST_DOTS)
    for name, (member, colour) in kinds.items():
        if member.any():
            rows = shown[member[shown]] if member.sum() > 50 else np.flatnonzero(member)
            (dots,) = ax.plot(rows + 1, values[rows], ".", color=colour, ms=4, mew=0)
            entries.append((dots, name))
    if best is not None:
        (star,) = ax.plot(best.row + 1, values[best.row], "*", ms=11, **_style.STAR)
        entries.append((star, "luckiest" if recorded.noisy and best.n_calls == 1 else "best"))
    return list(entries)
