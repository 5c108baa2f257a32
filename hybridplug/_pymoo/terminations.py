"""Takes pymoo's terminations apart, and gives an algorithm that has none the end of its stage."""

import math
import pickle
from collections.abc import Iterator
from typing import Any

from pymoo.core.termination import NoTermination, TerminateIfAny, Termination
from pymoo.termination import get_termination
from pymoo.termination.collection import TerminationCollection
from pymoo.termination.default import (
    DefaultMultiObjectiveTermination,
    DefaultSingleObjectiveTermination,
    DefaultTermination,
)
from pymoo.termination.ftol import SingleObjectiveSpaceTermination
from pymoo.termination.robust import RobustTermination

from hybridplug._base.errors import InputError, NotAvailable
from hybridplug._search.search import Search

_LISTS = {
    TerminationCollection: "terminations",
    TerminateIfAny: "criteria",
    DefaultTermination: "criteria",
}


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


def criteria_of(termination: Any) -> Iterator[Any]:
    """Those of which any one ends the run. A subclass that judges in its own way stays whole."""
    for kind, attribute in _LISTS.items():
        methods = ("update", "_update", "has_terminated")
        if all(getattr(type(termination), m) is getattr(kind, m) for m in methods):
            for inner in getattr(termination, attribute):
                yield from criteria_of(inner)
            return
    if type(termination) is not NoTermination:
        yield termination


def chosen_termination(algorithm: Any) -> Termination | None:
    """The termination that a user gave the algorithm, and not the default that it came with."""
    from pymoo.algorithms.soo.nonconvex.nelder import NelderAndMeadTermination

    own = as_termination(algorithm.termination)
    defaults = (
        NoTermination(),
        DefaultSingleObjectiveTermination(),
        DefaultMultiObjectiveTermination(),
        NelderAndMeadTermination(),
        RobustTermination(SingleObjectiveSpaceTermination(tol=1e-8), period=10),
    )
    try:
        same = any(type(own) is type(d) and pickle.dumps(own) == pickle.dumps(d) for d in defaults)
    except (pickle.PicklingError, AttributeError, TypeError):  # it holds some of the user's code
        same = False
    return None if same else own


class StageEnd(Termination):
    """Tells the algorithm how far its stage has come, under the names of pymoo's own limits."""

    def __init__(self, search: Search) -> None:
        super().__init__()
        limits = {"n_max_gen": search.remaining_generations, "n_max_evals": search.remaining}
        self._limits = {name: int(limit) for name, limit in limits.items() if limit < math.inf}
        self._progress = lambda: search.progress

    def _update(self, algorithm: Any) -> float:
        # The stage counts a generation only once the algorithm has finished it.
        generations = algorithm.n_gen / self._limits.get("n_max_gen", math.inf)
        return min(max(self._progress(), generations), 1 - 1e-9)

    def __getattr__(self, name: str) -> int:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._limits:
            raise NotAvailable(
                f"algorithm.termination has no {name}, since no such limit was set. Read its perc, "
                "the share of the stage that is done, or give the algorithm a termination."
            )
        return self._limits[name]

    def __setattr__(self, name: str, value: object) -> None:
        if name in ("n_max_gen", "n_max_evals"):
            raise InputError(
                f"algorithm.termination.{name} cannot be changed here, since the run keeps this "
                "limit itself. Call its terminate(), or set algorithm.termination to a new one."
            )
        super().__setattr__(name, value)
