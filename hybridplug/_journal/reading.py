"""A journal as arrays, and as a table."""

import itertools
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.errors import JournalError
from hybridplug._base.evaluations import Evaluations
from hybridplug._base.files import csv_path, write_csv
from hybridplug._base.text import unused
from hybridplug._calls.answer import Answer, answers_of
from hybridplug._calls.record import Record
from hybridplug._calls.summary import evaluations_of
from hybridplug._journal.recalled import Recalled
from hybridplug._journal.store import is_database, read_contents
from hybridplug._problem.batch import OUTSIDE
from hybridplug._problem.points import Array

# With more numbers than this, a vector may overflow a spreadsheet's cell of 32,767 characters.
MOST_IN_A_CELL = 1_250


@dataclass(frozen=True, eq=False, repr=False)
class Journal(Evaluations):
    """Every call in a journal, in the order they finished. It can serve as `known=`."""

    status: NDArray[np.str_]
    """ok, invalid (no valid value for the latest problem), error, crash or timeout."""
    seconds: Array
    finished: Array
    """When each call ended, in Unix time; NaN for those recorded in format 1."""
    messages: tuple[str, ...]
    problem: str
    lower: Array
    upper: Array
    algorithm: str
    """The pipeline of the latest run, as text."""
    seed: int
    description: dict[str, Any] = field(default_factory=dict)
    """All that the file says of the problem: see the page on the journal's format."""
    record: Any = None
    """The calls as `explain` needs them. Its form is not public."""

    def call_columns(self) -> dict[str, list[Any]]:
        return {
            "seconds": self.seconds.tolist(),
            **super().call_columns(),
            "status": self.status.tolist(),
            "message": list(self.messages),
        }

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one row a call, as UTF-8 that spreadsheets open. Known points follow, as call 0."""
        target = csv_path(path)
        parts = [self, self.known] if self.known else [self]
        names = {name: None for part in parts for outputs in part.outputs for name in outputs}
        vectors = [(name, rows) for part in parts for name, rows in part.vectors.items()]
        long = {k for k, rows in vectors for v in rows.values() if v.nbytes > 8 * MOST_IN_A_CELL}
        tables = [
            replace(
                part,
                outputs=tuple({**names, **own} for own in part.outputs or ({},) * len(part)),
                vectors={k: part.vectors.get(k, {}) for k, _ in vectors if k not in long},
            ).columns()
            for part in parts
        ]
        rows = (
            [i + 1 if part is self else 0, *(own[k][i] if k in own else None for k in tables[0])]
            for part, own in zip(parts, tables, strict=True)
            for i in range(len(part))
        )
        write_csv(target, itertools.chain([[unused("call", tables[0]), *tables[0]]], rows))


def read_journal(
    path: str | os.PathLike[str], *, equality_tolerance: float | None = None
) -> Journal:
    """Read a journal, also while a run is writing to it. Its latest problem judges its calls."""
    recalled = recall(Path(path).expanduser(), equality_tolerance)
    record, phases = recalled.record(recalled.rows)
    return journal_of(recalled, record, phases, answers_of(record))


def recall(path: Path, equality_tolerance: float | None = None) -> Recalled:
    if not (contents := read_contents(path)).problems:
        raise JournalError(f"The journal {path} is empty.")
    if equality_tolerance is not None:
        contents.problems[-1].description["equality_tolerance"] = equality_tolerance
    return Recalled(path, contents)


def opened_if_journal(known: Any) -> Any:
    """The journal, if `known` is the path of one; else `known` itself."""
    is_path = isinstance(known, str | os.PathLike)
    return read_journal(known) if is_path and is_database(Path(known).expanduser()) else known


def journal_of(
    recalled: Recalled, record: Record, phases: list[str], answers: list[Answer]
) -> Journal:
    """`record`, `phases` and `answers` are those of all the rows."""
    rows, batch, question = recalled.contents.rows, recalled.batch, recalled.question
    order = [recalled.index_of(row) for row in rows]
    calls = evaluations_of(record, phases, answers, order)
    valid = np.isfinite(calls.F).all(axis=tuple(range(1, calls.F.ndim)))
    status = np.where(valid, "ok", "invalid").astype("U7")
    messages = [""] * len(rows)
    for i, at in enumerate(order):
        if failure := batch.failures.get(at):
            status[i], messages[i] = failure.status, failure.message
        elif batch.aside.get(at, OUTSIDE) != OUTSIDE:
            messages[i] = batch.aside[at]
    launch = recalled.contents.launches[-1]
    return Journal(
        **vars(calls),
        status=status,
        seconds=np.array([row.seconds for row in rows], dtype=float),
        finished=np.array([row.finished for row in rows], dtype=float),
        messages=tuple(messages),
        problem=question.name,
        lower=question.domain.lower,
        upper=question.domain.upper,
        algorithm=launch.algorithm,
        seed=launch.seed,
        description=recalled.description,
        record=record,
    )
