"""Local searches from any point, with the refiner that suits the problem."""

import math

from hybridplug import Point, Points, Refine, Refiner, Search
from hybridplug_plugins.refiners import SLSQP, ConstrainedModels, GaussNewton
from hybridplug_plugins.refiners.quasi_newton import QuasiNewton

# Values that have no more significant digits than this were rounded, as a solver prints them.
PRINTED_DIGITS = 9
# In calls a variable: how far into a run descents on models are worth their own time.
MODELS_UNTIL = 200


def is_rounded(search: Search) -> bool:
    recent = search.points.f[-20:].tolist()
    return all(f == float(f"{f:.{PRINTED_DIGITS}g}") for f in recent)


def constrained(search: Search) -> bool:
    return search.n_ieq + search.n_eq > 0


def best_since(search: Search, n_eval: int, start: Point) -> Point:
    spent = search.n_eval - n_eval
    return Points.concat([start, search.points[-spent:]]).best if spent else start


def run_as_phase(search: Search, refiner: Refiner, start: Point, scale: float) -> str | None:
    with search.limit(), search.phase(refiner.label) as phase:
        phase.reason = refiner.refine(search, start, scale)
    return phase.reason


class Descender:
    """Goes down over the real variables: by SLSQP under constraints, else by quasi-Newton.

    Where it may give up, it prefers models for residuals and for rounded values.
    """

    def __init__(self, search: Search, batch_size: int, *, give_up: bool) -> None:
        self.search = search
        self.free = QuasiNewton(give_up=give_up, batch_size=batch_size)
        kind = GaussNewton if search.least_squares else ConstrainedModels
        self.modelled = kind(give_up=True, batch_size=batch_size) if give_up else None
        self.bound = Refine(SLSQP())
        # SLSQP cannot tell when it has lost, so it gets a fixed number of iterations instead.
        self.allowance = (search.dim + 2) * (20 + 2 * search.dim) if give_up else math.inf

    def descend(self, start: Point, scale: float) -> Point:
        search = self.search
        if search.steps.all() or start.f == math.inf:
            return start
        early = search.n_eval < MODELS_UNTIL * search.dim
        modelled = early and (search.least_squares or is_rounded(search)) and self.modelled
        if modelled or not constrained(search):
            before = search.n_eval
            with search.limit():
                (modelled or self.free).refine(search, start, scale)
            return best_since(search, before, start)
        # The Refine stage steps back inside the constraints, but only starts from `round_best`.
        leader = search.round_best or start
        search.restart(at=start)
        try:
            with search.limit(self.allowance):
                search.run(self.bound)
        finally:
            end = search.round_best or start
            search.restart(at=min(leader, end, key=lambda point: (point.cv, point.f)))
        return end
