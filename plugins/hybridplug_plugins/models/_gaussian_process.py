"""A Gaussian process with a quadratic trend, which learns its own metric and scale of values."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import Fitting

_PRIOR_VARIANCE = np.square(Fitting.PRIOR_STD)
_SHORTEST, _LONGEST = np.array(Fitting.SHORTEST_STEPS), np.array(Fitting.LONGEST_STEPS)
_LOWEST, _HIGHEST = np.array(Fitting.LOWEST), np.array(Fitting.HIGHEST)


class Hyperparameters:
    """A metric of determinant 1, and the logs of the length scale, trend variance and noise.

    They climb the likelihood by a step at each fit, which costs far less than a search each time.
    """

    def __init__(self, dim: int, noisy: bool) -> None:
        self.inverse: Array = np.eye(dim)
        self.metric: Array = np.eye(dim)
        """Offsets times `metric` are coordinates in which all directions matter alike."""
        self._prior_mean = np.array(Fitting.PRIOR_MEAN_IF_NOISY if noisy else Fitting.PRIOR_MEAN)
        self.logs = self._prior_mean.copy()
        self._strides, self._signs = np.array(Fitting.LONGEST_STEPS) / 2, np.zeros(3)
        self._turn = 0.15
        self._heading: Array = np.zeros((dim, dim))

    def fit(
        self, offsets: Array, warps: Array, jacobians: Array, others: Array, steps: int
    ) -> "Posterior":
        for _ in range(steps):
            posterior = Posterior(self, offsets, warps, jacobians, others)
            self.climb(*posterior.gradients())
        return posterior

    def climb(self, by_logs: Array, by_metric: Array) -> None:
        """Step against the negative log-likelihood's gradients, further while they agree."""
        pulls = np.where(np.isnan(by_logs), 0.0, by_logs)
        signs = np.sign(pulls + (self.logs - self._prior_mean) / _PRIOR_VARIANCE)
        growth = np.where(signs == self._signs, 1.3, 0.5)
        self._strides = np.minimum(np.maximum(self._strides * growth, _SHORTEST), _LONGEST)
        self.logs = np.minimum(np.maximum(self.logs - signs * self._strides, _LOWEST), _HIGHEST)
        self._signs = signs
        self._reshape(by_metric + self._prior_gradient())

    def _prior_gradient(self) -> Array:
        squares = (self.metric**2).sum(axis=1)
        sizes = np.log(squares) / 2
        stretches = np.tanh((sizes - sizes.sum() / len(sizes)) / 2)
        pulls = Fitting.DIAGONAL_PRIOR + Fitting.ISOTROPIC_PRIOR * stretches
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
        if np.abs(metric).max() * np.abs(inverse).max() < Fitting.MOST_STRETCH:
            self.metric, self.inverse = metric, inverse


class Posterior:
    """A fit to values at offsets from a centre. `others`, the constraints, share its kernel.

    `warps` holds the objective on several scales, of which it takes the likeliest, and
    `jacobians` the logarithm of each scale's Jacobian.
    """

    def __init__(
        self, learnt: Hyperparameters, offsets: Array, warps: Array, jacobians: Array, others: Array
    ) -> None:
        count = len(offsets)
        self.metric, self.inverse = learnt.metric, learnt.inverse
        # Lengths count in units of the data's own reach, so that they hold as a region shrinks.
        self._reach = math.sqrt(((offsets @ self.metric) ** 2).sum() / count) or 1.0
        self._W, self._squares = self._placed(offsets)
        length, self._trend, self.noise = map(float, np.exp(learnt.logs))
        self._sharpness = 5 / length**2
        K, self._terms = self._kernel(self._W, self._squares, self._W, self._squares)
        self._root = _inverse_root(K, self.noise)

        squares = ((self._root @ (warps - warps.sum(axis=0) / count)) ** 2).sum(axis=0)
        self.warp = int((count / 2 * np.log(squares + 1e-300) - jacobians).argmin())
        self.values = np.column_stack([warps[:, self.warp], others])
        self._levels = self.values.sum(axis=0) / count
        whitened = self._root @ (self.values - self._levels)
        self._weights = self._root.T @ whitened
        self.sizes = np.sqrt((whitened**2).sum(axis=0) / count) + 1e-150
        self.noise_std = float(self.sizes[0]) * math.sqrt(self.noise)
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
        """Those of the negative log-likelihood, by the three logarithms and by the metric."""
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
