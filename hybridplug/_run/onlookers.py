"""A hybrid's callback and terminations may make calls, and are told of changes that cannot work."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pymoo.core.population import Population

from hybridplug._base.errors import InputError
from hybridplug._pymoo.stand_in import StandIn, route_calls
from hybridplug._run.pymoo_view import Snapshot
from hybridplug._run.run import Run
from hybridplug._search.budget import Unwind

_DETOUR = "_eval"
"""The step of pymoo's Evaluator that calls the problem."""
WAY_TO_THE_ALGORITHM = (
    "A hybrid's callback gets the hybrid, and not a pymoo algorithm inside it. Give the callback "
    "to that algorithm instead, as in GA(callback=...)."
)


@contextmanager
def watched(hybrid: Any, run: Run, inner: list[Any], snapshot: Snapshot) -> Iterator[None]:
    """`inner` holds the hybrid's pymoo algorithms, whose users expect to steer them from here."""
    problem, evaluator, had = hybrid.problem, hybrid.evaluator, set(vars(hybrid))

    def evaluate(members: Population) -> None:
        points = run.evaluate_aside(members.get("X"))
        for member, found in zip(
            members, Snapshot.of_points(run.search, run.ledger, points), strict=True
        ):
            vars(member).update(vars(found))

    vars(evaluator)[_DETOUR] = lambda problem, members, *_, **__: evaluate(members)
    if stand_in := StandIn(problem) if inner else None:
        route_calls(stand_in.problem, evaluate)
        hybrid.problem = stand_in.problem
    try:
        yield
    except Unwind as ending:  # their calls have spent the budget
        run.interject(ending)
    finally:
        hybrid.problem, evaluator.n_eval = problem, run.budget.n_eval
        del vars(evaluator)[_DETOUR]
    if stand_in:
        stand_in.keep_in_step()
        lost = [name for name in vars(hybrid).keys() - had if any(name in vars(a) for a in inner)]
        if lost := sorted(lost) or ["pop"] * snapshot.was_changed():
            raise InputError(
                f"A change to algorithm.{lost[0]} would be lost. {WAY_TO_THE_ALGORITHM}"
            )


def without_detour(evaluator: Any) -> Any:
    plain = copy.copy(evaluator)
    vars(plain).pop(_DETOUR, None)
    return plain
