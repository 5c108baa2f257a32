"""Constraints in SciPy's forms, and limits on a simulator's named outputs."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.errors import InputError
from hybridplug._base.numbers import as_floats, refuse_units
from hybridplug._base.options import check_names
from hybridplug._problem.domain import Domain
from hybridplug._problem.facts import UNNAMED, Facts, MissingOutput, numbers
from hybridplug._problem.goal import crc, matched, missing_output
from hybridplug._problem.points import Array

# What a few additions can lose, as a share of their terms.
ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Constraint:
    """lower <= value <= upper, in each component. Limits of size 1 hold for any number of them."""

    title: str
    lower: Array
    upper: Array
    function: Callable[[Any], Any] | None = None
    """Of the point as the objective takes it. One that is read from a journal has none."""
    matrix: Any = None
    output: str | None = None
    rule: str | None = None
    """Its text, if it comes from a problem file."""
    kept: bool = False
    """keep_feasible: the simulator is not called where it is broken."""
    key: str | None = None
    """Where a call's facts hold the function's values."""
    text: str | None = None
    """All that a journal of format 2 says of it."""

    @property
    def sized(self) -> bool:
        return self.matrix is not None or self.lower.size > 1

    def can_judge(self, facts: Facts) -> bool:
        given = self.function is not None or self.matrix is not None
        return given or (self.output or self.key or "") in facts

    def judge(
        self, x: Array, facts: Facts, domain: Domain, point: Callable[[Array], Any] | None
    ) -> tuple[Array, Array]:
        """g and h for a call. With `point`, a function is called unless the facts hold it."""
        who, name = self.title[0].upper() + self.title[1:], self.output or self.key or ""
        if self.matrix is not None:
            values = np.asarray(self.matrix @ domain.amounts(x), dtype=float)
            if domain.when:
                values = np.where(self.applies(x, domain), values, self._well_inside)
        elif name in facts:
            values = facts.numbers(name, who)
        elif self.output:
            raise missing_output(name, facts)
        elif point and self.function is not None:
            facts.arrays[name] = values = numbers(self.function(point(x)), who)
        else:
            raise MissingOutput(f"The values of {self.title} are not on record.")
        if self.sized:
            if values.size != self.lower.size and not np.isfinite(values).any():
                values = np.full(self.lower.size, np.nan)
            matched(self.lower, values, who, "values", "limits")
        g, h = self.split(values := values.ravel())
        excess = g.max(initial=0) if len(domain.stepped) else 0
        if excess > 0 and excess <= ROUNDING * self._reach * (1 + abs(domain.amounts(x)).sum()):
            return self.split(self.unrounded(values, x, domain))
        return g, h

    def applies(self, x: Array, domain: Domain) -> NDArray[np.bool_]:
        """For each row of the matrix. "a <= b" says nothing where a or b is unused."""
        used = domain.used(x).astype(float)
        sides = (self.matrix > 0, self.matrix < 0)
        return np.ravel(np.all([(s @ used > 0) | (s @ (1 - used) == 0) for s in sides], axis=0))

    def unrounded(self, values: Array, x: Array, domain: Domain) -> Array:
        """Steps that add up to a limit meet it, although 0.1 + 0.2 is a hair above 0.3."""
        if not len(domain.stepped):
            return values
        limit = np.minimum(np.maximum(values, self.lower.ravel()), self.upper.ravel())
        with np.errstate(invalid="ignore"):
            excess = np.abs(values - limit)
        size = np.abs(domain.amounts(x)[domain.stepped])
        if self.matrix is not None:
            slack = ROUNDING * np.ravel(abs(self.matrix[:, domain.stepped]) @ size)
        else:
            # The terms are unknown. What cancelling leaves has few digits, unlike a small value.
            slack = ROUNDING * np.maximum(np.abs(limit), size.sum())
            slack *= (excess <= 1e-12 * np.abs(limit)) | (np.modf(np.frexp(excess)[0] * 16)[0] == 0)
        return np.where(excess <= slack, limit, values)

    def split(self, values: Array) -> tuple[Array, Array]:
        """pymoo's g <= 0 and h = 0 for these values."""
        if (sides := self._sides.get(values.size)) is None:
            lower, upper = (np.resize(side, values.size) for side in (self.lower, self.upper))
            equal = lower == upper
            places = (np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal, equal)
            limits = lower[places[0]], upper[places[1]], lower[equal]
            self._sides[values.size] = sides = (*places, *limits)
        below, above, equal, low, high, level = sides
        return np.concatenate([low - values[below], values[above] - high]), values[equal] - level

    @functools.cached_property
    def _sides(self) -> dict[int, tuple[Any, ...]]:
        """By the number of values: which have a lower, an upper or an equal limit, and those."""
        return {}

    @functools.cached_property
    def _well_inside(self) -> Array:
        with np.errstate(invalid="ignore"):
            room = np.minimum((self.upper - self.lower) / 2, self._reach)
            return np.where(np.isfinite(self.lower), self.lower + room, self.upper - room)

    @functools.cached_property
    def _reach(self) -> float:
        """No limit or factor is larger."""
        limits = np.abs([self.lower, self.upper])
        factor = 1 if self.matrix is None else abs(self.matrix).max()
        return limits[limits < np.inf].max(initial=factor)

    def __str__(self) -> str:
        """What journals and studies compare, so it must not be reworded."""
        low, high = (_short(limit.ravel()) for limit in (self.lower, self.upper))
        dense = self.matrix.toarray() if hasattr(self.matrix, "toarray") else self.matrix
        subject = self.output or ("a function" if dense is None else f"{_short(dense)} @ x")
        return self.text or f"{low} <= {subject} <= {high}"


def read_constraints(given: Any, domain: Domain) -> list[Constraint]:
    """Those in SciPy's forms first, then the limits on outputs."""
    listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
    read = [one for place, entry in enumerate(listed) for one in _read(entry, place, domain)]
    return with_keys(sorted(read, key=lambda constraint: constraint.output is not None))


def with_keys(constraints: list[Constraint]) -> list[Constraint]:
    """Functions are known by their place, so with one more or less all are measured again."""
    functions = [c for c in constraints if c.output is None and c.matrix is None]
    keys = {c: f"{UNNAMED}function {n} of {len(functions)}" for n, c in enumerate(functions, 1)}
    return [dataclasses.replace(c, key=keys.get(c)) for c in constraints]


def _read(given: Any, place: int, domain: Domain) -> Iterator[Constraint]:
    title = f"constraint {place}"
    if isinstance(given, Mapping) and not ("fun" in given or isinstance(given.get("type"), str)):
        for name, limits in given.items():
            is_pair = isinstance(limits, list | tuple) and len(limits) == 2
            if not (isinstance(name, str) and is_pair):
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
        matrix = matrix.tocsr() if hasattr(matrix, "tocsr") else matrix
        for i in (i for i in domain.ordered if i not in domain.sizes and abs(matrix[:, [i]]).sum()):
            raise InputError(f"The {domain.title(i)} holds no numbers for {title} to add up.")
        limits = _limits(title, given.lb + np.zeros(matrix.shape[0]), given.ub)
        yield Constraint(*limits, matrix=matrix, kept=kept, rule=getattr(given, "rule", None))
    else:
        raise InputError(
            f"Constraint {place} is {given!r}. Give limits on outputs such as "
            "{'stress': (None, 250)}, SciPy's NonlinearConstraint or LinearConstraint, or a dict "
            "such as {'type': 'ineq', 'fun': g}, which means g(x) >= 0."
        )


def _limits(title: str, low: Any, high: Any) -> tuple[str, Array, Array]:
    refuse_units([low, high], f"A limit of {title}")
    given = map(as_floats, (-np.inf if low is None else low, np.inf if high is None else high))
    sides = [np.atleast_1d(side.squeeze()) for side in given if side is not None and side.size]
    if len(sides) < 2 or (sides[0].shape != sides[1].shape and min(map(np.size, sides)) > 1):
        raise InputError(f"The limits of {title} must be numbers, as many on each side.")
    lower, upper = np.broadcast_arrays(*sides)
    if not (lower <= upper).all():
        raise InputError(f"The lower limit of {title} lies above its upper limit, or one is NaN.")
    return title, lower.copy(), upper.copy()


def _with_args(function: Callable[..., Any], args: tuple[Any, ...], x: Any) -> Any:
    return function(x, *args)


def _short(values: Any) -> str:
    array = np.asarray(values, dtype="<f8") + 0.0
    if array.size > 12:
        return f"<{array.size} numbers, CRC {crc(array)}>"
    return repr(array.item() if array.size == 1 else array.tolist())
