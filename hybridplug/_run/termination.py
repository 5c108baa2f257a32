"""Reads a pymoo termination, so that its limits hold exactly and schedules can follow them."""

import copy
import math
from typing import Any

from pymoo.core.termination import NoTermination, TerminateIfAny, Termination
from pymoo.termination import get_termination
from pymoo.termination.collection import TerminationCollection
from pymoo.termination.default import DefaultTermination
from pymoo.termination.delta import DeltaToleranceTermination
from pymoo.termination.fmin import MinimumFunctionValueTermination
from pymoo.termination.max_eval import MaximumFunctionCallTermination
from pymoo.termination.max_gen import MaximumGenerationTermination
from pymoo.termination.max_time import TimeBasedTermination
from pymoo.termination.robust import RobustTermination

from hybridplug._base.errors import InputError
from hybridplug._base.run_options import RunOptions
from hybridplug._pipeline.stages import Chain
from hybridplug._search.search import Search


class Endless(Chain):
    """Under NoTermination the caller's loop decides, so a pipeline that ends begins afresh."""

    def run(self, search: Search) -> None:
        while True:
            before = search.n_eval
            super().run(search)
            search.restart()
            if search.n_eval == before:
                search.evaluate(search.rng.random(search.dim))


def as_termination(given: Any) -> Termination:
    if given is None:
        return NoTermination()
    if isinstance(given, Termination):
        return given
    try:
        return get_termination(given) if isinstance(given, str) else get_termination(*given)
    except Exception as error:
        raise InputError(
            f"The termination {given!r} is not understood ({error}). Give a pymoo Termination, or "
            "a pair such as ('n_eval', 500), ('n_gen', 50), ('time', '00:10:00') or ('fmin', 0.1)."
        ) from error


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
        self._sort(termination)
        self._unused_tolerances = copy.deepcopy(self.tolerances)

    def renew_tolerances(self) -> None:
        self.tolerances = copy.deepcopy(self._unused_tolerances)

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
        elif kind is TerminationCollection:
            for inner in termination.terminations:
                self._sort(inner)
        elif kind is TerminateIfAny or isinstance(termination, DefaultTermination):
            for inner in termination.criteria:
                self._sort(inner)
        elif isinstance(termination, RobustTermination | DeltaToleranceTermination):
            self.tolerances.append(termination)
        elif kind is not NoTermination:
            self.custom.append(termination)


def _count(limit: Any, name: str) -> float:
    if limit is None or limit == math.inf:
        return math.inf
    if isinstance(limit, str) or not limit >= 1:
        raise InputError(f"The termination's {name} must be a number of at least 1, not {limit!r}.")
    return math.floor(limit)
