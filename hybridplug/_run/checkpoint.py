"""What a pickled or finished hybrid keeps of its run, so that it can go on."""

import copy

from hybridplug._calls.record import Record
from hybridplug._run.run import Run


class Checkpoint:
    """The record and the counts. Parts have no state to store, so they begin again."""

    def __init__(self, run: Run) -> None:
        self._record, self.seed = run.ledger.record, run.seed
        self._counts = run.ledger.n_eval, run.ledger.n_failed, run.budget.n_gen
        self._n_improved = sum(phase.n_improved for phase in run.ledger.phases.all)
        self._random_state = run.search.rng.bit_generator.state

    def record(self) -> Record:
        """A copy, so that the earlier result stays as it is."""
        record = self._record
        shared = (record.question, record.space, *record.facts.values())
        record = copy.deepcopy(record, {id(one): one for one in shared})
        record.renumber_phases(0)
        record.probes = None
        record.round_best = record.best and record.best.point
        return record

    def restore(self, run: Run) -> None:
        """Enter the counts into a run that has this record, and has not begun."""
        ledger, budget = run.ledger, run.budget
        phase = ledger.phases.add("checkpoint", "evaluated before the run went on")
        budget.n_eval, ledger.n_failed, budget.n_gen = self._counts
        phase.n_eval = budget.generation_began = budget.n_eval
        if ledger.best:
            phase.best, phase.own_best = ledger.best.f, ledger.best.standing
            phase.n_improved, ledger.watch.any_valid = self._n_improved, True
        ledger.check_target()
        run.search.rng.bit_generator.state = self._random_state
