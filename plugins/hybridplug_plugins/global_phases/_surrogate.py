"""A linear-quadratic model that ranks a generation, after Hansen's lq-CMA-ES (GECCO 2019)."""

import math

import numpy as np

from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import MostVariables
from hybridplug_plugins.global_phases._gaussian import Gaussian


def rank_agreement(a: Array, b: Array) -> float:
    """Kendall's tau-b."""
    with np.errstate(over="ignore"):
        first, second = np.sign(a[:, None] - a).ravel(), np.sign(b[:, None] - b).ravel()
    return float(first @ second) / max(1.0, math.sqrt((first @ first) * (second @ second)))


class Quadratic:
    """Fitted to the latest points, in the distribution's own coordinates; the best weigh most."""

    def __init__(self, gaussian: Gaussian) -> None:
        self.gaussian, dim = gaussian, gaussian.dim
        self.pairs = np.triu_indices(dim, 1) if dim <= MostVariables.FULL_QUADRATIC else None
        self.sizes = [dim + 1, 2 * dim + 1]
        if self.pairs:
            self.sizes.append((dim + 1) * (dim + 2) // 2)
        self.capacity = max(gaussian.size, 2 * self.sizes[-1], 15)
        self.X, self.f = np.empty((0, dim)), np.empty(0)
        self.coefficients = np.empty(0)
        self.usable: bool | None = None

    def add(self, X: Array, f: Array) -> None:
        """Take in points, the most promising first; those are forgotten last."""
        valid, self.usable = np.isfinite(f), None
        self.X = np.vstack([self.X, X[valid][::-1]])[-self.capacity :]
        self.f = np.append(self.f, f[valid][::-1])[-self.capacity :]

    def fit(self) -> bool:
        """Fit the richest model that the data allow; False if there is none."""
        if self.usable is None:
            self.usable = self._fit()
        return self.usable

    def _fit(self) -> bool:
        from scipy.linalg.lapack import dposv

        count = len(self.f)
        if not (sizes := [size for size in self.sizes if count > 1.1 * size]):
            return False
        kept = self.f.argsort(kind="stable")[: max(int(0.75 * count), int(1.1 * sizes[-1]) + 1)]
        heights = self.f[kept] - self.f[kept[0]]
        if not 0 < heights[-1] < math.inf:
            return False
        self.centre = self.gaussian.mean
        self.whiten = self.gaussian.inverse_root / self.gaussian.sigma
        weights = 20 - np.arange(len(kept)) * (19 / len(kept))
        terms = self._terms(self.X[kept], sizes[-1]) * weights[:, None]
        normal = terms.T @ terms
        normal.flat[:: len(normal) + 1] *= 1 + 1e-11
        _, self.coefficients, failed = dposv(normal, (heights / heights[-1] * weights) @ terms)
        return not failed and bool(np.isfinite(self.coefficients).all())

    def predict(self, X: Array) -> Array:
        """Values on a scale of the model's own, good for ranking only."""
        return self._terms(X, len(self.coefficients)) @ self.coefficients

    def agreement(self, count: int) -> float:
        """How well the model ranks the latest `count` points."""
        return rank_agreement(self.predict(self.X[-count:]), self.f[-count:])

    def optimum(self) -> Array | None:
        """The model's least point, or a step downhill if it has none."""
        from scipy.linalg.lapack import dposv

        dim = self.gaussian.dim
        slope, rest = self.coefficients[1 : dim + 1], self.coefficients[dim + 1 :]
        if not len(rest):
            return None
        half = np.diag(rest[:dim])
        if len(rest) > dim:
            half[self.pairs] = rest[dim:]
        _, step, not_convex = dposv(half + half.T, -slope)
        if not_convex:
            step = -slope * math.sqrt(dim) / (np.linalg.norm(slope) + 1e-300)
        if not np.abs(step).max() < 1e30:
            return None
        return self.centre + self.gaussian.sigma * self.gaussian.root @ step

    def _terms(self, X: Array, size: int) -> Array:
        Z = (X - self.centre) @ self.whiten
        dim = Z.shape[1]
        terms = np.ones((len(Z), size))
        terms[:, 1 : dim + 1] = Z
        if size > dim + 1:
            terms[:, dim + 1 : 2 * dim + 1] = Z * Z
        if self.pairs and size > 2 * dim + 1:
            terms[:, 2 * dim + 1 :] = Z[:, self.pairs[0]] * Z[:, self.pairs[1]]
        return terms
