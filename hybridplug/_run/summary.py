"""Sums a run up: everything of the result that pymoo's Result lacks."""

from collections.abc import Iterator

import numpy as np

from hybridplug._base.evaluations import Evaluations
from hybridplug._base.result import Result, StopReason
from hybridplug._problem import identity
from hybridplug._problem.values import RESIDUALS
from hybridplug._run.active import active_limits
from hybridplug._run.run import Run
from hybridplug._search.ledger import Ledger
from hybridplug._search.phases import closed
from hybridplug._search.record import GIVEN
from hybridplug._search.uncertainty import fit_covariance

# Positive bounds this far apart call for logarithms.
MANY_DECADES = 1e3
# Idle workers are worth a word if they were busy less than this share, with calls this long.
IDLE, WORTH_A_WORKER = 0.5, 0.02


def describe(run: Run, result: Result) -> None:
    ledger, objective = run.ledger, run.ledger.objective
    _ending(run, result)
    result.n_eval, result.n_failed = ledger.n_finished, ledger.n_failed
    result.n_replayed, result.seed = ledger.n_replayed, run.seed
    result.n_checks = run.journal.n_checks if run.journal else 0
    result.phases = [closed(p, ledger.space, objective.goal.sign) for p in ledger.phases.all]
    result.evaluations = _evaluations(ledger) if ledger.record.keep_all else None
    vectors = dict(ledger.best_details.vectors)
    result.residuals = vectors.pop(RESIDUALS, None)
    result.outputs = ledger.best_details.outputs | vectors
    result.objective = objective.function.objective if objective.function else None
    result.active, result.undetermined = active_limits(ledger), []
    result.standard_error = run.standard_error
    if result.residuals is not None:
        _fit_errors(run, result)
    result.message = " ".join([str(result.message), *_remarks(run, result)])


def _ending(run: Run, result: Result) -> None:
    ledger, verdict = run.ledger, run.ledger.watch.verdict
    ended = run.budget.stop_reason or StopReason.COMPLETED
    cut_short = ended in (StopReason.INTERRUPTED, StopReason.ERROR)
    result.stop_reason, result.message = ended, str(ended)
    if verdict and ended is StopReason.ERROR:
        result.stop_reason = ended if ledger.best else StopReason.NO_VALID_VALUE
        result.message = f"{result.stop_reason} {verdict}"
    elif not cut_short and (ledger.best is None or ledger.best.cv > 0):
        result.stop_reason = StopReason.INFEASIBLE if ledger.best else StopReason.NO_VALID_VALUE
        result.message = f"{result.stop_reason} The run ended because {ended.summary}."
    if (ledger.best is None or verdict) and ledger.last_failure:
        result.message += f" The last failure: {ledger.last_failure.message}"
    result.success = not cut_short and result.stop_reason is ended


def _evaluations(ledger: Ledger) -> Evaluations:
    record = ledger.record
    # The user's stored pairs come first; views spare a second copy of a long record.
    first = int((record.phase[: record.size] == GIVEN).sum())
    rows = slice(first, record.size)
    return ledger.ranking.evaluations(
        record.real[rows],
        record.values[rows],
        record.phase[rows],
        phase_names=tuple(phase.name for phase in ledger.phases.all),
        outputs=tuple(record.outputs.get(i, {}) for i in range(first, record.size))
        if record.outputs
        else (),
        **identity.about_calls(identity.describe(ledger.objective)),
    )


def _fit_errors(run: Run, result: Result) -> None:
    ledger = run.ledger
    space, names = ledger.space, ledger.objective.names
    assert ledger.best is not None
    covariance, undetermined = fit_covariance(run.search)
    free = np.flatnonzero(space.free)
    result.undetermined = [names[free[axis]] for axis in undetermined]
    if covariance is not None:
        errors = np.zeros(space.n_var)
        errors[free] = np.sqrt(np.diag(covariance)) * space.slopes(ledger.best.x)
        errors[list(space.domain.options)] = np.nan
        named = space.domain.named
        result.standard_errors = dict(zip(names, errors.tolist(), strict=True)) if named else errors


def _remarks(run: Run, result: Result) -> Iterator[str]:
    ledger, options = run.ledger, run.ledger.options
    domain, record = ledger.space.domain, ledger.record
    if result.stop_reason is StopReason.EXHAUSTED:
        rows = list(set(record.row_of.values()))
        if blank := int(np.isinf(record.values[rows, 0]).sum()):
            yield f"But {blank:,} of the points gave no value, and a better one may be among them."
        elif not (run.journal and run.journal.saw_noise):
            yield "The result is the exact optimum."
    if ledger.best_was_given:
        yield "The best point is one of the known ones, and its value was not computed again."
    if ledger.n_failures_replayed:
        yield (
            f"{ledger.n_failures_replayed:,} of the failures were read from the journal; if their "
            "cause is mended, retry_failed=True tries them again."
        )
    if options.noisy and ledger.best and run.standard_error is None:
        yield "No mean could be estimated in time, so F is one lucky draw and may be too good."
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
