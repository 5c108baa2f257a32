"""The ways to choose where the next descent starts."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Literal

import numpy as np

from hybridplug import Point, Points, Search
from hybridplug_plugins._shared import Array, bounced, replaced, whole_batches
from hybridplug_plugins._thresholds import Start
from hybridplug_plugins.auto._options import OptionRace

Way = Literal["fresh", "middle", "random", "near-best", "clustered", "hop", "option"]


class Starts:
    """Its methods evaluate points, so they run inside the descent's own task."""

    def __init__(self, search: Search, batch_size: int) -> None:
        self._search, self._batch_size = search, batch_size
        self._visited = deque([search.best] if search.best else [], maxlen=Start.MEMORY)
        self._pool: list[Points] = []
        self._hop: tuple[Point, Array | None] | None = None
        self._stride: tuple[Point, Array] | None = None
        self._race: OptionRace | None = None
        self.typical: Point | None = None
        """The median of the latest random sample."""

    def choose(self, way: Way) -> Point | None:
        search, best = self._search, self._search.best
        if way == "middle":
            return valid_point(search, np.full(search.dim, 0.5))
        if way == "clustered":
            return self._head_of_a_cluster()
        if way == "option" and best and (start := self._race_at(best).next_start()):
            return start
        if way == "hop" and best and search.steps.any():
            return self._hop_from(best)
        if way in ("near-best", "option") and best:
            # A better minimum often shares most of its coordinates with the best one.
            redrawn = search.rng.random(search.dim) < np.where(search.unordered, 1 / 2, 1 / 3)
            redrawn[search.rng.integers(search.dim)] = True
            return valid_point(search, np.where(redrawn, search.rng.random(search.dim), best.x))
        return valid_point(search, search.rng.random(search.dim))

    def an_option_promises(self) -> bool:
        best = self._search.best
        return bool(best and self._search.unordered.any() and self._race_at(best).promises)

    def _race_at(self, best: Point) -> OptionRace:
        """A best point with other choices starts a new race."""
        race = self._race
        if not race or not race.has_the_choices_of(best):
            race = self._race = OptionRace(self._search, best, race)
        return race

    def note(self, start: Point, end: Point) -> None:
        """Take in a descent that has ended."""
        self._visited.extend([start, end])
        if self._hop and end.score < self._hop[0].score:
            # A hop that paid is made again, twice as long each time.
            before, move = self._hop
            first = np.where(self._search.steps > 0, end.x - before.x, 0.0)
            self._stride = end, first if move is None else 2 * move
        self._hop = None

    def _head_of_a_cluster(self) -> Point:
        search = self._search
        count = whole_batches(search.dim + 2, self._batch_size)
        fresh = search.evaluate(search.rng.random((count, search.dim)))
        self.typical = fresh[int(fresh.score.argsort(kind="stable")[count // 2])]
        starts = Points.concat([*self._pool, fresh])
        starts = starts[starts.score.argsort(kind="stable")[: Start.MEMORY]]
        chosen = _best_apart(starts, self._visited)
        self._pool = [starts[np.arange(len(starts)) != chosen]]
        return starts[chosen]

    def _hop_from(self, best: Point) -> Point:
        self._hop, self._stride = (hop := self._stride or (best, None)), None
        here, move = hop
        if move is None:
            move = np.array([_integer_move(self._search, here.x) for _ in range(self._batch_size)])
        return self._search.evaluate(here.x + move).best


def valid_point(search: Search, X: Array, batch_size: int = 1) -> Point | None:
    """The point at X, or else the first random one that has a value."""
    for _ in range(1 + Start.DRAWS * search.dim // batch_size):
        if (point := search.evaluate(X).best).f < math.inf:
            return point
        X = search.rng.random((batch_size, search.dim))
    return None


def first_step(search: Search, start: Point) -> float:
    """Where the known points crowd around the start, a descent goes on at their scale."""
    distances = np.sort(np.abs(search.points.X - start.x).max(axis=1))
    if len(distances) <= 2 * search.dim + 1:
        return Start.STEP
    return float(np.clip(distances[2 * search.dim + 1], Start.LEAST_STEP, Start.STEP))


def _best_apart(starts: Points, visited: Iterable[Point]) -> int:
    """Nearest-better clustering: the first start that is far from any better point."""
    known = Points.concat([starts, *visited])
    squares = (starts.X**2).sum(axis=1)[:, None] + (known.X**2).sum(axis=1)
    squares -= 2 * starts.X @ known.X.T
    apart = np.where(known.score < starts.score[:, None], squares, np.inf).min(axis=1)
    return int(np.argmax(apart >= np.sort(apart)[len(apart) // 2]))


def _integer_move(search: Search, x: Array) -> Array:
    """A step of a few integers: mostly by one, at times by up to a tenth of their range."""
    rng, whole = search.rng, np.flatnonzero((search.steps > 0) & search.used(x))
    axes = rng.permutation(whole)[: rng.geometric(0.4)]
    cells, centres = search.cells(x)[axes], search.centred(x)[axes]
    counts = np.maximum(1, np.round((0.1 / cells) ** (rng.random(len(axes)) ** 3)))
    lengths = np.copysign(counts * cells, rng.random(len(axes)) - 0.5)
    return replaced(np.zeros(search.dim), axes, centres - x[axes] + bounced(centres, lengths))
