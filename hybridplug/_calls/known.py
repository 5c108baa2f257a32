"""Reads the points whose values a user already has, from one source or from several."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._base.evaluations import Evaluations
from hybridplug._base.numbers import as_floats
from hybridplug._base.result import Result
from hybridplug._calls.judging import Calls, forget_changed_functions, judged, valid_in
from hybridplug._calls.known_columns import columns_of
from hybridplug._calls.known_table import KnownPoint, has_variables, table_entries, table_points
from hybridplug._problem.batch import OUTSIDE
from hybridplug._problem.domain import Domain
from hybridplug._problem.facts import VALUE, Facts, UnusableValue, as_outputs, facts_of, numbers
from hybridplug._problem.goal import Goal
from hybridplug._problem.objective import Objective
from hybridplug._problem.points import Array, keys_of
from hybridplug._problem.question import Question
from hybridplug._problem.variables import renumbered

_FORMS = (
    "(x, f) pairs, (x, outputs) pairs, (x, f, g, h) tuples, two arrays (X, F), a table with a "
    "column for each variable, an earlier result, or a list of these"
)


def read_known(known: Any, objective: Objective, opened: Callable[[Any], Any]) -> Calls:
    """`opened` turns the path of a journal into its calls, and leaves all else as it is."""
    calls = Calls(np.empty((0, objective.space.n_var)), [])
    for source in _sources(known, objective.domain):
        try:
            more = _read(opened(source), objective)
        except InputError:
            raise
        except (TypeError, ValueError, IndexError, KeyError, AttributeError):
            raise InputError(f"known must be {_FORMS}.") from None
        calls = calls + without_twins(more, calls)
    return calls


def without_twins(calls: Calls, others: Calls) -> Calls:
    """A call that two sources hold is still one call."""
    twins: dict[bytes, list[Facts]] = {}
    for key, facts in zip(keys_of(others.X), others.facts, strict=True):
        twins.setdefault(key, []).append(facts)
    listed = enumerate(zip(keys_of(calls.X), calls.facts, strict=True))
    return calls.only([i for i, (x, own) in listed if not any(map(own.agrees, twins.get(x, ())))])


def _sources(known: Any, domain: Domain) -> list[Any]:
    """A list may also be one source: of pairs, of rows, or the two arrays (X, F)."""
    if not isinstance(known, list | tuple):
        return [] if known is None else [known]

    def is_whole(one: Any) -> bool:
        whole = isinstance(one, str | os.PathLike | Evaluations)
        return whole or hasattr(one, "opt") or hasattr(one, "collect")

    def holds_points(one: Any) -> bool:
        if isinstance(one, list) and one and all(isinstance(entry, tuple) for entry in one):
            return all(entry and np.iterable(entry[0]) for entry in one)
        if isinstance(one, tuple):
            return len(one) > 1 and _is_table_of_points(one[0])
        of_columns = isinstance(one, Mapping) and all(np.ndim(cell) for cell in one.values())
        is_table = of_columns or isinstance(one, list) or hasattr(one, "columns")
        return is_table and has_variables(columns_of(one, domain.headings), domain)

    with suppress(ValueError, TypeError):
        if any(map(is_whole, known)) or (known and all(map(holds_points, known))):
            return [one for one in known if one is not None]
    return [known]


def _read(known: Any, objective: Objective) -> Calls:
    question = objective.question
    if not (entries := _entries(known, objective)):
        return Calls(np.empty((0, question.domain.n_var)), [])
    X = _points(entries, question.domain)
    if len(X) != len(entries):
        raise InputError(f"known must be {_FORMS}; each x needs {X.shape[1]} values.")
    places = [entry.place or f"known, point {i}" for i, entry in enumerate(entries)]
    calls = Calls(X, [])
    for entry, place in zip(entries, places, strict=True):
        try:
            calls.facts.append(entry.facts or _stated(entry, question))
        except UnusableValue as error:
            raise InputError(f"{place}: {error}") from None
    forget_changed_functions(calls, question)
    batch = judged(calls, question)
    # In a record, some calls may lack what others have. What a user wrote must all be usable.
    for i, lacks in batch.aside.items():
        if lacks != OUTSIDE and not (entries[i].facts and valid_in(batch)):
            raise InputError(f"{places[i]} cannot be judged: {lacks}")
    return calls


def _points(entries: list[KnownPoint], domain: Domain) -> Array:
    try:
        return domain.encode([entry.x for entry in entries], "known", anywhere=True)
    except InputError:
        for entry in (entry for entry in entries if entry.place):  # to name the table's own row
            domain.encode([entry.x], str(entry.place), anywhere=True)
        raise


def _stated(entry: KnownPoint, question: Question) -> Facts:
    """A value without a name is that of today's objective, and g and h are of today's limits."""
    goal, layout = question.goal, question.layout()
    facts = facts_of(entry.outputs or as_outputs(entry.value) or {})
    keys = goal.outputs or [goal.key]
    if not any(key in facts or question.can_work_out(key, facts) for key in keys):
        if as_outputs(entry.value):
            named = ", ".join(facts.named())
            raise UnusableValue(f"its outputs lack the objective. They are {named}.")
        value = numbers(np.nan if entry.value is None else entry.value, "Its value", goal.fits)
        if not np.isfinite(value).any():
            facts.arrays[VALUE] = np.array(np.nan)
        elif goal.parts:
            if value.size != goal.n_obj:
                raise UnusableValue(
                    f"it has {value.size} values for the objectives {', '.join(goal.directions)}."
                )
            goal.put(facts, value.ravel())
        elif goal.fits and value.size == 1:
            if value.dtype.kind == "c" or value.item() < 0:
                raise UnusableValue(
                    f"{value.item():g} is no sum of squares. Give that or the residuals."
                )
            facts.arrays[goal.stand_in("sum of squares")] = value
        else:
            facts.put(goal.key, value.squeeze() if value.size == 1 else value)
    if entry.constraints or any(question.declared):
        stored: list[Any] = [*map(as_floats, entry.constraints), np.empty(0)]
        if any(one is None for one in stored):
            raise UnusableValue("its constraints must be numbers.")
        both, n_ieq = np.concatenate(stored, axis=None), layout.n_ieq
        wanted = layout.n_ieq + layout.n_eq
        if not layout.settled and len(both) != wanted:
            n_ieq = np.size(stored[0]) * bool(n_ieq)
        elif len(both) != wanted and not facts.gave_nothing:
            raise UnusableValue(
                f"it has {goal.n_obj + len(both)} values, but this problem has {layout.width}: f, "
                f"{layout.n_ieq} inequalities and {layout.n_eq} equalities."
            )
        facts.arrays |= question.stated_limits(both, n_ieq)
    return facts


def _entries(known: Any, objective: Objective) -> list[KnownPoint]:
    question, names = objective.question, objective.domain.headings
    if columns := columns_of(known, names):
        return table_entries(columns, question)
    table = (known.best_call or known.evaluations) if isinstance(known, Result) else known
    if isinstance(table, Evaluations):
        return [e for part in (table.known, table) if part for e in _recorded(part, question)]
    if table is None:
        return []
    if hasattr(known, "opt") or hasattr(known, "collect"):
        return _from_pymoo(known, objective)
    if hasattr(table, "G"):
        rows = zip(table.X, table.F, table.G, table.H, strict=True)
        return [KnownPoint(x, f, None, (g, h)) for x, f, g, h in rows]
    listed = list(known.items() if isinstance(known, Mapping) else known)
    if columns := columns_of(listed, names):  # rows from an iterator
        return table_entries(columns, question)
    # A pair of a point and as many residuals or objectives would pass for a table of two points.
    lengths = (2, 3, 4) if question.goal.parts else (2,) * question.goal.fits
    pairs = all(isinstance(one, tuple) and len(one) in lengths for one in listed)
    if len(listed) >= 2 and _is_table_of_points(listed[0]) and not pairs:
        arrays = [_rows_of(listed[0], question), *(_rows_of(c, None) for c in listed[1:])]
        listed = list(zip(*arrays, strict=True))
    return [KnownPoint(entry[0], entry[1], None, tuple(entry[2:])) for entry in listed]


def _is_table_of_points(first: Any) -> bool:
    """Whether this is the X of (X, F), and not the first of some (x, f) pairs."""
    if isinstance(first, list | np.ndarray) and all(isinstance(x, Mapping) for x in first):
        return True
    try:
        return np.ndim(first) == 2
    except ValueError:
        return False


def _rows_of(column: Any, question: Question | None) -> list[Any]:
    if not hasattr(column, "columns"):
        return list(column)
    if question and (table := columns_of(column, question.domain.headings)):
        return table_points(table, question)
    by_name = column.shape[1] > 1 and all(isinstance(c, str) for c in column)
    return column.to_dict("records") if by_name else list(column.to_numpy())


def _recorded(table: Evaluations, question: Question) -> list[KnownPoint]:
    """The calls of a result or a journal."""
    domain, names = question.domain, question.domain.headings
    if domain.options and not table.choices:
        raise InputError(
            "known holds choices by their place in a list that it does not name, as journals of "
            "format 1 do. Resume that journal once, which stores the labels."
        )
    by_name = set(table.variables) == set(names)
    if table.named and domain.named and not by_name:
        raise InputError(f"known has the variables {list(table.variables)!s:.200}, not {names}.")
    X = table.X[:, [table.variables.index(name) for name in names]] if by_name else table.X.copy()
    for i, name in enumerate(names):
        if labels := table.choices.get(name):
            places = [question.place_of(i, one) if i in domain.options else one for one in labels]
            X[:, i] = renumbered(X[:, i], places)
    was = Goal("least_squares" if table.fitted else "minimize", output=table.objective)
    several = bool(table.objectives or question.goal.parts)
    entries = []
    for i, x in enumerate(X):
        # A call without facts gave a bare value, and a pymoo problem's G and H go by their place.
        facts = table.facts[i].copy() if i in table.facts else Facts({}, {VALUE: table.F[i, ...]})
        if any(question.declared) and np.isfinite(table.F[i]).all():
            facts.arrays |= question.stated_limits([*table.G[i], *table.H[i]], table.G.shape[1])
        facts = facts if several else _renamed(facts, was, question.goal, table.F[i])
        entries.append(KnownPoint(x, None, facts=facts))
    return entries


def _renamed(facts: Facts, was: Goal, now: Goal, f: float) -> Facts:
    """Where either run gave its objective no name, the two are taken to be the same."""
    if now.key in facts or (was.output and now.output) or not np.isfinite(f):
        return facts
    if not now.fits:
        facts.put(now.key, f)
    elif not was.fits:
        unweighted = dataclasses.replace(now, weights=None, checksum=None)
        facts.arrays[unweighted.stand_in("sum of squares")] = np.array(f)
    elif was.key in facts:
        facts.put(now.key, facts.numbers(was.key, "known", complex_too=True))
    return facts


def _from_pymoo(known: Any, objective: Objective) -> list[KnownPoint]:
    """Every member of a population, or of a result's history, last population and optimum."""
    populations = [known]
    if hasattr(known, "opt"):
        populations = [*(past.pop for past in known.history or ()), known.pop, known.opt]
    members = {
        repr(np.asarray(one.X).tolist()): one for p in populations if p is not None for one in p
    }
    same_problem = type(getattr(known, "problem", None)) is type(objective.problem)
    if (objective.goal.signs < 0).any() and (objective.function or not same_problem):
        raise InputError(
            "pymoo minimises, so the F in known may be the value to maximise or its negative. "
            "Say which: known=(pop.get('X'), -pop.get('F')), with or without the minus."
        )
    return [
        KnownPoint(one.X, one.F, None, (one.G, one.H) if len(one.G) + len(one.H) else ())
        for one in members.values()
        if len(one.F)
    ]
