"""The result of a campaign, from what its journal has been told."""

import dataclasses
import itertools

from pymoo.core.termination import NoTermination

from hybridplug._base.result import Result, StopReason
from hybridplug._base.run_options import RunOptions
from hybridplug._journal.recorder import Recorder
from hybridplug._journal.store import Contents
from hybridplug._pipeline.stages import Sample
from hybridplug._problem.objective import Objective
from hybridplug._run.run import Run
from hybridplug._run.summary import describe
from hybridplug._run.termination import Limits
from hybridplug._workers.backend import InProcess


def result_of(
    contents: Contents, recorder: Recorder, objective: Objective, options: RunOptions
) -> Result:
    options = dataclasses.replace(options, on_error="skip")
    limits, backend = Limits(NoTermination(), options), InProcess(objective, False, None)
    seed = contents.launches[-1].seed if contents.launches else 0
    # A run that never starts, for its books.
    run = Run(Sample(), None, objective, backend, options, limits, seed)
    ledger = run.ledger
    rows = [row for row in contents.rows if not row.stopped_run]
    for name, group in itertools.groupby(rows, key=lambda row: row.phase):
        batch = recorder.batch_of(list(group), ledger.layout)
        ledger.settle(
            ledger.space.to_unit(batch.X), batch, ledger.phases.beside(name, "told"), False
        )
        ledger.alias(batch.X)
    n_out = len(contents.asks) - sum(row.ask is not None for row in rows)
    spent = len(contents.asks) >= (options.budget or float("inf"))
    run.budget.stop(
        StopReason.EXHAUSTED
        if ledger.exhausted
        else StopReason.BUDGET
        if spent
        else StopReason.COMPLETED
    )
    run.close()
    result = Result()
    describe(run, result)
    if ledger.best is not None and ledger.best_real is not None:
        best = ledger.best
        result.X, result.G, result.H = objective.domain.point(ledger.best_real), best.g, best.h
        result.F, result.CV = objective.goal.sign * best.values[:1], best.values[1:2]
    result.problem, result.exec_time = objective.problem, sum(row.seconds for row in rows)
    if run.budget.stop_reason is StopReason.COMPLETED:
        result.stop_reason, result.success = StopReason.INTERRUPTED, False
        noise = " F is a single draw so far." if options.noisy and not result.standard_error else ""
        result.message = f"The campaign is still under way.{noise}"
    if n_out:
        result.message = f"{result.message} {n_out:,} of the asked points have not been told."
    return result
