"""Models of the objective and of every constraint around one point."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hybridplug import Point, Points, Search
from hybridplug_plugins._shared import Array, Indices, Mask, outputs_of
from hybridplug_plugins._thresholds import ManyVariables, MostVariables, TaylorFit
from hybridplug_plugins.refiners._trust.memory import Memory
from hybridplug_plugins.refiners._trust.scales import AxisScales, bent
from hybridplug_plugins.refiners._trust.solvers import independent_rows
from hybridplug_plugins.refiners._trust.taylor import Prior


def is_plain(search: Search, with_residuals: bool) -> bool:
    """A lone objective in many variables gets more points, and keeps to straight axes."""
    return search.dim > MostVariables.FEW and not (search.constrained or with_residuals)


def points_in_a_model(dim: int, plain: bool) -> int:
    most = ManyVariables.POINTS if plain else max(2 * dim + 26, 56)
    return min(TaylorFit.POINTS_PER_AXIS * dim + 6, most)


class Surface:
    """Fits outputs on straight axes and on logarithmic ones, and keeps the likelier model."""

    def __init__(self, groups: int, scales: AxisScales, noisy: bool) -> None:
        self._scales, self._groups = scales, groups
        self._copies = 1 + bool(scales.able.any())
        self._prior = Prior(self._copies * groups, len(scales.able), noisy)

    def fit(self, x: Array, S: Array, Y: Array, zeros: Array | None, noisy: bool) -> None:
        groups, copies = self._groups, self._copies
        offsets = np.repeat([S, self._scales.offsets(x, S)][:copies], groups, axis=0)
        rounds = TaylorFit.ROUNDS if len(offsets) * len(S) ** 2 < 40_000 else 1
        zeros = None if zeros is None else np.tile(zeros, copies)
        both = self._prior.fit(offsets, np.tile(Y, (copies, 1, 1)), zeros, rounds, noisy)
        cost = both.negative_log_likelihood
        logs = cost[-groups:] + TaylorFit.LOG_BIAS < cost[:groups]
        self.taylor = both.only(np.arange(groups) + groups * logs)
        self._x, self._logs, self._any = x, logs[:, None], bool(logs.any())

    def _offsets(self, s: Array) -> Array:
        return np.where(self._logs, self._scales.offsets(self._x, s), s) if self._any else s[None]

    def _rates(self, s: Array) -> Array:
        return np.where(self._logs, self._scales.rates(self._x + s), 1.0)

    def values(self, s: Array) -> Array:
        return self.taylor.values(self._offsets(s))

    def jacobian(self, s: Array) -> Array:
        """(output, axis)"""
        slopes = self.taylor.slopes(self._offsets(s))
        if self._any:
            slopes *= self._rates(s)[:, :, None]
        return slopes.swapaxes(1, 2).reshape(-1, len(s))

    def standard_error(self, S: Array) -> Array:
        """(group, offset)"""
        offsets = np.where(self._logs[:, :, None], self._scales.offsets(self._x, S), S)
        return self.taylor.standard_error(offsets)

    def curviness(self) -> Array:
        """For each group, how much each axis bends it compared with its slope."""
        taylor = self.taylor
        steep = (taylor.gradient**2).sum(axis=2).mean(axis=1) / taylor.units**2 + 1e-26
        curved = np.minimum(np.sqrt((taylor.sizes[:, 0] + taylor.sizes[:, 1]) / steep), 1e3)
        return (curved[:, None] * taylor.axes + 0.1) * self._rates(0 * self._x) ** 2


def _neighbours(S: Array, sizes: Array, count: int) -> Indices:
    """The nearest points, and any further ones that alone tell the slope in some direction.

    A point is left out if one of its `sizes` dwarfs those of the points that give the slopes.
    """
    from scipy.linalg import qr

    squares = (S**2).sum(axis=1)
    needed = qr((S / squares[:, None]).T, mode="r", pivoting=True, check_finite=False)[1]
    needed = needed[: S.shape[1]]
    order = squares.argsort(kind="stable")
    near = squares[order[min(len(S) - 1, S.shape[1] + 1)]]
    largest = sizes[needed].max(axis=0) * TaylorFit.WILD
    tame = sizes <= largest * np.maximum(1, squares / near)[:, None]
    tame = (tame | (sizes[needed] == 0).all(axis=0)).all(axis=1)
    return np.union1d(needed, order[(tame & (squares <= TaylorFit.FAR**2 * near))[order]][:count])


class TaylorModels:
    """Rows of [change of f, g..., h...] as functions of the offset from the centre.

    Each output is on its own scale, which keeps its order and the sign of a constraint.
    """

    def __init__(self, search: Search, memory: Memory, x: Array) -> None:
        self._memory, self.n_ieq = memory, search.n_ieq
        self.axes = np.flatnonzero(~search.unordered & search.used(x))
        self._plain = is_plain(search, memory.with_residuals)
        self._size = points_in_a_model(len(self.axes), self._plain)
        self._first = int(memory.with_residuals)
        count = 1 + search.n_ieq + search.n_eq - self._first
        work = 2 * count * self._size**2 * max(1, self._size / TaylorFit.CUBIC_FROM)
        self._shared = work > TaylorFit.MOST_WORK and count > 1
        scales = AxisScales(search, self.axes)
        scales.able &= not self._plain
        groups = 1 if self._shared else count
        self._outputs = Surface(groups, scales, search.noisy) if groups else None
        self.residuals = Surface(1, scales, search.noisy) if memory.with_residuals else None
        self._spreads = np.ones(count)

    def fit(self, centre: int, shape: Array, noisy: bool) -> None:
        memory, points, first = self._memory, self._memory.points, self._first
        x = points.X[centre, self.axes]
        S = points.X[:, self.axes] - x
        table, rows = outputs_of(points), np.flatnonzero(memory.valid & S.any(axis=1))
        sizes = np.sqrt(np.abs(table[rows] - table[centre]))
        rows = rows[_neighbours(S[rows] / shape, sizes, self._size)]
        self.nearest = rows[(S[rows] ** 2).sum(axis=1).argsort(kind="stable")[: len(x) + 2]]
        self.implied = _implied(points.H[np.append(rows, centre)])
        """The equalities that follow from the others, as a total balance does from its parts."""
        self._centre = table[centre]
        self._bends, self.noise = np.zeros((2, table.shape[1]))
        """The standard deviation of each output's noise, where the points show any."""
        zeros = np.append(0.0, -table[centre, 1:])
        if self._outputs:
            changes = (table[rows] - table[centre])[:, first:]
            if self._shared:
                self._spreads = np.ldexp(1.0, np.frexp(np.abs(changes).max(axis=0))[1])
                self._outputs.fit(x, S[rows], (changes / self._spreads)[None], None, noisy)
            else:
                self._outputs.fit(x, S[rows], changes.T[:, :, None], zeros[first:], noisy)
            self._bends[first:] = self._outputs.taylor.bends
            self.noise[first:] = self._outputs.taylor.noise * self._spreads
        self._origin = self._as_observed = -bent(zeros, self._bends)
        if noisy and self._outputs:
            shift = self._outputs.taylor.shift.ravel() * self._spreads
            self._origin = self._origin + np.append(0.0, shift[1 - first :])
        if self.residuals:
            self.r = memory.residuals[centre]
            self.residuals.fit(x, S[rows], (memory.residuals[rows] - self.r)[None], None, noisy)
            self.r = self.r + noisy * self.residuals.taylor.shift[0]
            self.noise[0] = self._error_of_squares(self.residuals.taylor.noise)[0]

    @contextmanager
    def shifted(self, shift: Array) -> Iterator[None]:
        """A `with` block in which the constraints lie higher by the rest of this row."""
        before, self._origin = self._origin, self._origin + np.append(0.0, shift[1:])
        try:
            yield
        finally:
            self._origin = before

    def observed(self, points: Point | Points) -> Array:
        """Evaluated points as rows on the scales of the models."""
        changes = outputs_of(Points.concat([points])) - self._centre
        return self._as_observed + bent(changes, self._bends)

    def values(self, s: Array) -> Array:
        row = self._origin.copy()
        if self._outputs:
            row[self._first :] += self._outputs.values(s) * self._spreads
        if self.residuals:
            change = self.residuals.values(s)
            row[0] = change @ (change + 2 * self.r)
        return row

    def jacobian(self, s: Array) -> Array:
        rows = np.zeros((len(self._origin), len(s)))
        if self._outputs:
            rows[self._first :] = self._outputs.jacobian(s) * self._spreads[:, None]
        if self.residuals:
            rows[0] = 2 * (self.r + self.residuals.values(s)) @ self.residuals.jacobian(s)
        return rows

    def hessian(self) -> Array | None:
        """That of a lone objective in many variables."""
        return self._outputs.taylor.hessian() if self._plain and self._outputs else None

    def standard_error(self, S: Array) -> Array:
        """Standard errors, as (output, offset)."""
        rows = np.zeros((len(self._origin), len(S)))
        if self._outputs:
            rows[self._first :] = self._outputs.standard_error(S) * self._spreads[:, None]
        if self.residuals:
            rows[0] = self._error_of_squares(self.residuals.standard_error(S)[0])
        return rows

    def curviness(self, radius: float) -> Array:
        """For each axis, how much it bends the outputs that matter within this radius."""
        if self.residuals:
            return self.residuals.curviness()[0]
        assert self._outputs
        curviness = self._outputs.curviness()
        if self._shared:
            return curviness[0]
        slopes = np.linalg.norm(self.jacobian(0 * curviness[0]), axis=1)
        near = self._origin >= -slopes * radius
        near[1 + self.n_ieq :] = True
        return near @ curviness

    def _error_of_squares(self, error: Array) -> Array:
        """What an error of this length in the residuals does to their sum of squares."""
        return error * (2 * np.linalg.norm(self.r) / min(len(self.r), 9) ** 0.5 + error)


def _implied(H: Array) -> Mask:
    """Their models would differ by errors, and so seem to fix one more variable each."""
    if len(H) < H.shape[1] + 2 or H.shape[1] < 2:
        return np.zeros(H.shape[1], dtype=bool)
    for axis in (0, 1, 0):
        lengths = np.linalg.norm(H, axis=axis, keepdims=True)
        H = H / np.where(lengths > 0, lengths, 1.0)
    return ~independent_rows(np.nan_to_num(H.T), 1e-4)
