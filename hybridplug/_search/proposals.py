"""Takes points one at a time from a generator, in ordinary and in asynchronous runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hybridplug._base.errors import PluginError
from hybridplug._problem.points import Array
from hybridplug._search.asynchronous import REPEATS, AsyncLedger, Filler
from hybridplug._search.budget import EVALUATIONS
from hybridplug._search.ledger import Ledger


class Proposals:
    def __init__(self, ledger: Ledger, prepare: Callable[[Any], tuple[Array, Array]]) -> None:
        self._ledger, self._prepare = ledger, prepare
        self._gathered: list[Array] = []
        self.speaker: str | None = None
        """The proposer whose code is running."""

    @property
    def pending(self) -> Array:
        if isinstance(self._ledger, AsyncLedger):
            return self._ledger.pending
        return np.vstack([np.empty((0, self._ledger.space.dim)), *self._gathered])

    def gather(
        self, points: Iterator[Any], name: str, count: int
    ) -> tuple[Array, StopIteration | None]:
        """The next batch, and how the generator ended if it did."""
        budget, end = self._ledger.budget, None
        budget.check()
        try:
            while len(self._gathered) < min(count, budget.left(EVALUATIONS)):
                self._gathered.append(self._next(points, name)[0])
        except StopIteration as stop:
            end = stop
        finally:
            X, self._gathered = self.pending, []
        return X, end

    def launch_next(self, points: Iterator[Any], name: str) -> bool:
        """Give a free worker a new point. False if the generator offers only known ones."""
        ledger = self._ledger
        assert isinstance(ledger, AsyncLedger)
        for _ in range(REPEATS):
            ledger.await_worker()
            if ledger.launch(*self._next(points, name)):
                return True
        ledger.await_arrival()
        return False

    @contextmanager
    def filling(self, start: Callable[[], Iterator[Any]], name: str) -> Iterator[None]:
        ledger = self._ledger
        if not isinstance(ledger, AsyncLedger):
            yield
            return
        points = start()

        def next_point() -> tuple[Array, Array] | None:
            try:
                return self._next(points, name)
            except StopIteration:
                return None

        outer, ledger.filler = (
            ledger.filler,
            Filler(next_point, name, len(ledger.budget.allowances)),
        )
        try:
            yield
        finally:
            ledger.filler = outer

    def _next(self, points: Iterator[Any], name: str) -> tuple[Array, Array]:
        if not isinstance(points, Iterator):
            raise PluginError(
                f"{name}.propose() must be a generator that yields one point at a time."
            )
        self.speaker = name
        try:
            x = next(points)
            unit, real = self._prepare(x)
        finally:
            self.speaker = None
        if len(unit) != 1:
            raise PluginError(
                f"{name} yielded {len(unit)} points at once. Yield them one at a time."
            )
        return unit, real
