"""A moment of a run, turned into pymoo's Population objects only on demand."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from pymoo.core.population import Population

from hybridplug._engine.ledger import Ledger
from hybridplug._engine.points import CV, Array, F, Ranking
from hybridplug._engine.search import Search
from hybridplug._evaluation.batch import Batch
from hybridplug._evaluation.objective import Objective


class Snapshot:
    def __init__(self, objective: Objective, search: Search) -> None:
        self._objective = objective
        self._columns = search._ranking.g, search._ranking.h
        members = search.population or search.points[-search._generation_size :].copy()
        self._members = members.X, members._values
        best, best_real = search.best, search._ledger.best_real
        self._best = (
            (best_real[None], best._values[None]) if best and best_real is not None else None
        )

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
