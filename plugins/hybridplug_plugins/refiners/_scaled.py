"""A search as SciPy's solvers like it: finite values of order one, with gradients."""

import numpy as np

from hybridplug import Point, Points, Search
from hybridplug_plugins._shared import Array


class Scaled:
    """Gives rows of [objective, g..., h...] over the real variables; integers stay as they start.

    Each column is divided by its slope over the first step, so units do not matter. Asking for
    a point again is free, since the search remembers it.
    """

    def __init__(
        self, search: Search, start: Point, scale: float, with_constraints: bool, difference: float
    ) -> None:
        self._search, self._start = search, start
        self._with_constraints, self._difference = with_constraints, difference
        self._real = search.steps == 0
        self.x0 = start.x[self._real]
        self.bounds = [(0.0, 1.0)] * len(self.x0)
        self._origin = self._columns(Points.concat([start]))[0]
        self._units = np.ones(len(self._origin))
        self._offset = np.where(np.arange(len(self._origin)) == 0, self._origin, 0.0)
        if len(self.x0):
            slopes = np.hypot.reduce(self.jacobian(self.x0, scale), axis=1, initial=0.0)
            self._units = np.where(slopes > 0, slopes, 1.0)

    def row(self, x: Array) -> Array:
        row = self._rows(x[None])[0]
        # An invalid point looks like a wall, steep enough to turn any line search back.
        return np.where(np.isfinite(row), row, 1e3)

    def jacobian(self, x: Array, step: float | None = None) -> Array:
        """One-sided differences, evaluated as one batch."""
        length = step or self._difference
        steps = np.where(x + length <= 1.0, length, -length)
        rows = self._rows(np.vstack([x, x + np.diag(steps)]))
        blocked = ~np.isfinite(rows[1:]).all(axis=1)
        if blocked.any() and np.isfinite(rows[0]).all():
            steps[blocked] *= -1
            rows[1:][blocked] = self._rows((x + np.diag(steps))[blocked])
        with np.errstate(all="ignore"):
            slopes = (rows[1:] - rows[0]).T / steps
        return np.ascontiguousarray(np.where(np.isfinite(slopes), slopes, 0.0))

    def _rows(self, X: Array) -> Array:
        full = np.tile(self._start.x, (len(X), 1))
        full[:, self._real] = np.where(np.isfinite(X), X, self.x0)
        with np.errstate(all="ignore"):
            return (self._columns(self._search.evaluate(full)) - self._offset) / self._units

    def _columns(self, points: Points) -> Array:
        if self._with_constraints:
            return np.column_stack([points.f, points.G, points.H])
        return points.score[:, None]
