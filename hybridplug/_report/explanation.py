"""An explanation's sections on a page, with their pictures."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hybridplug._base.display import Table
from hybridplug._explain.explanation import Explanation
from hybridplug._explain.findings import Fit
from hybridplug._report.page import Block, Heading, Picture, picture, with_plus_minus
from hybridplug._report.recorded import Recorded
from hybridplug.plot import _style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_SLICES = 12


def blocks_of(recorded: Recorded) -> list[Block]:
    why, blocks = recorded.explanation, list[Block]()
    for title, own in why.sections:
        blocks += [Heading(title), *map(_typeset, own)]
        if title == "What matters" and why.slices:
            blocks += _slices(recorded, why)
        elif title == "The fit" and why.fit:
            blocks.append(_fit(why.fit))
    return blocks


def _typeset(block: str | Table) -> str | Table:
    if isinstance(block, str):
        return block.replace("+- ", "± ")
    return Table(
        block.headings, [list(map(with_plus_minus, row)) for row in block.rows], block.words
    )


def _slices(recorded: Recorded, why: Explanation) -> list[Block]:
    names = [name for name in dict.fromkeys([*why.importance, *why.slices]) if name in why.slices]
    pictures = [
        picture(f"If only {name} moves.", partial(_draw_slice, recorded, name))
        for name in names[:MOST_SLICES]
    ]
    said = "These curves are estimates. The band shows how unsure they are."
    more = f" They are for {MOST_SLICES} of {len(names)} variables." * (len(names) > MOST_SLICES)
    return [pictures, said + more]


def _draw_slice(recorded: Recorded, name: str, ax: Axes) -> None:
    why, journal, colour = recorded.explanation, recorded.journal, _style.COLOURS[0]
    x, f, error, feasible = why.slices[name]
    i = journal.variables.index(name)
    ax.fill_between(x, f - error, f + error, color=colour, alpha=0.18, linewidth=0)
    (broken,) = ax.plot(x, f, color="#AAAAAA", linestyle="--")
    (line,) = ax.plot(x, np.where(feasible, f, np.nan), color=colour, linewidth=2.2)
    assert recorded.answer
    (star,) = ax.plot(recorded.answer.call.x[i], recorded.f, "*", ms=12, **_style.STAR)
    _style.label(ax, name, journal.value_name)
    domain = recorded.question.domain
    _style.scale_variable(
        ax, "x", x, log=domain.log[i] and x.max() > 3 * x.min(), integer=domain.integer[i]
    )
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=4)
    ax.ticklabel_format(axis="y", useOffset=False)
    entries = [(line, "meets the limits"), (broken, "breaks one")] * (not feasible.all())
    _style.legend(ax, [*entries, (star, "best")], columns=3)


def _fit(fit: Fit) -> list[Picture]:
    both = (
        [picture("The data and the fitted model.", partial(_draw_both, fit))]
        if fit.data is not None
        else []
    )
    return [
        *both,
        picture("The residuals, which should look like noise.", partial(_draw_residuals, fit)),
    ]


def _draw_both(fit: Fit, ax: Axes) -> None:
    assert fit.data is not None
    assert fit.model is not None
    shown = _style.thinned(np.arange(len(fit.data)))
    (dots,) = ax.plot(shown, _style.drawable(fit.data[shown]), "o", color="black", ms=3, mew=0)
    (line,) = ax.plot(shown, _style.drawable(fit.model[shown]), color=_style.COLOURS[1])
    _style.label(ax, "place in the data", "value")
    _style.scale_variable(ax, "x", shown.astype(float), integer=True)
    _style.legend(ax, [(dots, "data"), (line, "model")], columns=2)


def _draw_residuals(fit: Fit, ax: Axes) -> None:
    shown = _style.thinned(np.arange(len(fit.residuals)))
    ax.axhline(0, color=_style.GREY, linewidth=0.8)
    ax.plot(shown, _style.drawable(fit.residuals[shown]), "o", color=_style.COLOURS[0], ms=3, mew=0)
    _style.label(ax, "place in the data", "residual")
    _style.scale_variable(ax, "x", shown.astype(float), integer=True)
