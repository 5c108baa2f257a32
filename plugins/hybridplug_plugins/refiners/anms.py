"""The adaptive Nelder-Mead simplex of Gao and Han (2012), kept inside the box."""

import itertools
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt, Interval

from hybridplug import Point, Points, Refiner, Search

# Equal values on a simplex wider than this say nothing about convergence.
WIDE = 0.01


class ANMS(Refiner):
    """Nelder-Mead with coefficients that follow the dimension."""

    step: Annotated[float, Interval(gt=0, le=0.5)] | None = None
    """The first simplex's edge, as a share of each range. None: the pipeline's hint."""
    x_tol: Annotated[float, Gt(0)] = 1e-8
    """Stop when the simplex is this small, as a share of each range."""
    f_tol: Annotated[float, Ge(0)] = 0.0
    """Also stop when the values' standard deviation is below this, in the objective's units."""
    iterations: Annotated[int, Ge(1)] | None = None
    """Also stop after this many iterations. None: 1,000 per variable."""

    def refine(self, search: Search, start: Point, scale: float) -> str:
        simplex = _simplex_at(search, start, self.step or scale)
        restarted_from = np.full(search.dim, np.inf)
        for iteration in itertools.count():
            simplex = simplex[simplex.score.argsort(kind="stable")]
            search.report(simplex)
            if iteration >= (self.iterations or 1000 * search.dim):
                break
            if reason := self._converged(simplex):
                best = simplex[0]
                # A simplex pressed against a bound goes flat, and cannot leave it again.
                at_bound = (np.abs(best.x - 0.5) > 0.5 - 1e3 * self.x_tol).any()
                settled = np.abs(best.x - restarted_from).max() < 1e-5
                if settled or not at_bound:
                    return reason
                simplex, restarted_from = _simplex_at(search, best, WIDE), best.x
            else:
                _move(search, simplex)
        return "reached its last iteration"

    def _converged(self, simplex: Points) -> str | None:
        size, score = np.abs(simplex.X - simplex.X[0]).max(), simplex.score
        if size <= self.x_tol:
            return "the simplex has shrunk to a point"
        if size <= WIDE and score[-1] - score[0] < 1e3 * self.f_tol and score.std() < self.f_tol:
            return f"the simplex's values agree within {self.f_tol:g}"
        return None


def _simplex_at(search: Search, corner: Point, step: float) -> Points:
    steps = np.maximum(step, search.cells(corner.x))
    inward = np.where(corner.x + steps <= 1.0, steps, -steps)
    return Points.concat([corner, search.evaluate(corner.x + np.diag(inward))])


def _move(search: Search, simplex: Points) -> None:
    """One iteration, in place, on a simplex sorted from best to worst."""
    n = max(search.dim, 2)  # at n = 2 these are the standard values, which one variable needs too
    expansion, contraction, shrink = 1 + 2 / n, 0.75 - 1 / (2 * n), 1 - 1 / n
    centroid = simplex.X[:-1].mean(axis=0)
    away = centroid - simplex.X[-1]

    def trial(length: float) -> Point:
        return search.evaluate(centroid + length * away)[0]

    reflected, score = trial(1.0), simplex.score
    if reflected.score < score[0]:
        expanded = trial(expansion)
        simplex[-1] = expanded if expanded.score < reflected.score else reflected
    elif reflected.score < score[-2]:
        simplex[-1] = reflected
    elif reflected.score < score[-1] and (outside := trial(contraction)).score <= reflected.score:
        simplex[-1] = outside
    elif reflected.score >= score[-1] and (inside := trial(-contraction)).score < score[-1]:
        simplex[-1] = inside
    else:
        simplex[1:] = search.evaluate(simplex.X[0] + shrink * (simplex.X[1:] - simplex.X[0]))
