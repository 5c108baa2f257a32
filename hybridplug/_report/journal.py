"""The page of a journal. It shows what was recorded, and never calls the objective."""

from __future__ import annotations

from collections import Counter
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridplug import plot
from hybridplug._base.evaluations import best_so_far
from hybridplug._journal.reading import Journal
from hybridplug._report.page import Block, Folded, Listing, Page, Table, picture
from hybridplug._study.text import NOTHING, counted
from hybridplug.plot import _style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS, MOST_PICTURED, MOST_FAILURES, MOST_DOTS = 200, 12, 20, 1500


def journal_summary(journal: Journal) -> dict[str, Any]:
    best = _best_row(journal)
    return {
        "problem": journal.problem,
        "n_eval": len(journal),
        "statuses": dict(Counter(journal.status.tolist())),
        "seconds": float(journal.seconds.sum()),
        "seed": journal.seed,
        "x": None if best is None else journal.X[best],
        "f": None if best is None else journal.F[best],
        "cv": None if best is None else journal.CV[best],
    }


def journal_page(journal: Journal) -> Page:
    invalid = int((journal.status != "ok").sum())
    lead = (
        f"{counted(len(journal), 'evaluation')}"
        f"{f', of which {invalid:,} gave no valid value,' if invalid else ''} "
        f"in {_duration(journal.seconds.sum())} of the objective's time. Seed {journal.seed}."
    )
    page, best = Page(f"Run: {journal.problem}", lead), _best_row(journal)
    page.sections.append(("Result", _result(journal, best)))
    if best is not None:
        draw = partial(plot.convergence, journal)
        curve = picture("The best value so far. Dots are single feasible calls.", draw, wide=True)
        page.sections.append(("Progress", [[curve], _phases(journal)]))
    if invalid:
        page.sections.append(("Failures", _failures(journal)))
    if len(journal):
        page.sections.append(("Variables", _variables(journal, best)))
    page.sections.append(("Algorithm", [Listing(journal.algorithm)]))
    return page


def _best_row(journal: Journal) -> int | None:
    return int(best_so_far(journal)[-1]) if np.isfinite(journal.F).any() else None


def _result(journal: Journal, best: int | None) -> list[Block]:
    if best is None:
        return ["No call has given a valid value."]
    found = f"f = {journal.F[best]:.10g}, at evaluation {best + 1:,}."
    if journal.CV[best] > 0:
        found = f"No point is feasible. The least violation is {journal.CV[best]:.4g}, with {found}"
    rows = []
    for name, x, low, high in zip(
        journal.variables[:MOST_ROWS], journal.X[best], journal.lower, journal.upper, strict=False
    ):
        on_bound = min(x - low, high - x) <= 1e-6 * (high - low)
        remark = "fixed" if low == high else "on a bound" if on_bound else ""
        rows.append([name, *(f"{value:.10g}" for value in (x, low, high)), remark])
    width = 5 if any(row[-1] for row in rows) else 4
    headings = ["variable", "best", "lower", "upper", "remark"]
    table = Table(headings[:width], [row[:width] for row in rows], words=(0, 4))
    point = [table, *_left_out(len(journal.variables), MOST_ROWS, "variables")]
    return [found, *(point if len(rows) <= MOST_PICTURED else [Folded("The best point", point)])]


def _phases(journal: Journal) -> Table:
    gains = np.unique(best_so_far(journal))
    gains, rows = gains[np.isfinite(journal.F[gains])], []
    for index, name in enumerate(journal.phase_names[:MOST_ROWS]):
        own = journal.phase == index
        feasible = journal.F[own & (journal.CV <= 0)]
        counts = (own.sum(), own[gains].sum(), (own & (journal.status != "ok")).sum())
        best = f"{feasible.min():.10g}" if len(feasible) else NOTHING
        rows.append(
            [name, *map("{:,}".format, counts), best, _duration(journal.seconds[own].sum())]
        )
    headings = ["phase", "evaluations", "improvements", "no valid value", "best feasible f", "time"]
    return Table(headings, rows)


def _failures(journal: Journal) -> list[Block]:
    calls: dict[tuple[str, str], list[int]] = {}
    for row in np.flatnonzero(journal.status != "ok").tolist():
        message = journal.messages[row][:500] or "NaN or inf"
        calls.setdefault((str(journal.status[row]), message), []).append(row)
    rows = [
        [status, f"{len(own):,}", f"{own[0] + 1:,}", message]
        for (status, message), own in sorted(calls.items(), key=lambda item: -len(item[1]))
    ]
    table = Table(["status", "calls", "first at", "message"], rows[:MOST_FAILURES], words=(0, 3))
    return [table, *_left_out(len(rows), MOST_FAILURES, "messages")]


def _variables(journal: Journal, best: int | None) -> list[Block]:
    free = np.flatnonzero(journal.lower < journal.upper).tolist()
    pictures = [
        picture(f"Where {journal.variables[i]} was tried.", partial(_draw_tries, journal, i, best))
        for i in free[:MOST_PICTURED]
    ]
    return [pictures, *_left_out(len(free), MOST_PICTURED, "free variables")]


def _draw_tries(journal: Journal, variable: int, best: int | None, ax: Axes) -> None:
    x, valid, entries = journal.X[:, variable], np.isfinite(journal.F), []
    kinds = {
        "valid": (valid & (journal.CV <= 0), _style.COLOURS[0]),
        "infeasible": (valid & (journal.CV > 0), "#AAAAAA"),
        "no valid value": (~valid, _style.RED),
    }
    # One choice of calls for all kinds, so that thinning keeps their proportions.
    shown = _style.thinned(np.arange(len(journal)), MOST_DOTS)
    for name, (member, colour) in kinds.items():
        if member.any():
            rows = shown[member[shown]] if member.sum() > 50 else np.flatnonzero(member)
            entries.append((ax.plot(rows + 1, x[rows], ".", color=colour, ms=4, mew=0)[0], name))
    if best is not None:
        (star,) = ax.plot(best + 1, x[best], "*", ms=11, mfc="#F0E442", mec="black", mew=0.7)
        entries.append((star, "best"))
    ax.update_datalim([(1, journal.lower[variable]), (1, journal.upper[variable])])
    _style.label(ax, "evaluations", journal.variables[variable])
    _style.legend(ax, entries, columns=4)


def _left_out(count: int, shown: int, what: str) -> list[Block]:
    return [f"These are {shown} of {count:,} {what}; the CSV export has all."] * (count > shown)


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.3g} s"
