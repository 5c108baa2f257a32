"""Reads the points whose values a user already has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._problem.function import FunctionProblem
from hybridplug._problem.objective import Objective
from hybridplug._problem.points import Array

_FORMS = "(x, f) pairs, (x, f, g, h) tuples, two arrays (X, F), or a result's evaluations"


def read_known(known: Any, objective: Objective) -> tuple[Array, Array]:
    """The points, and their rows of [f, g..., h...]."""
    problem = objective.problem
    width = 1 + problem.n_constr
    try:
        entries = _entries(known)
        points = [entry[0] for entry in entries]
        rows = [np.hstack([np.ravel(np.array(v, dtype=float)) for v in e[1:]]) for e in entries]
    except (TypeError, ValueError, IndexError, KeyError):
        raise InputError(f"known must be {_FORMS}.") from None
    if not entries:
        return np.empty((0, objective.space.n_var)), np.empty((0, width))
    X = objective.encode(points, "known")
    if len(X) != len(rows):
        raise InputError(f"known must be {_FORMS}; each x needs {X.shape[1]} values.")
    for i, row in enumerate(rows):
        if len(row) == 1 < width and isinstance(problem, FunctionProblem):
            rows[i] = np.concatenate([row, problem.constraint_row(X[i])])
        elif len(row) != width:
            raise InputError(
                f"known: point {i} has {len(row)} values, but this problem has {width}: f, "
                f"{problem.n_ieq_constr} inequalities and {problem.n_eq_constr} equalities."
            )
    return X, np.array(rows)


def _entries(known: Any) -> list[Any]:
    table = getattr(known, "evaluations", known)
    if hasattr(table, "G"):
        return list(zip(table.X, table.F, table.G, table.H, strict=True))
    if isinstance(table, Mapping):
        return list(table.items())
    entries = list(table)
    if len(entries) == 2 and _is_matrix(entries[0]):
        return list(zip(*entries, strict=True))
    return entries


def _is_matrix(value: Any) -> bool:
    try:
        return np.ndim(value) == 2
    except ValueError:
        return False
