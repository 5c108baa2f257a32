"""Notices when calls fail because of the set-up or the machine, and not because of their points."""

import numpy as np

from hybridplug._base.errors import warn
from hybridplug._calls.sameness import Sameness
from hybridplug._problem.batch import Batch
from hybridplug._problem.function import Described
from hybridplug._problem.objective import Objective
from hybridplug._problem.points import Array

# While no call is valid: a warning comes after EARLY calls, and the run ends after failures worth a
# quarter of the budget, but between FEWEST and MOST.
EARLY, FEWEST, MOST = 10, 30, 200
# After STREAK failures in a row, a point that has worked is called again, up to PROBES times.
STREAK, PROBES = 20, 3
# Equal outputs are worth a warning after so many calls, unless each takes less than this.
SAME_CALLS, QUICK = 5, 0.02
_TYPOS = ("NameError:", "ImportError:", "ModuleNotFoundError:", "SyntaxError:")


class FailureWatch:
    def __init__(self, budget: float, objective: Objective) -> None:
        self._sameness: Sameness | None = Sameness(objective.question)
        self._is_program = isinstance(objective.function and objective.function.function, Described)
        self._has_names = bool(objective.question.measured)
        self.any_valid = False
        self.verdict: str | None = None
        """Why the run must end."""
        self._most = max(FEWEST, min(budget / 4, MOST))
        self._calls = self._failures = self._typos = 0
        self._streak, self._patience, self._failed_probes = 0, STREAK, 0
        self._worked: Array | None = None

    @property
    def wants_each_call(self) -> bool:
        return not self.any_valid or self._sameness is not None

    def see_first_calls(self, batch: Batch, indices: list[int], seconds: float) -> None:
        """Each call as it ends, for as long as the watch wants that."""
        if sameness := self._sameness:
            for i in indices:
                sameness.see(batch.X[i], batch.raw[i], batch.facts.get(i))
            matters = self._is_program or self._has_names or seconds > QUICK
            finding = sameness.n_calls >= SAME_CALLS and sameness.finding
            if finding and matters:
                hint = " `--trial` shows what the program is given." * self._is_program
                warn(f"{finding}{hint}")
            if finding or not sameness.is_open:
                self._sameness = None
        self.any_valid = self.any_valid or any(map(batch.is_valid, indices))
        if self.any_valid:
            return
        messages = [batch.failures[i].message for i in indices if i in batch.failures]
        before, self._calls = self._calls, self._calls + len(indices)
        self._failures += len(messages)
        self._typos += sum(message.startswith(_TYPOS) for message in messages)
        if self._typos >= EARLY or self._failures >= self._most:
            self.verdict = (
                "The run was ended early to spare the budget. If only a small part of the box "
                "works, give a point in it as x0. A journal does not charge these calls."
            )
            batch.halt()
        elif before < EARLY <= self._calls:
            last = f"failed: {messages[-1]}" if messages else "gave NaN or inf."
            warn(f"None of the first {self._calls} calls gave a valid value. The last one {last}")

    def note(self, batch: Batch, probe: bool) -> None:
        """A batch that has ended. A `probe` repeated the point that `wanted_probe` gave."""
        if not batch.failures and not probe and self._worked is not None:
            self._streak = 0
            return
        done = np.flatnonzero(batch.done)
        valid = done[np.isfinite(batch.raw[done]).all(axis=1)]
        if len(valid):
            self.any_valid, self._worked = True, batch.X[valid[-1]].copy()
            self._streak = self._failed_probes = 0
            self._patience *= 2 if probe else 1
        self._streak += sum(i > valid.max(initial=-1) for i in batch.failures)
        self._failed_probes += probe and len(done) and not len(valid)
        if self._failed_probes >= PROBES:
            self.verdict = (
                f"{self._streak} calls in a row failed, the last {PROBES} at a point that had "
                "worked before, so the fault is not in the points. A journal does not charge them."
            )

    @property
    def wanted_probe(self) -> Array | None:
        """After many failures in a row, a point that has worked, to be called again."""
        return self._worked if self._streak >= self._patience and not self.verdict else None
