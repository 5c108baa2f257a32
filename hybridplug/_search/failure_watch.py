"""Notices when calls fail because of the set-up or the machine, and not because of their points."""

import warnings

import numpy as np

from hybridplug._base.errors import RunWarning
from hybridplug._problem.batch import Batch
from hybridplug._problem.points import Array

EARLY, FEWEST, MOST = 10, 30, 200
STREAK, PROBES = 20, 3
_TYPOS = ("NameError:", "ImportError:", "ModuleNotFoundError:", "SyntaxError:")


class FailureWatch:
    def __init__(self, budget: float) -> None:
        self.any_valid = False
        self.verdict: str | None = None
        """Why the run must end."""
        self._most = max(FEWEST, min(budget / 4, MOST))
        self._calls = self._failures = self._typos = 0
        self._streak, self._patience, self._failed_probes = 0, STREAK, 0
        self._worked: Array | None = None

    def see_first_calls(self, batch: Batch, indices: list[int]) -> None:
        """Each call as it ends, for as long as none has given a value."""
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
            warnings.warn(
                f"None of the first {self._calls} calls gave a valid value. The last one {last}",
                RunWarning,
                stacklevel=1,
            )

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
