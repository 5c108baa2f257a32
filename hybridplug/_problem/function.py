"""A plain function with SciPy-style bounds, integrality and constraints, as a pymoo problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.problem import ElementwiseProblem

from hybridplug._base.errors import InputError
from hybridplug._base.options import check_names
from hybridplug._problem.points import Array
from hybridplug._problem.space import Space


class UnusableValue(InputError):
    """The objective returns the wrong kind of thing. No failure policy excuses that."""


@dataclass(frozen=True)
class Constraint:
    """lower <= function(x) <= upper, in each component."""

    function: Callable[[Array], Any]
    lower: Array
    upper: Array

    def split(self, values: Array) -> tuple[Array, Array]:
        """pymoo's g <= 0 and h = 0 for these values of the function."""
        equal = self.lower == self.upper
        below, above = np.isfinite(self.lower) & ~equal, np.isfinite(self.upper) & ~equal
        g = np.concatenate([self.lower[below] - values[below], values[above] - self.upper[above]])
        return g, values[equal] - self.lower[equal]

    def __call__(self, x: Array) -> tuple[Array, Array]:
        values = _numbers(self.function(x.copy()), "A constraint", x)
        if values.shape != self.lower.shape:
            raise UnusableValue(
                f"A constraint returned {values.size} values at x = {x.tolist()}, "
                f"but {self.lower.size} were expected."
            )
        return self.split(values)


class FunctionProblem(ElementwiseProblem):
    def __init__(
        self,
        function: Callable[..., Any],
        bounds: Any,
        args: tuple[Any, ...] = (),
        constraints: Any = (),
        integrality: Any = None,
        x0: Any = None,
    ) -> None:
        self.function, self.args = function, args
        self.space = _read_space(bounds, integrality)
        self.variable_names = getattr(function, "variable_names", None)
        if self.variable_names and len(self.variable_names) != self.space.n_var:
            raise InputError(
                f"The objective names {len(self.variable_names)} variables, but the bounds have "
                f"{self.space.n_var}."
            )
        listed = constraints if isinstance(constraints, list | tuple) else [constraints]
        self.constraints = [self._read_constraint(c, i, x0) for i, c in enumerate(listed)]
        sizes = [c.split(np.zeros(len(c.lower))) for c in self.constraints]
        super().__init__(
            n_var=self.space.n_var,
            n_ieq_constr=sum(len(g) for g, _ in sizes),
            n_eq_constr=sum(len(h) for _, h in sizes),
            xl=self.space.lower,
            xu=self.space.upper,
        )

    def name(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def row(self, x: Array) -> Array:
        f = _numbers(self.function(x.copy(), *self.args), "The objective", x)
        if f.size != 1:
            raise UnusableValue(
                f"The objective returned {f.size} values at x = {x.tolist()}, and hybridplug "
                "minimises one objective. Return a single number."
            )
        return np.concatenate([f, self.constraint_row(x)]) if self.constraints else f

    def constraint_row(self, x: Array) -> Array:
        g, h = zip(*(constraint(x) for constraint in self.constraints), strict=True)
        return np.concatenate([*g, *h])

    def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        f, g, h = np.split(self.row(np.asarray(x, dtype=float)), [1, 1 + self.n_ieq_constr])
        out.update(F=f, G=g, H=h)

    def _read_constraint(self, given: Any, place: int, x0: Any) -> Constraint:
        function, lower, upper = _constraint_parts(given, place)
        if hasattr(given, "A") and given.A.shape[1] != self.space.n_var:
            raise InputError(
                f"The matrix of constraint {place} has {given.A.shape[1]} columns, but the bounds "
                f"have {self.space.n_var} variables."
            )
        if np.size(lower) == np.size(upper) == 1:
            # Like SciPy, learn from one call how many values the constraint has.
            size = self._probe(function, place, x0).size
        else:
            size = max(np.size(lower), np.size(upper))
        lower, upper = (np.broadcast_to(np.asarray(b, dtype=float), size) for b in (lower, upper))
        if not (lower <= upper).all():
            raise InputError(f"The lower limit of constraint {place} lies above its upper limit.")
        return Constraint(function, lower, upper)

    def _probe(self, function: Callable[[Array], Any], place: int, x0: Any) -> Array:
        # A fragile constraint may fail at one point, so a few along the diagonal are tried.
        diagonal = np.outer([0.5, 0.3, 0.7, 0.1, 0.9], np.ones(self.space.dim))
        guesses = [] if x0 is None else list(self.space.checked(x0, "x0")[:1])
        for x in [*guesses, *self.space.to_real(diagonal)]:
            try:
                return _numbers(function(x.copy()), f"Constraint {place}", x)
            except UnusableValue:
                raise
            except Exception as error:  # noqa: BLE001 - reported below
                cause = error
        raise InputError(
            f"Constraint {place} fails wherever it was tried, last at x = {x.tolist()}: "
            f"{type(cause).__name__}: {cause}"
        ) from cause


def _constraint_parts(given: Any, place: int) -> tuple[Callable[[Array], Any], Any, Any]:
    if isinstance(given, Mapping):
        check_names(f"constraint {place}", given, ("type", "fun", "args", "jac"))
        kind, fun, args = str(given.get("type")).lower(), given.get("fun"), given.get("args", ())
        if kind not in ("eq", "ineq") or not callable(fun):
            raise InputError(
                f"Constraint {place} needs 'type' ('eq' or 'ineq') and a function 'fun'."
            )
        return (lambda x: fun(x, *args)) if args else fun, 0.0, 0.0 if kind == "eq" else np.inf
    if hasattr(given, "lb") and hasattr(given, "ub"):
        if hasattr(given, "A"):
            return given.A.dot, given.lb, given.ub
        return getattr(given, "fun", np.asarray), given.lb, given.ub
    raise InputError(
        f"Constraint {place} is {given!r}. Give SciPy's NonlinearConstraint or LinearConstraint, "
        "or a dict such as {'type': 'ineq', 'fun': g}, which means g(x) >= 0."
    )


def _read_space(bounds: Any, integrality: Any) -> Space:
    if bounds is None:
        raise InputError(
            "The bounds are missing. Give bounds=[(low, high), ...], a pair a variable."
        )
    try:
        pairs = np.column_stack([bounds.lb, bounds.ub]) if hasattr(bounds, "lb") else list(bounds)
        table = np.array(pairs, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or table.shape[1] != 2:
        raise InputError(
            f"bounds must be a list of (low, high) pairs, one a variable, not {bounds!r:.200}."
        )
    whole = np.atleast_1d(False if integrality is None else integrality)
    if whole.shape not in ((1,), (len(table),)) or not np.isin(whole, (0, 1)).all():
        raise InputError(
            f"integrality must hold True or False for each of the {len(table)} variables, "
            f"not {integrality!r:.200}."
        )
    return Space(table[:, 0], table[:, 1], np.broadcast_to(whole, len(table)).astype(bool))


def _numbers(value: Any, who: str, x: Array) -> Array:
    if isinstance(value, float):
        return np.array([value])
    if value is None:
        raise ValueError(f"{who.lower()} returned None")
    try:
        if np.asarray(value).dtype.kind in "biufO":
            return np.array(value, dtype=float).ravel()
    except (TypeError, ValueError):
        pass
    kind = "a string" if isinstance(value, str) else f"a {type(value).__name__}"
    raise UnusableValue(
        f"{who} returned {kind}, {value!r:.80}, at x = {x.tolist()}. It must return a real number."
    )
