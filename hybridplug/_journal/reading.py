"""A journal as arrays, and as a table."""

import csv
import json
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.errors import InputError, JournalError
from hybridplug._base.evaluations import Evaluations
from hybridplug._base.text import spreadsheet_text
from hybridplug._journal.store import Contents, read_contents, table
from hybridplug._problem.identity import about_calls
from hybridplug._problem.points import Array, Ranking


@dataclass(frozen=True, eq=False, repr=False)
class Journal(Evaluations):
    """Every call in a journal, in the order they finished. It can serve as `known=`."""

    status: NDArray[np.str_]
    """ok, invalid (NaN or inf), error, crash or timeout."""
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

    def call_columns(self) -> dict[str, list[Any]]:
        return {
            "seconds": self.seconds.tolist(),
            **super().call_columns(),
            "status": self.status.tolist(),
            "message": list(self.messages),
        }

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one row a call, as UTF-8 that spreadsheets open."""
        target, columns = Path(path), self.columns()
        if target.suffix.lower() != ".csv":
            raise InputError(f"{target} must end in .csv, so that no journal is overwritten.")
        with target.open("w", newline="", encoding="utf-8-sig", errors="replace") as file:
            writer = csv.writer(file)
            writer.writerow(["call_" if "call" in columns else "call", *map(_cell, columns)])
            for number, row in enumerate(zip(*columns.values(), strict=True), start=1):
                writer.writerow([number, *map(_cell, row)])


def _cell(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return ""
    return spreadsheet_text(value) if isinstance(value, str) else value


def read_journal(path: str | os.PathLike[str], *, equality_tolerance: float = 1e-4) -> Journal:
    """Read a journal, also while a run is writing to it."""
    contents = read_contents(Path(path).expanduser())
    if contents.problem is None:
        raise JournalError(f"The journal {path} is empty.")
    return journal_of(contents, equality_tolerance)


def opened_if_journal(known: Any, equality_tolerance: float) -> Any:
    """The journal, if `known` is the path of one; else `known` itself."""
    if isinstance(known, str | os.PathLike) and (path := Path(known).expanduser()).is_file():
        with path.open("rb") as file:
            if file.read(15) == b"SQLite format 3":
                return read_journal(path, equality_tolerance=equality_tolerance)
    return known


def journal_of(contents: Contents, equality_tolerance: float) -> Journal:
    problem, launches, rows = contents[:3]
    assert problem is not None
    ranking = Ranking(problem["n_ieq"], problem["n_eq"], equality_tolerance)
    raw = table((row.outputs for row in rows), 1 + ranking.n_ieq + ranking.n_eq)
    phases = {name: i for i, name in enumerate(dict.fromkeys(row.phase for row in rows))}
    named = any(row.named for row in rows)
    calls = ranking.evaluations(
        table((row.x for row in rows), len(problem["lower"])),
        ranking.values_of(raw),
        np.array([phases[row.phase] for row in rows], dtype=np.int32),
        phase_names=tuple(phases),
        outputs=tuple(json.loads(row.named or "{}") for row in rows) if named else (),
        **about_calls(problem),
    )
    return Journal(
        **vars(calls),
        status=np.array([row.status for row in rows], dtype=str),
        seconds=np.array([row.seconds for row in rows], dtype=float),
        finished=np.array([row.finished for row in rows], dtype=float),
        messages=tuple(row.message for row in rows),
        problem=problem["name"],
        lower=np.array(problem["lower"]),
        upper=np.array(problem["upper"]),
        algorithm=launches[-1].algorithm,
        seed=launches[-1].seed,
        description=problem,
    )
