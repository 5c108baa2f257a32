"""Models of outputs around one point, which know how far they can be trusted.

Each is a Gaussian process whose kernel is a Taylor series with unknown terms. For offsets s and t
from the point, with T the sum of w_i² s_i t_i, it is

    slope * T + T² + T³ + T⁴

An output's own w, one for each axis, says how soon it bends along that axis. The series' remainder,
kinks and noise each add to the diagonal. Such a kernel uses calls at 1e-7 and at 0.3 from the
point together, which is how a search leaves them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hybridplug._problem.points import Array

# Rounding in the kernel's own arithmetic, as a share of its diagonal.
JITTER = 1e-11
# How far the logarithms of the w are expected to lie from their mean.
SPREAD = 1.5
MOST_STEPS = 40
# A change this many times steeper than most is a penalty value or a pole, and would spoil the fit.
WILD = 1e4


@dataclass(frozen=True)
class Shape:
    """The kernel's parameters as logarithms: each w, and then slope, kinks and noise."""

    logs: Array

    @property
    def w(self) -> Array:
        return np.exp(self.logs[:-3])

    def between(self, T: Array) -> Array:
        return T * (np.exp(self.logs[-3]) + T * (1 + T * (1 + T)))

    def rise(self, T: Array) -> Array:
        """The derivative of `between`."""
        return np.exp(self.logs[-3]) + T * (2 + T * (3 + 4 * T))

    def unexplained(self, squares: Array) -> Array:
        return squares**5 + np.exp(self.logs[-2]) * squares

    def covariance(self, T: Array) -> Array:
        """Of the changes from the point's own value, which has noise too."""
        noise = np.exp(self.logs[-1])
        K = self.between(T) + noise
        K.flat[:: len(K) + 1] += JITTER * K.diagonal() + self.unexplained(T.diagonal()) + noise
        return K


class LocalModel:
    """Of one output's change from its value at the point."""

    def __init__(self, S: Array, y: Array, shape: Shape) -> None:
        from scipy.linalg import solve_triangular

        self.shape, self._Z = shape, S * shape.w
        factor = np.linalg.cholesky(shape.covariance(self._Z @ self._Z.T))
        self._whiten = solve_triangular(factor, np.eye(len(y)), lower=True, check_finite=False)
        unit = np.abs(y).max() or 1.0  # the squares of very small or large values would be lost
        white = self._whiten @ (y / unit)
        self._weights = unit * (self._whiten.T @ white)
        variance = float(white @ white) / len(y)
        self._scatter = unit * variance**0.5
        self.cost = len(y) / 2 * np.log(variance + 1e-300) + np.log(factor.diagonal()).sum()

    @classmethod
    def fitted(cls, S: Array, y: Array, known: list[Shape], refine: bool = True) -> Self:
        """From the likeliest of the `known` shapes and of a few plain ones."""
        from scipy.optimize import minimize

        S, y = S[usable := tame(S, y)], y[usable]
        starts = [*known, *(_first_shapes(S) if refine or not known else ())]
        best = min((cls(S, y, shape) for shape in starts), key=lambda model: model.cost)
        if not (refine and y.any()):
            return best
        limits = [(-12.0, 12.0)] * S.shape[1] + [(-10.0, 20.0), (-40.0, 25.0), (-90.0, 25.0)]
        found = minimize(
            _cost_and_slope,
            best.shape.logs,
            (S, y / np.abs(y).max()),
            method="L-BFGS-B",
            jac=True,
            bounds=limits,
            options={"maxfun": MOST_STEPS, "ftol": 1e-4},
        )
        return cls(S, y, Shape(found.x))

    def at(self, S: Array) -> tuple[Array, Array]:
        """The change at each of these offsets, and its standard error."""
        shape, Z = self.shape, S * self.shape.w
        k, squares = shape.between(Z @ self._Z.T), (Z**2).sum(axis=1)
        left = shape.between(squares) - ((k @ self._whiten.T) ** 2).sum(axis=1)
        return k @ self._weights, self._scatter * np.sqrt(left.clip(0) + shape.unexplained(squares))

    @property
    def doubt(self) -> float:
        """The error of its slope at the point, as a share of that slope."""
        slope, errors = self.gradient(np.zeros(len(self.shape.w)))
        return float(np.linalg.norm(errors) / (np.linalg.norm(slope) + 1e-300))

    @property
    def roughness(self) -> float:
        """By how much calls differ from the model, however near they are."""
        return float(self._scatter * np.exp(self.shape.logs[-1] / 2))

    def gradient(self, s: Array) -> tuple[Array, Array]:
        """At one offset; and a matrix that turns standard normal draws into its errors."""
        shape, w = self.shape, self.shape.w
        z = s * w
        k = self._Z.T * shape.rise(self._Z @ z)
        square, white = z @ z, k @ self._whiten.T
        prior = shape.rise(square) * np.eye(len(z)) + _bend(square) * np.outer(z, z)
        sizes, axes = np.linalg.eigh(prior - white @ white.T)
        errors = axes * self._scatter * np.sqrt(sizes.clip(0) + np.exp(shape.logs[-2]))
        return w * (k @ self._weights), w[:, None] * errors

    def hessian(self, s: Array) -> Array:
        w = self.shape.w
        own = self._weights * _bend(self._Z @ (s * w))
        return (self._Z.T * own) @ self._Z * np.outer(w, w)


def _bend(T: Array) -> Array:
    """The second derivative of `Shape.between`."""
    return 2 + T * (6 + 12 * T)


def tame(S: Array, y: Array) -> NDArray[np.bool_]:
    """Which of the changes `y` at the offsets `S` are neither a penalty value nor a pole."""
    slopes = np.abs(y) / np.linalg.norm(S, axis=1).clip(1e-3)
    # A fixed penalty may be the value of most calls. It stands far above all the others.
    is_penalty = np.abs(y) > 0.99 * np.abs(y).max(initial=0)
    others = np.abs(y[~is_penalty]).max(initial=0)
    if is_penalty.sum() < 2 or not 0 < 100 * others < np.abs(y).max():
        is_penalty[:] = False
    usual = slopes[(slopes > 0) & ~is_penalty]
    return ~is_penalty & (slopes <= WILD * (np.quantile(usual, 0.7) if len(usual) else 1.0))


def _first_shapes(S: Array) -> list[Shape]:
    return [
        Shape(np.array([*[np.log(w)] * S.shape[1], slope, kinks, noise]))
        for w, slope in ((0.1, 0.0), (1.0, 0.0), (10.0, 0.0), (1.0, -8.0), (10.0, -8.0), (100, -4))
        for kinks, noise in ((-30, -45), (-30, -32), (-30, -20), (-30, -8), (-8, -30), (-2, -20))
    ]


def _cost_and_slope(logs: Array, S: Array, y: Array) -> tuple[float, Array]:
    """Minus the log likelihood, at the likeliest variance, with the prior on the w."""
    from scipy.linalg import cho_solve

    shape = Shape(logs)
    Z = S * shape.w
    squares = (T := Z @ Z.T).diagonal()
    try:
        factor = np.linalg.cholesky(shape.covariance(T))
    except np.linalg.LinAlgError:
        return 1e10, np.zeros(len(logs))
    inverse = cho_solve((factor, True), np.eye(len(y)), check_finite=False)
    weights = inverse @ y
    variance = max(float(y @ weights) / len(y), 1e-300)
    W = (inverse - np.outer(weights, weights / variance)) / 2
    slope, kinks, noise = np.exp(logs[-3:])
    by_T = W * shape.rise(T)
    by_T.flat[:: len(T) + 1] += W.diagonal() * (
        5 * squares**4 + kinks + JITTER * shape.rise(squares)
    )
    apart = logs[:-3] - logs[:-3].mean()
    cost = len(y) / 2 * np.log(variance) + np.log(factor.diagonal()).sum()
    others = [
        slope * ((W * T).sum() + JITTER * W.diagonal() @ squares),
        kinks * W.diagonal() @ squares,
        noise * (W.sum() + W.trace()),
    ]
    by_w = 2 * (Z * (by_T @ Z)).sum(axis=0) + apart / SPREAD**2
    return cost + apart @ apart / (2 * SPREAD**2), np.append(by_w, others)
