"""Reads a pymoo termination, so that its limits hold exactly and schedules can follow them."""

import copy
import math
from typing import Any

from pymoo.core.termination import Termination
from pymoo.termination.delta import DeltaToleranceTermination
from pymoo.termination.fmin import MinimumFunctionValueTermination
from pymoo.termination.max_eval import MaximumFunctionCallTermination
from pymoo.termination.max_gen import MaximumGenerationTermination
from pymoo.termination.max_time import TimeBasedTermination
from pymoo.termination.robust import RobustTermination

from hybridplug._base.errors import InputError
from hybridplug._base.run_options import RunOptions
from hybridplug._pipeline.stages import Chain
from hybridplug._pymoo.terminations import criteria_of
from hybridplug._search.search import Search


class Endless(Chain):
    """Under NoTermination the caller's loop decides, so a pipeline that ends begins afresh."""

    handles_fronts = True

    def run(self, search: Search) -> None:
        while True:
            before = search.n_eval
            super().run(search)
            search.restart()
            if search.n_eval == before:
                search.evaluate(search.rng.random(search.dim))


class Limits:
    """A termination and the run's own limits, sorted by how each is kept."""

    def __init__(self, termination: Termination, options: RunOptions) -> None:
        self.termination = termination
        self.evaluations: float = options.budget or math.inf
        self.generations: float = math.inf
        self.seconds: float = options.time_limit or math.inf
        self.target = options.target
        self.tolerances: list[Termination] = []
        """Criteria of convergence. The first time one is met, the next stage gets its turn."""
        self.custom: list[Termination] = []
        self._unused_tolerances: list[Termination] | None = None
        for criterion in criteria_of(termination):
            self._sort(criterion)

    def converged(self, algorithm: Any) -> bool:
        if self._unused_tolerances is None:
            self._unused_tolerances = copy.deepcopy(self.tolerances)
        met = any([criterion.update(algorithm) >= 1 for criterion in self.tolerances])  # noqa: C419 - each keeps a history
        if met:
            self.tolerances = copy.deepcopy(self._unused_tolerances)
        return met

    def _sort(self, termination: Any) -> None:
        # By exact type, since a subclass may have changed what the numbers mean.
        kind = type(termination)
        if kind is MaximumFunctionCallTermination:
            self.evaluations = min(self.evaluations, _count(termination.n_max_evals, "n_eval"))
        elif kind is MaximumGenerationTermination:
            self.generations = min(self.generations, _count(termination.n_max_gen, "n_gen"))
        elif kind is TimeBasedTermination:
            self.seconds = min(self.seconds, termination.max_time)
        elif kind is MinimumFunctionValueTermination:
            fmin = termination.fmin
            self.target = fmin if self.target is None else max(self.target, fmin)
        elif isinstance(termination, RobustTermination | DeltaToleranceTermination):
            self.tolerances.append(termination)
        else:
            self.custom.append(termination)


def _count(limit: Any, name: str) -> float:
    if limit is None or limit == math.inf:
        return math.inf
    if isinstance(limit, str) or not limit >= 1:
        raise InputError(f"The termination's {name} must be a number of at least 1, not {limit!r}.")
    return math.floor(limit)
