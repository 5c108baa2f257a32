"""The operators and functions that a formula offers. Each takes and gives arrays of floats."""

import ast
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hybridplug._problem.points import Array

MOST_WORKED_OUT = 10_000_000
# How far a rounded place may lie beyond the end of a curve, as a share of that end.
ROUNDED = 1e-5


class Unworkable(Exception):
    """The values do not suit the formula."""


class Function(NamedTuple):
    apply: Callable[..., Any]
    fewest: int = 1
    most: float = 1


def _each(operation: Callable[..., Any]) -> Callable[..., Array]:
    """Value by value. NumPy would stretch a short vector, and turn a comparison with NaN into 0."""

    def apply(*operands: Array) -> Array:
        if len(shapes := {one.shape for one in operands if one.ndim}) > 1:
            sizes = (" x ".join(f"{n:,}" for n in shape) for shape in sorted(shapes))
            raise Unworkable(f"it combines vectors of {' and '.join(sizes)} values")
        unknown = functools.reduce(np.logical_or, map(np.isnan, operands))
        return np.where(unknown, np.nan, operation(*operands))

    return apply


def _reduction(operation: Callable[[Array], Any]) -> Callable[[Array], Any]:
    def apply(vector: Array) -> Any:
        if not vector.size:
            raise Unworkable("it sums up a vector without values")
        return operation(vector.ravel())

    return apply


def _extreme(pairwise: np.ufunc) -> Function:
    def apply(*operands: Array) -> Any:
        if len(operands) == 1:
            return _reduction(pairwise.reduce)(*operands)
        return functools.reduce(_each(pairwise), operands)

    return Function(apply, 1, math.inf)


def _place(find: Callable[[Array], Any]) -> Callable[[Array], Any]:
    return _reduction(lambda vector: np.nan if np.isnan(vector).any() else find(vector))


def _round(values: Array, digits: Any = 0) -> Array:
    """A half goes away from zero, as in a spreadsheet."""
    return np.sign(values) * np.floor(_snapped(np.abs(values) * 10.0**digits + 0.5)) / 10.0**digits


def _snapped(values: Array) -> Array:
    """0.3 / 0.1 is a hair below 3, which must not count as 2."""
    whole = np.rint(values)
    return np.where(np.abs(values - whole) <= 1e-14 * np.abs(whole), whole, values)


def _quotient(a: Array, b: Array) -> Array:
    return np.floor(_snapped(a / b))


def _remainder(a: Array, b: Array) -> Array:
    return np.where(_quotient(a, b) == _snapped(a / b), 0 * a / b, np.mod(a, b))


def _where(condition: Array, yes: Array, no: Array) -> Array:
    """The side that is not taken may be NaN."""
    _each(lambda *_: 0.0)(condition, yes, no)
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, yes, no))


def _curve(x: Array, y: Array) -> None:
    if x.ndim != 1 or x.shape != y.shape or len(x) < 2:
        raise Unworkable(f"a curve needs two equally long vectors, not {x.size:,} and {y.size:,}")


def _interp(at: Array, x: Array, y: Array) -> Array:
    _curve(x, y)
    x, y = (x, y) if x[0] <= x[-1] else (x[::-1], y[::-1])
    if not (np.diff(x) >= 0).all():
        raise Unworkable("the places of the curve in interp(at, x, y) must rise or fall throughout")
    low, high = x[0] - ROUNDED * abs(x[0]), x[-1] + ROUNDED * abs(x[-1])
    if (outside := at[(at < low) | (at > high)]).size:
        raise Unworkable(
            f"interp is asked for {outside[0]:g}, but its curve runs from {x[0]:g} to {x[-1]:g}"
        )
    return np.interp(at, x, y)


def _integral(y: Array, x: Array) -> Any:
    _curve(x, y)
    return np.trapezoid(y, x)


def joined(*parts: Array) -> Array:
    if sum(part.size for part in parts) > MOST_WORKED_OUT:
        raise Unworkable(f"it makes a list of more than {MOST_WORKED_OUT:,} values")
    return np.concatenate(parts, axis=None)


def picked(vector: Array, places: list[Any]) -> Array:
    """Each of `places` is a mask, a slice or an array of positions."""

    def whole(place: Any) -> Any:
        if isinstance(place, slice):
            return slice(*map(whole, (place.start, place.stop, place.step)))
        if place is None or place.dtype == bool:
            return place
        if not ((np.abs(place) < 2**31) & (place == np.rint(place))).all():
            raise Unworkable("a place in [brackets] must be a whole number")
        return place.astype(int)[()]

    try:
        return np.asarray(vector[tuple(map(whole, places))])
    except (IndexError, TypeError, ValueError):
        raise Unworkable(
            f"the place in [brackets] does not suit {vector.size:,} value(s); the first is [0]"
        ) from None


_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: _remainder,
    ast.FloorDiv: _quotient,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
OPERATORS = {kind: _each(operation) for kind, operation in _OPERATORS.items()}

_AS_IN_NUMPY = ("abs", "sign", "sqrt", "cbrt", "exp", "log", "log10", "log2")
_ANGLES = ("sin", "cos", "tan", "asin", "acos", "atan", "degrees", "radians")
_HYPERBOLIC = ("sinh", "cosh", "tanh")
_SUMMARIES = ("sum", "prod", "mean", "median", "std")
FUNCTIONS = {
    **{name: Function(getattr(np, name)) for name in (*_AS_IN_NUMPY, *_ANGLES, *_HYPERBOLIC)},
    **{name: Function(_each(getattr(np, name)), 2, 2) for name in ("atan2", "hypot", "pow")},
    **{name: Function(_reduction(getattr(np, name))) for name in _SUMMARIES},
    "ln": Function(np.log),
    "floor": Function(lambda values: np.floor(_snapped(values))),
    "ceil": Function(lambda values: np.ceil(_snapped(values))),
    "round": Function(_each(_round), 1, 2),
    "clip": Function(_each(np.clip), 3, 3),
    "where": Function(_where, 3, 3),
    "min": _extreme(np.minimum),
    "max": _extreme(np.maximum),
    "argmin": Function(_place(np.argmin)),
    "argmax": Function(_place(np.argmax)),
    "rms": Function(_reduction(lambda vector: np.sqrt(np.mean(vector**2)))),
    "norm": Function(_reduction(np.linalg.norm)),
    "len": Function(np.size),
    "diff": Function(_reduction(np.diff)),
    "cumsum": Function(np.cumsum),
    "interp": Function(_interp, 3, 3),
    "trapezoid": Function(_integral, 2, 2),
}
