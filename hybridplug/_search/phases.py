"""Keeps account of a run's phases."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from hybridplug._base.result import Phase
from hybridplug._calls.answer import answers_of
from hybridplug._calls.record import Record
from hybridplug._problem.points import CONSTRAINTS, Array


@dataclass(eq=False)
class OpenPhase:
    """A phase under way. Set `reason` to say why it ended."""

    name: str
    reason: str | None = None
    n_eval: int = 0
    index: int = 0
    best: float = math.inf
    own_best: tuple[float, float] = (math.inf, math.inf)
    """The violation and the value of its best call."""
    n_improved: int = 0
    whole: bool = False
    """Whether the calls of the phases inside it count as its own."""
    first: Array | None = None
    last: Array | None = None
    inner: dict[str, OpenPhase] = field(default_factory=dict)


def closed(phases: list[OpenPhase], record: Record) -> list[Phase]:
    if record.ranking.n_obj == 1:
        return [_closed(phase, record, phase.n_improved) for phase in phases]
    on_front = Counter(answer.call.phase for answer in answers_of(record))
    return [_closed(phase, record, on_front[phase.index]) for phase in phases]


def _closed(phase: OpenPhase, record: Record, n_improved: int) -> Phase:
    space, sign = record.space, record.question.goal.sign
    reason = str(phase.reason or "finished")
    first, last = (
        None if X is None else space.domain.blanked(space.to_real(X))
        for X in (phase.first, phase.last)
    )
    own_best = sign * (math.inf if phase.own_best[0] else phase.own_best[1])
    best = sign * phase.best
    return Phase(phase.name, phase.n_eval, best, reason, first, last, n_improved, own_best)


def credit(phases: Iterable[OpenPhase], values: Array, best: tuple[float, float]) -> None:
    """Count each row of values for its phase. `best` is the run's standing before them."""
    for phase, (f, cv) in zip(phases, values[:, :CONSTRAINTS].tolist(), strict=False):
        phase.n_eval += 1
        if (cv, f) < phase.own_best:
            phase.own_best = cv, f
            if (cv, f) < best:
                best, phase.n_improved = (cv, f), phase.n_improved + 1
        phase.best = math.inf if best[0] == math.inf else best[1]


class PhaseLog:
    def __init__(self) -> None:
        self.all: list[OpenPhase] = []
        self.open: list[OpenPhase] = []
        self._beside: dict[str, OpenPhase] = {}
        self.stage = "search"
        """Names the evaluations of a stage that opens no phase."""
        self.working: OpenPhase | None = None
        """The phase of the task that asked last, while tasks take turns."""

    def whole(self) -> OpenPhase | None:
        return next((phase for phase in self.open if phase.whole), None)

    def begin(self, name: str) -> OpenPhase:
        # Phases inside another share one entry by name, so memetic steps do not flood the list.
        siblings = self.open[-1].inner if self.open else {}
        if name not in siblings:
            siblings[name] = self.add(name)
        self.open.append(siblings[name])
        siblings[name].reason = None
        return siblings[name]

    def add(self, name: str, reason: str | None = None) -> OpenPhase:
        self.all.append(OpenPhase(name, reason, index=len(self.all)))
        return self.all[-1]

    def beside(self, name: str, reason: str = "used the workers that were free") -> OpenPhase:
        """The one phase of this name whose calls come in between those of others."""
        if name not in self._beside:
            self._beside[name] = self.add(name, reason)
        return self._beside[name]

    def current(self) -> OpenPhase:
        if self.open:
            return self.open[-1]
        goes_on = self.all and self.all[-1].name == self.stage
        return self.all[-1] if goes_on else self.add(self.stage)
