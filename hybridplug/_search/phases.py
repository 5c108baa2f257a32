"""Keeps account of a run's phases."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from hybridplug._base.result import Phase
from hybridplug._problem.points import Array
from hybridplug._problem.space import Space


@dataclass(eq=False)
class OpenPhase:
    """A phase under way. Set `reason` to say why it ended."""

    name: str
    reason: str | None = None
    n_eval: int = 0
    index: int = 0
    best: float = math.inf
    first: Array | None = None
    last: Array | None = None
    inner: dict[str, OpenPhase] = field(default_factory=dict)


def closed(phase: OpenPhase, space: Space, sign: float) -> Phase:
    reason = str(phase.reason or "finished")
    first, last = (None if X is None else space.to_real(X) for X in (phase.first, phase.last))
    return Phase(phase.name, phase.n_eval, sign * phase.best, reason, first, last)


class PhaseLog:
    def __init__(self) -> None:
        self.all: list[OpenPhase] = []
        self.open: list[OpenPhase] = []
        self._beside: dict[str, OpenPhase] = {}
        self.stage = "search"
        """Names the evaluations of a stage that opens no phase."""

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
        return (
            self.all[-1] if self.all and self.all[-1].name == self.stage else self.add(self.stage)
        )
