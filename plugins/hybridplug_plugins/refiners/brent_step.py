"""Global line searches along the axes: Brent-STEP, after Baudiš and Pošík."""

import math
from typing import Annotated

import numpy as np
from annotated_types import Ge

from hybridplug import Point, Points, Refiner, Search
from hybridplug_plugins._shared import Array, BatchSize
from hybridplug_plugins._thresholds import Lines

GOLDEN = 0.381966


class BrentStep(Refiner):
    """Search the whole range of each variable in turn, by parabolas and by bisection."""

    separable: bool = False
    """Take the score for a sum of one term per variable, and search all lines side by side."""
    evaluations: Annotated[int, Ge(3)] = 12
    """The trials on each line, when it is not separable."""
    batch_size: BatchSize = 1
    """The least number of trials to make at once."""

    def refine(self, search: Search, start: Point, scale: float) -> str:
        if not math.isfinite(start.score):
            return "its start has no valid value"
        with np.errstate(all="ignore"):
            if self.separable:
                self._side_by_side(search, start)
            else:
                self._in_turn(search, start)
        return "searched every axis"

    def _in_turn(self, search: Search, base: Point) -> None:
        for axis in search.rng.permutation(search.dim):
            if not search.used(base.x)[axis]:
                continue
            line = _Line(search, base, axis)
            while line.trials < self.evaluations and (places := line.propose(self.batch_size)):
                found = search.evaluate(line.through(base, places))
                if line.record(places, found.score - base.score):
                    base = found.best

    def _side_by_side(self, search: Search, base: Point) -> None:
        lines = [_Line(search, base, axis) for axis in np.flatnonzero(search.used(base.x)).tolist()]
        while lines := [line for line in lines if not line.settled]:
            each = math.ceil(self.batch_size / len(lines))
            asked = [(line, places) for line in lines if (places := line.propose(each))]
            if not asked:
                return
            found = search.evaluate(np.vstack([line.through(base, at) for line, at in asked]))
            ends = np.cumsum([len(places) for _, places in asked])
            rises = np.split(found.score - base.score, ends[:-1])
            x = base.x.copy()
            for (line, places), rise in zip(asked, rises, strict=True):
                if line.record(places, rise):
                    x[line.axis] = line.best
            if (x != base.x).any():
                # With one line improved this point is known, and free.
                together = search.evaluate(x)[0]
                base = together if together.f < math.inf else Points.concat([base, found]).best
            lines = [line for line, _ in asked]


class _Line:
    """What is known along one axis: sorted places, and their heights above the best of them."""

    def __init__(self, search: Search, base: Point, axis: int) -> None:
        self.axis, self.cell, self.rng = axis, float(search.steps[axis]), search.rng
        self._search, self._start = search, base
        self.best = self._snap(float(base.x[axis]))
        self.places, self.heights = np.array([self.best]), np.zeros(1)
        self.level = base.score
        self.trials = self.fruitless = 0

    @property
    def settled(self) -> bool:
        if self.fruitless < Lines.PATIENCE // 5:
            return False
        slopes = np.sign(np.diff(self.heights[self.heights > 1e-9 * self._spread()]))
        return self.fruitless >= Lines.PATIENCE or bool((np.diff(slopes) >= 0).all())

    def through(self, base: Point, places: list[float]) -> Array:
        X = np.tile(base.x, (len(places), 1))
        X[:, self.axis] = places
        return X

    def record(self, places: list[float], rises: Array) -> bool:
        """Take in the changes of the score at these places; say whether one is an improvement."""
        gain = -min(0.0, float(rises.min()))
        self.trials += len(places)
        self.fruitless += len(places)
        if gain:
            self.best, self.level = places[int(rises.argmin())], self.level - gain
            if gain > 1e-6 * self._spread():
                self.fruitless = 0
        merged = np.append(self.places, places)
        order = merged.argsort()
        self.places, self.heights = merged[order], np.append(self.heights, rises)[order] + gain
        return gain > 0

    def propose(self, count: int) -> list[float]:
        if len(self.places) == 1:
            count = max(count, 2)
            wishes = list((np.arange(count) + self.rng.uniform(0.2, 0.8, count)) / count)
        else:
            wishes = self._vertex() + self._gaps(count + 2)
        fresh = dict.fromkeys(self._snap(float(place)) for place in wishes)
        return [place for place in fresh if place not in self.places][:count]

    def _snap(self, place: float) -> float:
        if not self.cell:
            return place
        return float(self._search.centred(self.through(self._start, [place]))[0, self.axis])

    def _spread(self) -> float:
        valid = np.sort(self.heights[np.isfinite(self.heights)])
        return float(valid[len(valid) // 2] or valid[-1] or 1.0)

    def _vertex(self) -> list[float]:
        """The bottom of the parabola, through three neighbours, that promises the most."""
        x, y = self.places, self.heights / (spread := self._spread())
        widths = np.diff(x)
        slopes = np.diff(y) / widths
        bends = np.diff(slopes) / (widths[1:] + widths[:-1])
        shifts = -(slopes[:-1] / bends + widths[:-1]) / 2
        bottoms = y[1:-1] - bends * shifts**2
        valleys = (slopes[:-1] <= 0) & (slopes[1:] >= 0) & np.isfinite(bottoms)
        if not valleys.any():
            return []
        bottoms[~valleys] = np.inf
        i = int(bottoms.argmin())
        worthwhile = max(Lines.PARABOLA_GAIN, 4e-16 * abs(self.level) / spread)
        if bottoms[i] > -worthwhile:
            if self.trials % Lines.OTHER_VALLEY_EVERY:
                return []
            # Now and then look into the best other valley, which may be deeper than it seems.
            bottoms[(y[1:-1] == 0) | (widths[1:] + widths[:-1] < 0.01)] = np.inf
            if bottoms[i := int(bottoms.argmin())] == np.inf:
                return []
        left, right = widths[i], widths[i + 1]
        if max(left, right) > 30 * min(left, right):
            # A far neighbour spoils the parabola; bring it in.
            reach = math.sqrt(left * right) * GOLDEN
            return [x[i + 1] + (reach if right > left else -reach)]
        return [x[i + 1] + shifts[i]]

    def _gaps(self, count: int) -> list[float]:
        """The middles of the gaps where the least curvature would hide a better value (STEP)."""
        x, heights = self.places, self.heights / self._spread()
        roots = np.sqrt(np.minimum(heights, 10.0) + Lines.BISECTION_GAIN)
        # Each end of the range is a gap with one known side, and is tried at the bound itself.
        widths = np.diff(np.concatenate([[0.0], x, [1.0]]))
        ease = widths / (np.append(roots[0], roots) + np.append(roots, roots[-1]))
        ends = [0, -1]
        ease[ends] *= 2
        middles = np.concatenate([[0.0], (x[1:] + x[:-1]) / 2, [1.0]])
        cells = self._search.cells(self.through(self._start, list(middles)))[:, self.axis]
        ease[widths < np.maximum(1.5 * cells, 1e-12)] = 0
        if self.cell:
            ease[ends] = np.where(widths[ends] > cells[ends], widths[ends] / roots[ends], 0)
        return [middles[i] for i in np.argsort(-ease, kind="stable")[:count] if ease[i] > 0]
