"""What a list of calls answers: its best call, or under noise the mean at the chosen point."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridplug._base.evaluations import Evaluations
from hybridplug._base.run_options import RunOptions
from hybridplug._problem.points import CV, Array, Ranking
from hybridplug._run.noise import PHASE


@dataclass(frozen=True, eq=False)
class Answer:
    row: int
    """The call that gave it; the last of them, for an estimate."""
    f: float
    """In the user's sign."""
    cv: float
    g: Array
    h: Array
    outputs: dict[str, Any]
    standard_error: float | None = None
    n_calls: int = 1


def call_at(calls: Evaluations, row: int) -> Answer:
    outputs = dict(calls.outputs[row]) if calls.outputs else {}
    f, cv = float(calls.F[row]), float(calls.CV[row])
    return Answer(row, f, cv, calls.G[row], calls.H[row], outputs)


def best_call(calls: Evaluations) -> Answer | None:
    return call_at(calls, int(calls.order()[0])) if np.isfinite(calls.F).any() else None


def estimate(calls: Evaluations, tolerance: float = RunOptions.equality_tolerance) -> Answer | None:
    """The mean of the fresh calls with which a noisy run ends; None if it has not got that far."""
    own = np.isin(calls.phase, [i for i, name in enumerate(calls.phase_names) if name == PHASE])
    rows = np.flatnonzero(own & np.isfinite(calls.F))
    if len(rows):
        # A journal that was resumed with a larger budget holds earlier estimates too.
        rows = rows[(calls.X[rows] == calls.X[rows[-1]]).all(axis=1)]
    if len(rows) < 2:
        return None
    f, g, h = (_mean(table[rows]) for table in (calls.F, calls.G, calls.H))
    cv = Ranking(len(g), len(h), tolerance).values_of(np.hstack([f, g, h])[None])[0, CV]
    outputs = call_at(calls, int(rows[-1])).outputs
    for name in outputs:
        values: list[Any] = [calls.outputs[row].get(name) for row in rows]
        if all(type(value) in (int, float) for value in values) and len(set(values)) > 1:
            outputs[name] = float(np.mean(values))
    error = float(calls.F[rows].std(ddof=1) / math.sqrt(len(rows)))
    return Answer(int(rows[-1]), float(f), float(cv), g, h, outputs, error, len(rows))


def _mean(table: Array) -> Array:
    # The mean of equal numbers can round away from them, and so past a limit.
    return np.where(np.ptp(table, axis=0) == 0, table[0], table.mean(axis=0))
