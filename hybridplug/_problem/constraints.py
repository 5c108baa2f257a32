"""Constraints in SciPy's forms, and limits on a simulator's named outputs."""

import functools
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._base.options import check_names
from hybridplug._problem.domain import Domain
from hybridplug._problem.points import Array
from hybridplug._problem.values import UnusableValue, numbers


@dataclass(frozen=True, eq=False)
class Constraint:
    """lower <= value <= upper, in each component. Limits of size 1 hold for any number of them."""

    title: str
    lower: Array
    upper: Array
    function: Callable[[Any], Any] | None = None
    """Of the point as the objective takes it."""
    matrix: Any = None
    output: str | None = None
    rule: str | None = None
    """Its text, if it comes from a problem file."""
    kept: bool = False
    """keep_feasible: the simulator is not called where it is broken."""

    @property
    def sized(self) -> bool:
        return self.matrix is not None or self.lower.size > 1

    def measure(self, x: Array, domain: Domain) -> Array:
        if self.function is None:
            return np.asarray(self.matrix @ x, dtype=float).ravel()
        return numbers(self.function(domain.point(x)), self.title.capitalize())

    def split(self, values: Array) -> tuple[Array, Array]:
        """pymoo's g <= 0 and h = 0 for these values."""
        if self.sized and values.size != self.lower.size:
            if np.isfinite(values).any():
                raise UnusableValue(
                    f"{self.title.capitalize()} returned {values.size} values, but it has limits "
                    f"for {self.lower.size}."
                )
            values = np.full(self.lower.size, np.nan)
        lower, upper = self.lower, self.upper
        if lower.size != values.size:
            lower, upper = np.full(values.size, lower[0]), np.full(values.size, upper[0])
        equal = lower == upper
        below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
        g = np.concatenate([lower[below] - values[below], values[above] - upper[above]])
        return g, values[equal] - lower[equal]

    def __str__(self) -> str:
        """What journals compare, so it must not be reworded."""
        low, high = (_short(limit) for limit in (self.lower, self.upper))
        dense = self.matrix.toarray() if hasattr(self.matrix, "toarray") else self.matrix
        subject = self.output or ("a function" if dense is None else f"{_short(dense)} @ x")
        return f"{low} <= {subject} <= {high}"


def read_constraints(given: Any, domain: Domain) -> list[Constraint]:
    """Those in SciPy's forms first, then the limits on outputs."""
    listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
    read = [one for place, entry in enumerate(listed) for one in _read(entry, place, domain)]
    return sorted(read, key=lambda constraint: constraint.output is not None)


def _read(given: Any, place: int, domain: Domain) -> Iterator[Constraint]:
    title = f"constraint {place}"
    if isinstance(given, Mapping) and not ("fun" in given or isinstance(given.get("type"), str)):
        for name, limits in given.items():
            if not (
                isinstance(name, str) and isinstance(limits, list | tuple) and len(limits) == 2
            ):
                raise InputError(
                    f"The limits of the output {name!r} must be a pair (low, high) with None for "
                    f"an open side, such as (None, 250); not {limits!r:.80}."
                )
            if limits[0] is None and limits[1] is None:
                raise InputError(f"The limits of the output {name!r} are both None.")
            yield Constraint(*_limits(f"the output {name!r}", *limits), output=name)
    elif isinstance(given, Mapping):
        check_names(title, given, ("type", "fun", "args", "jac", "keep_feasible"))
        kind, fun, args = str(given.get("type")).lower(), given.get("fun"), given.get("args", ())
        if kind not in ("eq", "ineq") or not callable(fun):
            raise InputError(
                f"Constraint {place} needs 'type' ('eq' or 'ineq') and a function 'fun'."
            )
        yield Constraint(
            *_limits(title, 0.0, 0.0 if kind == "eq" else None),
            functools.partial(_with_args, fun, tuple(args)) if len(args) else fun,
            kept=bool(given.get("keep_feasible")),
        )
    elif hasattr(given, "lb") and hasattr(given, "ub"):
        kept = bool(np.any(getattr(given, "keep_feasible", False)))
        if hasattr(given, "fun"):
            yield Constraint(*_limits(title, given.lb, given.ub), given.fun, kept=kept)
            return
        matrix = given.A if hasattr(given, "A") else np.eye(domain.n_var)
        if matrix.shape[1] != domain.n_var:
            raise InputError(
                f"The matrix of {title} has {matrix.shape[1]} columns, but the bounds have "
                f"{domain.n_var} variables."
            )
        rows = np.zeros(matrix.shape[0])
        yield Constraint(
            *_limits(title, given.lb + rows, given.ub),
            matrix=matrix,
            kept=kept,
            rule=getattr(given, "rule", None),
        )
    else:
        raise InputError(
            f"Constraint {place} is {given!r}. Give limits on outputs such as "
            "{'stress': (None, 250)}, SciPy's NonlinearConstraint or LinearConstraint, or a dict "
            "such as {'type': 'ineq', 'fun': g}, which means g(x) >= 0."
        )


def _limits(title: str, low: Any, high: Any) -> tuple[str, Array, Array]:
    try:
        sides = (-np.inf if low is None else low, np.inf if high is None else high)
        lower, upper = np.broadcast_arrays(*(np.array(s, dtype=float).ravel() for s in sides))
    except (TypeError, ValueError):
        raise InputError(f"The limits of {title} must be numbers, as many on each side.") from None
    if not (lower <= upper).all():
        raise InputError(f"The lower limit of {title} lies above its upper limit, or one is NaN.")
    return title, lower.copy(), upper.copy()


def _with_args(function: Callable[..., Any], args: tuple[Any, ...], x: Any) -> Any:
    return function(x, *args)


def _short(values: Any) -> str:
    array = np.asarray(values, dtype="<f8") + 0.0
    if array.size > 12:
        return f"<{array.size} numbers, CRC {zlib.crc32(array.tobytes()):08x}>"
    return repr(array.item() if array.size == 1 else array.tolist())
