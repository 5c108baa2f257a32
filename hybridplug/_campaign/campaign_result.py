"""The result of a campaign, from what its journal has been told."""

import math

from hybridplug._base.result import Result, StopReason
from hybridplug._calls.record import standing
from hybridplug._calls.summary import summarise
from hybridplug._journal.recalled import Recalled
from hybridplug._problem.keep_feasible import Grid
from hybridplug._problem.objective import Objective
from hybridplug._problem.points import best_first
from hybridplug._search.phases import OpenPhase, closed, credit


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
    phases = [OpenPhase(name, "told", index=i) for i, name in enumerate(names)]
    given, values = record.n_given, record.values[: record.size]
    before = standing(record.points(best_first(values[:given])[:1])[0] if given else None)
    credit((phases[i] for i in record.phase[given : record.size]), values[given:], before)
    result.phases = closed(phases, record)
    if n_out := len(contents.asks) - sum(row.ask is not None for row in recalled.rows):
        result.message = f"{result.message} {n_out:,} of the asked points have not been told."
    return result
