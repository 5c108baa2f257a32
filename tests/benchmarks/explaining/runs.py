"""Runs of `auto` on the real problems, kept so that they can be explained again and again."""

import os
import warnings

import numpy as np

import hybridplug
from hybridplug._calls.record import Record
from hybridplug._calls.summary import summarise
from hybridplug._problem.batch import Batch
from hybridplug._problem.function import FunctionProblem
from hybridplug._problem.goal import Goal
from tests.benchmarks.real.cache import FOLDER
from tests.benchmarks.real.measure import rounded

DIGITS = 6
# In calls per variable. The calls of `auto` under a smaller budget are the first of these.
LONGEST = 100


def posed(kind, case, digits=DIGITS):
    """The case as a user would pose it: each constraint is an output with a limit."""
    bounds = list(zip(case.lower, case.upper, strict=True))

    def call(x):
        with np.errstate(all="ignore"):
            output = case.call(np.array(x))
        return rounded(output, digits) if digits else output

    if kind != "constrained":
        return FunctionProblem(call, bounds, goal=Goal.fit() if kind == "fitting" else None)
    limits = {f"g{i}": (None, 0) for i in range(case.n_ieq)}
    limits |= {f"h{i}": (0, 0) for i in range(case.n_eq)}

    def outputs(x):
        f, g, h = call(x)
        return {"f": f} | dict(zip(limits, [*g, *h], strict=True))

    return FunctionProblem(outputs, bounds, constraints=limits, objective="f")


def result_of(kind, problem, seed, per_variable, residuals=False):
    """A run with so many calls per variable, summed up by today's code."""
    case, name = problem.case, f"{kind}-{problem.name}-{seed}"
    path, asked = FOLDER / "explaining" / f"{name}.npz", posed(kind, case)
    if not path.exists():
        with warnings.catch_warnings(action="ignore"):
            budget = LONGEST * len(case.lower)
            calls = hybridplug.minimize(
                asked, budget=budget, seed=seed, on_error="skip"
            ).evaluations
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(part := path.with_suffix(f".{os.getpid()}.npz"), X=calls.X, raw=_raw(calls))
        part.replace(path)
    with np.load(path) as stored:
        X, raw = (stored[key][: per_variable * len(case.lower)] for key in ("X", "raw"))
    record = Record(asked.question)
    batch = Batch(X, record.layout)
    for i, row in enumerate(raw):
        if kind == "constrained":
            names = ["f", *asked.question.limited]
            batch.fill(i, *asked.read(X[i], dict(zip(names, row.tolist(), strict=True))))
        elif residuals and kind == "fitting" and np.isfinite(row).all():
            batch.fill(i, *asked.call(X[i]))
        else:
            batch.fill(i, row)
    record.add(batch, 0)
    return summarise(record, ["auto"], hybridplug.StopReason.BUDGET)


def _raw(calls):
    return np.column_stack([calls.F, calls.G, calls.H])
