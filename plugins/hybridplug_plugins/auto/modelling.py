"""Restarts of the model-based search, as a portfolio's strategy."""

import math
from collections.abc import Iterator

from hybridplug import Proposer, Search
from hybridplug_plugins._thresholds import ModelCalls, MostVariables
from hybridplug_plugins.auto.strategies import Strategy, spawn_for, turns_of
from hybridplug_plugins.models import ModelSearch


class Models(Strategy):
    """Descents on models from new starts, for the first few dozen calls per variable.

    It never stops under noise, with free workers, or with too many variables for other strategies.
    """

    proposer: Proposer = ModelSearch()

    def suits(self, search: Search) -> bool:
        return search.dim <= MostVariables.FEW or search.asynchronous or _alone(search)

    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        fresh, (each, most) = not _alone(search), ModelCalls.RESTARTS
        calls = min(each * search.dim, most) if fresh and not search.asynchronous else math.inf
        return turns_of(spawn_for(search, self.proposer, calls, fresh), search, batch_size)


def _alone(search: Search) -> bool:
    """Whether it has to carry on from the best point, since no local search will."""
    return search.noisy or search.dim > MostVariables.MATRICES
