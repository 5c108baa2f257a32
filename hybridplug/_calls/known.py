"""Reads the points whose values a user already has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._base.evaluations import Evaluations
from hybridplug._base.result import Result
from hybridplug._calls.known_columns import columns_of
from hybridplug._calls.known_table import Entry, table_entries, table_points
from hybridplug._problem.batch import Batch, Layout
from hybridplug._problem.objective import Objective
from hybridplug._problem.points import Array
from hybridplug._problem.values import (
    Details,
    MissingOutput,
    UnusableValue,
    as_floats,
    as_outputs,
    details_of,
)

_FORMS = (
    "(x, f) pairs, (x, outputs) pairs, (x, f, g, h) tuples, two arrays (X, F), a table with a "
    "column for each variable, or an earlier result"
)


def read_known(known: Any, objective: Objective, layout: Layout, tolerance: float) -> Batch:
    """The points as a batch that is done."""
    try:
        entries = _entries(known, objective)
    except InputError:
        raise
    except (TypeError, ValueError, IndexError, KeyError):
        raise InputError(f"known must be {_FORMS}.") from None
    if not entries:
        return Batch(np.empty((0, objective.space.n_var)), layout)
    batch = Batch(_points(entries, objective), layout)
    if len(batch.X) != len(entries):
        raise InputError(f"known must be {_FORMS}; each x needs {batch.X.shape[1]} values.")
    for i, (x, entry) in enumerate(zip(batch.X, entries, strict=True)):
        place = entry.place or f"known, point {i}"
        try:
            row, details = _values(x, entry, objective, layout)
        except UnusableValue as error:
            raise InputError(f"{place}: {error}") from None
        # A kept equality has no column in which its miss would show.
        if objective.allowed and (row[1:] <= 0).all() and not objective.allowed.holds(x, tolerance):
            row[0] = np.nan
        batch.fill(i, row, details)
        if i in batch.failures:
            raise InputError(f"{place}: {batch.failures[i].message}")
    return batch


def _points(entries: list[Entry], objective: Objective) -> Array:
    try:
        return objective.encode([entry.x for entry in entries], "known")
    except InputError:
        for entry in (entry for entry in entries if entry.place):  # to name the table's own row
            objective.encode([entry.x], str(entry.place))
        raise


def _values(x: Array, entry: Entry, objective: Objective, layout: Layout) -> tuple[Array, Details]:
    function, goal, value = objective.function, objective.goal, entry.value
    outputs = entry.outputs or as_outputs(value) or {}
    is_output = function is not None and function.objective in outputs
    if function and function.objective and is_output:
        value = outputs[function.objective]
    elif as_outputs(value):
        raise UnusableValue(f"its outputs lack the objective. They are {', '.join(outputs)}.")
    details = details_of(outputs)
    single = as_floats(value)
    if single is not None and not np.isfinite(single).any():
        return np.array([np.nan]), details
    if goal.fits and single is not None and single.size == 1 and not is_output:
        if single.item() < 0:
            raise UnusableValue(
                f"{single.item():g} is no sum of squares. Give that or the residuals."
            )
        f = single.ravel()
    else:
        f = goal.read(value, details, "Its value")
    if function and not entry.constraints:
        g, h = function.constraint_values(x, outputs)
        sizes = len(g), len(h)
    else:
        stored = [as_floats(values) for values in (*entry.constraints, *[np.empty(0)] * 2)]
        if any(values is None for values in stored):
            raise UnusableValue("its constraints must be numbers.")
        g, h = np.ravel(stored[0]), np.hstack([np.ravel(values) for values in stored[1:]])  # type: ignore[arg-type]
        sizes = (layout.n_ieq, layout.n_eq)
        if len(g) + len(h) != sum(sizes):
            if layout.settled:
                raise UnusableValue(
                    f"it has {1 + len(g) + len(h)} values, but this problem has {layout.width}: f, "
                    f"{layout.n_ieq} inequalities and {layout.n_eq} equalities."
                )
            sizes = (len(g), len(h)) if layout.n_ieq else (0, len(g) + len(h))
    return np.concatenate([f, g, h]), Details(details.outputs, details.vectors, sizes)


def _entries(known: Any, objective: Objective) -> list[Entry]:
    if columns := columns_of(known, objective.names):
        return list(table_entries(columns, objective))
    table = getattr(known, "evaluations", known)
    if isinstance(table, Evaluations):
        return _with_todays_constraints(_from_evaluations(table, objective), objective)
    if isinstance(known, Result):  # it has kept only its best point
        stored = () if objective.function else (known.G, known.H)
        return [] if known.F is None else [Entry(known.X, known.F, known.outputs, stored)]
    if hasattr(known, "opt") or hasattr(known, "collect"):
        return _with_todays_constraints(_from_pymoo(known, objective), objective)
    if hasattr(table, "G"):
        return [
            Entry(x, f, None, (g, h))
            for x, f, g, h in zip(table.X, table.F, table.G, table.H, strict=True)
        ]
    listed = list(known.items() if isinstance(known, Mapping) else known)
    if columns := columns_of(listed, objective.names):  # rows from an iterator
        return list(table_entries(columns, objective))
    if len(listed) >= 2 and _holds_points(listed[0]):
        arrays = [_rows_of(listed[0], objective), *(_rows_of(c, None) for c in listed[1:])]
        listed = list(zip(*arrays, strict=True))
    return [Entry(entry[0], entry[1], None, tuple(entry[2:])) for entry in listed]


def _holds_points(first: Any) -> bool:
    """Whether this is the X of (X, F), and not the first of some (x, f) pairs."""
    if isinstance(first, list | np.ndarray) and all(isinstance(x, Mapping) for x in first):
        return True
    try:
        return np.ndim(first) == 2
    except ValueError:
        return False


def _rows_of(column: Any, objective: Objective | None) -> list[Any]:
    if not hasattr(column, "columns"):
        return list(column)
    if objective:
        table = columns_of(column, objective.names)
        assert table is not None
        return table_points(table, objective)
    by_name = column.shape[1] > 1 and all(isinstance(c, str) for c in column)
    return column.to_dict("records") if by_name else list(column.to_numpy())


def _from_evaluations(table: Evaluations, objective: Objective) -> list[Entry]:
    domain, function = objective.domain, objective.function
    if domain.options and not table.choices:
        raise InputError(
            "known holds choices by their place in a list that it does not name, as journals of "
            "format 1 do. Resume that journal once, which stores the labels."
        )
    points = table.points() if table.named and domain.named else table.X
    if not (table.named and domain.named) and set(table.variables) == set(objective.names):
        points = table.X[:, [table.variables.index(name) for name in objective.names]]
    # Stored G and H hold only for the limits that they were measured against.
    same_limits = table.limits in (None, tuple(map(str, objective.constraints)))
    afresh = function and not (same_limits and table.G.shape[1] + table.H.shape[1])
    other_objective = bool(function and function.objective != table.objective)
    if other_objective and function and function.objective and table.objective:
        if not any(function.objective in outputs for outputs in table.outputs):
            raise InputError(
                f"known has no output {function.objective!r}, only {table.objective!r}."
            )
        values = [outputs.get(function.objective) for outputs in table.outputs]
    else:
        values = list(table.F)
    return [
        Entry(
            points[i],
            values[i],
            table.outputs[i] if table.outputs and np.isfinite(table.F[i]) else None,
            () if afresh else (table.G[i], table.H[i]),
        )
        for i in range(len(table))
    ]


def _with_todays_constraints(entries: list[Entry], objective: Objective) -> list[Entry]:
    """Stored constraint values are dropped if a few of them show that a function has changed."""
    function = objective.function
    valid = [e for e in entries if e.constraints and np.isfinite(np.hstack(e.constraints)).all()]
    if not (function and function.constraints and valid):
        return entries
    best = min(valid, key=lambda entry: _standing(entry, objective.goal.sign))
    for entry in (best, valid[0], valid[-1]):
        try:
            now = function.constraint_values(
                objective.encode([entry.x], "known")[0], entry.outputs or {}
            )
        except MissingOutput:  # a long vector, of which only the constraint values were kept
            return entries
        if not np.array_equal(np.hstack(now), np.hstack(entry.constraints)):
            return [one._replace(constraints=()) for one in entries]
    return entries


def _standing(entry: Entry, sign: float) -> tuple[bool, float]:
    value = as_floats(entry.value)
    f = sign * value.item() if value is not None and value.size == 1 else np.inf
    return bool((entry.constraints[0] > 0).any()), f


def _from_pymoo(known: Any, objective: Objective) -> list[Entry]:
    """Every member of a population, or of a result's history, last population and optimum."""
    populations = [known]
    if hasattr(known, "opt"):
        populations = [*(past.pop for past in known.history or ()), known.pop, known.opt]
    members = {
        repr(np.asarray(one.X).tolist()): one for p in populations if p is not None for one in p
    }
    same_problem = type(getattr(known, "problem", None)) is type(objective.problem)
    if objective.goal.sign < 0 and (objective.function or not same_problem):
        raise InputError(
            "pymoo minimises, so the F in known may be the value to maximise or its negative. "
            "Say which: known=(pop.get('X'), -pop.get('F')), with or without the minus."
        )
    return [
        Entry(
            one.X,
            one.F,
            None,
            (one.G, one.H) if len(one.G) + len(one.H) else (),
        )
        for one in members.values()
        if len(one.F)
    ]
