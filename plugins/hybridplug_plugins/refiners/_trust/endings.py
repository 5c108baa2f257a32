"""When a descent that has not converged should end all the same, and a fit's last calls."""

import math
from collections import deque

import numpy as np

from hybridplug import Point
from hybridplug_plugins._restarting import CANNOT_WIN, cannot_win
from hybridplug_plugins._shared import Array, replaced
from hybridplug_plugins._thresholds import GivingUp, Trust
from hybridplug_plugins.refiners._trust.region import TrustRegion
from hybridplug_plugins.refiners._trust.subproblem import Step

HIDDEN = "noise or rounding hides any further gain"


class Endings:
    """It gives up once it is unlikely to beat the `rival`."""

    def __init__(self, region: TrustRegion, tolerance: float, rival: Point | None) -> None:
        self._region, self._tolerance, self._rival = region, tolerance, rival
        self._first = region.centre.f
        self._hopeless = self._hidden = self._lost = self._steps = 0
        self._history: deque[tuple[float, float]] = deque(maxlen=3 * len(region.axes) + 15)
        self._level = math.inf

    def negligible(self) -> float:
        f = self._region.centre.f
        return max(self._tolerance * min(abs(f), abs(self._first - f)), Trust.ROUNDING * abs(f))

    def reason(self, step: Step, noise: float) -> str | None:
        region = self._region
        self._steps += 1
        if region.radius < Trust.LEAST_RADIUS:
            vanished = abs(region.centre.f) <= Trust.ROUNDING * abs(self._first)
            return "converged" if vanished and not region.centre.cv else "found no way further down"
        if self._steps > 200 * (len(region.axes) + 2):
            return "reached its last iteration"
        hidden = step.gain < 2 * noise or region.radius <= region.least
        self._hidden = self._hidden + 1 if hidden else max(0, self._hidden - 1)
        if not region.noisy or region.centre.f < self._level - 3 * noise:
            self._level, self._hidden = region.centre.f, 0
        if self._hidden > (len(region.axes) + 3) * (1 + 2 * region.search.noisy):
            return HIDDEN
        faint = min(noise, Trust.FAINT_GAIN * region.centre.f)
        lost = region.memory.with_residuals and step.gain < faint
        self._lost = (self._lost + 1) * lost
        if self._lost > len(region.axes) / 2 + 3 and not region.noisy:
            return HIDDEN
        if self._crawls(step):
            return HIDDEN if region.noisy else "slowed to a crawl"
        return CANNOT_WIN if self._cannot_win(step) else None

    def _crawls(self, step: Step) -> bool:
        centre, history = self._region.centre, self._history
        history.append((centre.f, centre.cv))
        if len(history) != history.maxlen:
            return False
        f, cv = history[0]
        if not step.feasible and 0.9 * cv < centre.cv < 1.1 * cv:
            return True
        return abs(f - centre.f) <= Trust.CRAWL * self.negligible() and centre.cv >= cv

    def _cannot_win(self, step: Step) -> bool:
        centre, rival = self._region.centre, self._rival
        if not rival or rival.cv > 0:
            return False
        weak = step.feasible and cannot_win(step.gain, centre.f, rival.f, GivingUp.DESCENT)
        self._hopeless = self._hopeless + 1 if weak else 0
        reach = GivingUp.SAME_PLACE * min(1.0, 10 * self._region.radius)
        same = np.abs(centre.x - rival.x).max() < reach
        return self._hopeless > GivingUp.STEPS or bool(same and centre.f >= rival.f)


def error_probes(region: TrustRegion) -> list[Array]:
    """For standard errors: two on each axis of the confidence ellipsoid, so curvature cancels."""
    search, real, fit = region.search, region.cells == 0, region.models.residuals
    if fit is None or not real.any() or search.n_eq or not (best := search.best) or best.cv > 0:
        return []
    count = len(search.residuals(best))
    variance = best.f / max(count - real.sum(), 1)
    # Fits whose sums of squares differ by less than the data's variance are one and the same.
    behind = region.centre.f > best.f + variance + 4 * region.models.noise[0] * region.noisy
    if behind or (search.error_probes and best.f + variance / 4 >= search.error_probes.f[0]):
        return []
    J, x = fit.jacobian(0 * region.cells)[:, real], region.centre.x[region.axes][real]
    if not np.isfinite(J).all():
        return []
    # Rounding and noise must be small beside the change that each point makes.
    reach = Trust.ERROR_REACH * (variance * max(1.0, count / 25)) ** 0.5
    change = max(reach, 30 * fit.taylor.noise[0])
    inside = np.minimum(x, 1 - x) > 1e-4
    directions = np.eye(len(x))
    if inside.any():
        padded = np.vstack([J[:, inside], np.zeros((inside.sum(), inside.sum()))])
        directions[np.ix_(inside, inside)] = np.linalg.svd(padded, full_matrices=False)[2]
    slopes = np.linalg.norm(J @ directions.T, axis=0)
    lengths = np.nan_to_num(change / slopes, nan=Trust.LONGEST_ERROR_PROBE)
    lengths = np.clip(lengths, Trust.SHORTEST_ERROR_PROBE, Trust.LONGEST_ERROR_PROBE)
    points = []
    for direction, length in zip(directions, lengths, strict=True):
        if direction[inside].any():
            room = (np.minimum(x, 1 - x) / np.abs(direction))[direction != 0].min()
            shares = min(length, room) * np.array([1.0, -1.0])
        else:
            shares = length * np.array([1.0, 0.5]) * np.sign(0.5 - x @ direction)
        offsets = replaced(np.zeros(len(real)), real, np.outer(shares, direction))
        points += [region.at(offset) for offset in offsets]
    return points
