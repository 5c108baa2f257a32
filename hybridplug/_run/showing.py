"""What a run shows in pymoo's terms: `pop`, `opt` and the result."""

import time
from typing import Any

from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population

from hybridplug._base.errors import InputError
from hybridplug._base.result import Result
from hybridplug._run.pymoo_view import Snapshot
from hybridplug._run.run import Run
from hybridplug._run.summary import describe


class ShownAlgorithm(Algorithm):
    archive: Any
    start_time: Any
    _snapshot: Snapshot | None = None

    # pymoo's Population is slow to build, so these two are built only when somebody looks.
    @property
    def pop(self) -> Population | None:
        return self._snapshot.pop if self._snapshot else None

    @pop.setter
    def pop(self, value: Population | None) -> None:
        if value is not None:
            raise InputError("A hybrid's pop is read-only. Give starting points as x0 or known.")

    @property
    def opt(self) -> Population | None:
        return self._snapshot.opt if self._snapshot else None

    @opt.setter
    def opt(self, value: Population | None) -> None:
        self.pop = value

    def _sum_up(self, run: Run) -> Result:
        self._snapshot = Snapshot(run.ledger.objective, run.search, run.ledger)
        self.evaluator.n_eval = run.budget.n_eval
        result = Result()
        describe(run, result)
        if run.search.best:
            result.opt = self.opt
            best = self._snapshot.opt.get("X", "F", "CV", "G", "H")
            result.X, result.F, result.CV, result.G, result.H = (column[0] for column in best)
            result.F = run.ledger.objective.goal.sign * result.F
        result.algorithm, result.problem, result.pop = self, self.problem, self.pop
        result.history, result.archive, result.data = self.history, self.archive, self.data
        result.start_time, result.end_time = self.start_time, time.time()
        result.exec_time = result.end_time - result.start_time
        return result
