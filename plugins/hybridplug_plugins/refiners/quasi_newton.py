"""A quasi-Newton local search that is sparing with evaluations."""

import math
from typing import Annotated

import numpy as np
from annotated_types import Ge

from hybridplug import Point, Refiner, Search
from hybridplug_plugins._restarting import CANNOT_WIN, cannot_win, rival_of
from hybridplug_plugins._shared import Array, BatchSize
from hybridplug_plugins._thresholds import GivingUp, Newton
from hybridplug_plugins.refiners._differences import Differences
from hybridplug_plugins.refiners._line_search import ladder_search, newton_step, parabolic_search


class QuasiNewton(Refiner):
    """Self-scaling BFGS on finite differences, which widen when the output is rounded or noisy.

    Integers stay as they are. If it stalls at a kink, it leaves notes["step_size"] for later.
    It takes notes["hessian"], in the unit box, as its first guess of the curvature.
    """

    iterations: Annotated[int, Ge(1)] | None = None
    give_up: bool = False
    """End as soon as it is unlikely to beat the run's best point, or is heading for it."""
    batch_size: BatchSize = 1
    """The number of step lengths that are tried at once."""

    def refine(self, search: Search, start: Point, scale: float) -> str:
        if search.steps[search.used(start.x)].all():
            return "there is no real variable to refine"
        if not math.isfinite(start.score):
            return "its start has no valid value"
        with np.errstate(all="ignore"):
            hessian = search.notes.pop("hessian", None)
            return self._descend(search, _BFGS(Differences(search, start), scale, hessian))

    def _descend(self, search: Search, descent: "_BFGS") -> str:
        rival = rival_of(search, descent.surface.start) if self.give_up else None
        setbacks = 0
        while True:
            step = descent.direction()
            if step is None or not descent.move(step, self.batch_size):
                setbacks += 1
                if descent.converged:
                    return "converged"
                if setbacks > Newton.SETBACKS or not descent.recover():
                    return "found no way further down"
                continue
            if len(descent.path) - 1 == self.iterations:
                return "reached its last iteration"
            if rival and descent.cannot_beat(rival):
                return CANNOT_WIN
            if descent.crawls():
                if not self.give_up:
                    search.notes["step_size"] = max(3 * descent.stride(), 1e-10)
                return "slowed to a crawl"
            descent.learn()


class _BFGS:
    def __init__(self, surface: Differences, scale: float, guess: Array | None) -> None:
        self.surface, self.scale = surface, scale
        self.x, self.f = surface.start.x[surface.real], surface.start.score
        self.hessian: Array | None = None
        self.gain, self.window = 0.0, Newton.CRAWL_WINDOW + len(self.x)
        self.converged = self.was_reset = False
        if guess is not None:
            own = guess[np.ix_(surface.real, surface.real)]
            if np.isfinite(own).all() and (own.diagonal() > 0).all():
                self.hessian, self.gain = own, scale**2 * own.diagonal().min()
        self.gradient = self._measure()
        self._choose_unit(np.abs(self.gradient).max() or abs(self.f))
        self.path, self.values = [self.x], [self.f]

    def _choose_unit(self, size: float) -> None:
        # A power of two keeps squares of huge or tiny scores in range, and rounds nothing.
        if 0 < size < math.inf:
            unit = self.surface.unit = 2.0 ** (math.frexp(size)[1] - 1)
            self.f, self.gradient, self.gain = self.f / unit, self.gradient / unit, self.gain / unit
            if self.hessian is not None:
                self.hessian = self.hessian / unit

    def _measure(self) -> Array:
        return self.surface.gradient(self.x, self.f, self.hessian, self.gain)

    def _plain(self, curvature: float) -> Array:
        return np.eye(len(self.x)) * curvature

    def direction(self) -> Array | None:
        if not (np.isfinite(self.gradient).all() and self.gradient.any()):
            return None
        hessian = self.hessian
        if hessian is None:
            reach = self.scale * math.sqrt(len(self.x))
            hessian = self._plain(float(np.linalg.norm(self.gradient)) / reach)
        try:
            step = newton_step(hessian, self.gradient, -self.x, 1 - self.x)
        except np.linalg.LinAlgError:
            return None
        promised = -float(self.gradient @ step)
        self.converged = 0 <= promised <= self.surface.noise(self.f) or np.abs(step).max() < 1e-14
        return step if promised > 0 and np.isfinite(step).all() and not self.converged else None

    def move(self, step: Array, batch_size: int) -> bool:
        def line(lengths: Array) -> Array:
            return self.surface.values(np.clip(self.x + lengths[:, None] * step, 0, 1))

        known = self.f, float(self.gradient @ step), self.surface.noise(self.f)
        if batch_size > 1:
            length, f = ladder_search(line, *known, batch_size)
        else:
            length, f = parabolic_search(line, *known, exact=self.hessian is None)
        if length:
            self.x, self.f, self.gain = np.clip(self.x + length * step, 0, 1), f, self.f - f
            self.path.append(self.x)
            self.values.append(f)
        return bool(length)

    def learn(self) -> None:
        """Measure the new gradient, and fit the Hessian to its change."""
        before, self.gradient = self.gradient, self._measure()
        step, change = self.x - self.path[-2], self.gradient - before
        found = float(step @ change)
        if self.hessian is None:
            bend = found if found > 0 else self.gain
            self.hessian = self._plain(bend / float(step @ step + 1e-300))
        hessian = self.hessian
        expected = float(step @ hessian @ step)
        if not 0 < expected < math.inf:
            self.hessian = None
            return
        if 0 < found < expected:
            # BFGS is quick to raise a curvature and slow to lower one, so lower them all.
            hessian, expected = hessian * (found / expected), found
        pushed = hessian @ step
        if found <= 1e-4 * expected:
            # Powell's damping keeps the Hessian positive where the objective curves down.
            blend = 0.8 * expected / (expected - found)
            change = blend * change + (1 - blend) * pushed
            found = float(step @ change)
        hessian = hessian - np.outer(pushed, pushed) / expected + np.outer(change, change) / found
        if np.isfinite(hessian).all():
            self.hessian = hessian

    def recover(self) -> bool:
        """After a failed step, blame the noise if there is any, and else the Hessian."""
        if self.surface.finds_more_noise(self.x, self.f):
            if len(self.path) < 4:
                curvature = self.surface.rough_curvature(self.x, self.f, self.scale)
                if not 0 < curvature < math.inf:
                    return False
                self.hessian = self._plain(curvature)
        elif self.hessian is None or self.was_reset:
            return False
        else:
            sizes = np.abs(np.linalg.eigvalsh(self.hessian))
            self.hessian = self._plain(np.exp(np.log(sizes[sizes > 0]).mean()))
            self.gain, self.was_reset = self.gain / 100, True
        self.gradient = self._measure()
        return True

    def cannot_beat(self, rival: Point) -> bool:
        if self.f <= (to_beat := rival.score / self.surface.unit):
            return False
        goal = rival.x[self.surface.real]
        if np.linalg.norm(self.x - goal) < 0.05 * np.linalg.norm(self.path[0] - goal):
            return True
        gain = self.values[-3] - self.f if len(self.values) > 2 else math.inf
        return cannot_win(gain, self.f, to_beat, GivingUp.DESCENT)

    def stride(self) -> float:
        """How far a variable has typically moved in the latest window of iterations."""
        return float(np.sqrt(np.mean((self.x - self.path[-1 - self.window]) ** 2)))

    def crawls(self) -> bool:
        """Whether it is neither travelling nor converging, as happens at kinks."""
        if len(self.path) <= 2 * self.window:
            return False
        earlier, middle = self.values[-1 - 2 * self.window], self.values[-1 - self.window]
        travelled = np.abs(self.x - self.path[-1 - self.window]).max()
        slows_little = Newton.CRAWL_FALL * (earlier - middle) < middle - self.f < earlier - middle
        return travelled < Newton.CRAWL_LENGTH and slows_little
