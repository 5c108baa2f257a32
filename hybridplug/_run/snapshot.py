"""A moment of a run, turned into pymoo's Population objects only on demand."""

from functools import cached_property

import numpy as np
from pymoo.core.population import Population

from hybridplug._problem.batch import Batch
from hybridplug._problem.objective import Objective
from hybridplug._problem.points import CV, Array, F, Ranking
from hybridplug._search.ledger import Ledger
from hybridplug._search.search import Search


class Snapshot:
    def __init__(self, objective: Objective, search: Search, ledger: Ledger) -> None:
        self._objective = objective
        self._columns = ledger.ranking.g, ledger.ranking.h
        members = search.population or search.points[-ledger.budget.generation_size :].copy()
        self._members = members.X, members.values
        best, real = ledger.best, ledger.best_real
        self._best = (real[None], best.values[None]) if best and real is not None else None

    @cached_property
    def pop(self) -> Population:
        unit, values = self._members
        return _population(
            self._objective, self._objective.space.to_real(unit), values, *self._columns
        )

    @cached_property
    def opt(self) -> Population:
        # pymoo's displays and terminations need a member, even before any value is valid.
        return (
            _population(self._objective, *self._best, *self._columns)
            if self._best
            else self.pop[:1]
        )

    @staticmethod
    def of_batch(objective: Objective, ledger: Ledger, batch: Batch) -> Population:
        ranking: Ranking = ledger.ranking
        values = ranking.values_of(batch.raw[batch.done])
        return _population(objective, batch.X[batch.done], values, ranking.g, ranking.h)


def _population(objective: Objective, real: Array, values: Array, g: slice, h: slice) -> Population:
    if not len(real):
        return Population.empty()
    columns = {"F": values[:, [F]], "CV": values[:, [CV]], "G": values[:, g], "H": values[:, h]}
    population = Population.new(
        X=objective.decode(real), **{k: np.array(v) for k, v in columns.items()}
    )
    population.apply(lambda member: member.evaluated.update(("F", "G", "H")))
    return population
