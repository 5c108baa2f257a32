"""A run's points as pymoo's Population objects, which are built only on demand, and back."""

from collections.abc import Sequence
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
from hybridplug._problem.points import CV, Array, Points, Ranking, best_first
from hybridplug._problem.question import Question
from hybridplug._search.ledger import Ledger
from hybridplug._search.search import Search

Outputs = Sequence[dict[str, Any]]
DERIVATIVES = ("dF", "dG", "dH", "ddF", "ddG", "ddH")


class Snapshot:
    def __init__(self, search: Search, ledger: Ledger, best: list[Call]) -> None:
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

    @staticmethod
    def of_points(search: Search, ledger: Ledger, points: Points) -> Population:
        real, outputs = ledger.space.to_real(points.X), search.outputs(points)
        return _population(ledger.objective, real, points.values, outputs, ledger.ranking)

    @staticmethod
    def of_batch(ledger: Ledger, batch: Batch) -> Population:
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


def told_values(told: Population, batch: Batch, question: Question) -> Array:
    """The rows of [f, g..., h...] in the population that `tell()` was given."""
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
    return raw


def told_facts(told: Population, raw: Array, batch: Batch, question: Question) -> list[Facts]:
    """A plain function's problem hands its facts over whole, and pymoo's one by one."""
    listed = []
    for member, x, row in zip(told, batch.X[batch.waiting()], raw, strict=True):
        whole = member.data.get("details")
        facts = whole if isinstance(whole, Facts) else facts_of(member.data)
        # What the caller told counts, even where the function gave something else.
        if facts is not whole or not np.array_equal(question.judge(x, facts), row):
            facts = question.facts_of(row, batch.layout.n_ieq, facts.without([RESIDUALS]))
        listed.append(facts)
    return listed
