"""The result of a campaign, from what its journal has been told."""

import math

import numpy as np

from hybridplug._base.result import Phase, Result, StopReason
from hybridplug._calls.summary import summarise
from hybridplug._journal.recalled import Recalled
from hybridplug._problem.keep_feasible import Grid
from hybridplug._problem.objective import Objective
from hybridplug._problem.points import CV, F, best_first


def campaign_result(recalled: Recalled, objective: Objective, budget: int | None) -> Result:
    contents, rows = recalled.contents, [row for row in recalled.rows if not row.stopped_run]
    record, names = recalled.record(rows)
    ended = StopReason.BUDGET if len(contents.asks) >= (budget or math.inf) else None
    grid = Grid(objective.space, objective.allowed)
    if not record.question.noisy and grid.is_used_up(record.row_of, patience=100_000):
        ended = StopReason.EXHAUSTED
    result = summarise(record, names, ended, recalled.changes)
    result.n_eval, result.n_replayed = len(rows), 0
    result.n_failed = sum(recalled.index_of(row) in recalled.batch.failures for row in rows)
    result.seed = contents.launches[-1].seed if contents.launches else 0
    result.problem, result.exec_time = objective.problem, sum(row.seconds for row in rows)
    result.phases = []
    for index, name in enumerate(names):
        own = np.flatnonzero(record.phase[: record.size] == index)
        values = record.values[: own[-1] + 1]
        f, cv = values[best_first(values)[0], [F, CV]]
        best = objective.goal.sign * (f if cv < math.inf else math.inf)
        result.phases.append(Phase(name, len(own), float(best), "told"))
    if n_out := len(contents.asks) - sum(row.ask is not None for row in recalled.rows):
        result.message = f"{result.message} {n_out:,} of the asked points have not been told."
    return result
