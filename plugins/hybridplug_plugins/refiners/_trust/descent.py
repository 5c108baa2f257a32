"""One descent: steps on the models, in a trust region that follows how well they predict."""

import math
from collections import deque
from collections.abc import Generator, Iterator
from itertools import chain, islice
from typing import TypeVar

import numpy as np

from hybridplug import Point, Points, Search, Ticket
from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import ManyVariables, Moves, Trust
from hybridplug_plugins.refiners._trust.endings import HIDDEN, Endings, error_probes
from hybridplug_plugins.refiners._trust.region import NoiseWatch, TrustRegion
from hybridplug_plugins.refiners._trust.subproblem import Step

_T = TypeVar("_T")
# Yields the points that it wants, and is sent their values.
Asking = Generator[Array, Points, _T]


class TrustDescent:
    """A proposer. While it waits for the points that it needs, it offers others that may help."""

    label = "descent"

    def __init__(self, region: TrustRegion, scale: float, endings: Endings) -> None:
        self._search, self.region, self._scale = region.search, region, scale
        self._endings, self._watch = endings, NoiseWatch(region)
        self._company: Iterator[Array] = iter(())
        self._offered: set[bytes] = set()
        self._calls = self._quiet = self._failures = self._restored_at = self._cut_short = 0
        self._checked = self._exact = False
        self._heard = self._search.round_best

    def propose(self, search: Search) -> Generator[Ticket | None, None, str]:
        requests, answers = self._requests(), None
        while True:
            try:
                with np.errstate(all="ignore"):
                    X = requests.send(answers) if answers else next(requests)
            except StopIteration as end:
                return end.value
            answers = yield from self._answers(X)

    def _answers(self, X: Array) -> Generator[Ticket | None, None, Points]:
        """For each point, the first to come back of itself and its twins."""
        tickets: list[list[Ticket]] = [[] for _ in X]
        twins = deque([*range(len(X))] * Trust.TWINS * self._search.asynchronous)
        while True:
            alive = [any(t.point or not t.done for t in own) for own in tickets]
            unasked = [i for i in range(len(X)) if not alive[i]]
            for i in unasked:
                tickets[i].append(ticket := Ticket(X[i], more=i != unasked[-1]))
                yield ticket
            found = [next((t.point for t in own if t.point), None) for own in tickets]
            if None not in found:
                return Points.concat(filter(None, found))
            if not twins:
                yield None if (x := self._spare()) is None else Ticket(x)
            elif not found[i := twins.popleft()] and (x := self._twin(X[i])) is not None:
                tickets[i].append(ticket := Ticket(x))
                yield ticket

    @np.errstate(all="ignore")
    def _spare(self) -> Array | None:
        """A point for an idle worker, which the descent learns from but does not wait for."""
        for x in islice(self._company, 10):
            if not (self.region.knows(x) or x.tobytes() in self._offered):
                self._offered.add(x.tobytes())
                return x
        return None

    def _twin(self, x: Array) -> Array | None:
        """A longer or shorter step than that to x, if it differs from all that are under way."""
        region, rng = self.region, self._search.rng
        share = 1 + rng.choice([-1, 1]) * rng.uniform(*Trust.TWIN_SPREAD)
        twin = region.at(share * (x - region.centre.x)[region.axes])
        apart = np.abs(np.vstack([x, self._search.pending]) - twin).max(axis=1).min() > Trust.APART
        return twin if apart and not (self._exact or region.knows(twin)) else None

    def _requests(self) -> Asking[str]:
        """Returns why it ended."""
        if not len(self.region.axes):
            return "there is no ordered variable to refine"
        if self.region.centre.f == math.inf:
            return "its start has no valid value"
        if not (yield from self._begin()):
            return "found no valid point near its start"
        while not (reason := (yield from self._iterate())):
            pass
        yield from self._restore(6)
        if X := error_probes(self.region):  # only at a fit that is clearly the best so far
            self._exact = True
            probes = yield from self._ask(X)
            assert self._search.best
            self._search.error_probes = Points.concat([self._search.best, probes])
        return reason

    def _begin(self) -> Asking[bool]:
        """Probe until there is a slope for every axis."""
        region = self.region
        widths = np.maximum(self._scale, region.cells)
        length = Trust.FIRST_PROBE * (5 if region.noisy else 1) * widths
        if not region.knows(region.centre.x):
            # A stored point without residuals cannot be the centre of their models.
            for near in region.probes(region.centre.x, widths, length / 10, 0.0):
                point = (yield from self._ask([near]))[0]
                if point.f < math.inf and region.knows(point.x):
                    region.move_to(point)
                    break
            else:
                return False
        stale = ManyVariables.STALE if region.steady else 2 * Trust.STALE
        for share in (1.0, -1.0, 0.1, -0.1):
            probes = region.probes(region.centre.x, widths, share * length, stale)
            if not probes:
                break
            yield from self._ask(probes, region.scattered(region.centre.x, Trust.FIRST_PROBE))
        return int(region.memory.valid.sum()) > 1

    def _follow_others(self) -> bool:
        """Move to a better point that a search beside it has found. False if it cannot."""
        region, heard, best = self.region, self._heard, self._search.round_best
        self._heard = best
        if self._search.constrained or region.noisy or not (heard and best):
            return True
        if best.f >= min(heard.f, region.centre.f):
            return True
        region.take_in([best.x], Points.concat([best]))
        if known := region.knows(best.x):
            distance = float(np.linalg.norm(best.x - region.centre.x))
            region.radius = max(region.radius, Moves.WIDEN * distance)
            region.move_to(best)
        return known

    def _iterate(self) -> Asking[str | None]:
        region = self.region
        if not self._follow_others():
            return "another search found better choices"
        region.refit()
        view = region.view()
        step = view.best_step()
        noise = float(step.weights @ region.models.noise)
        if reason := self._endings.reason(step, noise):
            return reason
        if (yield from self._watch.check(step.weights)):
            return None
        if not region.noisy:
            noise = min(noise, Trust.PRINTED_NOISE * abs(region.centre.f))
        enough = max(self._endings.negligible(), 0.0 if region.noisy else 0.2 * noise)
        x = region.at(step.z * view.widths)
        if not step.gain > enough or region.knows(x):
            return (yield from self._look_closer(step, enough))
        self._quiet, self._checked, began = 0, False, self.region.memory.clock
        trial = (yield from self._ask([x], self._beside(x, step)))[0]
        before = region.centre
        self._adopt(step, began, noise)
        reached = trial if region.centre is before else region.centre
        gain = self._gain(step, before, reached)
        taken = (reached.x - before.x)[region.axes] / view.widths
        if (
            trial.f < math.inf
            and not self._search.allows(x)[0]
            and view.gain(taken, step.penalty) < step.gain / 2
        ):
            # A keep_feasible constraint cut the step short, which is no fault of the models.
            self._cut_short += 1
            if self._cut_short % 3:
                return None
        if gain > Trust.POOR_RATIO * step.gain:
            step.z = taken
        yield from self._resize(step, gain if reached.f < region.memory.ceiling else None, noise)
        if self._should_restore(step):
            yield from self._restore(3)
        return None

    def _resize(self, step: Step, gain: float | None, noise: float) -> Asking[None]:
        """`gain` is the true one, or None if the call failed."""
        region = self.region
        beyond = np.abs(step.z * step.view.widths) > region.radius * region.shape
        leap = bool(beyond[region.cells > 0].any())
        length = min(1.0 if leap else 2.5, float(np.linalg.norm(step.z))) * region.radius
        region.valid_steps = 0 if gain is None else region.valid_steps + 1
        ratio = -math.inf if gain is None else (gain + noise) / (step.gain + noise)
        self._failures = (self._failures + 1) * (ratio < Trust.POOR_RATIO)
        if region.noisy and step.gain < 2 * noise and gain is not None:
            # A smaller region would only make the noise look like a slope.
            region.radius = min(1.1 * region.radius, region.largest)
            yield from self._probe(step, 0.0, 1, stale=0.0)
        elif region.steady and not (region.noisy or leap or gain is None):
            region.resize_steadily(ratio, length)
        elif ratio >= Trust.POOR_RATIO:
            wanted = length * (Trust.GROW if ratio > Trust.GOOD_RATIO else 1.0)
            region.radius = min(max(wanted, Trust.SHRINK * region.radius), region.largest)
        elif leap:
            region.leaps -= 1
        elif gain is None:
            shrink = 0.8 if len(step.view.walls[1]) else Trust.SHRINK
            region.narrow(max(length, region.radius / 10) * shrink)
        else:
            region.radius = max(length, region.radius / 10)
            count = math.ceil(Trust.PROBE_SHARE * len(region.axes))
            matter = Trust.MATERIAL_ERROR * step.gain * (self._failures < Trust.DISTRUST)
            stubborn = self._failures > Trust.STUBBORN
            if stubborn or not (yield from self._probe(step, matter, count, Trust.STALE)):
                region.radius *= Trust.SHRINK

    def _merits(self, step: Step, points: Points) -> Array:
        rows = self.region.models.observed(points)
        merits = rows[:, 0] + step.penalty * step.view.violation(rows)
        valid = np.isfinite(merits) & (points.f < self.region.memory.ceiling)
        return np.where(valid, merits, np.inf)

    def _gain(self, step: Step, before: Point, after: Point) -> float:
        old, new = self._merits(step, Points.concat([before, after]))
        return float(old - new)

    def _adopt(self, step: Step, began: int, noise: float = 0.0) -> None:
        """Move to the best of the points that came in since `began`, if it beats the centre."""
        region, points = self.region, self.region.memory.points
        Z = (points.X - region.centre.x)[:, region.axes] / step.view.widths
        fresh_and_near = (region.memory.ages > began) & (np.abs(Z).max(axis=1) < 4)
        rivals = Points.concat([region.centre, points[fresh_and_near]])
        merits = self._merits(step, rivals)
        # Under noise the centre's value is a lucky one.
        merits[0] += noise * region.noisy
        if best := int(merits.argmin()):
            region.move_to(rivals[best])

    def _look_closer(self, step: Step, enough: float) -> Asking[str | None]:
        """The models see no gain: check them nearer to the centre before believing it."""
        region = self.region
        self._quiet += 1
        if region.centre.cv > 0 and step.feasible and self._quiet == 1:
            yield from self._restore(3)
            return None
        if self._checked or self._quiet > 5:
            if not step.feasible:
                return "found no way to meet the constraints from here"
            if region.noisy:
                return HIDDEN
            return "converged" if self._checked else "found no way further down"
        if region.noisy:
            region.radius /= 2
        else:
            region.narrow(min(region.radius / 4, Trust.CHECKED_RADIUS))
        before = region.centre
        probed = yield from self._probe(step, 0.0, len(region.axes), stale=1.0)
        found = self._gain(step, before, region.centre)
        self._checked = (probed or bool(region.cells.all())) and not found > 10 * enough
        return None

    def _should_restore(self, step: Step) -> bool:
        centre, best = self.region.centre, self._search.best
        if centre.cv == 0 or not step.feasible or (best and best.cv == 0 and best.f <= centre.f):
            return False
        if self._calls - self._restored_at <= 3 + len(self.region.axes) / 2:
            return False
        return bool(step.view.violation(self.region.models.observed(centre)[0]) < Trust.RESTORE)

    def _restore(self, tries: int) -> Asking[None]:
        """Step straight back onto the constraints, so that the run has a point that counts."""
        region = self.region
        for attempt in range(tries):
            if region.centre.cv == 0:
                break
            region.refit()
            view = region.view(max(region.radius, 1e-4))
            if (z := view.with_integers_at(0.0).way_back(2.0 ** (attempt + 1))) is None:
                break
            point = (yield from self._ask([region.at(z * view.widths)]))[0]
            valid = point.f < region.memory.ceiling and region.knows(point.x)
            if valid and point.cv < region.centre.cv:
                region.move_to(point)
        self._restored_at = self._calls

    def _probe(self, step: Step, matter: float, count: int, stale: float) -> Asking[bool]:
        """Measure some of the slopes that are stale and whose error could `matter`."""
        region, began = self.region, self.region.memory.clock
        widths, x = region.widths(), region.centre.x
        errors = step.weights @ region.models.standard_error(np.diag(widths))
        wanted = (errors >= matter) & (widths >= region.cells)
        downhill = np.where(step.view.jacobian(step.view.origin)[0] > 0, -1.0, 1.0)
        lengths = (1.0 if region.noisy else Trust.PROBE) * downhill * widths * wanted
        probes = region.probes(x, widths, lengths, stale)
        if probes:
            later = chain(probes[count:], region.scattered(x, Trust.PROBE))
            yield from self._ask(probes[:count], later)
            self._adopt(step, began)
        return bool(probes)

    def _ask(self, batch: list[Array], company: Iterator[Array] | None = None) -> Asking[Points]:
        self._company = company or self.region.scattered(self.region.centre.x, Trust.PROBE)
        self._offered = {x.tobytes() for x in batch}
        points = yield np.array(batch)
        self.region.take_in(batch, points)
        self._calls += len(batch)
        return points

    def _beside(self, x: Array, step: Step) -> Iterator[Array]:
        """A longer and a shorter step, and then the probes that the next step will need."""
        region = self.region
        share = max(float(np.linalg.norm(step.z)), 0.1)
        for factor in [2.5] * (share > 0.9) + [0.4 * share]:
            other = region.view(factor * region.radius)
            yield region.at(other.best_step().z * other.widths)
        widths = region.widths(share * region.radius)
        lengths = Trust.PROBE * widths * (widths >= region.cells)
        yield from region.probes(x, widths, lengths, 0.0)
        yield from region.scattered(x, share / 2)
