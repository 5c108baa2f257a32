"""Evaluated points, and the order among them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.evaluations import best_to_worst
from hybridplug._base.fronts import front_rows, spread_rows
from hybridplug._base.run_options import RunOptions

Array = NDArray[np.float64]

# A row of values is [f, cv, g..., h...], and inf throughout where the call gave no valid value.
# Several objectives follow as further columns, which keep whatever such a call did give.
F, CV, CONSTRAINTS = 0, 1, 2


def best_first(values: Array) -> NDArray[np.intp]:
    """The places of rows of values, from the best to the worst."""
    return best_to_worst(values[:, F], values[:, CV])


class Ranking:
    """Turns rows of values into one number each, lower being better. One serves a whole run."""

    def __init__(
        self,
        n_ieq: int,
        n_eq: int,
        tolerance: float = RunOptions.equality_tolerance,
        penalty: float | None = None,
        n_obj: int = 1,
    ) -> None:
        self.n_obj = n_obj
        self.resize(n_ieq, n_eq)
        self.tolerance = tolerance
        self.penalty = penalty
        self.slack: Array | float = 0.0
        """How far beyond the tolerance an equality may be missed, for now."""
        self.merit: Callable[[Array, Array, Array], Array] | None = None
        """A function of (f, G, H) that takes the place of the feasibility-first order."""
        self._ceiling = -np.inf

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"merit": None, "slack": 0.0}  # they belong to a running part

    def resize(self, n_ieq: int, n_eq: int) -> None:
        self.n_ieq, self.n_eq = n_ieq, n_eq
        self.constrained = n_ieq + n_eq > 0
        self.g = slice(CONSTRAINTS, CONSTRAINTS + n_ieq)
        self.h = slice(self.g.stop, end := self.g.stop + n_eq)
        self.objectives = slice(end, end + self.n_obj) if self.n_obj > 1 else slice(F, F + 1)
        self.width = max(end, self.objectives.stop)

    def raw_of(self, values: Array) -> Array:
        """Rows of values as rows of [f..., g..., h...] again."""
        parts = (self.objectives, self.g, self.h)
        return np.concatenate([values[..., part] for part in parts], axis=-1)

    def values_of(self, raw: Array) -> Array:
        """Rows of values from rows of [f..., g..., h...] as the objective gave them."""
        values, count = np.zeros((len(raw), self.width)), self.n_obj
        values[:, F] = raw[:, 0]
        valid = np.isfinite(raw[:, 0]) if count == 1 else np.isfinite(raw[:, :count]).all(axis=1)
        if self.constrained:
            values[:, CONSTRAINTS : self.h.stop] = raw[:, count:]
            values[:, CV] = self._violation(values, self.tolerance)
            valid &= np.isfinite(values[:, CV])
            self._ceiling = max(self._ceiling, values[valid, F].max(initial=-np.inf))
        if np.count_nonzero(valid) < len(raw):
            values[~valid] = np.inf
        if count > 1:
            given = raw[:, :count]
            values[:, self.objectives] = np.where(np.isfinite(given), given, np.inf)
        return values

    def score(self, values: Array) -> Array:
        f = values[:, F]
        if not self.constrained:
            return f
        with np.errstate(all="ignore"):
            if self.merit is not None:
                score = self.merit(f, values[:, self.g], values[:, self.h])
            elif self.penalty is not None:
                broken = np.maximum(values[:, self.g], 0.0)
                score = f + self.penalty * ((broken**2).sum(1) + (values[:, self.h] ** 2).sum(1))
            else:
                # Infeasible points rank above every value seen, in order of their violation.
                violation = self._violation(values, self.tolerance + self.slack)
                above = self._ceiling + (abs(self._ceiling) or 1.0) * (1e-15 + violation)
                score = np.where(violation > 0, above, f)
        return np.where(np.isfinite(f), score, np.inf)

    def _violation(self, values: Array, tolerance: Array | float) -> Array:
        missed = np.maximum(np.abs(values[:, self.h]) - tolerance, 0.0)
        return np.maximum(values[:, self.g], 0.0).sum(axis=1) + missed.sum(axis=1)


class Point:
    """One evaluated point; `x` is in the unit box."""

    __slots__ = ("ranking", "values", "x")

    def __init__(self, x: Array, values: Array, ranking: Ranking) -> None:
        self.x, self.values, self.ranking = x, values, ranking

    @property
    def f(self) -> float:
        """The objective's value; inf for NaN, inf or a failed call."""
        return float(self.values[F])

    @property
    def F(self) -> Array:
        """The value of each objective: see `Points.F`."""
        return self.values[self.ranking.objectives]

    @property
    def cv(self) -> float:
        """The total constraint violation; 0 if feasible."""
        return float(self.values[CV])

    @property
    def g(self) -> Array:
        return self.values[self.ranking.g]

    @property
    def h(self) -> Array:
        return self.values[self.ranking.h]

    @property
    def standing(self) -> tuple[float, float]:
        """(cv, f), by which the result is chosen. Lower is better, and it never drifts."""
        return self.values.item(CV), self.values.item(F)

    @property
    def score(self) -> float:
        """The number to minimise: see `Points.score`."""
        return float(self.ranking.score(self.values[None])[0])

    def __repr__(self) -> str:
        return f"Point(x={self.x}, f={self.f:g}, cv={self.cv:g})"


class Points:
    """Evaluated points, indexed and assigned like an array; `X` is in the unit box."""

    __slots__ = ("X", "ranking", "values")

    def __init__(self, X: Array, values: Array, ranking: Ranking) -> None:
        self.X, self.values, self.ranking = X, values, ranking

    @property
    def f(self) -> Array:
        """The objective's values; inf for NaN, inf or a failed call."""
        return self.values[:, F]

    @property
    def F(self) -> Array:
        """A column for each objective, lower being better. `f` is the first, if all are valid."""
        return self.values[:, self.ranking.objectives]

    @property
    def cv(self) -> Array:
        """The total constraint violations; 0 where feasible."""
        return self.values[:, CV]

    @property
    def G(self) -> Array:
        """Inequality constraints, met where they are at most 0."""
        return self.values[:, self.ranking.g]

    @property
    def H(self) -> Array:
        """Equality constraints, met where they are 0."""
        return self.values[:, self.ranking.h]

    @property
    def score(self) -> Array:
        """The numbers to minimise: `f`, with constraints folded in where there are any.

        Under constraints scores drift as the run goes on: keep the points, not their scores.
        """
        return self.ranking.score(self.values)

    @property
    def best(self) -> Point:
        """The point with the lowest score."""
        return self[int(self.score.argmin())]

    def best_first(self) -> Points:
        """These points in order of their `standing`."""
        return self[best_first(self.values)]

    def front(self) -> Points:
        """The feasible, or else least-violating, points that none beats in every objective."""
        return self[front_rows(self.F, self.cv)]

    def spread(self, count: int) -> Points:
        """So many points of a front: its ends, and then each the furthest from those taken."""
        return self[spread_rows(self.F, count)]

    def copy(self) -> Points:
        return Points(self.X.copy(), self.values.copy(), self.ranking)

    @staticmethod
    def concat(groups: Iterable[Points | Point]) -> Points:
        """One set made of all the given points, in order."""
        listed = list(groups)
        X = np.vstack([_coordinates(group) for group in listed])
        return Points(X, np.vstack([group.values for group in listed]), listed[0].ranking)

    def __len__(self) -> int:
        return len(self.X)

    def __iter__(self) -> Iterator[Point]:
        return (self[i] for i in range(len(self)))

    @overload
    def __getitem__(self, index: int | np.integer[Any]) -> Point: ...
    @overload
    def __getitem__(self, index: slice | list[int] | NDArray[Any]) -> Points: ...
    def __getitem__(self, index: Any) -> Point | Points:
        if isinstance(index, int | np.integer):
            return Point(self.X[index].copy(), self.values[index].copy(), self.ranking)
        return Points(self.X[index], self.values[index], self.ranking)

    def __setitem__(self, index: Any, new: Points | Point) -> None:
        self.X[index] = _coordinates(new)
        self.values[index] = new.values

    def __repr__(self) -> str:
        return f"<{len(self)} points in {self.X.shape[1]} dimensions>"


def _coordinates(group: Points | Point) -> Array:
    return group.X if isinstance(group, Points) else group.x


def keys_of(real: Array) -> list[bytes]:
    rows = np.ascontiguousarray(real)
    return rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel().tolist()
