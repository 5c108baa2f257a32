"""The coordinates in which a pymoo algorithm works.

A user's operators need the problem's own units and types. pymoo's operators for real numbers mean
the same in any units, so they work in the unit box where that serves them better: there a
logarithmic or open-ended variable is evenly spread, and names, steps and choices are numbers.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from pymoo.core.variable import Choice, Integer, Real

from hybridplug._base.errors import InputError
from hybridplug._problem.points import Array
from hybridplug._pymoo.stand_in import StandIn
from hybridplug._pymoo.terminations import StageEnd, as_termination, criteria_of
from hybridplug._search.search import Search

# The modules of pymoo's crossovers and mutations that take real numbers in any units.
UNIT_FREE = ("sbx", "pcx", "dex", "binx", "expx", "ux", "pntx", "nox", "pm", "gauss", "nom")


class Frame(ABC):
    """Shows the problem, and converts between its points and rows of the unit box."""

    as_given = False
    """Whether the points have the problem's own units and types."""
    problem: Any

    @abstractmethod
    def points(self, unit: Array) -> Any: ...

    @abstractmethod
    def unit(self, X: Any) -> Array: ...


class Box(Frame):
    def __init__(self, search: Search) -> None:
        self.problem = Problem(n_var=search.dim, xl=0.0, xu=1.0, vtype=float)

    def points(self, unit: Array) -> Any:
        return unit.copy()

    def unit(self, X: Any) -> Array:
        return np.asarray(X, dtype=float).reshape(len(X), -1)


class MixedBox(Frame):
    """The unit box for algorithms that tell reals, integers and choices apart."""

    def __init__(self, search: Search) -> None:
        self._steps, variables = _even_steps(search), {}
        for axis, step in enumerate(self._steps.tolist()):
            variable: Any = Real(bounds=(0.0, 1.0))
            if step and (search.unordered[axis] or step == 0.5):
                variable = Choice(options=list(range(round(1 / step))))
            elif step:
                variable = Integer(bounds=(0, round(1 / step) - 1))
            variables[f"x{axis}"] = variable
        self.problem = Problem(vars=variables)

    def points(self, unit: Array) -> Any:
        def value(u: float, step: float) -> float:
            return min(int(u / step), round(1 / step) - 1) if step else u

        rows = (map(value, row, self._steps.tolist()) for row in unit.tolist())
        return np.array([dict(zip(self.problem.vars, row, strict=True)) for row in rows])

    def unit(self, X: Any) -> Array:
        rows = np.array([[x[name] for name in self.problem.vars] for x in X], dtype=float)
        return np.where(self._steps > 0, (rows + 0.5) * self._steps, rows)


class Own(Frame):
    """The user's problem with all its attributes. An open side ends where the search does."""

    as_given = True

    def __init__(self, search: Search) -> None:
        self._search, problem = search, search.problem
        self.stand_in = StandIn(problem)
        self.problem = self.stand_in.problem
        low, self._quarter, high = search.decode(np.outer([0, 0.25, 1], np.ones(search.dim)))
        self.named = isinstance(low, Mapping)
        self.xl, self.xu = self.rows([low, high])
        if self.named:
            self.problem.vars = {
                name: Real(bounds=(low[name], high[name]))
                if type(one) is Real and tuple(one.bounds) != (low[name], high[name])
                else one
                for name, one in problem.vars.items()
            }
        else:
            self.problem.xl, self.problem.xu = self.xl, self.xu

    @property
    def warped(self) -> bool:
        """Whether a variable is logarithmic, or magnified around a guess."""
        free = self.xl < self.xu
        share = (self.rows([self._quarter])[0] - self.xl)[free] / (self.xu - self.xl)[free]
        bent = (np.abs(share - 0.25) > 1e-3) & (self._search.steps == 0)
        return bool((bent | (self._search.steps != _even_steps(self._search))).any())

    def points(self, unit: Array) -> Any:
        return self._search.decode(unit)

    def unit(self, X: Any) -> Array:
        return self._search.encode(X)

    def rows(self, X: Any) -> Array:
        """Points as numbers, in which a choice is the place of its option."""
        if self.named:
            variables = self._search.problem.vars
            X = [[_number(x[name], one) for name, one in variables.items()] for x in X]
        return np.array(X, dtype=float)


class OwnRows(Own):
    """Named variables in their own units, for operators that take arrays."""

    as_given = False

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self.problem.xl, self.problem.xu = self.xl, self.xu

    def points(self, unit: Array) -> Any:
        return self.rows(super().points(unit))


def choose_frame(algorithm: Any, search: Search, own: Own, starts_with_dicts: bool) -> Frame:
    mixed, stock = _is_mixed(algorithm), is_unit_free(algorithm)
    if mixed and not own.named:
        raise InputError(
            f"pymoo's {type(algorithm).__name__} needs variables with names: give the bounds as a "
            "dict, or give the problem vars."
        )
    if mixed:
        return MixedBox(search) if stock and (own.warped or _has_odd_options(own, search)) else own
    if not stock:
        return OwnRows(search) if own.named and not starts_with_dicts else own
    uneven = search.steps.any() or search.dim < len(own.xl)
    return Box(search) if own.named or own.warped or (uneven and not search.repair) else own


def _is_mixed(algorithm: Any) -> bool:
    from pymoo.core.mixed import MixedVariableMating

    mating = getattr(algorithm, "mating", None)
    return isinstance(mating, MixedVariableMating) or type(algorithm).__name__ == "Optuna"


def is_unit_free(algorithm: Any) -> bool:
    """Whether none of the user's code or numbers meet the points, the repair apart."""
    mating, mixed = getattr(algorithm, "mating", None), _is_mixed(algorithm)
    variation: list[Any] = []
    judges = [algorithm, algorithm.callback, *criteria_of(as_termination(algorithm.termination))]
    judges = [one for one in judges if not isinstance(one, StageEnd)]
    for owner in (algorithm, mating):
        for name in ("crossover", "mutation"):
            operator = getattr(owner, name, None)
            variation += operator.values() if isinstance(operator, dict) else [operator]
        names = ("mating", "selection", "survival", "eliminate_duplicates")
        judges += [getattr(owner, name, None) for name in names]
    judges += [getattr(one, name, None) for one in judges for name in ("func_comp", "func")]
    if not all(one is None or isinstance(one, bool) or _is_pymoos(one) for one in judges):
        return False
    for operator in variation:
        if operator is None or isinstance(operator, Choice):  # DE names its crossover
            continue
        plain = type(operator).__module__.rpartition(".")[2] in UNIT_FREE
        typed = operator.repair is not None or operator.vtype not in (None, float)
        if not _is_pymoos(operator) or not (mixed or (plain and not typed)):
            return False
    return getattr(algorithm, "normalize", True)


def _is_pymoos(thing: object) -> bool:
    return str(getattr(thing, "__module__", "")).startswith("pymoo.")


def _even_steps(search: Search) -> Array:
    """A logarithmic integer is best searched as a real axis."""
    return np.where(search.cells(np.zeros(search.dim)) == search.steps, search.steps, 0.0)


def _has_odd_options(own: Own, search: Search) -> bool:
    """pymoo's choices have no order, and only text or only numbers survive its array of options."""
    lists = [one.options for one in own.problem.vars.values() if isinstance(one, Choice)]
    if sum(len(options) > 2 for options in lists) > search.unordered.sum():
        return True
    return not all(
        any(all(isinstance(option, kind) for option in options) for kind in (str, Number))
        for options in lists
    )


def _number(value: Any, variable: Any) -> float:
    if not isinstance(variable, Choice):
        return value
    options = list(variable.options)
    same = [place for place, option in enumerate(options) if option is value]
    return same[0] if same else options.index(value)
