"""A design's values as people read them. Results, pages and explanations share these texts."""

from typing import Any

import numpy as np

from hybridplug._base.display import number_text, with_error
from hybridplug._base.numbers import as_floats
from hybridplug._base.result import Shown
from hybridplug._base.text import value_text
from hybridplug._calls.answer import Answer
from hybridplug._calls.record import Record
from hybridplug._problem.constraints import Constraint
from hybridplug._problem.domain import Domain
from hybridplug._problem.points import CV, Array, F

MOST_LISTED = 8


def shown(record: Record, answer: Answer, errors: Any = None) -> Shown:
    """`errors` are the standard errors of all of a fit's variables, as a row."""
    question, call = record.question, answer.call
    limits = {one.output: one for one in question.constraints}
    outputs = {
        name: with_error(value, answer.output_errors[name])
        if name in answer.output_errors
        else output_text(value, limits.get(name))
        for name, value in call.facts.named().items()
    }
    f = question.goal.sign * call.point.f
    noisy = answer.standard_error is not None and not question.goal.parts
    value = with_error(f, answer.standard_error) if noisy else objective_text(record, f)
    return Shown(value, point_texts(question.domain, call.x, errors), outputs)


def objective_text(record: Record, value: float) -> str:
    early = record.values[: min(record.size, 200)]
    values = early[np.isfinite(early[:, CV]), F]
    return number_text(value, float(np.ptp(values)) if len(values) > 1 else np.inf)


def point_texts(domain: Domain, x: Array, errors: Any = None) -> dict[str, str]:
    texts, point = {}, domain.by_heading(x)
    for i, name in enumerate(domain.headings):
        if name not in point:
            continue
        value = point[name]
        if errors is not None and 0 < errors[i] < np.inf:
            texts[name] = with_error(value, errors[i])
        elif isinstance(value, float) and not domain.step[i] and domain.lower[i] < domain.upper[i]:
            texts[name] = number_text(value, float(domain.upper[i]) - float(domain.lower[i]))
        else:
            texts[name] = value_text(value)
    return texts


def output_text(value: Any, limit: Constraint | None = None) -> str:
    """A long vector is summed up by its range, or by the value that is worst for its limit."""
    if isinstance(value, float):
        return number_text(value)
    array = as_floats(value) if isinstance(value, list | tuple | np.ndarray) else None
    if array is None or not array.size:
        return value_text(value)
    flat = array.ravel()
    if flat.size <= MOST_LISTED:
        return f"[{', '.join(map(number_text, flat.tolist()))}]"
    if limit is None or limit.lower.size not in (1, flat.size):
        return f"{flat.size:,} values from {number_text(flat.min())} to {number_text(flat.max())}"
    worst = int(np.maximum(limit.lower.ravel() - flat, flat - limit.upper.ravel()).argmax())
    return f"{number_text(flat[worst])} (at [{worst}], the worst of {flat.size:,})"
