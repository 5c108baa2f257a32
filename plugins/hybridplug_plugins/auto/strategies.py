"""What a portfolio chooses among, and the strategies that are built on local searches."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from hybridplug import Component, Point, Points, Search
from hybridplug_plugins.auto._local import Descender, constrained
from hybridplug_plugins.global_phases.cma_es import MOST_VARIABLES

# The weights that strategies claim.
FULL, TRICKLE = 1.0, 0.05
# Restarts suit a landscape where a local search makes this share of the way down to the best.
MOST_OF_THE_WAY = 0.85
MEMORY = 100
FIRST_STEP, STEP_AFTER_HOP = 0.1, 0.02


class Strategy(Component):
    """A way of searching that can pause, so that a portfolio can run several in turns."""

    def suits(self, search: Search) -> bool:
        """Whether it has any use on this problem."""
        return True

    @abstractmethod
    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        """Do a short piece of work, yield the weight that it claims (up to 1), and so on.

        Return when there is nothing more to do.
        """


class Restarts(Strategy):
    """Local searches from good random points that lie apart from all better ones."""

    def suits(self, search: Search) -> bool:
        return search.dim <= MOST_VARIABLES and not search.noisy

    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        descender = Descender(search, batch_size, give_up=True)
        count = math.ceil((search.dim + 2) / batch_size) * batch_size
        visited = deque([search.best] if search.best else [], maxlen=MEMORY)
        descents: deque[tuple[Point, Point]] = deque(maxlen=9)
        pool: list[Points] = []
        while True:
            fresh = search.evaluate(search.rng.random((count, search.dim)))
            starts = Points.concat([*pool, fresh])
            starts = starts[starts.score.argsort(kind="stable")[:MEMORY]]
            chosen = _best_apart(starts, visited)
            pool = [starts[np.arange(len(starts)) != chosen]]
            end = descender.descend(starts[chosen], FIRST_STEP)
            visited.extend([starts[chosen], end])
            descents.append((fresh[int(fresh.score.argsort(kind="stable")[count // 2])], end))
            if constrained(search) and search.best:
                # Constrained optima sit in corners, and a better one is often in a corner nearby.
                redrawn = search.rng.random(search.dim) < 1 / 3
                x = np.where(redrawn, search.rng.random(search.dim), search.best.x)
                if redrawn.any():
                    descender.descend(search.evaluate(x)[0], FIRST_STEP)
            yield FULL if _descents_pay(search, descents) else TRICKLE


def _best_apart(starts: Points, visited: Iterable[Point]) -> int:
    """The first start that heads a cluster: it is further than most from any better point."""
    known = Points.concat([starts, *visited])
    squares = (starts.X**2).sum(axis=1)[:, None] + (known.X**2).sum(axis=1)
    squares -= 2 * starts.X @ known.X.T
    apart = np.where(known.score < starts.score[:, None], squares, np.inf).min(axis=1)
    return int(np.argmax(apart >= np.sort(apart)[len(apart) // 2]))


def _descents_pay(search: Search, descents: Iterable[tuple[Point, Point]]) -> bool:
    """Whether local searches mostly end near the best score, as seen from a typical point."""
    if not search.best or search.steps.all():
        return False
    if constrained(search) and not search.steps.any():
        # Scores across the boundary are no measure, and SLSQP follows constraints as CMA-ES cannot.
        return True
    least = search.best.score
    shares = [
        (typical.score - end.score) / (typical.score - least)
        for typical, end in descents
        if least < typical.score < math.inf
    ]
    return bool(shares) and sorted(shares)[(len(shares) - 1) // 2] > MOST_OF_THE_WAY


class Hops(Strategy):
    """Moves a few of the best point's integers, then searches the reals locally."""

    def suits(self, search: Search) -> bool:
        return bool(search.steps.any()) and search.dim <= MOST_VARIABLES and not search.noisy

    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        descender = Descender(search, batch_size, give_up=True)
        while True:
            here = search.best or search.evaluate(search.rng.random(search.dim))[0]
            moves = np.array([_integer_move(search, here.x) for _ in range(batch_size)])
            end = descender.descend(search.evaluate(here.x + moves).best, STEP_AFTER_HOP)
            # A move that paid is made again, twice as long each time.
            move = np.where(search.steps > 0, end.x - here.x, 0.0)
            while end.score < here.score:
                here, end = end, descender.descend(search.evaluate(end.x + move)[0], STEP_AFTER_HOP)
                move *= 2
            yield FULL


def _integer_move(search: Search, x: NDArray[np.float64]) -> NDArray[np.float64]:
    """A step of a few integers: mostly by one, at times by up to a tenth of their range."""
    rng, whole = search.rng, np.flatnonzero(search.steps)
    axes = rng.permutation(whole)[: rng.geometric(0.4)]
    cells = search.steps[axes]
    counts = np.maximum(1, np.round((0.1 / cells) ** (rng.random(len(axes)) ** 3)))
    lengths = np.copysign(counts * cells, rng.random(len(axes)) - 0.5)
    move = np.zeros(search.dim)
    centres = (np.minimum(x[axes], 1 - cells / 2) // cells + 0.5) * cells
    move[axes] = centres - x[axes] + np.where(abs(centres + lengths - 0.5) > 0.5, -lengths, lengths)
    return move
