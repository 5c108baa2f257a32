"""Resumes a run by answering its requests from the journal, and records the rest.

A seed fixes the sequence of requests, so a resumed run asks for the recorded points again. Rows
come in segments. When a run asks for something else while its segment still has unused rows, it
has gone another way: it takes those rows over as known points and moves to the next segment.
A later resume does the same at the same place, so runs that departed can be resumed exactly too.
"""

from collections import Counter, defaultdict, deque

from hybridplug._calls.answer import ESTIMATE
from hybridplug._journal.recorder import Recorder
from hybridplug._journal.store import Row
from hybridplug._problem.batch import Batch, Layout
from hybridplug._problem.points import keys_of

# A point, and whether it is called for a noisy run's estimate, which no other call may join.
Request = tuple[bytes, bool]


class Replay:
    def __init__(self, recorder: Recorder) -> None:
        self._recalled, self._recorder = recorder.recalled, recorder
        self._later: dict[int, list[Row]] = defaultdict(list)
        for row in self._recalled.charged:
            self._later[row.segment].append(row)
        self.segment = -1
        self._unused: dict[Request, deque[Row]] = {}
        self._n_unused = self._first_id = 0
        self._next_segment()

    def departs(self, batch: Batch) -> bool:
        """Whether this request leaves the recorded path."""
        if not self._n_unused and not self._later:
            return False
        wanted = Counter(_requests(batch))
        found = sum(min(count, len(self._unused.get(key, ()))) for key, count in wanted.items())
        return found < len(batch.X) and (found < self._n_unused or bool(self._later))

    def serve(self, batch: Batch) -> int:
        """Fill in the recorded outcomes, and return how many there were."""
        before, recalled = self._n_unused, self._recalled
        for index, key in enumerate(_requests(batch) if before else ()):
            if tries := self._unused.get(key):
                batch.copy_call(index, recalled.batch, recalled.index_of(tries.popleft()))
                self._n_unused -= 1
        return before - self._n_unused

    def record(self, batch: Batch, indices: list[int], seconds: float) -> None:
        self._recorder.record(self.segment, batch, indices, seconds)

    def forgive_latest_failures(self) -> None:
        self._recorder.writer.forgive(self._recorder.failed_lately)

    def leave(self, layout: Layout, up_to: float | None = None) -> Batch:
        """The unused calls of this segment; or of each one that began with an id `up_to` this."""
        rows: list[Row] = []
        while up_to is None or (self._first_id and self._first_id <= up_to):
            rows += [row for tries in self._unused.values() for row in tries]
            self._next_segment()
            up_to = up_to or 0
        return self._recalled.batch_of(sorted(rows, key=self._recalled.index_of), layout)

    def _next_segment(self) -> None:
        self.segment = min(self._later, default=self.segment + 1)
        rows = self._later.pop(self.segment, [])
        self._unused, self._n_unused = {}, len(rows)
        self._first_id = rows[0].id if rows else 0
        X = self._recalled.batch.X[[self._recalled.index_of(row) for row in rows]]
        for key, row in zip(keys_of(X), rows, strict=True):
            self._unused.setdefault((key, row.phase == ESTIMATE), deque()).append(row)


def _requests(batch: Batch) -> list[Request]:
    estimating = (name == ESTIMATE for name in batch.phases)
    return list(zip(keys_of(batch.X), estimating, strict=True))
