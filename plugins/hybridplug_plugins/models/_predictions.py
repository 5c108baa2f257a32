"""What models of the nearby points expect of a new one."""

import math
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from hybridplug import Acquisition, PluginError, Points, Search, Surrogate
from hybridplug_plugins._shared import Array, Mask
from hybridplug_plugins._thresholds import Choosing, Fitting
from hybridplug_plugins.models._coding import Coding
from hybridplug_plugins.models._gaussian_process import Hyperparameters
from hybridplug_plugins.models.acquisitions import ExpectedImprovement
from hybridplug_plugins.models.surrogates import GaussianProcess

# Subtracted from a score, these rank a point behind all that are likely to count, or uncrowded.
UNLIKELY, CROWDED = 1e4, 1e13


class ColumnFits:
    """Any surrogate, with the few extras that the search takes from its own Gaussian process.

    There is one fit for the objective and one for each constraint, with all directions alike.
    """

    def __init__(self, surrogate: Surrogate, dim: int, rng: np.random.Generator) -> None:
        self._surrogate, self._rng = surrogate, rng
        self.metric = self.inverse = np.eye(dim)

    def fit(
        self, offsets: Array, warps: Array, jacobians: Array, others: Array, steps: int
    ) -> Self:
        # The surrogate sees numbers near 1, however small the region has become.
        self._reach = float(np.sqrt((offsets**2).mean())) or 1.0
        self.warp = int((len(warps) / 2 * np.log(warps.var(axis=0) + 1e-300) - jacobians).argmin())
        self.values = np.column_stack([warps[:, self.warp], others])
        self._predictors = [
            self._surrogate.fit(offsets / self._reach, column.copy(), self._rng)
            for column in self.values.T
        ]
        self._smoothed = self.predict(offsets)[0][:, 0]
        self.noise_std = float(np.sqrt(np.mean((self._smoothed - self.values[:, 0]) ** 2))) + 1e-12
        return self

    def predict(self, offsets: Array) -> tuple[Array, Array]:
        try:
            found = [predict(offsets / self._reach) for predict in self._predictors]
            table = np.array([[np.reshape(part, len(offsets)) for part in one] for one in found])
            means, stds = table.astype(float).transpose(1, 2, 0)
        except (TypeError, ValueError) as error:
            raise PluginError(
                f"{self._surrogate!r}.fit() must return a function that gives a mean and a "
                f"standard deviation for each row: {error}"
            ) from error
        if not np.isfinite(table).all():
            raise PluginError(f"{self._surrogate!r} predicted NaN or infinity.")
        return means, np.maximum(stds, 1e-12)

    def smoothed(self) -> Array:
        return self._smoothed

    def expect(self, offsets: Array) -> None:
        """Pending points teach it nothing. The search keeps new ones away from them anyway."""

    def derivatives(self) -> None:
        return None


Learner = Hyperparameters | ColumnFits


class Setting:
    """What a search's models are made of."""

    def __init__(self, search: Search, surrogate: Surrogate, acquisition: Acquisition) -> None:
        self.search, self.coding, self.acquisition = search, Coding(search), acquisition
        self._surrogate = surrogate

    def new_learner(self) -> Learner:
        """The Gaussian process carries what it learns from fit to fit, and shapes the region."""
        if type(self._surrogate).fit is GaussianProcess.fit:
            return Hyperparameters(self.coding.dim, self.search.noisy)
        return ColumnFits(self._surrogate, self.coding.dim, self.search.rng)


class Predictions:
    """Models of the objective, of each constraint and of failure, around the first point.

    `met` says which points count as feasible.
    """

    def __init__(
        self, setting: Setting, learner: Learner, points: Points, met: Mask, steps: int
    ) -> None:
        self.search, self.coding = search, coding = setting.search, setting.coding
        self._acquisition, X = setting.acquisition, search.centred(points.X)
        self.x, self._origin = X[0], coding.encode(X[:1])[0]
        self.offsets = self._offsets(X)
        self.valid = valid = _meaningful(points.f)
        self._knees = np.array(Fitting.KNEES_IF_NOISY if search.noisy else Fitting.KNEES)
        self._least = points.f[valid].min()
        self.unit, warps, jacobians = _warps(points.f[valid], self._knees)
        limits = _evened(np.hstack([points.G, points.H])[valid])
        self.model = learner.fit(self.offsets[valid], warps, jacobians, limits, steps)
        self._failures = None if valid.all() else _Failures(self.offsets @ self.model.metric, valid)
        self._pending = self.offsets[:0]
        self._feasible = met[0]
        smoothed = self.model.smoothed()
        noisy = search.noisy and self._feasible
        self._goal = float(smoothed[met[valid]].min() if noisy else smoothed[0])

    def _offsets(self, X: Array) -> Array:
        return self.coding.encode(X) - self._origin

    def distances(self, X: Array) -> Array:
        """How far snapped points lie from the centre, as a typical variable's move."""
        Z = self._offsets(X) @ self.model.metric
        return np.sqrt(np.einsum("ij,ij->i", Z, Z) / Z.shape[1])

    def smoothed(self) -> Array:
        """The objective at the valid points, without its noise."""
        knee = self._knees[self.model.warp]
        return self._least + self.unit * knee * np.expm1(self.model.smoothed() / knee)

    def hessian(self) -> Array | None:
        """A positive guess of the objective's Hessian at the centre, in the unit box."""
        if not (derivatives := self.model.derivatives()):
            return None
        curvatures, axes = np.linalg.eigh(derivatives[1])
        axes, sizes = self.coding.moves((self.model.metric @ axes).T), np.abs(curvatures)
        return self.unit * (axes.T * np.maximum(sizes, 0.02 * np.median(sizes))) @ axes

    def noise(self) -> float:
        """The standard deviation of the noise near the best value."""
        return self.unit * self.model.noise_std

    def rise(self, X: Array) -> float:
        """How much worse than the best these points typically are."""
        means = self.model.predict(self._offsets(X))[0][:, 0]
        return self.unit * float(np.median(means) - self._goal)

    def safest(self, X: Array) -> Array:
        """The point whose value is most surely low, or the first if the others may fail."""
        means, deviations = self.model.predict(self._offsets(X))
        return X[int(np.where(self._works(X, 0.9), (means + deviations)[:, 0], np.inf).argmin())]

    def most_telling(self, X: Array, rise: float) -> Array:
        """Those that are expected within this rise of the best, the least known first."""
        means, deviations = self.model.predict(self._offsets(X))
        kept = (self.unit * (means[:, 0] - self._goal) < rise) & self._works(X, 0.5)
        return X[kept][np.argsort(-deviations[kept, 0], kind="stable")]

    def _works(self, X: Array, chance: float) -> Mask:
        if not self._failures:
            return np.full(len(X), True)
        return self._failures.log_chance(self._offsets(X) @ self.model.metric) > math.log(chance)

    def expect(self, pending: Array) -> None:
        """Take the points under way to turn out as predicted."""
        offsets = self._offsets(pending)
        self.model.expect(offsets)
        self._pending = offsets @ self.model.metric
        means = self.model.predict(offsets)[0]
        counts = (means[:, 1:] <= 0).all(axis=1) & (self.search.n_eq == 0)
        counts &= self._works(pending, 0.5)
        self._goal = min(self._goal, means[counts, 0].min(initial=math.inf))

    def scores(self, X: Array, acquisition: Acquisition | None = None) -> Array:
        """The acquisition, marked down by the chance that a point fails or breaks a constraint."""
        offsets, acquisition = self._offsets(X), acquisition or self._acquisition
        means, deviations = self.model.predict(offsets)
        scores = np.zeros(len(X))
        if self._feasible:
            own = acquisition.score(means[:, 0].copy(), deviations[:, 0].copy(), self._goal)
            if np.shape(own) != scores.shape or np.isnan(own).any():
                raise PluginError(f"{acquisition!r}.score() must give a number for each point.")
            scores += own
        logarithmic = acquisition.logarithmic or not self._feasible
        log_chance = scores if logarithmic else np.zeros(len(X))
        if self.search.noisy and logarithmic:
            # A call teaches little where the model is already surer than the noise.
            shares = (deviations[:, 0] / self.model.noise_std) ** 2
            log_chance += np.log(1 - 1 / np.sqrt(1 + shares) + 1e-300)
        if means.shape[1] > 1:
            log_chance += self._log_chance(means[:, 1:], deviations[:, 1:])
        if self._failures:
            log_chance += self._failures.log_chance(offsets @ self.model.metric)
        if not logarithmic:
            # Scores of unknown scale cannot be weighed against a chance, so likely points go first.
            likely = log_chance > math.log(0.5)
            scores = np.where(likely, np.arcsinh(scores.clip(-1e300, 1e300)), log_chance - UNLIKELY)
        if len(self._pending):
            scores -= CROWDED * self._crowds(offsets @ self.model.metric)
        return scores

    def expected_gain(self, x: Array, score: float) -> float:
        """In the objective's units, whichever acquisition gave the point this score."""
        if self._acquisition != ExpectedImprovement():
            score = self.scores(x[None], ExpectedImprovement())[0]
        return self.unit * float(np.exp(score))

    def _crowds(self, Z: Array) -> Mask:
        """A model that is too sure of itself would put a whole batch on one spot."""
        squares = (self._pending**2).sum(axis=1)
        apart = (Z**2).sum(axis=1)[:, None] + squares - 2 * Z @ self._pending.T
        return (apart < Choosing.APART**2 * squares).any(axis=1)

    def equalities(self, X: Array) -> Array:
        """What the models expect of the equality constraints."""
        return self.model.predict(self._offsets(X))[0][:, 1 + self.search.n_ieq :]

    def _log_chance(self, means: Array, deviations: Array) -> Array:
        """Of meeting the constraints, or of halving what the centre misses them by."""
        here, n_ieq = self.model.values[0, 1:], self.search.n_ieq
        room = np.append(np.maximum(here[:n_ieq], 0), np.abs(here[n_ieq:])) / 2
        if self._feasible:
            # The candidates lie on the equalities, as far as the models know.
            room[n_ieq:] = np.inf
        misses = np.hstack([means[:, :n_ieq], np.abs(means[:, n_ieq:])])
        return log_ndtr(((room - misses) / deviations).clip(-1e8, 1e8)).sum(axis=1)


class _Failures:
    """Where calls fail, as a surface through +1 at the valid points and -1 at the others."""

    def __init__(self, Z: Array, valid: Mask) -> None:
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


def _meaningful(f: Array) -> Mask:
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
    """The median height, the heights on each scale, and the logarithm of its Jacobian."""
    halves = f / 2 - f.min() / 2
    above = np.sort(halves[halves > 0])
    unit = float(above[len(above) // 2]) if len(above) else 0.0
    logs = np.log1p(_in_units(halves, unit)[:, None] / knees)
    # The best point is at height 0 by definition, so it is no evidence for a low knee.
    jacobians = -logs.sum(axis=0) * (1 - 1 / len(f)) - np.log1p(1 / knees) / 2
    return 2 * unit, logs * knees, jacobians
