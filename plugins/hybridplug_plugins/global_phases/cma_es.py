"""CMA-ES, with a surrogate that spares most evaluations on smooth objectives."""

import math
from collections import deque
from collections.abc import Generator
from typing import Annotated

import numpy as np
from annotated_types import Interval

from hybridplug import GlobalPhase, InputError, Point, Points, Search
from hybridplug_plugins._restarting import CANNOT_WIN, cannot_win
from hybridplug_plugins._shared import Array, BatchSize, Indices, bounced, reflected, whole_batches
from hybridplug_plugins._thresholds import Choosing, GivingUp, MostVariables
from hybridplug_plugins.global_phases._gaussian import Gaussian
from hybridplug_plugins.global_phases._surrogate import Quadratic

LEAST_SIZE = 4


class CMAES(GlobalPhase):
    """The covariance matrix adaptation evolution strategy. One run: repeat it for restarts."""

    sigma: Annotated[float, Interval(gt=0, le=1)] = 0.2
    """The first standard deviation, as a share of each range."""
    surrogate: bool = True
    """Evaluate only as much of a generation as it takes to trust a quadratic model's ranking."""
    mirrored: bool = True
    """Sample in mirrored, orthogonal pairs, which converges sooner."""
    give_up: bool = False
    """End as soon as it is settling above the run's best point."""
    batch_size: BatchSize = 1
    """The surrogate asks for evaluations in multiples of this."""

    def population_size(self, search: Search) -> int:
        # A small population fixes yes-or-no variables too early, so each of those adds a pair.
        binary = int((search.steps > 0.3).sum())
        return self.whole_batches(4 + int(3 * math.log(search.dim)) + 2 * binary)

    def suits(self, search: Search) -> bool:
        return search.dim <= MostVariables.MATRICES

    def default_iterations(self, pop_size: int, dim: int) -> int:
        return 100 + int(150 * (dim + 3) ** 2 / math.sqrt(pop_size))

    def whole_batches(self, count: int) -> int:
        return whole_batches(count, self.batch_size)

    def iterate(self, search: Search, population: Points) -> Generator[Points, None, str]:
        return self.evolve(search, population.best.x, len(population), self.sigma)

    def run_from(self, search: Search, start: Point | None, size: int, step: float | None) -> None:
        """One whole run. It needs no start population, only a point to spread around."""
        mean = start.x if start else search.rng.uniform(0.2, 0.8, search.dim)
        for members in self.evolve(search, mean, size, min(step or self.sigma, self.sigma)):
            search.report(members)

    def evolve(
        self, search: Search, mean: Array, size: int, sigma: float
    ) -> Generator[Points, None, str]:
        """Yield the evaluated members of each generation, starting from this distribution."""
        if not self.suits(search):
            raise InputError(
                f"CMA-ES takes at most {MostVariables.MATRICES:,} variables, not {search.dim:,}. "
                "Use the preset 'auto', or the global phase 'de'."
            )
        gaussian = Gaussian(mean, sigma, max(size, LEAST_SIZE))
        # Feasibility-first scores jump at the boundary and drift, which no quadratic follows.
        modelled = self.surrogate and not search.constrained
        ranker = _Ranker(self, search, Quadratic(gaussian) if modelled else None)
        history = _History(10 + 30 * search.dim // gaussian.size)
        hint: Array | None = None
        while True:
            X = gaussian.sample(search.rng, self.mirrored)
            if hint is not None:
                X[0] = gaussian.within_reach(hint[None])[0]
            X = reflected(X)
            if search.steps.any():
                _stir_integers(X, gaussian, search)
            n_eval = search.n_eval
            order, members, hint = ranker.rank(X)
            gaussian.update(X[order])
            history.add(members, search.n_eval - n_eval)
            before = members.X.copy()
            yield members
            # A memetic stage's improvements join the next generation.
            if (changed := (before != members.X).any(axis=1)).any():
                hint = members[changed].best.x
            rival = search.best if self.give_up else None
            if reason := _degenerate(gaussian) or history.verdict(rival):
                return reason


class _Ranker:
    """Puts a generation in order, evaluating the most promising members first."""

    def __init__(self, options: CMAES, search: Search, model: Quadratic | None) -> None:
        self.options, self.search, self.model = options, search, model
        self.needed = 0
        """How many members of the last generation were evaluated."""
        self.wary = 0
        """Generations for which the model is set aside, as it cannot tell where calls fail."""

    def rank(self, X: Array) -> tuple[Indices, Points, Array | None]:
        """The order, the members that were evaluated, and a point worth trying next."""
        model, size = self.model, len(X)
        self.wary = max(0, self.wary - 1)
        seen = self.search.centred(X)
        predicted = self._predict(seen)
        order, groups, done, hint = np.arange(size), [], 0, None
        count = max(1 + size // 50, self.needed // 3)
        while done < size:
            if predicted is None:
                count = size
            else:
                order[done:] = order[done:][predicted[order[done:]].argsort(kind="stable")]
            chosen = order[done : done + self.options.whole_batches(count)]
            groups.append(self.search.evaluate(X[chosen]))
            self.needed = done = done + len(chosen)
            if model is None:
                break
            model.add(seen[chosen], groups[-1].f)
            if not np.isfinite(groups[-1].f).all():
                self.wary = 3
            predicted = self._predict(seen)
            recent = int(max(15, min(1.2 * done, 0.75 * size)))
            if predicted is not None and model.agreement(recent) >= Choosing.TRUSTED_RANKING:
                if done < size:
                    return predicted.argsort(kind="stable"), Points.concat(groups), model.optimum()
                hint = model.optimum()
            count = max(1, done // 2) if done < 0.4 * size else size
        members = Points.concat(groups)
        return order[members.score.argsort(kind="stable")], members, hint

    def _predict(self, X: Array) -> Array | None:
        with np.errstate(all="ignore"):
            usable = self.model and not self.wary and self.model.fit()
            return self.model.predict(X) if self.model and usable else None


class _History:
    """The best member of each recent generation."""

    def __init__(self, window: int) -> None:
        self.window = window
        self.leaders: deque[Point] = deque(maxlen=4 * window)
        self.generation = 0
        self.typical = math.inf
        self.novelty = 1.0

    def add(self, members: Points, new: int) -> None:
        self.novelty += (new / len(members) - self.novelty) / 3
        self.leaders.append(members.best)
        self.generation += 1
        self.typical = float(np.sort(members.score)[len(members) // 2])

    def verdict(self, rival: Point | None) -> str | None:
        if self.novelty < 0.2:
            return "it mostly repeated known points"
        if self.generation < 10 or self.generation % 3:
            return None
        scores = Points.concat(self.leaders).score
        latest = scores[-10:]
        if not np.isfinite(latest).any():
            return "found no valid value"
        least, most = float(latest.min()), float(latest.max())
        # Equal leaders alone may be a plateau, which the population can still drift across.
        if max(most, self.typical) - least <= 1e-13 * abs(least):
            return "converged"
        if rival and cannot_win(most - least, least, rival.score, GivingUp.EVOLUTION):
            return CANNOT_WIN
        if len(scores) == 4 * self.window:
            _, _, older, newer = np.sort(scores.reshape(4, -1))[:, self.window // 2]
            if newer >= older:
                return "stagnated"
        return None


def _degenerate(gaussian: Gaussian) -> str | None:
    widest = gaussian.sigma * gaussian.deviations[-1]
    if widest < 1e-13:
        return "converged"
    if gaussian.deviations[-1] > 3e7 * gaussian.deviations[0] or widest > 1e3:
        return "its distribution degenerated"
    return None


def _stir_integers(X: Array, gaussian: Gaussian, search: Search) -> None:
    """Move a few integers by one where the distribution has become too narrow to do so."""
    cells = search.cells(X)
    narrow = gaussian.sigma * np.sqrt(gaussian.covariance.diagonal().clip(0)) < 0.25 * cells
    chance = 0.25 / float(np.count_nonzero(search.steps))
    moves = search.rng.choice([-1.0, 0.0, 1.0], X.shape, p=[chance / 2, 1 - chance, chance / 2])
    X += bounced(X, moves * narrow * cells)
