"""The ways of searching that a portfolio chooses among."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator

import numpy as np

from hybridplug import Component, Point, Points, Search
from hybridplug_plugins.auto._local import constrained, descend, refine
from hybridplug_plugins.global_phases.cma_es import CMAES
from hybridplug_plugins.refiners.brent_step import BrentStep

POP, GROW, SIGMA, SIGMA2, FROMBEST = 1.0, 2.0, 0.2, 0.2, 0.0
SAMPLE, RHI, RLO, CLOSE = 1.0, 1.0, 0.05, 0.85
HOPW, SWEEPW, HOPLO, HOPHI = 0.05, 0.05, 0.02, 0.2
RSCALE = 0.1


class Strategy(Component):
    @abstractmethod
    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        """Do a short piece of work, then yield the weight that it claims, from 0 to 1; for ever."""


class Evolution(Strategy):
    surrogate: bool = True

    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        size = (4 + int(3 * math.log(search.dim))) * POP
        mean = search.best.x if search.best else search.rng.random(search.dim)
        sigma = SIGMA
        while True:
            cma = CMAES(sigma=sigma, surrogate=self.surrogate, give_up=True, batch_size=batch_size)
            generations = cma.evolve(search, mean, cma.whole_batches(int(size)))
            name = cma.label
            while True:
                with search.phase(name) as phase:
                    try:
                        next(generations)
                    except StopIteration as end:
                        phase.reason = end.value
                        break
                yield 1.0
            yield 1.0
            size = min(size * GROW, 100 * search.dim)
            mean, sigma = search.rng.uniform(0.2, 0.8, search.dim), SIGMA2
            if search.best:
                mean += FROMBEST * (search.best.x - mean)


class Restarts(Strategy):
    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        count = math.ceil(max(1, SAMPLE * (search.dim + 2)) / batch_size) * batch_size
        pool = None
        visited: deque[Point] = deque([search.best] if search.best else [], maxlen=100)
        descents: deque[tuple[Point, Point]] = deque(maxlen=9)
        while True:
            fresh = search.evaluate(search.rng.random((count, search.dim)))
            pool = Points.concat([pool, fresh]) if pool else fresh
            pool = pool[pool.score.argsort(kind="stable")[:100]]
            known = Points.concat([pool, *visited])
            distances = np.linalg.norm(pool.X[:, None] - known.X, axis=2)
            distances[(known.score >= pool.score[:, None])] = np.inf
            apart = distances.min(axis=1)
            chosen = int(np.argmax(apart >= np.median(apart)))
            start, pool = pool[chosen], pool[np.arange(len(pool)) != chosen]
            end = descend(search, start, RSCALE, batch_size, give_up=True)
            visited.extend([start, end])
            if start.f < math.inf:
                descents.append((fresh[int(fresh.score.argsort()[len(fresh) // 2])], end))
            closed = [
                (a.score - b.score) / (a.score - search.best.score)
                for a, b in descents
                if search.best.score < a.score < math.inf
            ]
            yield RHI if closed and np.median(closed) > CLOSE else RLO


class Hops(Strategy):
    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        rng, whole = search.rng, np.flatnonzero(search.steps)
        while True:
            x = search.best.x if search.best else rng.random(search.dim)
            reach = HOPLO * (HOPHI / HOPLO) ** rng.random()
            X = np.tile(x, (batch_size, 1))
            if rng.random() < 0.8 * bool(len(whole)) or len(whole) == search.dim:
                for row in X:
                    axes = rng.choice(whole, min(len(whole), rng.geometric(0.5)), replace=False)
                    moves = rng.choice([-1, 1], len(axes)) * search.steps[axes]
                    row[axes] += np.where(np.abs(row[axes] + moves - 0.5) > 0.5, -moves, moves)
            else:
                X += reach * rng.standard_normal(X.shape)
            descend(search, search.evaluate(X).best, reach / 3, batch_size, give_up=True)
            yield 0.5 if len(whole) else HOPW


class Sweeps(Strategy):
    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        lines = BrentStep(batch_size=batch_size)
        while True:
            if start := search.best:
                end = refine(search, lines, start, 0.1)
                if np.abs(end.x - start.x).max() > 1e-3:
                    descend(search, end, 0.01, batch_size, give_up=False)
            yield SWEEPW
