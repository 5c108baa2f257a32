"""Types and small helpers that parts of several kinds use."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import numpy as np
from annotated_types import Interval
from numpy.typing import NDArray

from hybridplug import Point, Points, Search

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
BatchSize = Annotated[int, Interval(ge=1, le=10_000)]
_T = TypeVar("_T")


def batched(part: _T, batch_size: int) -> _T:
    """A part whose `batch_size` is left at 1 takes that of the stage that runs it."""
    own: Any = part
    unset = batch_size > 1 and getattr(part, "batch_size", None) == 1
    return dataclasses.replace(own, batch_size=batch_size) if unset else part


def whole_batches(count: float, batch_size: int) -> int:
    return math.ceil(count / batch_size) * batch_size


def reflected(X: Array) -> Array:
    """Mirrored into the unit box, where clipping would make points coincide."""
    return 1 - np.abs(1 - np.abs(X) % 2)


def bounced(X: Array, moves: Array) -> Array:
    """The moves, with each one turned round that would leave the unit box."""
    return np.where(np.abs(X + moves - 0.5) > 0.5, -moves, moves)


def replaced(x: Array, axes: Mask | Indices, values: Array) -> Array:
    """A copy of x with these values on these axes, or a copy for each row of values."""
    X = np.empty((*values.shape[:-1], len(x)))
    X[...] = x
    X[..., axes] = values
    return X


def outputs_of(points: Points) -> Array:
    """A row of [f, g..., h...] for each point."""
    return np.column_stack([points.f, points.G, points.H])


def remembering_last(function: Callable[[Array], _T]) -> Callable[[Array], _T]:
    """For solvers, which ask about one point several times in a row."""
    by_bytes = functools.lru_cache(maxsize=1)(lambda key: function(np.frombuffer(key)))
    return lambda x: by_bytes(x.tobytes())


def leader(search: Search) -> Point:
    """`round_best`, where there is sure to be one."""
    assert search.round_best
    return search.round_best


def other_options(search: Search, x: Array, tried: Array | None = None) -> Array:
    """The point x with one choice changed, for each option that neither x nor `tried` has."""
    if not len(axes := np.flatnonzero(search.unordered & search.used(x))):
        return np.empty((0, search.dim))
    tried = search.centred(np.vstack([x] if tried is None else [x, tried]))
    used, found = search.used(tried), []
    for axis in axes:
        count = round(1 / search.steps[axis])
        seen = (tried[used[:, axis], axis] * count).astype(int)
        middles = (np.setdiff1d(np.arange(count), seen)[:, None] + 0.5) / count
        found.append(np.where(np.arange(search.dim) == axis, middles, x))
    return search.centred(np.vstack(found))


def inverse_root(matrix: Array) -> Array:
    """The inverse of the Cholesky factor."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    for jitter in (0.0, 1e-10, 1e-6, 1e-2):
        firm = matrix + np.diag(jitter * matrix.diagonal()) if jitter else matrix
        factor, failed = dpotrf(firm, 1)
        if not failed:
            return dtrtri(factor, 1)[0]
    return np.diag(matrix.diagonal() ** -0.5)


class Arrivals:
    def __init__(self, search: Search) -> None:
        self._search, self._seen = search, search.n_finished

    def take(self, most: int) -> Points:
        """The calls that have finished since the last look, or the latest of them."""
        count, self._seen = self._search.n_finished - self._seen, self._search.n_finished
        points = self._search.points
        return points[max(0, len(points) - min(count, most)) :]
