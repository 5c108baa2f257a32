"""Restarts of the model-based search, as a portfolio's strategy."""

import itertools
import math
from collections.abc import Iterator

from hybridplug import Search
from hybridplug_plugins.auto.strategies import FULL, Strategy
from hybridplug_plugins.global_phases.cma_es import MOST_VARIABLES as MOST_FOR_MATRICES
from hybridplug_plugins.models import ModelSearch
from hybridplug_plugins.models.parts import Instalment

# Its calls, for each variable and at most. A run that can pay more has a cheap objective, beside
# which the models' own time would count.
CALLS, MOST_CALLS = 50, 400
LONGEST_TURN = 30
# With more variables than this, so few calls do not see a second descent through.
MOST_VARIABLES = 16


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
        turns: Iterator[int] = itertools.count()
        leader = search.round_best
        if not _is_needed_throughout(search):
            turns = iter(range(math.ceil(min(CALLS * search.dim, MOST_CALLS) / count)))
            search.restart()
        turn = Instalment(self.label, ModelSearch().propose(search), count)
        search.restart(at=leader)
        for _ in turns:
            search.follow(turn, batch_size)
            yield FULL


def _is_needed_throughout(search: Search) -> bool:
    return search.noisy or search.dim > MOST_FOR_MATRICES
