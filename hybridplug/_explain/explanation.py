"""`explain`, which puts the sections of an explanation together."""

import os
from typing import Any

import numpy as np

from hybridplug._base.display import Section
from hybridplug._base.errors import InputError
from hybridplug._base.text import first_few
from hybridplug._calls.answer import answers_of
from hybridplug._calls.fit_errors import FitErrors, fit_errors
from hybridplug._calls.progress import progress_of
from hybridplug._calls.record import Call, Record
from hybridplug._explain.alternatives import explain_alternatives
from hybridplug._explain.findings import Explanation
from hybridplug._explain.fits import explain_fit
from hybridplug._explain.limits import limits_of
from hybridplug._explain.model_problem import ModelProblem
from hybridplug._explain.neighbourhood import Neighbourhood
from hybridplug._explain.prices import explain_prices
from hybridplug._explain.sensitivity import explain_variables
from hybridplug._explain.trade_offs import explain_front
from hybridplug._journal.reading import read_journal

MOST_NAMED = 6


@np.errstate(all="ignore")  # penalty values such as 1e300 overflow
def explain(run: Any, *, data: Any = None) -> Explanation:
    """Say what the limits cost, which variables matter, and whether to go on. It makes no call.

    Args:
        run: A result, a journal, or the path of a journal.
        data: For a fit, the measurements, if each residual is the model minus its measurement.
    """
    source = read_journal(run) if isinstance(run, str | os.PathLike) else run
    if not isinstance(record := getattr(source, "record", None), Record):
        raise InputError(
            "explain takes a result of hybridplug, a journal or a journal's path, "
            f"not {type(run).__name__}."
        )
    if data is not None and not record.question.goal.fits:
        raise InputError("data goes with a fit, as least_squares makes.")
    found = Explanation(*progress_of(record))
    sections: list[Section] = [("Whether to go on", [found.advice])]
    if not (calls := [answer.call for answer in answers_of(record)]):
        found.left_out["everything"] = "no call has given a valid value"
    elif record.ranking.n_obj > 1 and calls[0].point.cv == 0:
        sections += explain_front(record, calls, found)
    elif record.ranking.n_obj > 1:
        found.left_out["the trade-off"] = "no design meets the limits"
    else:
        sections += _of_best(record, calls[0], data, found)
    found.sections = sections + [("Left out", _reasons(found))] * bool(found.left_out)
    return found


def _of_best(record: Record, best: Call, data: Any, found: Explanation) -> list[Section]:
    from threadpoolctl import threadpool_limits

    goal = record.question.goal
    has_residuals = goal.fits and goal.residuals(best.facts) is not None
    errors = fit_errors(record, best) if has_residuals else FitErrors([])
    fit = explain_fit(record, best, errors, data, found) if goal.fits else []
    others = explain_alternatives(record, best, found)
    if best.point.cv > 0:
        found.left_out["prices and what matters"] = "the best point does not meet the limits"
        return fit + others
    # Small matrices only wait for further threads.
    with threadpool_limits(1):
        near, limits = Neighbourhood(record, best, errors.linearised), limits_of(record, best)
        problem = None if near.lack or near.is_stepped.all() else ModelProblem(near)
        prices = explain_prices(near, problem, limits, found)
        return fit + prices + explain_variables(near, problem, limits, found) + others


def _reasons(found: Explanation) -> list[Any]:
    alike: dict[str, list[str]] = {}
    for what, reason in found.left_out.items():
        alike.setdefault(reason, []).append(what)
    lines = []
    for reason, names in alike.items():
        named = first_few(names, MOST_NAMED)
        lines.append(f"{named[0].upper()}{named[1:]}: {reason}.")
    return lines
