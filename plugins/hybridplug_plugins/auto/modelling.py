"""Restarts of the model-based search, as a portfolio's strategy."""

import itertools
import math
from collections.abc import Iterable, Iterator

from hybridplug import Search
from hybridplug_plugins.auto.strategies import FULL, Strategy
from hybridplug_plugins.global_phases.cma_es import MOST_VARIABLES as MOST_FOR_MATRICES
from hybridplug_plugins.models import ModelSearch
from hybridplug_plugins.models._selection import Array
from hybridplug_plugins.models.parts import Instalment

# Its calls, for each variable and at most. A run that can pay more has a cheap objective, beside
# which the models' own time would count.
CALLS, MOST_CALLS = 50, 400
LONGEST_TURN = 30
# With more variables than this, so few calls do not see a second descent through.
MOST_VARIABLES = 16
# A budget of this many calls a variable is ample.
AMPLE = 500


class Models(Strategy):
    """Descents on models from new starts, for the first few dozen calls a variable.

    It goes on for ever under noise, and where there are too many variables for other strategies.
    """

    def suits(self, search: Search) -> bool:
        if _is_needed_throughout(search):
            return True
        # In an asynchronous run the portfolio gives the models the free workers anyway.
        return search.dim <= MOST_VARIABLES and not search.asynchronous

    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        count = math.ceil(min(search.dim, LONGEST_TURN) / batch_size) * batch_size
        turns: Iterable[int] = range(math.ceil(min(CALLS * search.dim, MOST_CALLS) / count))
        points = afresh(search)
        if _is_needed_throughout(search):
            turns, points = itertools.count(), ModelSearch().propose(search)
        turn = Instalment(self.label, points, count)
        for _ in turns:
            search.follow(turn, batch_size)
            yield FULL


def gradients_pay(search: Search) -> bool:
    """With many variables and calls to spare, gradients get further than models."""
    ample = search.dim > MOST_VARIABLES and (search.budget or 0) >= AMPLE * search.dim
    return ample and not (search.noisy or search.asynchronous)


def _is_needed_throughout(search: Search) -> bool:
    return search.noisy or search.dim > MOST_FOR_MATRICES


def afresh(search: Search) -> Iterator[Array]:
    """The model-based search's points, beginning with a new start rather than the best point."""
    leader, population = search.round_best, search.population
    search.restart()
    points = ModelSearch().propose(search)
    search.restart(at=leader)
    search.population = population
    yield from points
