"""When a descent that has not converged should end all the same."""

import math
from collections import deque

import numpy as np

from hybridplug import Point, Search
from hybridplug_plugins.refiners._trust.planner import Step
from hybridplug_plugins.refiners._trust.region import Region

LEAST_RADIUS, FINE, ROUNDING = 1e-12, 1e-10, 1e-14
# It crawls when a window of steps changes f by less than so many negligible gains.
CRAWL = 100
# It gives up after so many steps that each promise less than this share of the gap to the best.
HOPELESS_STEPS, HOPELESS = 3, 0.01
# A descent that is behind the best point and this near to it is heading there.
SAME_PLACE = 0.02
# A fit ends when its steps promise less than its noise, and than this share of its value.
FAINT = 1e-3
HIDDEN = "noise or rounding hides any further gain"
NOT_YET = "had not met the constraints yet"


class Endings:
    def __init__(self, search: Search, region: Region) -> None:
        self._search, self._region = search, region
        self.calls, self._first = 0, region.centre.f
        self.tolerance = FINE
        """A gain is not worth a call below this share of |f|, or of its fall if that is less."""
        self.rival: Point | None = None
        """It gives up once it is unlikely to beat this point."""
        self.patience = math.inf
        """The calls after which it gives way, if the run has no feasible point by then."""
        self._hopeless = self._hidden = self._lost = self._steps = 0
        self._history: deque[tuple[float, float]] = deque(maxlen=3 * len(region.axes) + 15)
        self._level = math.inf

    def negligible(self) -> float:
        f = self._region.centre.f
        return max(self.tolerance * min(abs(f), abs(self._first - f)), ROUNDING * abs(f))

    def reason(self, step: Step, noise: float) -> str | None:
        region = self._region
        self._steps += 1
        if region.radius < LEAST_RADIUS:
            vanished = abs(region.centre.f) <= ROUNDING * abs(self._first) and not region.centre.cv
            return "converged" if vanished else "found no way further down"
        if self._steps > 200 * (len(region.axes) + 2):
            return "reached its last iteration"
        hidden = step.gain < 2 * noise or region.radius <= region.least
        self._hidden = self._hidden + 1 if hidden else max(0, self._hidden - 1)
        if not region.noisy or region.centre.f < self._level - 3 * noise:
            self._level, self._hidden = region.centre.f, 0
        if self._hidden > (len(region.axes) + 3) * (1 + 2 * self._search.noisy):
            return HIDDEN
        lost = region.memory.with_residuals and step.gain < min(noise, FAINT * region.centre.f)
        self._lost = (self._lost + 1) * lost
        if self._lost > len(region.axes) / 2 + 3 and not region.noisy:
            return HIDDEN
        if self._crawls(step):
            return HIDDEN if region.noisy else "slowed to a crawl"
        if self.calls > self.patience and (best := self._search.best) and best.cv > 0:
            return NOT_YET
        if self._cannot_win(step):
            return "was not going to beat the best point"
        return None

    def _crawls(self, step: Step) -> bool:
        centre, history = self._region.centre, self._history
        history.append((centre.f, centre.cv))
        if len(history) != history.maxlen:
            return False
        f, cv = history[0]
        if not step.feasible and 0.9 * cv < centre.cv < 1.1 * cv:
            return True
        return abs(f - centre.f) <= CRAWL * self.negligible() and centre.cv >= cv

    def _cannot_win(self, step: Step) -> bool:
        centre, rival = self._region.centre, self.rival
        if not rival or rival.cv > 0:
            return False
        behind = centre.f - rival.f
        self._hopeless = (self._hopeless + 1) * (step.feasible and step.gain < HOPELESS * behind)
        same = np.abs(centre.x - rival.x).max() < SAME_PLACE * min(1.0, 10 * self._region.radius)
        return self._hopeless > HOPELESS_STEPS or bool(same and behind >= 0)
