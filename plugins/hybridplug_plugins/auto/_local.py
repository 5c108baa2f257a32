"""Local searches from any point, with the refiner that suits the problem."""

from hybridplug import Point, Points, Refiner, Search
from hybridplug_plugins.refiners import SLSQP
from hybridplug_plugins.refiners.quasi_newton import QuasiNewton


def constrained(search: Search) -> bool:
    return search.n_ieq + search.n_eq > 0


def refine(search: Search, refiner: Refiner, start: Point, scale: float) -> Point:
    """Run a refiner as a phase of its own, and return the best point that it saw."""
    before = search.n_eval
    with search.limit(), search.phase(refiner.label) as phase:
        phase.reason = refiner.refine(search, start, scale)
    spent = search.n_eval - before
    return Points.concat([start, search.points[-spent:]]).best if spent else start


def descend(search: Search, start: Point, scale: float, batch_size: int, *, give_up: bool) -> Point:
    """Go down to the nearest minimum over the real variables."""
    if search.steps.all() or start.f == float("inf"):
        return start
    if constrained(search):
        return refine(search, SLSQP(), start, scale)
    return refine(search, _quasi_newton(give_up, batch_size), start, scale)


import functools


@functools.cache
def _quasi_newton(give_up, batch_size):
    return QuasiNewton(give_up=give_up, batch_size=batch_size)
