"""A race among the other options of the best point's choices."""

import math
from dataclasses import dataclass

import numpy as np

from hybridplug import Point, Points, Search
from hybridplug_plugins._shared import Array, other_options
from hybridplug_plugins._thresholds import MostVariables, Options
from hybridplug_plugins.refiners._trust.region import TrustRegion


@dataclass
class _Prospect:
    point: Point
    """The latest call with these options."""
    x: Array
    """Where they are expected to be at their best."""
    outlook: tuple[float, float]
    """The violation that is expected there, and the change of the objective."""
    shift: Array
    corrections: int = 0

    @property
    def is_unsure(self) -> bool:
        far = np.abs(self.x - self.point.x).max() > Options.SETTLED
        return bool(far and self.corrections < Options.CORRECTIONS)


class OptionRace:
    """Under constraints, each option needs other sizes, so its value at the old ones says little.

    An option mostly scales the outputs, and keeps their shape. So the models of the best point,
    shifted to fit one call with the option, tell which sizes it needs and what it would gain.
    """

    def __init__(self, search: Search, best: Point, earlier: "OptionRace | None") -> None:
        self._search, self.best = search, best
        self.region: TrustRegion | None = earlier.region if earlier else None
        self._prospects: list[_Prospect] = []
        self._swept = False

    @property
    def promises(self) -> bool:
        """Whether an option may still beat the best point."""
        return not self._swept or any(self._is_ahead(one) for one in self._prospects)

    def has_the_choices_of(self, point: Point) -> bool:
        own, other = self._search.centred(np.array([self.best.x, point.x]))
        return bool((own == other)[self._search.unordered].all())

    def next_start(self) -> Point | None:
        """The most promising options that have had no descent. It makes calls."""
        if not self._swept:
            self._swept = True
            self._sweep()
        while self._prospects:
            self._prospects.sort(key=lambda one: one.outlook)
            first = self._prospects.pop(0)
            if not first.is_unsure:
                return first.point
            self._prospects.append(self._corrected(first))
        return None

    def _corrected(self, old: _Prospect) -> _Prospect:
        if (point := self._search.evaluate(old.x)[0]).f < math.inf:
            return self._prospect(point, old.corrections + 1)
        return self._as_it_is(old.point, old.shift)

    def _as_it_is(self, point: Point, shift: Array) -> _Prospect:
        return _Prospect(point, point.x, (point.cv, point.f - self.best.f), shift)

    def _is_ahead(self, prospect: _Prospect) -> bool:
        return prospect.outlook < (0.0, 0.0) or (self.best.cv > 0 and not prospect.outlook[0])

    def _sweep(self) -> None:
        search = self._search
        best = self.best = search.best or self.best
        if search.constrained and not search.least_squares and search.dim <= MostVariables.TAYLOR:
            region = TrustRegion(search, best, Options.REACH * search.dim**0.5, False)
            # A descent that began near its end has seen too little to tell how far sizes scale.
            old, least = self.region, 0.0
            if old and np.array_equal(old.axes, region.axes):
                least = _spread(old)
            else:
                self.region = None
            if region.memory.valid.sum() > len(region.axes) > 0 and _spread(region) > least:
                with np.errstate(all="ignore"):
                    for _ in range(Options.FITS):
                        region.refit()
                self.region = region
        others = search.rng.permutation(other_options(search, best.x))
        found = search.evaluate(others[: Options.MOST * search.dim]) if len(others) else ()
        self._prospects = [self._prospect(point) for point in found if point.f < math.inf]
        self._combine()

    def _combine(self) -> None:
        """Try the best option of every choice together."""
        centre, own = self._search.centred(self.best.x), self._shift(self.best)
        x, shift, count = centre.copy(), own, 0
        for one in sorted(filter(self._is_ahead, self._prospects), key=lambda one: one.outlook):
            changed = (one.point.x != centre) & self._search.unordered
            if (x == centre)[changed].all():
                x[changed] = one.point.x[changed]
                shift, count = shift + one.shift - own, count + 1
        if count > 1:
            x = self._best_sizes(x, shift)[0] if self.region else x
            if (point := self._search.evaluate(x)[0]).f < math.inf:
                self._prospects.append(self._prospect(point, 1))

    @np.errstate(all="ignore")
    def _prospect(self, point: Point, corrections: int = 0) -> _Prospect:
        shift = self._shift(point)
        if not self.region:
            return self._as_it_is(point, shift)
        x, missed, value = self._best_sizes(point.x, shift)
        now, best = self.region.models.observed(Points.concat([point, self.best]))[:, 0]
        change = value - best
        if not math.isfinite(missed + change):
            return _Prospect(point, x, (math.inf, math.inf), shift, corrections)
        # The option changes the slopes too, so what its new sizes cost is in doubt.
        doubt = Options.DOUBT * abs(change - now + best)
        return _Prospect(point, x, (missed, change - doubt), shift, corrections)

    @np.errstate(all="ignore")
    def _shift(self, point: Point) -> Array:
        """By how much each output lies above its model."""
        if not (region := self.region):
            return np.zeros(1)
        offset = (point.x - region.centre.x)[region.axes]
        return region.models.observed(point)[0] - region.models.values(offset)

    @np.errstate(all="ignore")
    def _best_sizes(self, x: Array, shift: Array) -> tuple[Array, float, float]:
        """The best point with the choices of x, and its expected violation and objective."""
        region = self.region
        assert region
        with region.models.shifted(shift):
            view = region.view()
            step = view.best_step()
            missed = 0.0 if step.feasible else view.distance(step.z)
            value = float(view.values(step.z)[0] * view.units[0] + shift[0])
        sizes = region.at(step.z * view.widths)
        return self._search.centred(np.where(self._search.unordered, x, sizes)), missed, value


def _spread(region: TrustRegion) -> float:
    return float(region.memory.points.X[region.memory.valid].std(axis=0).sum())
