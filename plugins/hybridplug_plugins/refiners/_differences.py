"""Finite-difference gradients whose steps follow the curvature and the noise."""

import math

import numpy as np

from hybridplug import Point, Search
from hybridplug_plugins._shared import Array, replaced
from hybridplug_plugins._thresholds import Newton


class Differences:
    """The score as a function of the real variables alone, in units of its first slope."""

    def __init__(self, search: Search, start: Point) -> None:
        self.search, self.start = search, start
        self.real = np.flatnonzero((search.steps == 0) & search.used(start.x))
        self.unit = 1.0
        self.relative_noise = Newton.ROUNDING

    def values(self, X: Array) -> Array:
        whole = X if len(self.real) == self.search.dim else replaced(self.start.x, self.real, X)
        return self.search.evaluate(whole).score / self.unit

    def noise(self, f: float) -> float:
        return self.relative_noise * abs(f)

    def gradient(self, x: Array, f: float, hessian: Array | None, gain: float) -> Array:
        """One batch of forward differences along the Hessian's axes.

        Along those axes the curvature's share of each difference is known and is taken out, so
        they stay accurate in narrow valleys without the second batch of central differences.
        """
        axes, curvatures = np.eye(len(x)), np.zeros(len(x))
        lengths = np.full(len(x), Newton.FIRST_STEP)
        if hessian is not None:
            smooth = self.relative_noise == Newton.ROUNDING
            largest = Newton.SMOOTH_STEP if smooth else Newton.LARGEST_STEP
            curvatures = hessian.diagonal().copy()
            inside = np.minimum(x, 1 - x) > min(largest, 0.02)
            block = np.ix_(inside, inside)
            curvatures[inside], axes[block] = np.linalg.eigh(hessian[block])
            curvatures = np.maximum(curvatures, 1e-16 * curvatures.max())
            rise = max(2 * self.noise(f), 1e-8 * gain)
            lengths = np.clip(np.sqrt(2 * rise / curvatures), Newton.LEAST_STEP, largest)
        steps = (axes * lengths).T
        steps[(np.abs(x + steps - 0.5) > 0.5).any(axis=1)] *= -1
        probes = np.clip(x + steps, 0, 1)
        rises = self.values(probes) - f
        if not (valid := np.isfinite(rises)).all():
            probes[~valid] = np.clip(x - steps[~valid], 0, 1)
            rises[~valid] = self.values(probes[~valid]) - f
        along = ((probes - x) * axes.T).sum(axis=1)
        rises = np.where(np.isfinite(rises), rises - curvatures * along**2 / 2, 0.0)
        try:
            return np.linalg.solve(probes - x, rises)
        except np.linalg.LinAlgError:
            return np.zeros(len(x))

    def finds_more_noise(self, x: Array, f: float) -> bool:
        """Measure noise and rounding as the scatter about a parabola along a short line."""
        direction = _inwards(x)
        for length in (1e-8, 1e-6, 1e-4, 1e-3, 1e-2):
            if self.values((x + length * direction)[None])[0] != f:
                break
        else:
            return False
        places = np.array([0.0, 1.0, 2.3, 3.9, 5.2, 7.0])
        rises = np.append(0.0, self.values(x + np.outer(length * places[1:], direction)) - f)
        if not np.isfinite(rises).all() or f == 0:
            return False
        residuals = rises - np.polyval(np.polyfit(places, rises, 2), places)
        noise = 2 * math.sqrt(residuals @ residuals / 3)
        if not noise > 10 * self.noise(f):
            return False
        self.relative_noise = noise / abs(f)
        return True

    def rough_curvature(self, x: Array, f: float, scale: float) -> float:
        """A curvature that would explain how much the score changes within `scale`."""
        step = scale * _inwards(x)
        changes = np.abs(self.values(np.clip([x + step, x - step], 0, 1)) - f)
        return float(changes[np.isfinite(changes)].sum()) / scale**2


def _inwards(x: Array) -> Array:
    """A direction into the box with no two parts alike. Not random, so that a rerun is free."""
    parts = 0.5 + (0.618034 * np.arange(1, len(x) + 1)) % 1
    return np.where(x > 0.5, -parts, parts) / np.linalg.norm(parts)
