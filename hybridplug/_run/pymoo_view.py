"""A moment of a run, turned into pymoo's Population objects only on demand."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pymoo.core.population import Population

from hybridplug._problem.batch import Batch
from hybridplug._problem.objective import Objective
from hybridplug._problem.points import CV, Array, F
from hybridplug._problem.values import RESIDUALS, Details
from hybridplug._search.ledger import Ledger
from hybridplug._search.search import Search

Outputs = Sequence[dict[str, Any]]
DERIVATIVES = ("dF", "dG", "dH", "ddF", "ddG", "ddH")


class Snapshot:
    def __init__(self, objective: Objective, search: Search, ledger: Ledger) -> None:
        self._objective = objective
        self._columns = ledger.ranking.g, ledger.ranking.h
        members = search.population or search.points[-ledger.budget.generation_size :].copy()
        self._members = members.X, members.values
        self._outputs = search.outputs(members) if ledger.record.outputs else ()
        best, real = ledger.best, ledger.best_real
        self._best = (real[None], best.values[None]) if best and real is not None else None
        self._best_details = ledger.best_details

    @cached_property
    def pop(self) -> Population:
        """The members. pymoo's recipes expect the best so far among them, in the worst's place."""
        unit, values = self._members
        real = self._objective.space.to_real(unit)
        pop = _population(self._objective, real, values, self._outputs, *self._columns)
        if self._best and len(pop) and not (values == self._best[1]).all(axis=1).any():
            pop[np.lexsort((values[:, F], values[:, CV]))[-1]] = self.opt[0]
        return pop

    @cached_property
    def opt(self) -> Population:
        # pymoo's displays and terminations need a member, even before any value is valid.
        if not self._best:
            return self.pop[:1]
        outputs = [_all_of(self._best_details)]
        return _population(self._objective, *self._best, outputs, *self._columns)

    @staticmethod
    def of_batch(objective: Objective, ledger: Ledger, batch: Batch) -> Population:
        ranking, done = ledger.ranking, np.flatnonzero(batch.done).tolist()
        outputs = [_all_of(batch.details.get(index) or Details()) for index in done]
        values = ranking.values_of(batch.raw[done])
        return _population(objective, batch.X[done], values, outputs, ranking.g, ranking.h)


def _all_of(details: Details) -> dict[str, Any]:
    named = {"residuals" if name == RESIDUALS else name: v for name, v in details.vectors.items()}
    return details.outputs | named


def _population(
    objective: Objective, real: Array, values: Array, outputs: Outputs, g: slice, h: slice
) -> Population:
    if not len(real):
        return Population.empty()
    columns = {"F": values[:, [F]], "CV": values[:, [CV]], "G": values[:, g], "H": values[:, h]}
    population = Population.new(
        X=objective.decode(real), **{k: np.array(v) for k, v in columns.items()}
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
