"""When a descent that has not converged should end all the same."""

import math
from collections import deque

import numpy as np

from hybridplug import Point, Search
from hybridplug_plugins._restarting import CANNOT_WIN, cannot_win
from hybridplug_plugins._thresholds import GivingUp, Trust
from hybridplug_plugins.refiners._trust.planner import Step
from hybridplug_plugins.refiners._trust.region import TrustRegion

HIDDEN = "noise or rounding hides any further gain"


class Endings:
    def __init__(self, search: Search, region: TrustRegion) -> None:
        self._search, self._region = search, region
        self.calls, self._first = 0, region.centre.f
        self.tolerance = 0.0
        self.rival: Point | None = None
        """It gives up once it is unlikely to beat this point."""
        self._hopeless = self._hidden = self._lost = self._steps = 0
        self._history: deque[tuple[float, float]] = deque(maxlen=3 * len(region.axes) + 15)
        self._level = math.inf

    def negligible(self) -> float:
        f = self._region.centre.f
        return max(self.tolerance * min(abs(f), abs(self._first - f)), Trust.ROUNDING * abs(f))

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
        if self._hidden > (len(region.axes) + 3) * (1 + 2 * self._search.noisy):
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
        centre, rival = self._region.centre, self.rival
        if not rival or rival.cv > 0:
            return False
        weak = step.feasible and cannot_win(step.gain, centre.f, rival.f, GivingUp.DESCENT)
        self._hopeless = self._hopeless + 1 if weak else 0
        reach = GivingUp.SAME_PLACE * min(1.0, 10 * self._region.radius)
        same = np.abs(centre.x - rival.x).max() < reach
        return self._hopeless > GivingUp.STEPS or bool(same and centre.f >= rival.f)
