"""A Gaussian process for each output, with its own relevant variables and scales.

Z holds a row of coordinates for each point. The kernel is the sum of a slope, squares, products
and a Matérn term, and the last three share one weight for each axis. Engineering outputs are often
products of powers, which logarithmic axes and a logarithmic scale of values make straight.
"""

import math

import numpy as np

from hybridplug_plugins._shared import Array, inverse_root
from hybridplug_plugins._thresholds import FrontFit
from hybridplug_plugins.refiners._trust.scales import bent, best_bends

SQUARES, PRODUCTS, CURVE, NOISE = range(4)


def matern(squares: Array) -> tuple[Array, Array]:
    """Matérn's 5/2 kernel at these squared distances, and its slope by them."""
    r = np.sqrt(np.maximum(squares, 0.0))
    decay = np.exp(-r)
    return (1 + r + squares / 3) * decay, (1 + r) * decay / -6


class OutputProcess:
    """It keeps what it has learnt from fit to fit, and climbs the likelihood by a step at each."""

    def __init__(self, dim: int, noisy: bool) -> None:
        sizes = (0.0, 0.0, 0.0, FrontFit.LOUD if noisy else FrontFit.QUIET)
        axes = np.full(dim, math.log(FrontFit.CURVINESS / dim))
        self._prior = np.concatenate([np.zeros(dim), axes, sizes])
        self._logs, self._dim = self._prior.copy(), dim
        self._strides = np.full(len(self._logs), FrontFit.STRIDES[0])
        self._signs = np.zeros(len(self._logs))

    def fit(self, Z: Array, y: Array, is_constraint: bool, steps: int) -> None:
        self.centre, self._level = Z.mean(axis=0), float(np.sort(y)[len(y) // 2])
        self.Z = Z = Z - self.centre
        self._unit = float(np.abs(y - self._level).max()) or abs(self._level) or 1.0
        y, zero = (y - self._level) / self._unit, -self._level / self._unit * is_constraint
        for step in range(max(steps, 1)):
            self.slopes, self.axes, self.sizes = np.split(np.exp(self._logs), [self._dim, -4])
            self.weighted = Z * self.axes
            self.lengths = (self.weighted * Z).sum(axis=1)
            K, terms = self._kernel(Z)
            K.flat[:: len(K) + 1] += self.sizes[NOISE] + 1e-13 * K.diagonal()
            self._root = inverse_root(K)
            if step % 3 == 0:
                search = FrontFit.LEAST_GAP, FrontFit.WARP_ROUNDS
                self._bend = best_bends(self._root[None], y[None], np.array([zero]), *search)
                warped = bent(y, self._bend)
            white = self._root @ warped
            self._variance = white @ white / len(y) + 1e-24
            self.alpha = self._root.T @ white
            if steps:
                self._climb(*terms)
        self.cost = len(y) / 2 * math.log(self._variance) - np.log(self._root.diagonal()).sum()
        """The negative log-likelihood."""
        self.cost += np.log1p(self._bend * y).sum()
        self.offset = -bent(np.array([zero]), self._bend).item()
        """Added to a constraint's warped values, it puts their limit at 0."""
        self.noise = math.sqrt(self._variance * self.sizes[NOISE])

    def _kernel(self, A: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        Z, sizes = self.Z, self.sizes
        T = A @ self.weighted.T
        curve, slope = matern((A * A @ self.axes)[:, None] + self.lengths - 2 * T)
        left = np.hstack([A * self.slopes, sizes[SQUARES] * (A * self.axes) ** 2])
        K = left @ np.hstack([Z, Z * Z]).T + sizes[PRODUCTS] * T * T + sizes[CURVE] * curve
        return K + FrontFit.LEVEL, (T, curve, slope)

    def _climb(self, T: Array, curve: Array, slope: Array) -> None:
        """Step against the gradient's signs, further while they stay the same."""
        Z, sizes, dim = self.Z, self.sizes, self._dim
        excess = self._root.T @ self._root - np.outer(self.alpha, self.alpha / self._variance)

        def forms(matrix: Array, columns: Array) -> Array:
            return ((matrix @ columns) * columns).sum(axis=0)

        squares = sizes[SQUARES] * self.axes**2 * forms(excess, Z * Z)
        products = sizes[PRODUCTS] * self.axes * forms(excess * T, Z)
        bends = sizes[CURVE] * excess * slope
        by_axes = squares + products + self.axes * (bends.sum(axis=1) @ Z**2 - forms(bends, Z))
        rest = sizes[CURVE:] * [np.vdot(excess, curve), excess.trace()]
        by_sizes = np.concatenate([[squares.sum(), products.sum()], rest]) / 2
        gradient = np.concatenate([self.slopes * forms(excess, Z) / 2, by_axes, by_sizes])
        away = self._logs - self._prior
        pull = away / FrontFit.SIZE_STD**2
        for part, std in ((slice(dim), FrontFit.SLOPE_STD), (slice(dim, -4), FrontFit.AXIS_STD)):
            mean = away[part].mean()
            pull[part] = (away[part] - mean) / std**2 + mean / dim / FrontFit.MEAN_STD**2
        signs = np.sign(np.nan_to_num(gradient) + pull)
        growth = np.where(signs == self._signs, 1.3, 0.5)
        self._strides = (self._strides * growth).clip(*FrontFit.STRIDES[1:])
        self._logs, self._signs = (self._logs - signs * self._strides).clip(-30, 9), signs

    def predict(self, Z: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation, on its own scale of values."""
        A, sizes = Z - self.centre, self.sizes
        K, own = self._kernel(A)[0], A * A * self.axes
        prior = A * A @ self.slopes + sizes[SQUARES] * (own * own).sum(axis=1) + FrontFit.LEVEL
        prior += sizes[PRODUCTS] * own.sum(axis=1) ** 2 + sizes[CURVE]
        left = np.maximum(prior - ((K @ self._root.T) ** 2).sum(axis=1), 1e-14 * prior)
        return K @ self.alpha + self.offset, np.sqrt(left * self._variance)

    def unwarped(self, z: Array) -> tuple[Array, Array]:
        """An objective's values in their own units, and their slopes by z."""
        if not (bend := self._bend.item()):
            return self._level + self._unit * z, self._unit + 0 * z
        growth = np.exp(np.minimum(bend * z, 30))
        return self._level + self._unit * (growth - 1) / bend, self._unit * growth


class Means:
    """The means of several processes at one point, with their slopes, all in one go."""

    def __init__(self, processes: list[OutputProcess]) -> None:
        def stacked(name: str) -> Array:
            return np.array([getattr(process, name) for process in processes])

        self._centres, self._axes, self._lengths = map(stacked, ("centre", "axes", "lengths"))
        self._weighted, Z, alpha, sizes = map(stacked, ("weighted", "Z", "alpha", "sizes"))
        self._levels = FrontFit.LEVEL * alpha.sum(axis=1) + stacked("offset")
        self._linear = stacked("slopes") * (alpha[:, None] @ Z)[:, 0]
        self._squares = sizes[:, [SQUARES]] * (alpha[:, None] @ self._weighted**2)[:, 0]
        self._products, self._curves = sizes[:, [PRODUCTS]] * alpha, sizes[:, [CURVE]] * alpha

    def at(self, Z: Array) -> tuple[Array, Array]:
        """Z has the point's coordinates for each process."""
        A = Z - self._centres
        T, own = (self._weighted @ A[:, :, None])[:, :, 0], A * self._axes
        curve, slope = matern((own * A).sum(axis=1)[:, None] + self._lengths - 2 * T)
        products, slope = self._products * T, self._curves * slope
        means = self._levels + ((self._linear + self._squares * A) * A).sum(axis=1)
        means += (products * T + self._curves * curve).sum(axis=1)
        higher = ((products - slope)[:, None] @ self._weighted)[:, 0]
        higher += self._squares * A + slope.sum(axis=1)[:, None] * own
        return means, self._linear + 2 * higher
