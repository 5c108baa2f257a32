"""Resumes a run by answering its requests from the journal, and records the rest.

A seed fixes the sequence of requests, so a resumed run asks for the recorded points again. Rows
come in segments. When a run asks for something else while its segment still has unused rows, it
has gone another way: it takes those rows over as known points and moves to the next segment.
A later resume does the same at the same place, so runs that departed can be resumed exactly too.
"""

import secrets
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from typing import Self

import numpy as np

from hybridplug._base.errors import JournalError
from hybridplug._base.run_options import RunOptions
from hybridplug._journal.store import Contents, Launch, Row, Writer, read_contents
from hybridplug._problem import identity
from hybridplug._problem.batch import Batch, Failure
from hybridplug._problem.objective import Objective
from hybridplug._problem.points import Array, keys_of
from hybridplug._workers.backend import Backend

FAILED = ("error", "crash", "timeout")


def table(blobs: Iterable[bytes], width: int) -> Array:
    return np.frombuffer(b"".join(blobs), dtype="<f8").reshape(-1, width).astype(float)


class Replay:
    def __init__(self, writer: Writer, rows: list[Row], objective: Objective, seed: int) -> None:
        self.seed = seed
        self._writer = writer
        self._n_var, self._width = objective.space.n_var, 1 + objective.problem.n_constr
        self._later: dict[int, list[Row]] = defaultdict(list)
        for row in rows:
            # A failure that stopped its run is tried again, as its cause may have been mended.
            if not row.stopped_run:
                self._later[row.segment].append(row)
        self._segment, self._phase = -1, ""
        self._unused: dict[bytes, deque[Row]] = {}
        self._n_unused = 0
        self._next_segment()

    @classmethod
    def open(
        cls,
        objective: Objective,
        backend: Backend,
        options: RunOptions,
        algorithm: str,
        seed: int | None,
    ) -> Self:
        assert options.journal is not None
        writer = Writer(options.journal.expanduser())
        try:
            contents = (
                read_contents(writer.path) if writer.path.exists() else Contents(None, [], [])
            )
            problem, tag = identity.describe(objective), options.journal_tag
            who = identity.fingerprint(objective) if tag is None else f"tag:{tag}"
            if contents.problem is not None and (
                fault := identity.difference(contents.problem, problem)
                or _other_objective(contents, who, backend)
            ):
                raise JournalError(
                    f"The journal {writer.path} belongs to a different problem: {fault}. It is "
                    "unchanged. Give this run a journal of its own."
                )
            if seed is None:
                seed = contents.launches[-1].seed if contents.launches else secrets.randbits(32)
            writer.begin(None if contents.problem else problem, Launch(algorithm, seed, who))
        except BaseException:
            writer.close()
            raise
        return cls(writer, contents.rows, objective, seed)

    def departs(self, X: Array) -> bool:
        """Whether a request for these points leaves the recorded path."""
        if not self._n_unused and not self._later:
            return False
        found = sum(key in self._unused for key in keys_of(X))
        return found < len(X) and (found < self._n_unused or bool(self._later))

    def serve(self, batch: Batch, phase: str) -> int:
        """Fill in the recorded outcomes, and have the others recorded. Returns how many it had."""
        self._phase, batch.on_finish = phase, self._record
        before = self._n_unused
        for index, key in enumerate(keys_of(batch.X) if before else ()):
            if tries := self._unused.get(key):
                row = tries.popleft()
                if not tries:
                    del self._unused[key]
                self._n_unused -= 1
                if row.status in FAILED:
                    batch.fill(index, Failure(row.status, row.message))  # type: ignore[arg-type]
                else:
                    batch.fill(index, np.frombuffer(row.outputs, dtype="<f8"))
        return before - self._n_unused

    def leave_segment(self, everything: bool) -> tuple[Array, Array, int]:
        """The unused points of this segment, or of all, their outputs, and how many failed."""
        rows: list[Row] = []
        while True:
            rows += [row for tries in self._unused.values() for row in tries]
            self._next_segment()
            if not (everything and self._n_unused):
                break
        X = table((row.x for row in rows), self._n_var)
        raw = table((row.outputs for row in rows), self._width)
        return X, raw, sum(row.status in FAILED for row in rows)

    def close(self) -> None:
        self._writer.close()

    def _next_segment(self) -> None:
        self._segment = min(self._later, default=self._segment + 1)
        rows = self._later.pop(self._segment, [])
        self._unused, self._n_unused = {}, len(rows)
        for key, row in zip(
            keys_of(table((row.x for row in rows), self._n_var)), rows, strict=True
        ):
            self._unused.setdefault(key, deque()).append(row)

    def _record(self, batch: Batch, indices: list[int], seconds: float) -> None:
        rows = []
        for i in indices:
            x, outputs = batch.X[i].astype("<f8").tobytes(), batch.raw[i].astype("<f8").tobytes()
            status, message = "ok" if np.isfinite(batch.raw[i]).all() else "invalid", ""
            if failure := batch.failures.get(i):
                status = failure.status
                message = failure.message[:4000].encode(errors="replace").decode()
            rows.append(
                Row(
                    self._segment,
                    x,
                    outputs,
                    self._phase,
                    status,
                    seconds,
                    message,
                    batch.is_fatal(i),
                )
            )
        self._writer.append(rows)


def _telling(rows: list[Row]) -> Row:
    """A point at which another function is unlikely to agree: off plateaus, far from the start."""
    seen = Counter(row.outputs for row in rows)
    distinct = [row for row in rows if seen[row.outputs] == 1] or rows
    X = table((row.x for row in [rows[0], *distinct]), len(rows[0].x) // 8)
    return distinct[int(np.abs(X[1:] - X[0]).sum(axis=1).argmax())]


def _other_objective(contents: Contents, who: str, backend: Backend) -> str | None:
    """Why the objective is not the journal's. If its code has changed, one call decides."""
    known = [launch.identity for launch in contents.launches]
    if who in known:
        return None
    if who.startswith("tag:"):
        tags = [name.removeprefix("tag:") for name in known if name.startswith("tag:")]
        return f"its tag is {tags[-1]!r}" if tags else None
    valid = [row for row in contents.rows if row.status == "ok"]
    if not valid:
        return None
    row = _telling(valid)
    recorded = np.frombuffer(row.outputs, dtype="<f8")
    batch = Batch(table([row.x], len(row.x) // 8), len(recorded))
    backend.fill(batch)
    if np.allclose(batch.raw[0], recorded, rtol=1e-9, atol=0.0):
        return None
    now = batch.failures[0].message if batch.failures else batch.raw[0].tolist()
    return (
        f"at x = {batch.X[0].tolist()} it holds {recorded.tolist()}, and the objective now gives "
        f"{now} (if that is only noise, name the problem with journal_tag)"
    )
