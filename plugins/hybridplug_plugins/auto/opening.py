"""What `auto` begins with: the descent that suits the kind of problem."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from hybridplug import Propose, Proposer, Refiner, Search, Stage, Task, Ticket
from hybridplug_plugins._shared import BatchSize, batched, leader, whole_batches
from hybridplug_plugins._thresholds import ModelCalls, MostVariables, Start
from hybridplug_plugins.auto._axes import look_along_axes
from hybridplug_plugins.auto._sidesteps import Sidesteps
from hybridplug_plugins.auto.by_problem import is_rounded
from hybridplug_plugins.auto.constrained import descents
from hybridplug_plugins.auto.local_first import LocalFirst, first_point, is_separable, refine
from hybridplug_plugins.auto.multistart import Multistart, Runs
from hybridplug_plugins.fronts import FrontSearch
from hybridplug_plugins.models import CoordinateMoves, ModelSearch
from hybridplug_plugins.refiners import ConstrainedModels, GaussNewton, QuadraticModels, QuasiNewton


class Opening(Stage):
    """A search on models from the best known point, with faster ways where the problem allows."""

    handles_fronts = uses_free_workers = True
    models: Proposer = ModelSearch(restarts=False)
    """It descends where there are only bounds. Any other than this one is never passed over."""
    many: Refiner = QuadraticModels()
    """It takes the models' place where there are many variables."""
    moves: Proposer | None = CoordinateMoves()
    """It runs beside the descent, and gets more of the calls as that gains less."""
    lines: Refiner = LocalFirst.lines
    """It takes the models' place if the variables act alone."""
    polish: Refiner = LocalFirst.refiner
    """It finishes the descent if the values are exact."""
    constrained: Stage = descents(ConstrainedModels)
    least_squares: Stage = descents(GaussNewton)
    front: Stage = Propose(FrontSearch())
    """It runs where there are several objectives, unless other `models` are chosen."""
    batch_size: BatchSize = 1
    """How many points to ask for at once, where there is a choice."""

    @property
    def _models_are_chosen(self) -> bool:
        return self.models != Opening.models

    def run(self, search: Search) -> None:
        if isinstance(self.models, ModelSearch):
            self.models.is_modelled(search)  # a refusal must come before the first call
        if search.n_obj > 1:
            stage = Propose(self.models) if self._models_are_chosen else self.front
            search.run(batched(stage, self.batch_size))
            return
        if search.dim > MostVariables.MATRICES:
            return
        plain = not (search.constrained or search.least_squares)
        models = self._spawn(search, self.models, self.models.label, plain)
        with search.filling(_FreeWorkers(models, self.models)):
            if not plain:
                calls = self._models_are_chosen * ModelCalls.BEFORE_TAYLOR
                self._follow(search, models, models.label, calls)
                stage = self.least_squares if search.least_squares else self.constrained
                search.run(batched(stage, self.batch_size))
            elif _gradients_pay(search) and not self._models_are_chosen:
                local = LocalFirst(refiner=self.polish, lines=self.lines)
                search.run(batched(local, self.batch_size))
            elif search.round_best or first_point(search, self.batch_size):
                self._descend(search, models)

    def _spawn(self, search: Search, descent: Any, label: str, with_moves: bool = True) -> Task:
        passed_over = self._models_are_chosen and self.moves == Opening.moves
        if self.moves and with_moves and search.dim <= MostVariables.TAYLOR and not passed_over:
            descent = Sidesteps(search, descent, self.moves, label)
        return search.spawn(descent, sees="shared")

    def _has_many(self, search: Search) -> bool:
        """The Gaussian process is the better at integers, noise and batches, as far as it goes."""
        special = search.steps.any() or search.noisy or max(self.batch_size, search.workers) > 1
        most = MostVariables.MODELS if special else MostVariables.FEW
        return search.dim > most and not self._models_are_chosen

    def _descend_in_many(self, search: Search) -> str | None:
        refiner = batched(self.many, self.batch_size)
        return refiner.refine(search, leader(search), Start.STEP)

    def _descend(self, search: Search, models: Task) -> None:
        # Stored points have already shown more than a look along the axes would.
        informed = len(search.points) + len(search.outside) > 2 * search.dim + 2 + search.workers
        if not informed and self._solved_by_axes(search):
            return
        exact = not (search.noisy or is_rounded(search) or search.steps.all())
        (first, most_first), (whole, most_whole) = ModelCalls.BEFORE_GRADIENTS, ModelCalls.OPENING
        label = self.models.label
        if self._has_many(search):
            most_first, most_whole, label = math.inf, math.inf, self.many.label
            models = self._spawn(search, self._descend_in_many, label)
        if exact:
            self._follow(search, models, label, first, most_first)
            if informed and is_separable(search, leader(search)):
                self._search_lines(search)
                return
            hessian = search.notes.pop("curvature", lambda: None)()
            if self._polish(search, _recent_step(search), hessian) == "converged":
                return
        if search.noisy:
            whole = most_whole = math.inf
        self._follow(search, models, label, whole, most_whole)
        if not (exact or search.noisy):
            search.notes["step_size"] = _recent_step(search)

    def _follow(
        self, search: Search, models: Task, label: str, calls: float, most: float = math.inf
    ) -> None:
        """Go on until the descent is done, or has had about this many calls per variable in all."""
        # Blind points teach less, so more workers need more of them.
        blindness = math.sqrt(max(1, max(self.batch_size, search.workers) / search.dim))
        total = min(min(calls * search.dim, most) * blindness, 1000 * search.dim)
        count = whole_batches(total - models.n_eval, self.batch_size)
        if count > 0 and not models.reason:
            with search.limit(), search.phase(label) as phase:
                ended = models.advance(count, self.batch_size)
                phase.reason = ended or "used its share of the evaluations"

    def _solved_by_axes(self, search: Search) -> bool:
        with search.phase("axes") as phase:
            shortcut = not self._models_are_chosen
            separable = look_along_axes(search, leader(search), self.batch_size, shortcut)
            phase.reason = "the variables act alone" if separable else "moved each variable once"
        if separable:
            self._search_lines(search)
        return separable

    def _search_lines(self, search: Search) -> None:
        lines = batched(self.lines, max(self.batch_size, search.workers))
        refine(search, lines, leader(search), Start.STEP)
        self._polish(search, Start.STEP_AFTER_LINES)

    def _polish(self, search: Search, scale: float, hessian: object = None) -> str | None:
        if search.steps.all():
            return None
        refiner = batched(self.polish, max(self.batch_size, min(search.workers, 4)))
        if isinstance(refiner, QuasiNewton):
            search.notes["hessian"] = hessian
        return refine(search, refiner, leader(search), scale)


class _FreeWorkers:
    """For idle workers: more of the first descent, and then others from new starts."""

    def __init__(self, first: Task, models: Proposer) -> None:
        self._first, self._models, self.label = first, models, first.label

    def propose(self, search: Search) -> Iterator[Ticket | None]:
        yield from self._first.propose(search)
        yield from Runs(Multistart(self._models, from_best=False), search).propose(search)


def _gradients_pay(search: Search) -> bool:
    """With many variables and calls to spare, gradients get further than models."""
    many = search.dim > MostVariables.FEW and not (search.noisy or search.asynchronous)
    ample = (search.budget or 0) >= ModelCalls.AMPLE * search.dim
    return search.dim > MostVariables.TAYLOR or (many and ample)


def _recent_step(search: Search) -> float:
    moves = np.abs(search.points.X[-search.dim - 2 :] - leader(search).x).max(axis=1)
    return max(float(np.median(moves)), 1e-9)
