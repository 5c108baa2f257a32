"""The known points near a descent, with their residuals in a short form."""

import numpy as np

from hybridplug import Point, Points, Search
from hybridplug_plugins._shared import Array, Arrivals, Indices, Mask
from hybridplug_plugins._thresholds import TaylorFit, Trust


class Memory:
    """Holds a bounded number of points, so a step costs the same however many the run knows."""

    def __init__(self, search: Search, start: Point, size: int, with_residuals: bool) -> None:
        self._search, self._size = search, size
        self._held, self._used = search.unordered, search.used(start.x)
        self._choices = search.centred(start.x)[self._held]
        self.with_residuals = with_residuals
        self._basis: Array | None = None
        self._arrivals = Arrivals(search)
        self.ceiling, self._start = np.inf, start.f
        """Values from here up stand for a failed call."""
        self.clock = 0
        """Counts the times that points came in."""
        known = search.points
        if len(outside := search.outside):  # they are old, so no descent moves to them
            known = Points.concat([known, outside])
        known = known[self._comparable(known)]
        self.points = known[:0]
        self.residuals: Array = np.zeros((0, 0))
        """Rows whose lengths and angles are those of the true residuals."""
        self.ages: Array = np.zeros(0)
        """The clock when each point came in."""
        distances = ((known.X - start.x) ** 2).sum(axis=1)
        self._add(Points.concat([start, known[distances.argsort(kind="stable")[:size]]]))

    @property
    def valid(self) -> Mask:
        return self.points.f < self.ceiling

    def row_of(self, x: Array) -> int | None:
        rows = np.flatnonzero((self._search.centred(x) == self.points.X).all(axis=1))
        return int(rows[0]) if len(rows) else None

    def catch_up(self, x: Array, reach: float, asked: Points | None = None) -> None:
        """Take in these points, and whatever else the run has evaluated near x meanwhile."""
        others = self._arrivals.take(self._size)
        near = others[np.abs(others.X - x).max(axis=1) <= reach]
        if len(fresh := near if asked is None else Points.concat([asked, near])):
            self._add(fresh[self._comparable(fresh)])

    def forget_far_from(self, x: Array) -> None:
        if len(self.points) <= 1.2 * self._size:
            return
        distances = ((self.points.X - x) ** 2).sum(axis=1)
        # The latest stay, or a long step that failed would be tried again.
        distances[-self._size // 4 :] = 0
        # However many calls fail, a model needs some valid points.
        valid = np.flatnonzero(self.valid)
        distances[valid[distances[valid].argsort(kind="stable")[: self._size // 2]]] = 0
        self._keep(np.sort(distances.argsort(kind="stable")[: self._size]))

    def forget_within(self, x: Array, reach: float) -> None:
        """All but x itself, unless that would leave too few for a slope."""
        distances = np.linalg.norm(self.points.X - x, axis=1)
        kept = (distances == 0) | (distances > reach)
        if (kept & self.valid).sum() > len(x) + 1:
            self._keep(np.flatnonzero(kept))

    def _keep(self, kept: Indices) -> None:
        self.points, self.ages = self.points[kept], self.ages[kept]
        if self.with_residuals:
            self.residuals = self.residuals[kept]
            if self._basis is not None and (rank := self.residuals.shape[1]) > len(kept):
                turn, triangle = np.linalg.qr(self.residuals.T)
                self._basis[: len(kept)], self.residuals = turn.T @ self._basis[:rank], triangle.T

    def _comparable(self, points: Points) -> Mask:
        """No slope leads from one choice to another, so only the start's choices count."""
        same = (self._search.centred(points.X)[:, self._held] == self._choices).all(axis=1)
        return same & (self._search.used(points.X) == self._used).all(axis=1)

    def _add(self, fresh: Points) -> None:
        X = self._search.centred(fresh.X)
        have = {x.tobytes() for x in self.points.X}
        first = {x.tobytes(): i for i, x in reversed(list(enumerate(X)))}
        rows = sorted(i for key, i in first.items() if key not in have)
        if self.with_residuals:
            rows = [i for i in rows if self._add_residuals(fresh[i])]
        if rows:
            self.clock += 1
            fresh = fresh[rows]
            fresh.X = X[rows]
            self.points = Points.concat([self.points, fresh])
            self.ages = np.append(self.ages, np.full(len(rows), self.clock))
            self._notice_stand_in()

    def _notice_stand_in(self) -> None:
        """Many programs answer a failure with one huge number, such as 1e30."""
        values = self.points.f[self.valid]
        top = values.max(initial=-np.inf)
        others = np.abs(np.append(values[values < top], self._start))
        recurs = (values == top).sum() > 1
        suspect = top >= Trust.FAILURE_VALUE ** (1 if recurs else 3)
        if suspect and len(others) > 2 and top > Trust.FAILURE_VALUE * others.max():
            self.ceiling = top

    def _add_residuals(self, point: Point) -> bool:
        """False for a valid point whose residuals the run does not have."""
        row = np.zeros(self.residuals.shape[1])
        if np.isfinite(point.f):
            row = self._search.residuals(point)
            if not (row.size and np.isfinite(row).all()):
                return False
            if len(row) > TaylorFit.SHORT_RESIDUALS:
                row = self._shortened(row)
        longer = np.zeros((len(self.residuals) + 1, len(row)))
        longer[:-1, : self.residuals.shape[1]], longer[-1] = self.residuals, row
        self.residuals = longer
        return True

    def _shortened(self, vector: Array) -> Array:
        """Its coordinates in an orthonormal basis, which grows to hold it."""
        rank = self.residuals.shape[1]
        if self._basis is None or len(self._basis) == rank:
            # Room is made for many rows at once, since copying them costs more than using them.
            old, self._basis = self._basis, np.zeros((rank + self._size // 2, len(vector)))
            self._basis[:rank] = 0.0 if old is None else old
        basis, row, left = self._basis[:rank], np.zeros(rank), vector
        for _ in range(2):
            part = basis @ left
            row, left = row + part, left - part @ basis
        length = float(np.linalg.norm(left))
        if not (rank or length):
            self._basis[0, 0] = 1.0
            return np.zeros(1)
        if length > 1e-13 * np.linalg.norm(vector):
            self._basis[rank] = left / length
            return np.append(row, length)
        return row
