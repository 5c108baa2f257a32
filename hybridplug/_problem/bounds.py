"""Reads variables from the forms in which users and pymoo problems give them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pymoo.core import variable as pymoo
from pymoo.core.problem import Problem

from hybridplug._base.errors import InputError
from hybridplug._base.numbers import as_floats, refuse_units
from hybridplug._problem.domain import Domain
from hybridplug._problem.variables import Choice, Integer, Real

_OBJECTS = Real | Integer | Choice | pymoo.Variable
_PAIRS = "bounds must be a list of (low, high) pairs, one per variable, or a dict of them by name"


class _Column(NamedTuple):
    low: float
    high: float
    integer: bool = False
    step: float = 0.0
    log: bool = False
    options: Sequence[Any] | None = None


def spread_over(bounds: Any, x0: Any, names: Sequence[str] | None, integrality: Any) -> Any:
    """As in SciPy, a Bounds of single numbers holds for as many variables as the guess has."""
    if not (hasattr(bounds, "lb") and np.size(bounds.lb) == np.size(bounds.ub) == 1):
        return bounds
    guess = as_floats(getattr(x0, "X", x0))
    count = np.size(integrality) if guess is None else np.atleast_1d(guess).shape[-1]
    refuse_units([bounds.lb, bounds.ub], "A bound")
    return [(np.ravel(bounds.lb)[0], np.ravel(bounds.ub)[0])] * (len(names or ()) or count)


def read_bounds(bounds: Any, integrality: Any, names: Sequence[str] | None) -> Domain:
    """The variables of a plain function. `names` are those that the function gives itself."""
    if bounds is None:
        raise InputError(
            "The bounds are missing. Give bounds=[(low, high), ...], a pair per variable."
        )
    if isinstance(bounds, Mapping):
        if not all(isinstance(name, str) and name.strip() for name in bounds):
            raise InputError(f"The names of variables must be text, not {list(bounds)!r:.200}.")
        if names and set(names) != set(bounds):
            raise InputError(
                f"The objective has the variables {list(names)}, but the bounds {list(bounds)}."
            )
        return _described(list(bounds.values()), list(bounds), True, integrality)
    refuse_units([bounds.lb, bounds.ub] if hasattr(bounds, "lb") else bounds, "A bound")
    try:
        pairs = np.column_stack([bounds.lb, bounds.ub]) if hasattr(bounds, "lb") else list(bounds)
    except (TypeError, ValueError):
        raise InputError(f"{_PAIRS}, not {bounds!r:.200}.") from None
    if names and len(names) != len(pairs):
        raise InputError(
            f"The objective names {len(names)} variables, but the bounds have {len(pairs)}."
        )
    if any(isinstance(one, _OBJECTS) for one in pairs):
        return _described(list(pairs), names, False, integrality)
    if (table := _table(pairs)) is None:
        raise InputError(f"{_PAIRS}, not {bounds!r:.200}.")
    whole = np.atleast_1d(False if integrality is None else integrality)
    if whole.shape not in ((1,), (len(table),)) or not np.isin(whole, (0, 1)).all():
        raise InputError(
            f"integrality must hold True or False for each of the {len(table)} variables, "
            f"not {integrality!r:.200}."
        )
    return Domain(table[:, 0], table[:, 1], whole, names=names)


def read_problem(problem: Problem) -> Domain:
    """The variables of a pymoo problem."""
    if variables := getattr(problem, "vars", None):
        return _described(list(variables.values()), list(variables), True, None)
    xl, xu, n = problem.xl, problem.xu, problem.n_var
    if problem.vtype is bool and xl is None and xu is None:
        xl, xu = np.zeros(n), np.ones(n)
    if n < 1:
        raise InputError("The problem's variables are missing: give it n_var, xl and xu, or vars.")
    refuse_units([xl, xu], "A bound")
    lower = np.full(n, -np.inf) if xl is None else np.asarray(xl, dtype=float)
    upper = np.full(n, np.inf) if xu is None else np.asarray(xu, dtype=float)
    if not lower.shape == upper.shape == (n,):
        raise InputError(
            f"The problem has n_var={n}, but its bounds xl and xu have length "
            f"{lower.size} and {upper.size}."
        )
    vtype = problem.vtype
    whole = isinstance(vtype, type) and issubclass(vtype, int | np.integer | np.bool_)
    names = getattr(problem, "variable_names", None)
    return Domain(lower, upper, whole, names=names, vtype=vtype if whole else float)


def pymoo_variables(domain: Domain) -> dict[str, pymoo.Variable]:
    """The variables as pymoo's own algorithms for mixed variables need them."""

    def variable(i: int) -> pymoo.Variable:
        if i in domain.options:
            return pymoo.Choice(options=list(domain.options[i]))
        if domain.integer[i]:
            return pymoo.Integer(bounds=(int(domain.lower[i]), int(domain.upper[i])))
        return pymoo.Real(bounds=(domain.lower[i], domain.upper[i]))

    return {name: variable(i) for i, name in enumerate(domain.names)}


def _described(given: list[Any], names: Any, named: bool, integrality: Any) -> Domain:
    if integrality is not None:
        raise InputError("integrality goes with plain pairs. Here, write Integer(low, high).")
    columns = [_column(one, names[i] if names else i) for i, one in enumerate(given)]
    options = {i: c.options for i, c in enumerate(columns) if c.options is not None}
    if options and not named:
        raise InputError("A Choice needs a name: give the bounds as a dict by name.")
    low, high, integer, step, log = np.array([c[:5] for c in columns], dtype=float).reshape(-1, 5).T
    ordered = [i for i in options if getattr(given[i], "ordered", False)]
    when = {i: one.when for i, one in enumerate(given) if getattr(one, "when", None)}
    kinds: dict[str, Any] = {"step": step, "log": log, "ordered": ordered, "when": when}
    return Domain(low, high, integer, options=options, names=names, named=named, **kinds)


def _column(given: Any, name: object) -> _Column:
    if isinstance(given, Choice | pymoo.Choice | pymoo.Binary):
        listed: Any = (False, True) if isinstance(given, pymoo.Binary) else given.options
        if listed is None or not len(listed):
            raise InputError(f"The variable {name!r} has no options.")
        return _Column(0, len(listed) - 1, True, options=tuple(listed))
    pair = (given.low, given.high) if isinstance(given, Real | Integer) else given
    refuse_units(pair, f"A bound of {name!r}")
    if (table := _table([getattr(given, "bounds", pair)])) is None:
        raise InputError(
            f"The variable {name!r} is {given!r:.80}. Give a (low, high) pair, or Real(low, high), "
            "Integer(low, high) or Choice([...]). Equal bounds fix a variable."
        )
    low, high = table[0]
    if isinstance(given, Real):
        return _Column(max(low, 0) if given.log else low, high, False, given.step or 0, given.log)
    whole = isinstance(given, Integer | pymoo.Integer)
    return _Column(low, high, whole, getattr(given, "step", 0), getattr(given, "log", False))


def _table(pairs: Any) -> Any:
    """Rows of (low, high), with infinity for None; or None if these are not pairs of numbers."""
    try:
        cells = np.array(pairs, dtype=object)
        if cells.ndim != 2 or cells.shape[1] != 2:
            return None
        return np.where(np.equal(cells, np.array(None)), [-np.inf, np.inf], cells).astype(float)
    except (TypeError, ValueError):
        return None
