"""Shares the calls among models, plain breeding and local descents, by their latest gains."""

from collections.abc import Generator, Iterable, Iterator

import numpy as np
from scipy.stats import qmc

from hybridplug import Point, Points, Search, Task, Ticket
from hybridplug_plugins._shared import Array, reflected
from hybridplug_plugins._thresholds import FrontFit, Fronts, FrontShares, MostVariables, Start
from hybridplug_plugins.fronts._breeding import children, parents_among
from hybridplug_plugins.fronts._planner import Planner, has_enough_to_fit
from hybridplug_plugins.models._coding import Coding

MODELS, BREEDING, DESCENTS = range(3)


class FrontTurns:
    def __init__(self, search: Search) -> None:
        self._search, self._coding = search, Coding(search)
        modelled = search.dim <= MostVariables.MODELS
        self._planner = Planner(search, self._coding) if modelled else None
        self._to_feasibility: Task | None = None
        self._descents: Task | None = None
        self._fruitless = 0
        self._gains, self._calls = np.zeros(3), np.zeros(3)
        self._out: list[tuple[Ticket, int, Points]] = []
        """Each with the way that chose it, and the front as it was then."""
        self._offered: set[int] = set()

    def points(self) -> Generator[Array | Ticket, None, str]:
        search = self._search
        if search.noisy and self._planner:
            search.notes["estimated_front"] = self._planner.estimated_front
        yield from self._design()
        while True:
            self._take_in()
            if not has_enough_to_fit(search):
                yield search.rng.random(search.dim)
            else:
                yield self._towards_feasibility() or self._next()

    def _design(self) -> Iterator[Array]:
        """The middle of the box and an even sample, until there are enough points for a slope."""
        search = self._search
        wanted = min(search.dim, MostVariables.MODELS) + 2
        if (count := wanted - len(search.points) - len(search.pending)) > 0:
            sample = qmc.LatinHypercube(search.dim, rng=search.rng).random(count - 1)
            guess = search.best
            yield np.full(search.dim, 0.5)
            # Far from a guess, as between open bounds, values may mean nothing.
            yield from reflected(guess.x + Start.AXIS_STEP * (sample - 0.5)) if guess else sample

    def _towards_feasibility(self) -> Ticket | None:
        """Local descents reach a small feasible region more surely than models of the whole box."""
        search, best = self._search, self._search.best
        if not (best and best.cv):
            if self._to_feasibility:
                self._to_feasibility.close("the run had a feasible point")
            return None
        early = search.n_finished < FrontShares.UNTIL_DESCENTS * (search.dim + 2)
        if early or search.rng.random() > FrontShares.DESCENTS:
            return None
        if not self._to_feasibility:
            middle, equal = np.full(search.dim, 0.5), np.ones(search.n_obj)
            self._to_feasibility = search.spawn(
                "constrained-search", middle, sees="all", weights=equal
            )
        return self._to_feasibility.ask()

    def _next(self) -> Ticket:
        search, ticket = self._search, None
        if self._planner and search.rng.random() < self._descents_share():
            self._descents = self._descents or search.spawn("constrained-models", sees="all")
            way, ticket = DESCENTS, self._descents.ask()
        if not ticket:
            with np.errstate(all="ignore"):
                if self._planner and search.rng.random() >= self._breeding_share():
                    way, X = MODELS, self._planner.ranked()[: Fronts.TRIED]
                else:
                    way, X = BREEDING, self._bred()
            ticket = Ticket(self._first_new(X))
        self._out.append((ticket, way, search.front))
        return ticket

    def _bred(self) -> Array:
        search, front = self._search, self._search.front
        mates = parents_among(search.points[-FrontFit.MEMORY :], front)
        parents = mates[search.rng.integers(len(mates), size=Fronts.FEWEST_PARENTS)]
        if search.rng.random() < FrontShares.AT_ENDS:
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
        fading = 1 - 1 / (FrontShares.RECALL * (self._search.dim + 2))
        points = self._search.points[-FrontFit.MEMORY :]
        for ticket, way, front in self._out:
            if ticket.point:
                self._gains, self._calls = fading * self._gains, fading * self._calls
                own: Iterable[Point] = [ticket.point]
                if way == DESCENTS:  # its ticket has the point as it sees it, with one objective
                    own = points[(ticket.x == points.X).all(axis=1)]
                lead = max((_lead(point, front) for point in own), default=0.0)
                self._fruitless = 0 if lead and way != DESCENTS else self._fruitless + 1
                self._gains[way] += lead**2
                self._calls[way] += 1
        self._out = [one for one in self._out if not one[0].done]

    def _descents_share(self) -> float:
        """They begin when the other ways fail, and go on as far as they gain more."""
        search, rates = self._search, self._gains / (self._calls + 1)
        if search.noisy or search.front.cv[0] > 0:
            return 0.0
        stuck = self._fruitless > FrontShares.DRY_SPELL * (search.dim + 2)
        earned = float(rates[DESCENTS] / (rates.sum() or 1.0))
        return min(max(earned, stuck * FrontShares.DESCENTS), FrontShares.MOST_BRED)

    def _breeding_share(self) -> float:
        search, rates = self._search, (self._gains / (self._calls + 1))[:DESCENTS]
        least = min(search.n_finished / search.dim / FrontShares.RIPE, FrontShares.LEAST_BRED)
        if search.noisy or not rates.any():  # under noise, gains are mostly luck
            return least
        return float(np.clip(rates[BREEDING] / rates.sum(), least, FrontShares.MOST_BRED))


def _lead(point: Point, front: Points) -> float:
    """How far a point lies ahead of a front, as a share of that front's range."""
    if point.cv > front.cv[0]:
        return 0.0
    if point.cv < front.cv[0]:
        return FrontShares.MOST_LEAD * (1 - point.cv / front.cv[0])
    span = np.ptp(np.vstack([front.F, point.F]), axis=0)
    ahead = ((front.F - point.F) / np.where(span > 0, span, 1.0)).max(axis=1).min()
    return float(np.clip(ahead, 0, FrontShares.MOST_LEAD))
