"""Resumes a run by answering its requests from the journal, and records the rest.

A seed fixes the sequence of requests, so a resumed run asks for the recorded points again. Rows
come in segments. When a run asks for something else while its segment still has unused rows, it
has gone another way: it takes those rows over as known points and moves to the next segment.
A later resume does the same at the same place, so runs that departed can be resumed exactly too.
"""

from collections import defaultdict, deque

from hybridplug._journal.recorder import Recorder
from hybridplug._journal.store import Row
from hybridplug._problem.batch import Batch, Layout
from hybridplug._problem.points import Array, keys_of


class Replay:
    def __init__(self, recorder: Recorder, rows: list[Row]) -> None:
        self._recorder = recorder
        self._later: dict[int, list[Row]] = defaultdict(list)
        for row in rows:
            self._later[row.segment].append(row)
        self._segment = -1
        self._unused: dict[bytes, deque[Row]] = {}
        self._n_unused = 0
        self._next_segment()

    def departs(self, X: Array) -> bool:
        """Whether a request for these points leaves the recorded path."""
        if not self._n_unused and not self._later:
            return False
        wanted: dict[bytes, int] = defaultdict(int)
        for key in keys_of(X):
            wanted[key] += 1
        found = sum(min(count, len(self._unused.get(key, ()))) for key, count in wanted.items())
        return found < len(X) and (found < self._n_unused or bool(self._later))

    def serve(self, batch: Batch) -> int:
        """Fill in the recorded outcomes, and return how many there were."""
        before = self._n_unused
        for index, key in enumerate(keys_of(batch.X) if before else ()):
            if tries := self._unused.get(key):
                self._recorder.fill(batch, index, tries.popleft())
                self._n_unused -= 1
        return before - self._n_unused

    def record(self, batch: Batch, indices: list[int], seconds: float) -> None:
        self._recorder.record(self._segment, batch, indices, seconds)

    def forgive_latest_failures(self) -> None:
        self._recorder.writer.forgive(self._recorder.failed_lately)

    def leave_segment(self, layout: Layout, everything: bool) -> Batch:
        """The unused calls of this segment, or of all."""
        rows: list[Row] = []
        while True:
            rows += [row for tries in self._unused.values() for row in tries]
            self._next_segment()
            if not (everything and self._n_unused):
                return self._recorder.batch_of(sorted(rows), layout)

    def _next_segment(self) -> None:
        self._segment = min(self._later, default=self._segment + 1)
        rows = self._later.pop(self._segment, [])
        self._unused, self._n_unused = {}, len(rows)
        for key, row in zip(keys_of(self._recorder.points(rows)), rows, strict=True):
            self._unused.setdefault(key, deque()).append(row)
