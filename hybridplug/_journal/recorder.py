"""Turns finished calls into a journal's rows, and rows back into calls."""

import json
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from hybridplug._calls.vector_room import VectorRoom
from hybridplug._journal.store import FAILED, Ask, Contents, Row, table
from hybridplug._journal.writer import Writer
from hybridplug._problem.batch import Batch, Layout
from hybridplug._problem.identity import Description
from hybridplug._problem.outcome import Failure
from hybridplug._problem.points import Array, Ranking
from hybridplug._problem.values import Details

VECTOR_BYTES = 16 * 2**20


class Recorder:
    """The journal keeps its own order of each choice's options, whatever the problem's is now."""

    def __init__(self, writer: Writer, contents: Contents, current: Description) -> None:
        self.writer, self._vectors = writer, contents.vectors
        self.description = description = dict(current)
        stored = contents.problem or {}
        if any(row.status == "ok" for row in contents.rows):
            description |= {"n_ieq": stored["n_ieq"], "n_eq": stored["n_eq"], "sized": True}
        self._places: dict[int, Array] = {}
        description["choices"] = {}
        for name, labels in current["choices"].items():
            kept = stored.get("choices", {}).get(name, [])
            listed = description["choices"][name] = [*kept, *(x for x in labels if x not in kept)]
            self._places[current["variables"].index(name)] = np.array(
                [listed.index(x) for x in labels], dtype=float
            )
        self._last = contents.rows[-1].id if contents.rows else 0
        self._shelf: VectorRoom[int] = VectorRoom(VECTOR_BYTES, spared=2)
        self._dropped: list[int] = []
        self.failed_lately: list[int] = []
        """The ids of the failures since the last valid call."""
        for row in contents.rows:
            self._note(row, contents.vectors.get(row.id))

    def layout(self) -> Layout:
        return Layout(*(self.description[key] for key in ("n_ieq", "n_eq", "sized")))

    def points(self, rows: Sequence[Row | Ask]) -> Array:
        X = table((row.x for row in rows), len(self.description["lower"]))
        for i, places in self._places.items():
            X[:, i] = np.argsort(places)[X[:, i].astype(int)]
        return X

    def stored(self, X: Array) -> list[bytes]:
        rows = X.astype("<f8")
        for i, places in self._places.items():
            rows[:, i] = places[rows[:, i].astype(int)]
        return [row.tobytes() for row in rows]

    def values(self, rows: Sequence[Row]) -> Array:
        width = 1 + self.description["n_ieq"] + self.description["n_eq"]
        return table((row.outputs for row in rows), width)

    def fill(self, batch: Batch, index: int, row: Row) -> None:
        vectors = self._vectors.get(row.id, {})
        details = None
        if row.named or vectors or not batch.layout.settled:
            sizes = self.description["n_ieq"], self.description["n_eq"]
            details = Details(json.loads(row.named or "{}"), vectors, sizes)
        if row.status in FAILED:
            batch.fill(index, Failure(row.status, row.message), details)  # type: ignore[arg-type]
        else:
            batch.fill(index, np.frombuffer(row.outputs, dtype="<f8"), details)

    def batch_of(self, rows: Sequence[Row], layout: Layout) -> Batch:
        batch = Batch(self.points(rows), layout)
        for index, row in enumerate(rows):
            self.fill(batch, index, row)
        return batch

    def record(
        self, segment: int, batch: Batch, indices: list[int], seconds: float, ask: int | None = None
    ) -> list[Row]:
        rows, vectors, now = [], {}, time.time()
        for x, i in zip(self.stored(batch.X[indices]), indices, strict=True):
            status, message = "ok" if np.isfinite(batch.raw[i]).all() else "invalid", ""
            if failure := batch.failures.get(i):
                status = failure.status
                message = failure.message[:4000].encode(errors="replace").decode()
            details = batch.details.get(i)
            self._last += 1
            row = Row(
                self._last,
                segment,
                x,
                batch.raw[i].astype("<f8").tobytes(),
                batch.phase,
                status,
                seconds,
                message,
                batch.is_fatal(i),
                json.dumps(details.outputs) if details and details.outputs else "",
                now,
                ask,
            )
            rows.append(row)
            if details and details.vectors:
                vectors[row.id] = details.vectors
        learned = batch.layout.settled and not self.description["sized"]
        if learned:
            self.description |= {
                "n_ieq": batch.layout.n_ieq,
                "n_eq": batch.layout.n_eq,
                "sized": True,
            }
        for row in rows:
            self._note(row, vectors.get(row.id))
        dropped, self._dropped = self._dropped, []
        vectors = {number: own for number, own in vectors.items() if number not in dropped}
        self.writer.append(rows, vectors, dropped, self.description if learned else None)
        return rows

    def _note(self, row: Row, vectors: Any) -> None:
        if row.status == "ok":
            self.failed_lately.clear()
        elif row.status in FAILED:
            self.failed_lately.append(row.id)
        if vectors:
            ranking = Ranking(self.description["n_ieq"], self.description["n_eq"])
            f, cv = ranking.values_of(self.values([row]))[0, :2]
            size = sum(vector.nbytes for vector in vectors.values())
            self._dropped += self._shelf.add(row.id, (cv, f), size)
