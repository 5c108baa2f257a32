"""How far the true ground may lie from the layers found.

A trace shows only contrasts, so whatever the layers miss above a place is missing from its
impedance too. The truth is taken to be the layers, with other contrasts and times, plus

- small steps everywhere, which add up to a random walk,
- beds, whose steps undo each other, and
- perhaps a gradient, which reflects almost nothing and is mostly a rise, since ground compacts.

Water has none of these. For each roughness, with a gradient and without, they have a Gaussian
prior. The traces, the background and the bounds narrow it to first order, and say how likely that
kind of ground is. The drift is drawn from the mixture of these Gaussians.
"""

from __future__ import annotations

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_solve, cholesky, solve_triangular
from scipy.special import softmax

from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.density import is_water
from hybridplug_problems.fwi._shot.sensitivity import Sensitivity

# All sizes are of log impedance, and were set on Marmousi2, a well log and made-up ground.
# Roughness is how far the random walk goes in a second. Each doubling away from the usual one is
# four times less likely.
_USUAL_ROUGHNESS = 0.3
_ROUGHNESSES = _USUAL_ROUGHNESS * 2.0 ** np.arange(-6, 2)
# Beds are this many seconds thick, and their steps are this many times those of the walk.
_BED_SECONDS, _BED_STEPS = 0.05, 1.5
# Beds too thin for the grid scatter by this many times the walk's step in one cell.
_THIN_BEDS = 2.0
# The rise in a second: its mean, and the spreads of what all layers share and of what each adds.
_MEAN_GRADIENT, _SHARED_GRADIENT, _OWN_GRADIENT = 0.25, 0.25, 0.2
# A contrast that the traces do not insist on may be false. Its prior is centred on none, and its
# spread is this much plus this share of the contrast found.
_LEAST_CONTRAST, _CONTRAST_SHARE = 0.03, 0.6
# The layers were chosen to fit and their residual passes for noise, which hides signs of roughness
# and gradients. So only this share of the log evidence counts.
_TRUST = 1 / 3
# Ground that is rougher than this has a gradient at these odds. Quiet ground seldom has one: the
# band allows for it at even odds, but `chance_over` only at the last.
_QUIET, _ROUGH_GRADIENT, _QUIET_GRADIENT = 0.05, 3.0, 0.1
_DRAWS = 600


class _Posterior(NamedTuple):
    """A Gaussian over the weights of the prior's columns, for one kind of ground."""

    mean: Array
    factor: Array
    """The lower Cholesky factor of its precision."""
    evidence: float


class Drift:
    """Draws of the true log impedance less that of the layers."""

    def __init__(self, seen: Sensitivity) -> None:
        self._seen, count = seen, seen.tops.size
        wet = np.cumprod([is_water(velocity) for velocity in seen.layers.velocities]).sum()
        self._sea_floor = float(np.r_[seen.tops, np.inf][wet])
        self._contrasts = np.diff(np.log(seen.layers.impedances))
        self._rows, self._values = _knowledge(seen)
        ramp = np.where(seen.grid > self._sea_floor, seen.cell, 0.0)
        spreads = _LEAST_CONTRAST + _CONTRAST_SHARE * np.abs(self._contrasts)
        of_layers = np.r_[np.full(count - 1, seen.problem.survey.period), 1, spreads]
        # Each column is one independent way in which the ground may differ.
        prior = block_diag(np.diag(of_layers), _ground(seen, ramp))
        whitened = self._rows @ prior
        gram = whitened.T @ whitened

        # Ground softens in sharp steps, which the layers catch, and recovers in ones too small.
        fall = max(0, -self._contrasts[wet:][seen.tops[wet + 1 :] < seen.heard].sum())
        rise = ramp * (_MEAN_GRADIENT + fall / max(ramp.sum(), seen.cell))
        kinds, chances = [], []
        for roughness, graded in product(_ROUGHNESSES, (False, True)):
            sizes = np.r_[np.ones(of_layers.size), [graded] * (count + 1), [roughness] * ramp.size]
            centre = np.r_[np.zeros(count), -self._contrasts, graded * rise]
            values = self._values - self._rows @ centre
            posterior = _posterior(whitened * sizes, gram * sizes * sizes[:, None], values)
            kinds.append((roughness, graded, centre, sizes, posterior))
            unusual = abs(math.log(roughness / _USUAL_ROUGHNESS))
            odds = _ROUGH_GRADIENT if graded and roughness > _QUIET else 1
            chances.append(_TRUST * posterior.evidence - 2 * unusual + math.log(odds))

        self._rng, changes = np.random.default_rng(0), []
        draws = np.diff(np.round(_DRAWS * softmax(chances).cumsum()), prepend=0).astype(int)
        for many, (_, _, centre, sizes, posterior) in zip(draws, kinds, strict=True):
            normal = self._rng.normal(size=(sizes.size, many))
            spread = solve_triangular(posterior.factor, normal, lower=True, trans="T").T
            changes.append(centre + (posterior.mean + spread) * sizes @ prior.T)
        self._changes = np.vstack(changes)
        self._roughness = np.repeat([kind[0] for kind in kinds], draws)
        self._graded = np.repeat([kind[1] for kind in kinds], draws)

    def _at(self, twt: Array) -> Array:
        """A row for each draw."""
        seen, count = self._seen, self._seen.tops.size
        delays, top, steps, gridded = np.split(self._changes, [count - 1, count, 2 * count - 1], 1)
        drift = top + gridded @ np.clip((twt - seen.grid[:, None]) / seen.cell + 0.5, 0, 1)
        for n, (time, contrast) in enumerate(zip(seen.tops[1:], self._contrasts, strict=True)):
            drift += (contrast + steps[:, [n]]) * (twt >= time + delays[:, [n]])
            drift -= contrast * (twt >= time)
        return drift

    def band(self, twt: Array) -> Array:
        """The 5% and 95% points, with beds too thin for the grid. It always holds the layers."""
        thin = _THIN_BEDS * math.sqrt(self._seen.cell) * self._roughness
        beds = np.outer(thin * self._rng.normal(size=thin.size), twt > self._sea_floor)
        low, high = np.quantile(self._at(twt) + beds, [0.05, 0.95], axis=0)
        return np.clip([np.minimum(low, 0), np.maximum(high, 0)], -3, 3)

    def chance_over(self, size: float, twt: Array) -> float:
        """That the layers are off by more than `size`, on average over these times."""
        weights = np.where(self._graded & (self._roughness < _QUIET), _QUIET_GRADIENT, 1)
        return float(np.average(np.abs(self._at(twt)).mean(axis=1) > size, weights=weights))

    def errors(self) -> tuple[Array, Array]:
        """The standard errors of the log velocities and depths, if the ground is just layers."""
        seen, count = self._seen, self._seen.tops.size
        spreads = np.r_[np.full(count - 1, seen.heard / 2), np.ones(count)]
        _, sizes, turn = np.linalg.svd(self._rows[:, : spreads.size] * spreads, full_matrices=False)
        root = spreads[:, None] * turn.T / np.sqrt(1 + sizes**2)
        velocities = seen.power * root[count - 1 :].cumsum(axis=0)
        depths = seen.deepening[:, : spreads.size] @ root
        return np.linalg.norm(velocities, axis=1), np.linalg.norm(depths, axis=1)


def _knowledge(seen: Sensitivity) -> tuple[Array, Array]:
    """Rows and values such that rows @ change = values, each to within a standard error of 1."""
    layers, ranges, count = seen.layers, seen.problem.ranges, seen.tops.size
    # A layer's bounds hold its mean velocity, which a step within it moves only in part.
    bases = np.r_[seen.tops[1:], max(seen.heard, seen.tops[-1])][:, None]
    within = np.clip((bases - seen.grid) / (bases - seen.tops[:, None] + 1e-12), 0, 1)
    faster = seen.power * np.hstack([np.zeros((count, count - 1)), np.tri(count), within])
    low, high = np.log(ranges.velocities.T)
    # A range that several layers share is only one piece of knowledge.
    sharing = (ranges.velocities[:, None] == ranges.velocities).all(axis=2).sum(axis=1)
    width = (high - low) / 2 * np.sqrt(sharing) + 1e-4
    leeway = np.ptp(ranges.interfaces, axis=1) / 2 + 1e-4 * layers.velocities[0] * seen.heard
    known = [
        (seen.traces, seen.white(seen.residuals)),
        (faster / width[:, None], ((low + high) / 2 - np.log(layers.velocities)) / width),
        (seen.deepening / leeway[:, None], np.zeros(count - 1)),
    ]
    if seen.departures.size:
        # A background errs in each stretch, by no less than it is seen to, and also as a whole.
        each = max(1.0, float(np.mean(seen.departures**2)))
        weights = np.linalg.inv(cholesky(each * np.eye(seen.departures.size) + 1, lower=True))
        known.append((weights @ seen.departing, -weights @ seen.departures))
    return np.vstack([rows for rows, _ in known]), np.concatenate([values for _, values in known])


def _ground(seen: Sensitivity, ramp: Array) -> Array:
    """Columns of steps on the grid: the gradients, then walk and beds of roughness 1."""
    inside = np.searchsorted(seen.tops, seen.grid)[:, None] - 1 == np.arange(seen.tops.size)
    gradients = np.column_stack([np.full(ramp.size, _SHARED_GRADIENT), _OWN_GRADIENT * inside])
    alike = np.exp(-np.abs(seen.grid[:, None] - seen.grid) / _BED_SECONDS)
    beds = np.diff(np.diff(alike * _BED_SECONDS / 2, axis=0, prepend=0), axis=1, prepend=0)
    rough = cholesky(seen.cell * np.eye(ramp.size) + _BED_STEPS**2 * beds, lower=True)
    return np.hstack([ramp[:, None] * gradients, (ramp > 0)[:, None] * rough])


def _posterior(rows: Array, gram: Array, values: Array) -> _Posterior:
    # The second term keeps rounding from swamping the first where the data have no noise.
    factor = cholesky(gram + np.diag(1 + 1e-12 * np.diag(gram)), lower=True)
    mean = cho_solve((factor, True), values @ rows)
    rest = values - rows @ mean
    evidence = -(rest @ rest + mean @ mean) / 2 - np.log(np.diag(factor)).sum()
    return _Posterior(mean, factor, float(evidence))
