"""What a pickled or finished hybrid keeps of its run, so that it can go on."""

import numpy as np

from hybridplug._problem.batch import Batch
from hybridplug._problem.points import CV
from hybridplug._problem.values import Details
from hybridplug._run.run import Run
from hybridplug._search.record import GIVEN


class Checkpoint:
    """The known points and the counts. Parts have no state to store, so they begin again."""

    def __init__(self, run: Run) -> None:
        ledger, record = run.ledger, run.ledger.record
        self._real, self._values = record.real[: record.size], record.values[: record.size]
        self._given = record.phase[: record.size] == GIVEN
        self._outputs, self._layout = record.outputs, ledger.layout
        best, real = ledger.best, ledger.best_real
        self._best = (real, best.values) if best and real is not None else None
        self._best_details, self._kept_all = ledger.best_details, record.keep_all
        self._counts = ledger.n_finished, ledger.n_failed, run.budget.n_gen
        self._random_state = run.search.rng.bit_generator.state
        self.seed = run.seed

    def restore(self, run: Run) -> None:
        """Enter it all into a run that has not begun."""
        ledger, budget = run.ledger, run.budget
        vars(ledger.layout).update(vars(self._layout))
        real, values, given = self._real, self._values, self._given
        details = {row: Details(outputs) for row, outputs in self._outputs.items()}
        if self._best:
            if not self._kept_all:
                real, values = np.vstack([real, self._best[0]]), np.vstack([values, self._best[1]])
                given = np.append(given, False)
            for row in np.flatnonzero((values == self._best[1]).all(axis=1)).tolist():
                if (real[row] == self._best[0]).all():
                    details[row] = self._best_details

        def batch(rows: list[int]) -> Batch:
            batch = Batch(real[rows], ledger.layout)
            for index, row in enumerate(rows):
                batch.fill(index, np.delete(values[row], CV), details.get(row))
            return batch

        ledger.add_given(batch(np.flatnonzero(given).tolist()))
        paid = batch(np.flatnonzero(~given).tolist())
        phase = ledger.phases.add("checkpoint", "evaluated before the run went on")
        ledger.settle(ledger.space.to_unit(paid.X), paid, phase, probe=False)
        ledger.alias(paid.X)
        budget.n_eval, ledger.n_failed, budget.n_gen = self._counts
        phase.n_eval = budget.generation_began = budget.n_eval
        run.search.rng.bit_generator.state = self._random_state
