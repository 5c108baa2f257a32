"""A Gaussian process with a quadratic trend, which learns its own metric and scale of values."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from hybridplug_plugins.models._selection import Array

# For the logarithms of the kernel's length, the trend's weight and the noise's weight: their
# limits, the mean and deviation of their priors, and the least and most that a step moves them.
LOWEST, HIGHEST = np.array([-3.0, -6.0, -25.0]), np.array([3.0, 18.0, 8.0])
USUAL, USUAL_IF_NOISY = np.array([0.8, -1.0, -12.0]), np.array([0.8, 0.0, -3.0])
DOUBT = np.array([1.0, 4.0, 6.0])
SHORTEST, LONGEST = np.array([0.03, 0.1, 0.1]), np.array([0.4, 2.0, 2.0])
# How firmly the metric's prior holds that the variables act alone, and on like scales.
ALONE, ALIKE = 3.0, 3.0
MOST_STRETCH = 1e5


class Beliefs:
    """What one fit hands to the next: a metric of determinant 1, and three weights.

    They climb the likelihood by a step at each fit, which costs far less than a search each time.
    """

    def __init__(self, dim: int, noisy: bool) -> None:
        self.inverse: Array = np.eye(dim)
        self.metric: Array = np.eye(dim)
        """Offsets times `metric` are coordinates in which all directions matter alike."""
        self._usual = USUAL_IF_NOISY if noisy else USUAL
        self.logs = self._usual.copy()
        self._strides, self._signs = LONGEST / 2, np.zeros(3)
        self._turn = 0.15
        self._heading: Array = np.zeros((dim, dim))

    def climb(self, by_logs: Array, by_metric: Array) -> None:
        """Step against these gradients of the misfit, further while their direction holds."""
        signs = np.sign(np.nan_to_num(by_logs) + (self.logs - self._usual) / DOUBT**2)
        growth = np.where(signs == self._signs, 1.3, 0.5)
        self._strides, self._signs = (self._strides * growth).clip(SHORTEST, LONGEST), signs
        self.logs = (self.logs - signs * self._strides).clip(LOWEST, HIGHEST)
        self._reshape(by_metric + self._prior_gradient())

    def _prior_gradient(self) -> Array:
        squares = (self.metric**2).sum(axis=1)
        sizes = np.log(squares) / 2
        pulls = ALONE + ALIKE * np.tanh((sizes - sizes.sum() / len(sizes)) / 2)
        return (self.metric.T * (pulls / squares)) @ self.metric

    def _reshape(self, gradient: Array) -> None:
        dim = len(gradient)
        gradient.flat[:: dim + 1] -= gradient.trace() / dim
        if not 1e-9 < (size := math.sqrt((gradient**2).sum())) < math.inf:
            return
        agreement = float((gradient * self._heading).sum()) / size
        self._turn = min(max(self._turn * math.exp(0.5 * agreement), 0.02), 0.4)
        self._heading = gradient / size + 0.4 * self._heading
        self._heading /= math.sqrt((self._heading**2).sum())
        half_step = np.eye(dim) - self._turn / 2 * self._heading
        metric = self.metric @ half_step @ half_step
        metric /= math.exp(np.linalg.slogdet(metric)[1] / dim)
        inverse = np.linalg.inv(metric).astype(float)
        if np.abs(metric).max() * np.abs(inverse).max() < MOST_STRETCH:
            self.metric, self.inverse = metric, inverse


class Process:
    """A fit to values at offsets from a centre. `others`, the constraints, share its kernel.

    `warps` holds the objective on several scales, of which it takes the likeliest, and
    `stretches` the logarithm of how much each of those scales stretches the data.
    """

    def __init__(
        self, beliefs: Beliefs, offsets: Array, warps: Array, stretches: Array, others: Array
    ) -> None:
        count = len(offsets)
        self.metric, self.inverse = beliefs.metric, beliefs.inverse
        # Lengths count in units of the data's own reach, so that they hold as a region shrinks.
        self._reach = math.sqrt(((offsets @ self.metric) ** 2).sum() / count) or 1.0
        self._W, self._squares = self._placed(offsets)
        length, self._trend, self.noise = map(float, np.exp(beliefs.logs))
        self._sharpness = 5 / length**2
        K, self._terms = self._kernel(self._W, self._squares, self._W, self._squares)
        self._root = _inverse_root(K, self.noise)

        misfits = ((self._root @ (warps - warps.sum(axis=0) / count)) ** 2).sum(axis=0)
        self.warp = int((count / 2 * np.log(misfits + 1e-300) - stretches).argmin())
        self.values = np.column_stack([warps[:, self.warp], others])
        self._levels = self.values.sum(axis=0) / count
        whitened = self._root @ (self.values - self._levels)
        self._weights = self._root.T @ whitened
        self.sizes = np.sqrt((whitened**2).sum(axis=0) / count) + 1e-150
        self._pending: tuple[Array, Array, Array, Array] | None = None

    def _placed(self, offsets: Array) -> tuple[Array, Array]:
        Z = offsets @ self.metric / self._reach
        return Z, np.einsum("ij,ij->i", Z, Z)

    def _kernel(self, A: Array, a: Array, B: Array, b: Array) -> tuple[Array, tuple[Array, ...]]:
        """Matérn 5/2, plus any quadratic, plus a round bowl, which draws the metric to make one."""
        products = A @ B.T
        squares = np.maximum(a[:, None] + b - 2 * products, 0.0) * self._sharpness
        r = np.sqrt(squares)
        decay = np.exp(-r)
        slopes = (1 + r) * decay
        trend = products * (products + 1) + a[:, None] * b + 1
        return slopes + squares * decay / 3 + self._trend * trend + 1, (products, slopes, trend)

    def gradients(self) -> tuple[Array, Array]:
        """How the misfit changes with the three weights, and with the metric."""
        W, (products, slopes, trend) = self._W, self._terms
        pull = self._weights[:, 0] / self.sizes[0]
        excess = self._root.T @ self._root - pull[:, None] * pull
        bends = excess * slopes
        near = self._sharpness / 3 * (W.T @ bends @ W - (W.T * bends.sum(axis=1)) @ W)
        far = W.T @ (excess * (1 + 2 * products)) @ W + 2 * (W.T * (excess @ self._squares)) @ W
        by_metric = near + self._trend * far
        by_metric -= by_metric.trace() * (W.T @ W) / len(W)
        by_trend = self._trend * np.vdot(excess, trend) / 2
        return np.array([-near.trace(), by_trend, self.noise * excess.trace() / 2]), by_metric

    def smoothed(self) -> Array:
        """The objective at the data, without its noise."""
        return self.values[:, 0] - self.noise * self._weights[:, 0]

    def expect(self, offsets: Array) -> None:
        """Count on values at these points, which leaves less to learn near them."""
        P, squares = self._placed(offsets)
        known = self._kernel(P, squares, self._W, self._squares)[0] @ self._root.T
        prior = self._kernel(P, squares, P, squares)[0]
        floor = self.noise + 1e-12 * prior.diagonal().max()
        self._pending = P, squares, known, _inverse_root(prior - known @ known.T, floor)

    def predict(self, offsets: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of each column."""
        Z, squares = self._placed(offsets)
        K = self._kernel(Z, squares, self._W, self._squares)[0]
        known = K @ self._root.T
        prior = 2 + self._trend * (1 + squares + 2 * squares**2)
        variances = prior - np.einsum("ij,ij->i", known, known)
        if self._pending:
            P, their_squares, theirs, root = self._pending
            shared = self._kernel(Z, squares, P, their_squares)[0] - known @ theirs.T
            variances -= ((shared @ root.T) ** 2).sum(axis=1)
        deviations = np.sqrt(np.maximum(variances, 1e-16 * prior))
        return self._levels + K @ self._weights, deviations[:, None] * self.sizes

    def derivatives(self) -> tuple[Array, Array]:
        """The objective's gradient and Hessian at the centre, by the offsets times the metric."""
        W, weights, sharpness = self._W, self._weights[:, 0], self._sharpness
        r = np.sqrt(self._squares * sharpness)
        slopes = sharpness / 3 * (1 + r) * np.exp(-r)
        hessian = (W.T * (weights * (sharpness**2 / 3 * np.exp(-r) + 2 * self._trend))) @ W
        hessian.flat[:: len(hessian) + 1] += weights @ (2 * self._trend * self._squares - slopes)
        return (weights * (self._trend + slopes)) @ W / self._reach, hessian / self._reach**2


def _inverse_root(K: Array, noise: float) -> Array:
    """The inverse of the Cholesky factor, with as much jitter as rounding calls for."""
    jitter = noise + 1e-14 * np.abs(K.diagonal())
    while True:
        factor, failed = dpotrf(K + np.diag(jitter), lower=True, overwrite_a=True)
        if not failed:
            return dtrtri(factor, lower=True, overwrite_c=True)[0]
        jitter *= 30
        if not np.isfinite(jitter).all():
            raise np.linalg.LinAlgError("the kernel is not finite")
