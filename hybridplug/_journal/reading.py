"""A journal as arrays, and as CSV."""

import csv
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.errors import InputError, JournalError
from hybridplug._base.result import Evaluations, spreadsheet_text
from hybridplug._problem.points import Array, Ranking


@dataclass(frozen=True, eq=False, repr=False)
class Journal(Evaluations):
    """Every call in a journal, in the order they finished. It can serve as `known=`."""

    phase_names: tuple[str, ...]
    status: NDArray[np.str_]
    """ok, invalid (NaN or inf), error, crash or timeout."""
    seconds: Array
    messages: tuple[str, ...]
    problem: str
    variables: tuple[str, ...]
    lower: Array
    upper: Array
    algorithm: str
    """The pipeline of the latest run, as text."""
    seed: int

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one row a call, as UTF-8 that spreadsheets open."""
        target = Path(path)
        if target.suffix.lower() != ".csv":
            raise InputError(f"{target} must end in .csv, so that no journal is overwritten.")
        constraints = [
            f"{c}{i}" for c, table in (("g", self.G), ("h", self.H)) for i in range(table.shape[1])
        ]
        names = [*map(spreadsheet_text, self.variables), "f", "cv", *constraints]
        numbers = np.column_stack([self.X, self.F, self.CV, self.G, self.H, self.seconds])
        with target.open("w", newline="", encoding="utf-8-sig") as file:
            writer = csv.writer(file)
            writer.writerow(["call", *names, "seconds", "phase", "status", "message"])
            for i, row in enumerate(numbers):
                texts = (self.phase_names[self.phase[i]], str(self.status[i]), self.messages[i])
                cells = [value if np.isfinite(value) else "" for value in row.tolist()]
                writer.writerow([i + 1, *cells, *map(spreadsheet_text, texts)])


def read_journal(path: str | os.PathLike[str], *, equality_tolerance: float = 1e-4) -> Journal:
    """Read a journal, also while a run is writing to it."""
    from hybridplug._journal.replay import table
    from hybridplug._journal.store import read_contents

    problem, launches, rows = read_contents(Path(path).expanduser())
    if problem is None:
        raise JournalError(f"The journal {path} is empty.")
    ranking = Ranking(problem["n_ieq"], problem["n_eq"], equality_tolerance, None)
    values = ranking.values_of(
        table((row.outputs for row in rows), 1 + ranking.n_ieq + ranking.n_eq)
    )
    phases = {name: i for i, name in enumerate(dict.fromkeys(row.phase for row in rows))}
    X = table((row.x for row in rows), len(problem["lower"]))
    phase = np.array([phases[row.phase] for row in rows], dtype=np.int32)
    return Journal(
        **vars(ranking.evaluations(X, values, phase)),
        phase_names=tuple(phases),
        status=np.array([row.status for row in rows], dtype=str),
        seconds=np.array([row.seconds for row in rows], dtype=float),
        messages=tuple(row.message for row in rows),
        problem=problem["name"],
        variables=tuple(problem["variables"]),
        lower=np.array(problem["lower"]),
        upper=np.array(problem["upper"]),
        algorithm=launches[-1].algorithm,
        seed=launches[-1].seed,
    )
