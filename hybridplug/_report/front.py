"""What the page of a journal says of a front."""

import itertools
from functools import partial

import numpy as np

from hybridplug import plot
from hybridplug._base.display import Table
from hybridplug._base.evaluations import Evaluations
from hybridplug._base.front_result import front_table
from hybridplug._base.fronts import MOST_IN_EXACT_CURVE, REFERENCE
from hybridplug._base.text import counted
from hybridplug._journal.reading import Journal
from hybridplug._report.page import Block, Caution, Picture, picture
from hybridplug.plot import _style
from hybridplug.plot._convergence import any_feasible

MOST_DESIGNS, MOST_VARIABLES, MOST_PAIRS = 15, 12, 6
# In inches. Text in a wider picture is too small to read on a phone.
WIDTH = 6.4


def verdict(front: Evaluations) -> Block:
    wanted = ", ".join(f"{_style.BETTER[kind]} {name}" for name, kind in front.objectives.items())
    said = (
        f"The aims are {wanted}. The front has {counted(len(front), 'design')}, where no aim can "
        "gain without another losing."
    )
    if front.errors is not None:
        said += " The values are noisy, so each is a mean ± its standard error."
    if front.CV[0] > 0:
        least = f"It holds the least-violating designs, whose violation is {front.CV[0]:.4g}."
        return Caution(f"This front is infeasible. {least} {said}")
    return said


def designs(journal: Journal, front: Evaluations) -> list[Block]:
    draw, names = partial(plot.front, journal), list(front.objectives)
    if len(names) == 2:
        caption = "The front among the other calls."
        return [[picture(caption, draw, wide=True, width=WIDTH)], *_table(front)]
    caption = "Each line is a design of the front. Lines that cross show a trade-off."
    width = max(WIDTH, 1.1 * len(names))
    parallel = picture(caption, draw, wide=True, width=width, height=3.6)
    pairs = [(names[i], names[j]) for i, j in _most_opposed(front)]
    pictures = [
        picture(f"{y} against {x}.", partial(draw, objectives=(x, y)))
        for x, y in pairs[:MOST_PAIRS]
    ]
    fewer = f"These are the {MOST_PAIRS} of {len(pairs)} pairs of objectives that conflict most."
    return [[parallel], pictures, *[fewer] * (len(pairs) > MOST_PAIRS), *_table(front)]


def progress(journal: Journal) -> Picture:
    caption = (
        "The hypervolume is the room that the feasible calls so far beat, with each objective "
        f"scaled from 0 (best) to 1 (worst) on the final front and measured up to {REFERENCE}, so "
        "higher is better."
    )
    if len(journal.objectives) > MOST_IN_EXACT_CURVE:
        caption += " It is estimated by sampling."
    if journal.noisy:
        caption += " Single calls are lucky at times, so their curve is too high."
    if not any_feasible(journal):
        caption = "No call is feasible, so there is no hypervolume. This is the least violation."
    return picture(caption, partial(plot.convergence, journal), wide=True, width=WIDTH, height=3.4)


def _most_opposed(front: Evaluations) -> list[tuple[int, int]]:
    """All pairs of objectives, from that whose ranks on the front agree least."""
    ranks = front.minimised.argsort(axis=0).argsort(axis=0).T.astype(float)
    pairs = itertools.combinations(range(len(ranks)), 2)
    return sorted(pairs, key=lambda pair: np.dot(*ranks[list(pair)]))


def _table(front: Evaluations) -> list[Block]:
    headings, *rows = front_table(front, MOST_DESIGNS, MOST_VARIABLES, "±")
    table, variables = Table(headings, rows, words=()), front.variables[:MOST_VARIABLES]
    counts = {
        "designs, spread along the front": (len(rows), len(front)),
        "variables": (len(variables), len(front.variables)),
    }
    cut = ", and ".join(f"{n} of {of:,} {what}" for what, (n, of) in counts.items() if n < of)
    return [table, *[f"These are {cut}. hybridplug report --front exports all."] * bool(cut)]
