"""The first stage of `auto`: the descent that suits the kind of problem."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Annotated

import numpy as np
from annotated_types import Interval

from hybridplug import Point, Search, Stage
from hybridplug_plugins.auto._axes import look_along_axes
from hybridplug_plugins.auto._local import constrained, is_rounded, run_as_phase
from hybridplug_plugins.auto.constrained import ConstrainedSearch
from hybridplug_plugins.auto.fitting import FitSearch
from hybridplug_plugins.auto.local_first import (
    FIRST_STEP,
    POLISHING_STEP,
    LocalFirst,
    first_point,
    is_separable,
)
from hybridplug_plugins.auto.modelling import afresh, gradients_pay
from hybridplug_plugins.global_phases.cma_es import MOST_VARIABLES as MOST_FOR_MATRICES
from hybridplug_plugins.models import ModelSearch
from hybridplug_plugins.models._selection import Array
from hybridplug_plugins.models.parts import MOST_VARIABLES, Instalment
from hybridplug_plugins.refiners.brent_step import BrentStep
from hybridplug_plugins.refiners.quasi_newton import QuasiNewton

# The models' calls, for each variable and at most: before quasi-Newton has a try, and in all.
BEFORE_GRADIENTS, MOST_BEFORE_GRADIENTS = 40, 200
IN_ALL, MOST_IN_ALL = 60, 700


class Opening(Stage):
    """A search on models from the best known point, with faster ways where the problem allows."""

    batch_size: Annotated[int, Interval(ge=1, le=10_000)] = 1
    """How many points to ask for at once, where there is a choice."""

    @property
    def uses_free_workers(self) -> bool:
        return True

    def run(self, search: Search) -> None:
        if search.dim > MOST_FOR_MATRICES:
            return
        models = _Models(search, self.batch_size)
        with search.filling(models):
            if constrained(search):
                ConstrainedSearch(batch_size=self.batch_size).run(search)
            elif search.least_squares:
                FitSearch(batch_size=self.batch_size).run(search)
            elif search.dim > MOST_VARIABLES or gradients_pay(search):
                LocalFirst(batch_size=self.batch_size).run(search)
            elif search.round_best or first_point(search, self.batch_size):
                self._descend(search, models)

    def _descend(self, search: Search, models: "_Models") -> None:
        # Stored points have already shown more than a look along the axes would.
        informed = len(search.points) + len(search.outside) > 2 * search.dim + 2 + search.workers
        if not informed and self._solved_by_axes(search):
            return
        exact = not (search.noisy or is_rounded(search) or search.steps.all())
        if exact:
            models.follow(min(BEFORE_GRADIENTS * search.dim, MOST_BEFORE_GRADIENTS))
            if informed and is_separable(search, _leader(search)):
                self._search_lines(search)
                return
            search.notes["hessian"] = models.hessian()
            if self._polish(search, _recent_step(search)) == "converged":
                return
        models.follow(math.inf if search.noisy else min(IN_ALL * search.dim, MOST_IN_ALL))
        if not exact and not search.noisy:
            search.notes["step_size"] = _recent_step(search)

    def _solved_by_axes(self, search: Search) -> bool:
        with search.phase("axes") as phase:
            separable = look_along_axes(search, _leader(search), self.batch_size)
            phase.reason = "the variables act alone" if separable else "moved each variable once"
        if separable:
            self._search_lines(search)
        return separable

    def _search_lines(self, search: Search) -> None:
        lines = BrentStep(separable=True, batch_size=max(self.batch_size, search.workers))
        run_as_phase(search, lines, _leader(search), FIRST_STEP)
        self._polish(search, POLISHING_STEP)

    def _polish(self, search: Search, scale: float) -> str | None:
        if search.steps.all():
            return None
        refiner = QuasiNewton(batch_size=max(self.batch_size, min(search.workers, 4)))
        return run_as_phase(search, refiner, _leader(search), scale)


class _Models:
    """The first descent on models, which can pause while another method has a try."""

    def __init__(self, search: Search, batch_size: int) -> None:
        self.search, self.batch_size = search, batch_size
        self.label = ModelSearch().label
        self.hessian: Callable[[], Array | None] = lambda: None
        self.points, self.spent = self._points(), 0
        self.verdict: str | None = None

    def _points(self) -> Iterator[Array]:
        if self.search.dim > MOST_VARIABLES:
            return
        from hybridplug_plugins.models._guide import Guide

        guide = Guide(self.search)
        self.hessian = guide.hessian
        self.verdict = yield from guide.proposals(restarts=False)

    def propose(self, search: Search) -> Iterator[Array]:
        """For idle workers: more of this descent, and then restarts."""
        return itertools.chain(self.points, afresh(search))

    def follow(self, total: float) -> None:
        """Go on until the descent is done, or has had about this many calls in all."""
        search, label = self.search, self.label
        width = max(self.batch_size, search.workers)
        # Blind points teach less, so more workers need more of them.
        total = min(total * math.sqrt(max(1, width / search.dim)), 1000 * search.dim)
        count = math.ceil((total - self.spent) / self.batch_size) * self.batch_size
        if self.verdict or count <= 0:
            return
        self.spent += count
        with search.limit(), search.phase(label) as phase:
            search.follow(Instalment(label, self.points, count), self.batch_size)
            phase.reason = self.verdict or "used its share of the evaluations"


def _leader(search: Search) -> Point:
    assert search.round_best
    return search.round_best


def _recent_step(search: Search) -> float:
    moves = np.abs(search.points.X[-search.dim - 2 :] - _leader(search).x).max(axis=1)
    return max(float(np.median(moves)), 1e-9)
