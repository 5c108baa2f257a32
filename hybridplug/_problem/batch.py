"""A set of points on its way to the objective, and the outcomes that come back."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from hybridplug._base.run_options import RunOptions
from hybridplug._problem.facts import Facts, Sizes
from hybridplug._problem.outcome import Failure, Outcome
from hybridplug._problem.points import Array, Ranking

OUTSIDE = "outside"


@dataclass
class Layout:
    """How many values a call gives. The first valid call settles it. One serves a whole run."""

    n_ieq: int = 0
    n_eq: int = 0
    settled: bool = True
    n_residuals: int | None = None
    confirmed: bool = False
    """Whether a call has given all the outputs that the description names."""
    n_obj: int = 1

    @property
    def width(self) -> int:
        return self.n_obj + self.n_ieq + self.n_eq

    def ranking(
        self, tolerance: float = RunOptions.equality_tolerance, penalty: float | None = None
    ) -> Ranking:
        return Ranking(self.n_ieq, self.n_eq, tolerance, penalty, self.n_obj)

    def objection(self, sizes: Sizes) -> str | None:
        """Learn from a valid call, or say how it disagrees with earlier ones."""
        if not self.settled:
            self.n_ieq, self.n_eq, self.settled = sizes.n_ieq, sizes.n_eq, True
        if sizes[:2] != (self.n_ieq, self.n_eq):
            return (
                f"The constraints gave {sizes.n_ieq} inequalities and {sizes.n_eq} "
                f"equalities, where earlier points had {self.n_ieq} and {self.n_eq}."
            )
        self.n_residuals = self.n_residuals or sizes.n_residuals
        if sizes.n_residuals not in (None, self.n_residuals):
            return (
                f"The objective returned {sizes.n_residuals:,} residuals, where earlier points "
                f"had {self.n_residuals:,}. Sums of different lengths cannot be compared."
            )
        self.confirmed = True
        return None


class Batch:
    """Backends start points in order while `may_start` allows, and report each as it finishes."""

    def __init__(self, X: Array, layout: Layout) -> None:
        self.X, self.layout = X, layout
        self.done = np.zeros(len(X), dtype=bool)
        self.failures: dict[int, Failure] = {}
        self.facts: dict[int, Facts] = {}
        """A call that has none gave nothing but its row."""
        self.aside: dict[int, str] = {}
        """Why an old call cannot win: it is OUTSIDE, or what it lacks."""
        self.fresh: dict[int, Hashable] = {}
        """The calls that estimate a noisy run's result, each with what tells its estimate apart."""
        self.turn: int | None = None
        """How many calls the run had asked for before these, where it asks in a fixed order."""
        self.fatal: int | None = None
        """The point whose failure stops the run."""
        self.failure_is_fatal = False
        self.deadline = math.inf
        self.phases = [""] * len(X)
        """The name of each point's phase."""
        self.seconds = 0.0
        """The time that its calls took, added up."""
        self.meets_target: Callable[[Array], bool] | None = None
        self.on_finish: Callable[[Batch, list[int], float], None] | None = None
        self._needed = len(X)
        self._raw = _blank(len(X), layout.width)

    @property
    def raw(self) -> Array:
        """A row of [f..., g..., h...] for each point."""
        # The width changes only while no call has been valid, so nothing is lost.
        if self._raw.shape[1] != self.layout.width:
            self._raw = _blank(len(self.X), self.layout.width)
        return self._raw

    def waiting(self) -> list[int]:
        return (~self.done[: self._needed]).nonzero()[0].tolist()

    def may_start(self, index: int) -> bool:
        return index < self._needed and self.fatal is None and time.monotonic() < self.deadline

    def halt(self) -> None:
        """Start no further call."""
        self._needed = 0

    def fill(self, index: int, value: Array | Failure, facts: Facts | None = None) -> None:
        """Enter an outcome that is already in the journal."""
        if facts is not None:
            self.facts[index] = facts
            valid = not isinstance(value, Failure) and np.isfinite(value).all()
            if valid and facts.sizes and (objection := self.layout.objection(facts.sizes)):
                value = Failure("error", objection, blame="description")
            elif facts.lacks and not self.layout.confirmed and not isinstance(value, Failure):
                value = Failure("error", facts.lacks, blame="output")
        if isinstance(value, Failure):
            if value.blame == "output" and self.layout.confirmed:
                value = dataclasses.replace(value, blame="point")
            self.failures[index] = value
        elif len(value) == (raw := self.raw).shape[1]:
            raw[index] = value
            if self.meets_target and self.meets_target(value):
                self._needed = min(self._needed, index)
        self.done[index] = True

    def copy_call(self, index: int, source: Batch, at: int) -> None:
        """Enter the outcome that another batch holds."""
        self.fill(index, source.failures.get(at) or source.raw[at], source.facts.get(at))
        if at in source.aside:
            self.aside[index] = source.aside[at]

    def finish(self, index: int, outcome: Outcome) -> None:
        self.fill(index, outcome.value, outcome.facts)
        self.seconds += outcome.seconds
        if self.is_fatal(index) and (self.fatal is None or index < self.fatal):
            self.fatal = index
        if self.on_finish:
            self.on_finish(self, [index], outcome.seconds)

    def finish_together(
        self, indices: list[int], raw: Array, seconds: float, facts: list[Facts] | None = None
    ) -> None:
        self.seconds += seconds
        if facts is None:
            rows = slice(None) if len(indices) == len(self.X) else indices
            self.raw[rows], self.done[rows] = raw, True
        else:
            for index, row, own in zip(indices, raw, facts, strict=True):
                self.fill(index, row, own)
            self.fatal = min(filter(self.is_fatal, self.failures), default=None)
        if self.on_finish:
            self.on_finish(self, indices, seconds / len(indices))

    def is_valid(self, index: int) -> bool:
        return bool(np.isfinite(self.raw[index]).all())

    def is_fatal(self, index: int) -> bool:
        if (failure := self.failures.get(index)) is None:
            return False
        # Whoever sets a timeout expects some calls to meet it, so the run goes on.
        return failure.blame != "point" or (self.failure_is_fatal and failure.status != "timeout")


def _blank(rows: int, width: int) -> Array:
    blank = np.empty((rows, width))
    blank.fill(np.nan)  # a third of np.full's time, which every call pays
    return blank
