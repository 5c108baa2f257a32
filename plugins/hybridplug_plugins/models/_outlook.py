"""What models of the nearby points expect of a new one."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx, log_ndtr, ndtr

from hybridplug import Points, Search
from hybridplug_plugins.models._coding import Coding
from hybridplug_plugins.models._process import Beliefs, Process
from hybridplug_plugins.models._selection import Array

# Heights above the best value, in units of their median, turn logarithmic at one of these.
# Under noise the lowest heights are mere luck, and must not be stretched.
KNEES = np.array([1e6, 10.0, 3.0, 1.0, 0.3, 0.1])
KNEES_IF_NOISY = KNEES[:4]
# A new point keeps this share of a pending one's step away from it, or ranks behind all that do.
APART, CROWDED = 0.6, 1e13
PEAK = 1 / math.sqrt(2 * math.pi)


class Outlook:
    """Models of the objective, of each constraint and of failure, around the first point.

    `met` says which points count as feasible.
    """

    def __init__(
        self,
        search: Search,
        coding: Coding,
        beliefs: Beliefs,
        points: Points,
        met: NDArray[np.bool_],
        steps: int,
    ) -> None:
        self.search, self.coding = search, coding
        X = coding.centred(points.X)
        self.x, self._origin = X[0], coding.encode(X[:1])[0]
        self.offsets = self._offsets(X)
        self.valid = valid = _meaningful(points.f)
        self._knees = KNEES_IF_NOISY if search.noisy else KNEES
        self._least = points.f[valid].min()
        self.unit, warps, stretches = _warps(points.f[valid], self._knees)
        limits = _evened(np.hstack([points.G, points.H])[valid])
        for _ in range(steps):
            self.process = Process(beliefs, self.offsets[valid], warps, stretches, limits)
            beliefs.climb(*self.process.gradients())
        self._failures = (
            None if valid.all() else _Failures(self.offsets @ self.process.metric, valid)
        )
        self._pending = self.offsets[:0]
        self._feasible = met[0]
        smoothed = self.process.smoothed()
        noisy = search.noisy and self._feasible
        self._goal = float(smoothed[met[valid]].min() if noisy else smoothed[0])

    def _offsets(self, X: Array) -> Array:
        return self.coding.encode(X) - self._origin

    def distances(self, X: Array) -> Array:
        """How far snapped points lie from the centre, as a typical variable's move."""
        Z = self._offsets(X) @ self.process.metric
        return np.sqrt(np.einsum("ij,ij->i", Z, Z) / Z.shape[1])

    def smoothed(self) -> Array:
        """The objective at the valid points, without its noise."""
        knee = self._knees[self.process.warp]
        return self._least + self.unit * knee * np.expm1(self.process.smoothed() / knee)

    def hessian(self) -> Array:
        """A positive guess of the objective's Hessian at the centre, in the unit box."""
        curvatures, axes = np.linalg.eigh(self.process.derivatives()[1])
        axes, sizes = self.coding.moves((self.process.metric @ axes).T), np.abs(curvatures)
        return self.unit * (axes.T * np.maximum(sizes, 0.02 * np.median(sizes))) @ axes

    def noise(self) -> float:
        """The standard deviation of the noise near the best value."""
        return self.unit * self.process.sizes[0] * math.sqrt(self.process.noise)

    def rise(self, X: Array) -> float:
        """How much worse than the best these points typically are."""
        means = self.process.predict(self._offsets(X))[0][:, 0]
        return self.unit * float(np.median(means) - self._goal)

    def expect(self, pending: Array) -> None:
        """Take the points under way to turn out as predicted."""
        offsets = self._offsets(pending)
        self.process.expect(offsets)
        self._pending = offsets @ self.process.metric
        means = self.process.predict(offsets)[0]
        counts = (means[:, 1:] <= 0).all(axis=1) & (self.search.n_eq == 0)
        if self._failures:
            counts &= self._failures.log_chance(offsets @ self.process.metric) > math.log(0.5)
        self._goal = min(self._goal, means[counts, 0].min(initial=math.inf))

    def promise(self, X: Array) -> Array:
        """The logarithm of the expected improvement, times the chance that the point counts."""
        offsets = self._offsets(X)
        means, deviations = self.process.predict(offsets)
        promise = np.zeros(len(X))
        if self._feasible:
            promise = _log_improvement(self._goal - means[:, 0], deviations[:, 0])
        if self.search.noisy:
            # A call teaches little where the model is already surer than the noise.
            shares = (deviations[:, 0] / self.process.sizes[0]) ** 2 / self.process.noise
            promise += np.log(1 - 1 / np.sqrt(1 + shares) + 1e-300)
        if means.shape[1] > 1:
            promise += self._log_chance(means[:, 1:], deviations[:, 1:])
        if self._failures:
            promise += self._failures.log_chance(offsets @ self.process.metric)
        if len(self._pending):
            promise -= CROWDED * self._crowds(offsets @ self.process.metric)
        return promise

    def _crowds(self, Z: Array) -> NDArray[np.bool_]:
        """A model that is too sure of itself would put a whole batch on one spot."""
        squares = (self._pending**2).sum(axis=1)
        apart = (Z**2).sum(axis=1)[:, None] + squares - 2 * Z @ self._pending.T
        return (apart < APART**2 * squares).any(axis=1)

    def equalities(self, X: Array) -> Array:
        """What the models expect of the equality constraints."""
        return self.process.predict(self._offsets(X))[0][:, 1 + self.search.n_ieq :]

    def _log_chance(self, means: Array, deviations: Array) -> Array:
        """Of meeting the constraints, or of halving what the centre misses them by."""
        here, n_ieq = self.process.values[0, 1:], self.search.n_ieq
        room = np.append(np.maximum(here[:n_ieq], 0), np.abs(here[n_ieq:])) / 2
        if self._feasible:
            # The candidates lie on the equalities, as far as the models know.
            room[n_ieq:] = np.inf
        misses = np.hstack([means[:, :n_ieq], np.abs(means[:, n_ieq:])])
        return log_ndtr(((room - misses) / deviations).clip(-1e8, 1e8)).sum(axis=1)


class _Failures:
    """Where calls fail, as a surface through +1 at the valid points and -1 at the others."""

    def __init__(self, Z: Array, valid: NDArray[np.bool_]) -> None:
        self._reach = math.sqrt(np.median((Z**2).sum(axis=1))) or 1.0
        self._Z = Z / self._reach
        K = self._kernel(self._Z)
        self._weights = np.linalg.solve(K + 1e-5 * np.diag(K.diagonal()), 2.0 * valid - 1)

    def _kernel(self, Z: Array) -> Array:
        products = Z @ self._Z.T
        squares = (Z**2).sum(axis=1)[:, None] + (self._Z**2).sum(axis=1) - 2 * products
        return np.exp(-np.sqrt(np.maximum(squares, 0))) + products + 1

    def log_chance(self, Z: Array) -> Array:
        return log_ndtr(4 * (self._kernel(Z / self._reach) @ self._weights) - 1)


def _meaningful(f: Array) -> NDArray[np.bool_]:
    """False where a call failed, or gave one of the huge constants by which users say so."""
    valid = np.isfinite(f)
    levels, counts = np.unique(f[valid], return_counts=True)
    if len(levels) > 2 and f[0] < levels[-1]:
        jump = (levels[-1] - levels[0]) / (levels[-2] - levels[0])
        if jump > (1e3 if counts[-1] > 1 else 1e20):
            return valid & (f < levels[-1])
    return valid


def _in_units(values: Array, units: Array | float) -> Array:
    return (values / np.where(units > 0, units, 1.0)).clip(-1e30, 1e30)


def _evened(limits: Array) -> Array:
    """Constraints in units of their usual size, with the far larger values drawn in."""
    if not limits.size:
        return limits
    return np.arcsinh(_in_units(limits, 10 * np.median(np.abs(limits), axis=0)))


def _warps(f: Array, knees: Array) -> tuple[float, Array, Array]:
    """The median height, the heights on each scale, and the log of how much it stretches them."""
    halves = f / 2 - f.min() / 2
    above = np.sort(halves[halves > 0])
    unit = float(above[len(above) // 2]) if len(above) else 0.0
    logs = np.log1p(_in_units(halves, unit)[:, None] / knees)
    # The best point is at height 0 by definition, so it is no evidence for a low knee.
    stretches = -logs.sum(axis=0) * (1 - 1 / len(f)) - np.log1p(1 / knees) / 2
    return 2 * unit, logs * knees, stretches


def _log_improvement(gains: Array, deviations: Array) -> Array:
    z = (gains / deviations).clip(-1e6, 1e12)
    low, high = np.minimum(z, 0), np.maximum(z, 0)
    # Below zero the plain formula underflows, so the density is taken out as a factor.
    tail = np.maximum(PEAK + low / 2 * erfcx(-low / math.sqrt(2)), 1e-14)
    plain = high * ndtr(high) + PEAK * np.exp(-(high**2) / 2)
    return np.log(deviations) + np.where(z < 0, np.log(tail) - low**2 / 2, np.log(plain))
