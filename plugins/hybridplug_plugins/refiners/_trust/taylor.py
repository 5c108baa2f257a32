"""Taylor polynomials fitted to scattered points, which know how far they can be trusted.

Each output is a slope plus terms of second and third order, all with Gaussian priors. What the
polynomial leaves out grows with the distance, so far points count for less than near ones. The size
of each kind of term, the weight of each axis and the noise are learnt from fit to fit, by MacKay's
fixed-point rule for the marginal likelihood.

Arrays begin with an axis of groups. The outputs of a group share a prior and coordinates.
"""

import copy

import numpy as np

from hybridplug_plugins._shared import Array, Indices, inverse_root
from hybridplug_plugins._thresholds import MostVariables, TaylorFit
from hybridplug_plugins.refiners._trust.scales import bent, best_bends

# The terms beyond the slope, as columns of `Prior.sizes`.
SQUARES, PRODUCTS, CUBES, ROUGH, REST, NOISE = range(6)


class Prior:
    """What has been learnt about the shape of each group of outputs."""

    def __init__(self, groups: int, dim: int, noisy: bool) -> None:
        self.slopes = np.ones((groups, dim))
        """The expected square of each slope."""
        self.axes = np.ones((groups, dim))
        """How much each axis takes part in the higher terms; 1 on average."""
        self.sizes = np.zeros((groups, 6))
        self.units = np.ones(groups)
        self.noise_evidence = np.zeros(groups)
        """The number of points' worth of misfit that is put down to noise."""
        self._fits = 0
        self._noise_share = TaylorFit.NOISY if noisy else TaylorFit.QUIET

    def fit(self, S: Array, Y: Array, zeros: Array | None, rounds: int, noisy: bool) -> "Taylor":
        """A model of changes Y (group, point, output) at offsets S. It also learns from them.

        With `zeros`, the one output of each group gets a scale of its own: see `best_bends`.
        """
        squares = (S**2).sum(axis=2)
        near = np.sort(squares, axis=1)[:, min(S.shape[1:]) // 2]
        units = np.ldexp(1.0, np.frexp(np.abs(Y).max(axis=(1, 2)))[1])
        Y = Y / units[:, None, None]
        rises = (Y**2).sum(axis=2) / squares
        if self.sizes.any():
            change = np.clip(self.units / units, 1e-20, 1e20)[:, None] ** 2
            self.slopes, self.sizes = self.slopes * change, self.sizes * change
            # A slope that is expected to be tiny is fitted as tinier still, and never recovers.
            gentlest = rises.min(axis=1, keepdims=True)
            self.slopes = np.maximum(self.slopes, TaylorFit.LEAST_SLOPE**2 * gentlest)
            if S.shape[2] > MostVariables.FEW:
                # Steps span only some directions, and the slopes of the others must stay in doubt.
                usual = np.sort(rises, axis=1)[:, : 3 * rises.shape[1] // 4].mean(axis=1)
                self.slopes = np.maximum(self.slopes, usual[:, None] * self.axes)
        else:
            self.slopes = self.slopes * (rises.mean(axis=1, keepdims=True) + 1e-26)
            self.sizes = self._first_sizes(near)
            rounds += 1
        self.units = units
        # Noise must not become the excuse for a misfit that is larger than the nearest changes.
        nearest = squares[0].argsort(kind="stable")[: S.shape[2] // 2 + 2]
        changes = np.median((Y[:, nearest] ** 2).sum(axis=2), axis=1)
        loudest = TaylorFit.LOUDEST**2 * changes + 1e-18 * self._first_sizes(near)[:, NOISE]
        self._fits += 1
        costly = S.shape[2] > MostVariables.FEW and S.size * S.shape[1] > TaylorFit.COSTLY
        learns = not costly or self._fits < TaylorFit.FIRST_FITS
        learns = learns or self._fits % TaylorFit.LEARN_EVERY == 0
        for _ in range(rounds):
            self.sizes[:, NOISE] = np.minimum(self.sizes[:, NOISE], np.inf if noisy else loudest)
            model = Taylor(self, S, Y, None if zeros is None else zeros / units)
            if learns:
                self._learn(model, S, near)
        return model

    def _first_sizes(self, near: Array) -> Array:
        powers = [
            0.25 / TaylorFit.BEND**2,
            0.25 / TaylorFit.BEND**2,
            0.1 / TaylorFit.BEND**4,
            TaylorFit.ROUGHNESS / TaylorFit.BEND**2,
            0.05 / TaylorFit.BEND**6,
        ]
        shares = np.column_stack([np.tile(powers, (len(near), 1)), self._noise_share**2 * near])
        return self.slopes.mean(axis=1, keepdims=True) * shares

    def _learn(self, model: "Taylor", S: Array, near: Array) -> None:
        T, sizes = model.T, self.sizes
        squares = (model.gradient**2).sum(axis=2) / self.units[:, None] ** 2 + 1e-26
        self.slopes = squares + 0.1 * squares.mean(axis=1, keepdims=True)

        # For each term: how much of the data it explains, and how much it was expected to.
        inverse = model.root.swapaxes(1, 2) @ model.root
        both = np.stack(
            [model.alpha @ model.alpha.swapaxes(1, 2) / model.excess[:, None, None], inverse]
        )
        by_axis = sizes[:, :1] * self.axes**2 * ((both @ S**2) * S**2).sum(axis=2)
        diagonal = np.einsum("kgii->kgi", both)
        own = np.einsum("gii->gi", T) ** 2
        rough, rest = (diagonal * own).sum(axis=2), (diagonal * own**2).sum(axis=2)
        noise = diagonal.sum(axis=2) + both.sum(axis=(2, 3))
        both *= T
        products = self.axes * ((both @ S) * S).sum(axis=2) * sizes[:, PRODUCTS, None]
        both *= T
        cubes = self.axes * ((both @ S) * S).sum(axis=2) * sizes[:, CUBES, None]
        terms = [part.sum(axis=2) for part in (by_axis, products, cubes)]
        evidence = np.stack([*terms, rough, rest, noise], axis=2)
        evidence[:, :, ROUGH:] *= sizes[:, ROUGH:]
        by_axis += products + 1.5 * cubes

        first = self._first_sizes(near)
        sizes = _updated(sizes * model.excess[:, None], evidence, first, TaylorFit.SIZE_BELIEF, 5.0)
        self.sizes = np.clip(sizes, 1e-16 * first, 1e30 * first)
        self.noise_evidence = evidence[:, :, NOISE].min(axis=0)
        # The sizes have already answered for what all axes have in common.
        common = np.maximum(by_axis.sum(axis=2, keepdims=True), 1e-12)
        by_axis[0] *= common[1] / common[0]
        first = _mean_one(np.sqrt(_mean_one(squares)) + TaylorFit.LEAST_AXIS)
        axes = _updated(self.axes, by_axis, first, TaylorFit.AXIS_BELIEF, 2.0)
        self.axes = _mean_one(np.maximum(_mean_one(axes), 1e-8))


def _updated(values: Array, evidence: Array, first: Array, belief: float, most: float) -> Array:
    found, expected = np.maximum(evidence, 1e-12)
    weight = np.maximum(found, expected)
    pulls = weight * np.log(found / expected) + belief * np.log(first / values)
    return values * np.exp(np.clip(pulls / (weight + belief), -most, most))


def _mean_one(rows: Array) -> Array:
    return rows / rows.mean(axis=1, keepdims=True)


class Taylor:
    """The change of every output, as a function of each group's offset from the centre."""

    def __init__(self, prior: Prior, S: Array, Y: Array, zeros: Array | None) -> None:
        self.units, self.sizes, self.axes = prior.units, prior.sizes, prior.axes
        self._slopes = TaylorFit.SLOPE_VARIANCE * prior.slopes
        sizes = self.sizes.T[:, :, None, None]
        self._weighted = S * self.axes[:, None]
        self._linear = S * self._slopes[:, None]
        self._squares = sizes[SQUARES] * self._weighted**2
        T = self.T = self._weighted @ S.swapaxes(1, 2)
        K = np.dstack([self._linear, self._squares]) @ np.dstack([S, S**2]).swapaxes(1, 2)
        # The noise of the centre's value is in every change.
        K += (sizes[PRODUCTS] + sizes[CUBES] * T) * T * T + sizes[NOISE]
        diagonal = np.einsum("gii->gi", K)
        own = np.einsum("gii->gi", T) ** 2
        diagonal += (sizes[ROUGH, :, 0] + sizes[REST, :, 0] * own) * own + sizes[NOISE, :, 0]
        diagonal *= 1 + TaylorFit.JITTER
        self.root = np.stack([inverse_root(one) for one in K])

        count = S.shape[1]
        bends = np.zeros(len(S)) if zeros is None else best_bends(self.root, Y[:, :, 0], zeros)
        self.bends = bends / self.units
        """The scale on which each group is modelled: see `bent`."""
        white = self.root @ (Y if zeros is None else bent(Y, bends[:, None, None]))
        misfit = (white**2).sum(axis=(1, 2)) / count + 1e-30
        self.excess = misfit / np.clip(misfit, 0.01, 3.0)
        """By how much the prior's variances are clearly too small or too large."""
        log_det_of_root = np.log(np.einsum("gii->gi", self.root)).sum(axis=1)
        self.negative_log_likelihood = count / 2 * np.log(misfit) - log_det_of_root
        self.negative_log_likelihood += np.log1p(bends[:, None] * Y[:, :, 0]).sum(axis=1)

        self.alpha = self.root.swapaxes(1, 2) @ white
        self._weights = self.alpha * self.units[:, None, None]
        self.gradient = self._linear.swapaxes(1, 2) @ self._weights
        """(group, axis, output)"""
        self._curvature = self._squares.swapaxes(1, 2) @ self._weights
        self.shift = self.sizes[:, NOISE, None] * self._weights.sum(axis=1)
        """What it takes to free the centre's own value of noise."""
        shown = prior.noise_evidence > 1
        self.noise = np.sqrt(self.sizes[:, NOISE] * self.excess) * self.units * shown
        """The standard deviation of each group's noise; 0 until the points show some."""

    def only(self, groups: Indices) -> "Taylor":
        chosen = copy.copy(self)
        vars(chosen).update({name: array[groups] for name, array in vars(self).items()})
        return chosen

    def values(self, s: Array) -> Array:
        s, sizes = s[:, None], self.sizes.T[:, :, None, None]
        t = s @ self._weighted.swapaxes(1, 2)
        kernel = (sizes[PRODUCTS] + sizes[CUBES] * t) * t * t
        return (s @ self.gradient + (s * s) @ self._curvature + kernel @ self._weights).ravel()

    def slopes(self, s: Array) -> Array:
        """(group, axis, output)"""
        s = s[:, :, None]
        t = self._weighted @ s
        rate = 2 * self.sizes[:, PRODUCTS, None, None] + 3 * self.sizes[:, CUBES, None, None] * t
        higher = (self._weighted * (rate * t)).swapaxes(1, 2) @ self._weights
        return self.gradient + 2 * s * self._curvature + higher

    def hessian(self) -> Array:
        """At the centre, of the first output."""
        W, weights = self._weighted[0], self.sizes[0, PRODUCTS] * self._weights[0, :, 0]
        return 2 * (W.T * weights) @ W + 2 * np.diag(self._curvature[0, :, 0])

    def standard_error(self, offsets: Array) -> Array:
        """The standard error of each group's change, for offsets as (group, offset, axis)."""
        s, sizes = offsets.swapaxes(1, 2), self.sizes.T[:, :, None, None]
        t = self._weighted @ s
        cross = self._linear @ s + self._squares @ s**2
        cross += (sizes[PRODUCTS] + sizes[CUBES] * t) * t * t
        own = self.axes[:, None] @ s**2
        whole = self._slopes[:, None] @ s**2 + sizes[SQUARES] * (self.axes[:, None] ** 2 @ s**4)
        higher = sizes[PRODUCTS] + sizes[ROUGH] + (sizes[CUBES] + sizes[REST] * own) * own
        prior = (whole + higher * own * own)[:, 0]
        left = np.maximum(prior - ((self.root @ cross) ** 2).sum(axis=1), TaylorFit.JITTER * prior)
        return np.sqrt(left * self.excess[:, None]) * self.units[:, None]
