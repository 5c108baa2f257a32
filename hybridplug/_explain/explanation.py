"""`explain`, and what it returns."""

import dataclasses
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hybridplug._base.display import Section, as_html, as_text
from hybridplug._base.errors import InputError
from hybridplug._base.text import plain
from hybridplug._calls.answer import answers_of
from hybridplug._calls.fit_errors import FitErrors, fit_errors
from hybridplug._calls.progress import progress_of
from hybridplug._calls.record import Call, Record
from hybridplug._explain.alternatives import explain_alternatives
from hybridplug._explain.findings import Findings
from hybridplug._explain.fits import explain_fit
from hybridplug._explain.limits import limits_of
from hybridplug._explain.model_problem import ModelProblem
from hybridplug._explain.neighbourhood import Neighbourhood
from hybridplug._explain.prices import explain_prices
from hybridplug._explain.sensitivity import explain_variables
from hybridplug._explain.trade_offs import explain_front
from hybridplug._journal.reading import read_journal

FORMAT_VERSION = 1
MOST_NAMED = 6


@dataclass(eq=False, repr=False)
class Explanation(Findings):
    """What the calls say about a run's design. Printed, it says so in words and tables."""

    sections: list[Section] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """As plain data that `json.dumps` takes."""
        names = (one.name for one in dataclasses.fields(Findings))
        return {"format_version": FORMAT_VERSION} | {k: _data(getattr(self, k)) for k in names}

    def __repr__(self) -> str:
        return as_text(self.sections)

    def _repr_html_(self) -> str:
        return as_html(self.sections)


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


def _of_best(record: Record, best: Call, data: Any, found: Findings) -> list[Section]:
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


def _reasons(found: Findings) -> list[Any]:
    alike: dict[str, list[str]] = {}
    for what, reason in found.left_out.items():
        alike.setdefault(reason, []).append(what)
    lines = []
    for reason, names in alike.items():
        more = [f"and {len(names) - MOST_NAMED} more"] * (len(names) > MOST_NAMED)
        named = ", ".join([*names[:MOST_NAMED], *more])
        lines.append(f"{named[0].upper()}{named[1:]}: {reason}.")
    return lines


def _data(value: Any) -> Any:
    value = value._asdict() if hasattr(value, "_asdict") else value
    if isinstance(value, dict):
        return {str(key): _data(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_data, value))
    own = plain(value)
    return own if isinstance(own, int | float | str | list | None) else str(own)
