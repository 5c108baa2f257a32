"""How well a fit matches its data, and how well the data determines its variables."""

import itertools
from typing import Any

import numpy as np

from hybridplug._base.display import Section, Table, number_text, with_error
from hybridplug._base.errors import InputError
from hybridplug._base.numbers import as_numbers
from hybridplug._calls.fit_errors import FitErrors
from hybridplug._calls.record import Call, Record
from hybridplug._explain.findings import Explanation, Fit
from hybridplug._problem.points import Array

STRONG = 0.9
MOST_PAIRS, MOST_ROWS, MOST_IN_A_MATRIX = 8, 40, 8
# Neighbouring residuals that agree this many standard errors more than chance show a pattern.
PATTERN = 3.0


def explain_fit(
    record: Record, best: Call, errors: FitErrors, data: Any, found: Explanation
) -> list[Section]:
    goal = record.question.goal
    if goal.key not in best.facts:
        found.left_out["the fit"] = "the residuals of the best point are not on record"
        return []
    raw = best.facts.numbers(goal.key, "The fit", complex_too=True).ravel()
    residuals = np.concatenate([raw.real, raw.imag]) if raw.dtype.kind == "c" else raw
    sides = _sides(record, best, data, residuals)
    if sides is None:
        found.left_out["data against model"] = (
            "the calls give only residuals. In Python, pass the measurements as data="
        )
    places = {name: i for i, name in enumerate(record.space.domain.headings)}
    own = {} if errors.each is None else {k: float(errors.each[places[k]]) for k in errors.names}
    measured, model = sides or (None, None)
    found.fit = Fit(residuals, measured, model, own, errors.correlations)
    if not own:
        found.left_out["standard errors"] = (
            "the calls do not show the slopes at the best point clearly, or it is no minimum yet"
        )
    weighted = goal.residuals(best.facts)
    blocks: list[str | Table] = [_of_residuals(residuals, weighted)]
    if raw.dtype.kind == "c":
        blocks.append("The real parts come first, and then the imaginary ones.")
    if errors.undetermined:
        blocks.append(f"The data does not determine {', '.join(errors.undetermined):.300}.")
    return [("The fit", blocks + _of_variables(record, best, found.fit))]


def _sides(record: Record, best: Call, data: Any, residuals: Array) -> tuple[Array, Array] | None:
    question = record.question
    if data is None and question.data is None:
        known, name = best.facts.named() | question.domain.by_name(best.x), question.goal.output
        sides = question.formulas.sides(name or "", known, question.domain.unused(best.x))
        return sides if sides and sides[0].size == sides[1].size == residuals.size else None
    measured = question.data if data is None else as_numbers(data)
    if measured is not None and measured.dtype.kind == "c":
        measured = np.concatenate([measured.real, measured.imag], axis=None)
    if measured is None or measured.size != residuals.size:
        if data is None:
            return None
        raise InputError(
            f"data must be {residuals.size:,} real numbers, one for each residual; "
            "or half as many complex ones."
        )
    return measured.ravel(), measured.ravel() + residuals


def _of_residuals(residuals: Array, weighted: Array | None) -> str:
    counted = np.isfinite(residuals) if weighted is None else (weighted != 0) | (residuals == 0)
    own, worst = residuals[counted], int(np.where(counted, np.abs(residuals), 0).argmax())
    said = (
        f"The {len(own):,} residuals have a root mean square of "
        f"{number_text(float(np.sqrt(np.mean(own**2))), digits=3)}. The largest is "
        f"{number_text(residuals[worst], digits=3)}, at [{worst}]."
    )
    scaled = own if weighted is None else weighted[counted]
    if scaled.any() and scaled[1:] @ scaled[:-1] / (scaled @ scaled) * len(own) ** 0.5 > PATTERN:
        said += (
            " Neighbouring residuals are alike. Unless the fit is all but exact, the model misses "
            "something in the data, and the standard errors are too small."
        )
    return said


def _of_variables(record: Record, best: Call, fit: Fit) -> list[str | Table]:
    if fit.correlations is None:
        return []
    names, rows = list(fit.standard_errors), []
    for name, error in fit.standard_errors.items():
        x = best.x[record.space.domain.headings.index(name)]
        value, _, size = with_error(x, error).partition(" +- ")
        rows.append([name, value, size or ("not determined" if error else "0")])
    headings = ["variable", "value", "standard error"]
    said = []
    if 1 < len(names) <= MOST_IN_A_MATRIX:
        headings += names
        for row, own in zip(rows, fit.correlations, strict=True):
            row += [f"{value + 0.0:.2f}" if np.isfinite(value) else "" for value in own.round(2)]
        said.append("The columns on the right are the correlations of the errors.")
    pairs = [
        (fit.correlations[i, j], names[i], names[j])
        for i, j in itertools.combinations(range(len(names)), 2)
    ]
    strong = sorted((one for one in pairs if abs(one[0]) >= STRONG), key=lambda one: -abs(one[0]))
    if strong:
        each = ", ".join(f"{a} and {b} ({value:.3f})" for value, a, b in strong[:MOST_PAIRS])
        said.append(
            f"These can stand in for each other, so the data hardly tells them apart: {each}."
        )
    return [Table(headings, rows[:MOST_ROWS]), *[" ".join(said)] * bool(said)]
