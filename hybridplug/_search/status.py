"""What observers see of a run."""

import math
import time

from hybridplug._search.budget import EVALUATIONS
from hybridplug._search.ledger import Ledger


class RunStatus:
    """A live, read-only view of a run. Another thread may poll it."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    @property
    def n_eval(self) -> int:
        """Calls finished so far, counted as they finish."""
        return self._ledger.n_eval

    @property
    def n_failed(self) -> int:
        batch = self._ledger.in_flight
        return self._ledger.n_failed + (len(batch.failures) if batch else 0)

    @property
    def n_replayed(self) -> int:
        return self._ledger.n_replayed

    @property
    def budget(self) -> int | None:
        limit = self._ledger.budget.root.end[EVALUATIONS]
        return int(limit) if math.isfinite(limit) else None

    @property
    def n_gen(self) -> int:
        return self._ledger.budget.n_gen

    @property
    def fraction(self) -> float | None:
        """The used share of the tightest limit; None if the run has no limit."""
        budget = self._ledger.budget
        evaluations, generations, seconds, _ = budget.root.end
        if min(evaluations, generations, seconds) == math.inf:
            return None
        elapsed = time.monotonic() - budget.started
        return min(1.0, max(self.n_eval / evaluations, self.n_gen / generations, elapsed / seconds))

    @property
    def phase(self) -> str:
        phases = self._ledger.phases
        phase = phases.working or next(iter(phases.open[-1:]), None)
        return phase.name if phase else ""

    @property
    def n_front(self) -> int | None:
        """With several objectives, how many designs the front had when it was last worked out."""
        return self._ledger.record.n_front if self._ledger.ranking.n_obj > 1 else None

    @property
    def feasible(self) -> bool:
        """Whether the best point meets the constraints."""
        return (best := self._ledger.best) is not None and best.cv == 0

    @property
    def best(self) -> float:
        """The best point's value, in the first objective; inf before the first valid one."""
        best = self._ledger.best
        return self._ledger.objective.goal.sign * (best.f if best else math.inf)
