"""Pictures of one variable or output over a journal's calls."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hybridplug._base.numbers import as_floats
from hybridplug._problem.constraints import Constraint
from hybridplug._problem.points import Array
from hybridplug._report.recorded import Recorded
from hybridplug.plot import _style

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

MOST_DOTS = 1500


def draw_variable(recorded: Recorded, i: int, ax: Axes) -> None:
    journal, domain = recorded.journal, recorded.question.domain
    best = domain.blanked(recorded.answer.call.x)[i] if recorded.answer else 0.0
    entries = _draw_calls(recorded, journal.X[:, i], best, ax)
    _style.label(ax, "evaluations", journal.variables[i])
    bounds = np.array([domain.lower[i], domain.upper[i]])
    bounds = _style.drawable(bounds[np.isfinite(bounds) & ((bounds > 0) | ~domain.log[i])])
    ax.update_datalim([(1, bound) for bound in bounds])
    values = np.append(_style.drawable(journal.X[:, i]), bounds)
    labels = recorded.question.labels.get(i)
    _style.scale_variable(
        ax, "y", values, np.nan_to_num(best), domain.log[i], domain.integer[i], labels
    )
    _style.legend(ax, entries, columns=4)


def draw_output(recorded: Recorded, limit: Constraint, ax: Axes) -> None:
    name, best = limit.output or "", recorded.answer
    listed = recorded.journal.outputs or ({},) * len(recorded.journal)
    values = _style.drawable(np.array([_number(own.get(name)) for own in listed]))
    entries = _draw_calls(recorded, values, _number(best and best.call.facts.outputs[name]), ax)
    sides = [float(side[0]) for side in (limit.lower, limit.upper) if np.isfinite(side[0])]
    lines = [ax.axhline(side, color="black", linewidth=1, linestyle="--") for side in sides]
    _style.label(ax, "evaluations", name)
    _style.scale_variable(ax, "y", np.append(values, sides), max(map(abs, sides), default=None))
    _style.legend(ax, [*entries, *((line, "limit") for line in lines[:1])], columns=4)


def _number(value: object) -> float:
    array = as_floats(value)
    return array.item() if array is not None and array.size == 1 else np.nan


def _draw_calls(
    recorded: Recorded, values: Array, best: float, ax: Axes
) -> list[tuple[Artist, str]]:
    journal, entries = recorded.journal, []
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
            (dots,) = ax.plot(rows + 1, values[rows], ".", color=colour, ms=4, mew=0)
            entries.append((dots, name))
    if journal.best is not None and not np.isnan(best):
        (star,) = ax.plot(
            max(journal.best + 1, 0), _style.drawable(np.array([best])), "*", ms=11, **_style.STAR
        )
        lucky = journal.noisy and not journal.estimate
        infeasible = recorded.answer and recorded.answer.call.point.cv > 0
        entries.append((star, "least violation" if infeasible else "luckiest" if lucky else "best"))
    return list(entries)
