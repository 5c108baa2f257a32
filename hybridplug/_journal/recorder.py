"""Writes a run's question, its known points and its finished calls into the journal."""

import time

from hybridplug._calls.judging import judged
from hybridplug._calls.record import VectorRoom
from hybridplug._journal.encoding import packed
from hybridplug._journal.recalled import Recalled
from hybridplug._journal.store import FAILED, FORMAT_VERSION, Known, Launch, Row
from hybridplug._journal.writer import Vectors, Writer
from hybridplug._problem import identity
from hybridplug._problem.batch import Batch
from hybridplug._problem.facts import Facts
from hybridplug._problem.points import CV, F

VECTOR_BYTES = 16 * 2**20


class Recorder:
    def __init__(self, writer: Writer, recalled: Recalled) -> None:
        self.writer, self.recalled, self._question = writer, recalled, recalled.question
        self._last = max((row.id for row in recalled.rows), default=0)
        self._room = VectorRoom(VECTOR_BYTES, spared=2)
        self._droppable: dict[int, list[str]] = {}
        self._dropped: list[tuple[int, str]] = []
        self.failed_lately: list[int] = []
        """The ids of the failures since the last valid call."""
        for row in recalled.contents.rows:
            self._note(row, recalled.facts(row), recalled.batch, recalled.index_of(row))

    def begin(self, launch: Launch | None) -> None:
        """Note a new run, and whatever is new in the problem. A kill leaves all of it, or none."""
        recalled, known = self.recalled, self.recalled.known
        judged(known, self._question)  # a reader needs the values of the constraint functions
        own = map(self._question.to_store, known.facts)
        points = [
            Known(x, *packed(facts.outputs, facts.arrays))
            for x, facts in zip(recalled.stored(known.X), own, strict=True)
        ]
        vectors: Vectors = {}
        amended = [self._with(row, recalled.facts(row), vectors) for row in recalled.amended]
        stored = recalled.contents
        was = (stored.version, stored.problems, stored.known)
        if launch or amended or was != (FORMAT_VERSION, recalled.problems, points):
            new_known = None if points == stored.known else points
            self.writer.begin(recalled.problems, launch, new_known, amended, vectors, stored.rows)

    def record(
        self, segment: int, batch: Batch, indices: list[int], seconds: float, ask: int | None = None
    ) -> None:
        rows, now, layout = [], time.time(), batch.layout
        vectors: Vectors = {}
        for x, i in zip(self.recalled.stored(batch.X[indices]), indices, strict=True):
            status, message, facts = "ok", "", batch.facts.get(i)
            if failure := batch.failures.get(i):
                status, facts = failure.status, facts or Facts()
                message = failure.message[:4000].encode(errors="replace").decode()
            elif facts is None:
                facts = self._question.facts_of(batch.raw[i], layout.n_ieq)
            self._last += 1
            turn = self._last if batch.turn is None else batch.turn + i + 1
            how = (batch.phases[i], status, seconds, message, batch.is_fatal(i))
            row = Row(self._last, segment, x, b"", *how, finished=now, ask=ask, turn=turn)
            rows.append(self._with(row, facts, vectors))
            self._note(row, facts, batch, i)
        description = self.recalled.description
        if learned := layout.settled and not description["sized"]:
            description |= identity.counts(layout)
        dropped, self._dropped = self._dropped, []
        self.writer.append(rows, vectors, dropped, self.recalled.problems if learned else None)

    def _with(self, row: Row, facts: Facts, vectors: Vectors) -> Row:
        """The row with these facts. Long vectors that may have to go stand apart from it."""
        facts = self._question.to_store(facts)
        if apart := self._question.droppable(facts):
            vectors.update({(row.id, name): facts.arrays[name] for name in apart})
            facts = facts.without(apart)
        outputs, named, shapes = packed(facts.outputs, facts.arrays)
        return row._replace(outputs=outputs, named=named, shapes=shapes)

    def _note(self, row: Row, facts: Facts, batch: Batch, index: int) -> None:
        if row.status in FAILED:
            self.failed_lately.append(row.id)
        elif self.failed_lately and batch.is_valid(index):
            self.failed_lately.clear()
        if sizes := self._question.droppable(self._question.to_store(facts)):
            ranking = batch.layout.ranking(self._question.tolerance)
            cv, f = ranking.values_of(batch.raw[[index]])[0, [CV, F]]
            self._droppable[row.id] = list(sizes)
            standing = (float("inf") if index in batch.aside else cv, f)
            for old in self._room.add(row.id, standing, sum(sizes.values())):
                self._dropped += [(old, name) for name in self._droppable.pop(old)]
