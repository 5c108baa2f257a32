"""Shares the calls between the models and plain breeding, by what each has lately gained."""

from collections.abc import Generator, Iterator

import numpy as np

from hybridplug import Point, Points, Search, Task, Ticket
from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import Fronts, MostVariables
from hybridplug_plugins.fronts._breeding import children, parents_among
from hybridplug_plugins.fronts._planner import Planner
from hybridplug_plugins.models._coding import Coding
from hybridplug_plugins.refiners import ConstrainedModels

MODELS, BREEDING = 0, 1


class Turns:
    def __init__(self, search: Search) -> None:
        self._search, self._coding = search, Coding(search)
        self._planner = (
            Planner(search, self._coding) if search.dim <= MostVariables.MODELS else None
        )
        self._gains, self._calls = np.zeros(2), np.zeros(2)
        self._out: list[tuple[Ticket, int, Points]] = []
        self._offered: set[int] = set()
        self._descent: Task | None = None

    def points(self) -> Generator[Array | Ticket, None, str]:
        search = self._search
        if search.noisy and self._planner:
            search.notes["estimated_front"] = self._planner.estimated_front
        yield from self._design()
        while True:
            self._take_in()
            if np.count_nonzero(search.points.cv < np.inf) < Fronts.FEWEST:
                yield search.rng.random(search.dim)
                continue
            if ticket := self._towards_feasibility():
                yield ticket
                continue
            way = BREEDING if search.rng.random() < self._breeding_share() else MODELS
            with np.errstate(all="ignore"):
                x = self._first_new(self._planned() if way == MODELS else self._bred())
            self._out.append((ticket := Ticket(x), way, search.front))
            yield ticket

    def _design(self) -> Iterator[Array]:
        """The middle of the box and an even sample, unless enough is known already."""
        from scipy.stats import qmc

        search = self._search
        wanted = round(Fronts.FIRST * min(search.dim, MostVariables.MODELS)) + 2
        if (count := wanted - len(search.points) - len(search.pending)) > 0:
            yield np.full(search.dim, 0.5)
            yield from 0.5 + Fronts.WIDTH * (
                qmc.LatinHypercube(search.dim, rng=search.rng).random(count - 1) - 0.5
            )

    def _towards_feasibility(self) -> Ticket | None:
        """Where the global models find no feasible point, local descents get turns until one does."""
        search, best, descent = self._search, self._search.best, self._descent
        if not (best and best.cv):
            if descent:
                descent.close("the run had a feasible point")
            return None
        early = search.n_finished < Fronts.UNTIL_DESCENTS * (search.dim + 2)
        if early or search.rng.random() > Fronts.DESCENT_SHARE:
            return None
        if not descent or descent.reason:
            start = search.rng.random(search.dim) if descent else best
            weights = np.ones(search.n_obj)
            self._descent = descent = search.spawn(
                ConstrainedModels(), start, sees="all", weights=weights
            )
        return descent.ask()

    def _planned(self) -> Array:
        assert self._planner
        return self._planner.ranked()[: Fronts.TRIED]

    def _bred(self) -> Array:
        search, front = self._search, self._search.front
        mates = parents_among(search.points[-Fronts.MEMORY :], front)
        parents = mates[search.rng.integers(len(mates), size=4)]
        if search.rng.random() < Fronts.AT_ENDS:
            parents[0] = front.X[front.F[:, search.rng.integers(search.n_obj)].argmin()]
        return children(parents, mates, self._coding)

    def _first_new(self, X: Array) -> Array:
        """One that keep_feasible allows, if there is any. In a small grid all may be known."""
        search, keys = self._search, self._coding.keys(X)
        new = [i for i, key in enumerate(keys) if search.noisy or key not in self._offered]
        if not new:
            return search.rng.random(search.dim)
        i = next((i for i in new if search.allows(X[i])[0]), new[0])
        self._offered.add(keys[i])
        return X[i]

    def _take_in(self) -> None:
        fading = 1 - 1 / (Fronts.RECALL * (self._search.dim + 2))
        for ticket, way, front in self._out:
            if ticket.point:
                self._gains, self._calls = fading * self._gains, fading * self._calls
                self._gains[way] += (lead := _lead(ticket.point, front)) ** Fronts.POWER
                self._calls[way] += 1
                if way == MODELS and self._planner:
                    self._planner.note(lead > 0)
        self._out = [one for one in self._out if not one[0].done]

    def _breeding_share(self) -> float:
        search = self._search
        if not self._planner:
            return 1.0
        # The longer a run, the more it can spend on what the models overlook.
        least = min(search.n_finished / search.dim / Fronts.RIPE, Fronts.LEAST_SHARE)
        rates = self._gains / (self._calls + 1)
        if search.noisy or not rates.any():
            return least
        return float(np.clip(rates[BREEDING] / rates.sum(), least, Fronts.MOST_SHARE))


def _lead(point: Point, front: Points) -> float:
    """How far a point lies ahead of a front, as a share of that front's range."""
    if point.cv != front.cv[0]:
        return Fronts.MOST_LEAD * (1 - point.cv / front.cv[0]) if point.cv < front.cv[0] else 0.0
    span = np.ptp(np.vstack([front.F, point.F]), axis=0)
    ahead = ((front.F - point.F) / np.where(span > 0, span, 1.0)).max(axis=1).min()
    return float(np.clip(ahead, 0, Fronts.MOST_LEAD))
