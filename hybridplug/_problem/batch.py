"""A set of points on its way to the objective, and the outcomes that come back."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hybridplug._problem.points import Array


@dataclass(frozen=True)
class Failure:
    status: Literal["error", "crash", "timeout"]
    message: str
    cause: BaseException | None = None


@dataclass(frozen=True)
class Outcome:
    value: Array | Failure
    """The row [f, g..., h...], or what went wrong."""
    seconds: float


class Batch:
    """Backends start points in order while `may_start` allows, and report each as it finishes."""

    def __init__(self, X: Array, width: int) -> None:
        self.X = X
        self.raw = np.full((len(X), width), np.nan)
        self.done = np.zeros(len(X), dtype=bool)
        self.failures: dict[int, Failure] = {}
        self.fatal: int | None = None
        """The point whose failure stops the run."""
        self.failure_is_fatal = False
        self.deadline = math.inf
        self.meets_target: Callable[[Array], bool] | None = None
        self.on_finish: Callable[[Batch, list[int], float], None] | None = None
        self._needed = len(X)

    def waiting(self) -> list[int]:
        return (~self.done[: self._needed]).nonzero()[0].tolist()

    def may_start(self, index: int) -> bool:
        return index < self._needed and self.fatal is None and time.monotonic() < self.deadline

    def fill(self, index: int, value: Array | Failure) -> None:
        """Enter an outcome that is already in the journal."""
        if isinstance(value, Failure):
            self.failures[index] = value
        else:
            self.raw[index] = value
            if self.meets_target and self.meets_target(value):
                self._needed = min(self._needed, index)
        self.done[index] = True

    def finish(self, index: int, outcome: Outcome) -> None:
        self.fill(index, outcome.value)
        if self.is_fatal(index) and (self.fatal is None or index < self.fatal):
            self.fatal = index
        if self.on_finish:
            self.on_finish(self, [index], outcome.seconds)

    def finish_together(self, indices: list[int], raw: Array, seconds: float) -> None:
        rows = slice(None) if len(indices) == len(self.X) else indices
        self.raw[rows], self.done[rows] = raw, True
        if self.on_finish:
            self.on_finish(self, indices, seconds / len(indices))

    def is_fatal(self, index: int) -> bool:
        # Whoever sets a timeout expects some calls to meet it, so the run goes on.
        failure = self.failures.get(index)
        return self.failure_is_fatal and failure is not None and failure.status != "timeout"
