"""The result of a run: its record summed up, and what only the run knows."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from hybridplug._base.result import Result, StopReason
from hybridplug._calls.summary import summarise
from hybridplug._run.run import Run
from hybridplug._search.phases import closed

# Positive bounds this far apart call for logarithms.
MANY_DECADES = 1e3
# Idle workers are worth a word if they were busy less than this share, with calls this long.
IDLE, WORTH_A_WORKER = 0.5, 0.02


def result_of(run: Run, under_way: bool) -> Result:
    ledger, journal, verdict = run.ledger, run.journal, run.ledger.watch.verdict
    ended = run.budget.stop_reason or (None if under_way else StopReason.COMPLETED)
    phases, changes = ledger.phases.all, journal.recalled.changes if journal else ()
    ledger.record.n_before_change = journal.recalled.n_before_change if journal else 0
    exact = not (journal and journal.saw_noise)
    result = summarise(ledger.record, [p.name for p in phases], ended, changes, exact)
    if verdict and ended is StopReason.ERROR:
        result.stop_reason = ended if ledger.best else StopReason.NO_VALID_VALUE
        result.message = result.message.replace(str(ended), f"{result.stop_reason} {verdict}")
    if (ledger.best is None or verdict) and ledger.last_failure:
        result.message += f" The last failure: {ledger.last_failure.message}"
    result.n_eval, result.n_failed = ledger.n_eval, ledger.n_failed
    result.n_replayed, result.seed = ledger.n_replayed, run.seed
    result.n_checks = journal.n_checks if journal else 0
    result.phases = closed(phases, ledger.record)
    if result.standard_error is not None and not result.objectives:
        last = max((i for i, phase in enumerate(phases) if phase.n_eval), default=-1)
        mean = float(result.F[0])
        result.phases[last] = dataclasses.replace(result.phases[last], best=mean, own_best=mean)
    result.message = " ".join([result.message, *_remarks(run, result)])
    return result


def _remarks(run: Run, result: Result) -> Iterator[str]:
    ledger, options = run.ledger, run.ledger.options
    domain = ledger.space.domain
    if run.journal and run.journal.unchecked:
        yield "No recorded point could be called again, so the journal's values were not checked."
    if ledger.n_failures_replayed:
        yield (
            f"{ledger.n_failures_replayed:,} of the failures were read from the journal; if their "
            "cause is mended, retry_failed=True tries them again."
        )
    if run.journal and run.journal.saw_noise and not options.noisy:
        yield (
            "The objective gives different values at one point, so F is its luckiest draw. With "
            "noisy=True the result is chosen by its mean."
        )
    linear = (domain.lower > 0) & ~domain.log & (domain.step == 0) & np.isfinite(domain.upper)
    if (decades := np.flatnonzero(linear & (domain.upper / MANY_DECADES >= domain.lower))).size:
        i = int(decades[0])
        others = f" and {len(decades) - 1} more" if len(decades) > 1 else ""
        yield (
            f"The bounds of {domain.title(i)}{others} span many decades: "
            f"Real({domain.lower[i]:g}, {domain.upper[i]:g}, log=True) searches them all alike."
        )
    own_calls = result.n_eval - result.n_replayed
    slow = ledger.seconds > WORTH_A_WORKER * own_calls
    if slow and run.busy is not None and run.busy < IDLE and not options.asynchronous:
        yield (
            f"The workers were busy only {run.busy:.0%} of the time. With the preset 'auto', "
            "asynchronous=True (--asynchronous) gives each free worker a point at once. To keep "
            "runs repeatable instead, set batch_size or pop_size to the number of workers."
        )
