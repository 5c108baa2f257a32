"""What pymoo's callbacks, terminations and `tell()` see of a run, and what they hand back.

pymoo's Population objects are built only on demand.
"""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from hybridplug._base.errors import InputError
from hybridplug._base.numbers import as_floats
from hybridplug._calls.record import Call
from hybridplug._problem.batch import Batch
from hybridplug._problem.facts import RESIDUALS, Facts, facts_of
from hybridplug._problem.objective import Objective
from hybridplug._problem.points import CV, Array, Ranking, best_first
from hybridplug._problem.question import Question
from hybridplug._pymoo.stand_in import StandIn, route_calls
from hybridplug._run.pymoo_options import algorithms_in
from hybridplug._run.run import Run
from hybridplug._search.budget import Unwind
from hybridplug._search.ledger import Ledger

Outputs = Sequence[dict[str, Any]]
DERIVATIVES = ("dF", "dG", "dH", "ddF", "ddG", "ddH")
_DETOUR = "_eval"
"""The step of pymoo's Evaluator that calls the problem."""
WAY_TO_THE_ALGORITHM = (
    "A hybrid's callback gets the hybrid, and not a pymoo algorithm inside it. Give the callback "
    "to that algorithm instead, as in GA(callback=...)."
)


class Snapshot:
    def __init__(self, run: Run, best: list[Call]) -> None:
        search, ledger = run.search, run.ledger
        self._objective, self._best = ledger.objective, best
        now = ledger.ranking  # its sizes may still change
        self._ranking = Ranking(now.n_ieq, now.n_eq, n_obj=now.n_obj)
        members = search.population or search.points[-ledger.budget.generation_size :].copy()
        self._members = members.X, members.values
        self._outputs = search.outputs(members) if ledger.record.has_outputs else ()

    @cached_property
    def pop(self) -> Population:
        return self._new_pop()

    def _new_pop(self) -> Population:
        """The members. pymoo's recipes expect the best so far among them, in the worst's place."""
        unit, values = self._members
        real = self._objective.space.to_real(unit)
        pop = _population(self._objective, real, values, self._outputs, self._ranking)
        single = len(pop) and self._best and self._ranking.n_obj == 1
        if single and not (values == self._best[0].point.values).all(axis=1).any():
            pop[best_first(values)[-1]] = self.opt[0]
        return pop

    @cached_property
    def opt(self) -> Population:
        # pymoo's displays and terminations need a member, even before any value is valid.
        if not (best := self._best):
            return self.pop[:1]
        real, values = np.array([c.x for c in best]), np.array([c.point.values for c in best])
        outputs = [_all_of(self._objective, call.facts) for call in best]
        return _population(self._objective, real, values, outputs, self._ranking)

    def was_changed(self) -> bool:
        """Whether other points or values were written into `pop`. Its order is no matter."""
        if "pop" not in vars(self):
            return False
        both = (self.pop, self._new_pop())
        now, before = (sorted(repr(m.get("X", "F")) for m in pop) for pop in both)
        return now != before


def population_of(batch: Batch, ledger: Ledger) -> Population:
    objective, ranking, done = ledger.objective, ledger.ranking, np.flatnonzero(batch.done)
    outputs = [_all_of(objective, batch.facts.get(i) or Facts()) for i in done.tolist()]
    values = ranking.values_of(batch.raw[done])
    return _population(objective, batch.X[done], values, outputs, ranking)


def _all_of(objective: Objective, facts: Facts) -> dict[str, Any]:
    goal = objective.goal
    residuals = goal.residuals(facts) if goal.fits and facts.sizes else None
    return facts.named() | ({} if residuals is None else {"residuals": residuals})


def _population(
    objective: Objective, real: Array, values: Array, outputs: Outputs, ranking: Ranking
) -> Population:
    if not len(real):
        return Population.empty()
    columns = {"F": ranking.objectives, "CV": [CV], "G": ranking.g, "H": ranking.h}
    population = Population.new(
        X=objective.domain.decode(real),
        **{k: np.array(values[:, at]) for k, at in columns.items()},  # type: ignore[index]
    )
    population.apply(lambda member: member.evaluated.update(("F", "G", "H")))
    for member, own in zip(population, outputs, strict=False):
        for name, value in own.items():
            if name in DERIVATIVES:
                member.set(name, _as_array(value))
            else:  # `set` would let an output called "x" or "cv" overwrite an attribute
                member.data[name] = _as_array(value)
    return population


def _as_array(value: Any) -> Any:
    try:
        return np.array(value) if isinstance(value, list) else value
    except ValueError:  # ragged
        return value


@contextmanager
def watched(hybrid: Any, run: Run, snapshot: Snapshot) -> Iterator[None]:
    """A block in which the user's code may make calls, and is told of changes that cannot work."""
    inner = list(algorithms_in(hybrid.stages))  # their users expect to steer them from here
    problem, evaluator, had = hybrid.problem, hybrid.evaluator, set(vars(hybrid))

    def evaluate(members: Population) -> None:
        points, ledger = run.evaluate_aside(members.get("X")), run.ledger
        real, outputs = ledger.space.to_real(points.X), run.search.outputs(points)
        found = _population(ledger.objective, real, points.values, outputs, ledger.ranking)
        for member, evaluated in zip(members, found, strict=True):
            vars(member).update(vars(evaluated))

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


def told_calls(told: Population, batch: Batch, question: Question) -> tuple[Array, list[Facts]]:
    """The rows of [f, g..., h...] and the facts in the population that `tell()` was given."""
    asked = batch.X[batch.waiting()]
    members = all(isinstance(one, Individual) for one in told) and len(told) == len(asked)
    if not members or (question.space.rows_of(told.get("X")) != asked).any():
        raise InputError(
            "tell() takes the population that ask() gave, with all its points unchanged and "
            "in order, and with their values set: pop.set('F', values). To tell any points "
            "in any order, use hybridplug.Campaign."
        )
    try:
        rows: Any = [[as_floats(values) for values in one.get("F", "G", "H")] for one in told]
        raw = np.array([np.hstack(row) for row in rows], dtype=float)
    except (TypeError, ValueError):
        raw = np.empty(0)
    if raw.shape != (len(asked), batch.raw.shape[1]):
        raise InputError(
            "Each point given to tell() needs F, with a number for each objective, and G and H if "
            "the problem has constraints. Use NaN for a call that failed."
        )
    listed = []
    for member, x, row in zip(told, asked, raw, strict=True):
        # A plain function's problem hands its facts over whole, and pymoo's one by one.
        whole = member.data.get("details")
        facts = whole if isinstance(whole, Facts) else facts_of(member.data)
        # What the caller told counts, even where the function gave something else.
        if facts is not whole or not np.array_equal(question.judge(x, facts), row):
            facts = question.facts_of(row, batch.layout.n_ieq, facts.without([RESIDUALS]))
        listed.append(facts)
    return raw, listed
