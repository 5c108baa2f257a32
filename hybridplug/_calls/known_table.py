"""Says which column of a table is which variable or output, and reads its rows as known points."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hybridplug._base.errors import InputError, warn
from hybridplug._base.numbers import as_floats
from hybridplug._calls.known_columns import Columns, heading_key
from hybridplug._problem.domain import Domain
from hybridplug._problem.facts import Facts, UnusableValue, facts_of
from hybridplug._problem.points import Array
from hybridplug._problem.question import Question
from hybridplug._problem.written_values import fixed_values, option_named

_INDEX = re.compile(r"|unnamed:_\d+|index|call|#")


class KnownPoint(NamedTuple):
    x: Any
    value: Any
    """What the objective returned; for least squares, the residuals or their sum of squares."""
    outputs: Mapping[str, Any] | None = None
    constraints: tuple[Any, ...] = ()
    """The inequalities and then the equalities, where they were stored."""
    place: str | None = None
    facts: Facts | None = None
    """Of a call that hybridplug recorded, in place of the value, outputs and constraints."""


class _Headings:
    """Hands out each column once."""

    def __init__(self, table: Columns) -> None:
        self._table = table
        self.free = dict(enumerate(table.names))

    def take(self, name: str, exactly: bool = False) -> int | None:
        found = [i for i, heading in self.free.items() if heading.strip() == name]
        if not (found or exactly):
            found = [i for i, one in self.free.items() if heading_key(one) == heading_key(name)]
        if len(found) > 1:
            first, second = (self.free[i] for i in found[:2])
            raise InputError(
                f"{self._table.source}: the columns {first!r} and {second!r} could both be "
                f"{name!r}. Rename or remove one."
            )
        if not found:
            return None
        del self.free[found[0]]
        return found[0]

    def take_all(self, names: list[str]) -> dict[str, int]:
        """Exact spellings go first, since a problem may have both a D and a d."""
        taken: dict[str, int] = {}
        for exactly in (True, False):
            for name in (name for name in names if name not in taken):
                if (column := self.take(name, exactly)) is not None:
                    taken[name] = column
        return taken

    def take_bookkeeping(self) -> dict[str, int]:
        """The columns that our own tables put after the outputs: f, cv, and all that follow."""
        plain = [heading_key(name).rstrip("_") for name in self._table.names]
        last = {name: i for i, name in enumerate(plain) if i in self.free}
        if not any({*own, "cv", "phase"} <= last.keys() for own in (["f"], ["f0", "f1"])):
            return {}
        calls = ("seconds", "status", "message")
        own = ["cv", "phase", *(calls if set(calls) <= last.keys() else ())]
        front = last.get("f", -1) < last.get("f1", -1)  # f0, f1, ... then stand in the place of f
        pattern = r"[fgh]\d+(_standard_error)?" if front else r"f|[gh]\d+"
        own += [name for name in last if re.fullmatch(pattern, name)]
        for name in own:
            del self.free[last[name]]
        return {name: last[name] for name in own}

    def lacking(self, what: str, name: str) -> InputError:
        names = self._table.names
        unit = re.compile(re.escape(heading_key(name)) + r"_?[(\[/].*")
        hint = "".join(
            f" If {one!r} is in the problem's own unit, call it {name!r}."
            for one in names
            if unit.fullmatch(heading_key(one))
        )
        return InputError(
            f"{self._table.source} has no column for {what} {name!r}. Its columns are "
            f"{', '.join(map(repr, names)):.400}.{hint}"
        )


def table_entries(table: Columns, question: Question) -> list[KnownPoint]:
    domain, goal, headings = question.domain, question.goal, _Headings(table)
    variables = headings.take_all(domain.headings)
    goal_name = goal.output or ("residuals" if goal.fits else None)
    wanted = list(dict.fromkeys([*filter(None, [goal_name]), *goal.outputs, *question.limited]))
    inputs = [name for name in question.measured if name not in wanted]
    # Our own tables add an underscore to a name that a variable has taken.
    spelled = {f"{name}_" if name in variables else name: name for name in (*wanted, *inputs)}
    outputs = {spelled[name]: i for name, i in headings.take_all(list(spelled)).items()}
    at_hand = {*outputs, *(name for name in wanted if question.can_work_out(name, outputs))}
    stored = headings.take_bookkeeping()
    ours, (n_ieq, n_eq, _) = bool(stored), question.declared
    sides = [*(f"g{i}" for i in range(n_ieq)), *(f"h{i}" for i in range(n_eq))]
    needs_f = goal_name not in at_hand and not goal.parts
    each = [] if goal.outputs else list(goal.directions)
    stored |= headings.take_all([n for n in (*["f"] * needs_f, *each, *sides) if n not in stored])
    if headings.free.keys() & {0} and _INDEX.fullmatch(heading_key(headings.free[0])):
        del headings.free[0]
    variables = _all_variables(variables, headings, domain)
    for name in (name for name in question.limited if name not in at_hand):
        raise headings.lacking("the limited output", name)
    for name in (name for name in sides if name not in stored):
        raise headings.lacking("the constraint", name)
    for name in (name for name in goal.directions if name not in (stored if each else at_hand)):
        raise headings.lacking("the objective", name)
    value = _value_column(table, headings, stored, question) if needs_f else None
    others = {
        name[:-1] if name.endswith("_") and name[:-1] in variables else name: column
        for column, name in headings.free.items()
        if name
    }
    rows = [row for row, cells in enumerate(table.rows) if not all(map(_is_blank, cells))]
    entries = []
    for row in rows:
        kept = {name: table.value(row, i) for name, i in others.items()}
        kept |= {
            name: (table.value if name in question.formulas.texts else table.number)(row, i)
            for name, i in outputs.items()
        }
        f = None if value is None else table.number(row, value)
        if each:
            f = [table.number(row, stored[name]) for name in each]
        elif not (needs_f or goal.outputs):
            f = np.atleast_1d(kept.pop("residuals"))
        g_and_h = [table.number(row, stored[name]) for name in sides]
        x = _point(table, row, variables, question, ours)
        entries.append(KnownPoint(x, f, kept, (g_and_h,) * bool(sides), table.place(row, None)))
    if ours and goal.fits and needs_f and goal.weights is not None:
        warn(
            f"{table.source} holds sums of squares without their residuals. They are right only "
            "if they were made with today's weights. The journal, as known, needs no such trust."
        )
    elif ours and goal.fits and goal_name in outputs:
        sums = [table.number(row, stored["f"]) for row in rows]
        return list(_with_dropped_residuals(entries, sums, question))
    return entries


def _with_dropped_residuals(
    entries: list[KnownPoint], sums: list[float], question: Question
) -> Iterator[KnownPoint]:
    """A row that kept only its sum counts if the other rows show the same weights as today's."""
    goal, listed, same = question.goal, [], []
    for entry, total in zip(entries, sums, strict=True):
        facts = facts_of(entry.outputs or {})
        if not goal.output:
            facts.put(goal.key, entry.value)
        facts.arrays |= question.stated_limits(np.ravel(entry.constraints), question.declared.n_ieq)
        has_them = np.isfinite(facts.numbers(goal.key, "known", complex_too=True)).any()
        with suppress(UnusableValue):
            today = goal.judge(facts)[0]
            if has_them and total >= 0:
                same.append(np.isclose(today, total, 1e-9, 0))
        listed.append((entry, facts, np.nan if has_them else total))
    weighed = goal if same and all(same) else replace(goal, checksum="unknown")
    for entry, facts, total in listed:
        if not np.isnan(total):
            facts = facts.without([goal.key])
            facts.outputs.pop(goal.key, None)
            facts.arrays[weighed.stand_in("sum of squares")] = np.array(total)
        yield entry._replace(facts=facts)


def has_variables(table: Columns | None, domain: Domain) -> bool:
    """Whether the table holds points and values, and not only the points or only the values."""
    found = _Headings(table).take_all(domain.headings) if table else {}
    return table is not None and 0 < len(found) < len(table.names)


def table_points(table: Columns, question: Question) -> list[Any]:
    """The points of a table that holds no values."""
    headings, domain = _Headings(table), question.domain
    variables = headings.take_all(domain.headings)
    if not (variables or domain.named) and len(table.names) == domain.n_var:
        variables = {name: column for column, name in enumerate(domain.headings)}
    variables = _all_variables(variables, headings, domain)
    return [_point(table, row, variables, question, False) for row in range(len(table.rows))]


def _all_variables(found: dict[str, int], headings: _Headings, domain: Domain) -> dict[str, int]:
    names = domain.headings
    optional = {*map(str, fixed_values(domain)), *(names[i] for i in domain.when)}
    if not (missing := [name for name in names if name not in found and name not in optional]):
        return found
    if domain.named or names != [f"x{i}" for i in range(len(names))]:
        raise headings.lacking("the variable", missing[0])
    # The variables have no names: x1, x2, ... count from 1, and other columns stand in order.
    left = headings.free | {column: name for name, column in found.items()}
    by_key = {heading_key(name): column for column, name in left.items()}
    columns = [by_key.get(f"x{i + 1}", -1) for i in range(len(names))]
    if -1 in columns or "x0" in found:
        if found or len(left) != len(names):
            raise InputError(
                f"{headings.lacking('the variable', missing[0])} The bounds have no names, so "
                f"call the variables x0 to x{len(names) - 1} and the value f, or give only "
                "the variables, in order, and f."
            )
        columns = sorted(left)
    for column in columns:
        headings.free.pop(column, None)
    return dict(zip(names, columns, strict=True))


def _value_column(
    table: Columns, headings: _Headings, stored: dict[str, int], question: Question
) -> int:
    goal_name = question.goal.output
    if "f" not in stored:
        if goal_name or len(headings.free) != 1:
            raise headings.lacking("the objective", goal_name or "f")
        return headings.free.popitem()[0]
    # An f that repeats an output is the value of another objective.
    if goal_name and not question.goal.fits:
        f = [str(cells[stored["f"]]) for cells in table.rows]
        valid = [row for row, cell in enumerate(f) if not _is_blank(table.rows[row][stored["f"]])]
        for column in set(range(len(table.names))) - {stored["f"]}:
            if valid and all(str(table.rows[row][column]) == f[row] for row in valid):
                raise headings.lacking("the objective", goal_name)
    return stored["f"]


def _point(
    table: Columns, row: int, columns: dict[str, int], question: Question, ours: bool
) -> Array:
    """An unknown option is a slip in a user's table. In one of ours, it has since been dropped."""
    domain = question.domain
    x = np.where(domain.lower == domain.upper, domain.lower, np.nan)
    for i, name in enumerate(domain.headings):
        if (column := columns.get(name)) is None:
            continue
        cell, place = table.rows[row][column], table.place(row, column)
        if i in domain.when and _is_blank(cell) and None not in domain.labels.get(i, ()):
            continue
        if i in domain.options:
            try:
                number = None if np.ndim(number := table.number(row, column)) else number
            except InputError:
                number = None
            cell = None if _is_blank(cell) else cell
            try:
                x[i] = domain.index_of(i, option_named(domain, i, cell, number, place), place)
            except InputError:
                if not ours:
                    raise
                x[i] = question.place_of(i, cell)
        elif np.ndim(number := table.number(row, column)) or (
            np.isnan(number) and i not in domain.when
        ):
            raise InputError(f"{place}: the variable {name!r} needs one number.")
        else:
            x[i] = number
    return x


def _is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    value = as_floats(cell)
    return value is not None and not value.ndim and bool(np.isnan(value))
