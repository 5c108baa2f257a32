"""The search for a front as a proposer."""

from collections.abc import Generator
from typing import Any

from hybridplug import Proposer, Search
from hybridplug_plugins.models import ModelSearch


class FrontSearch(Proposer):
    """Proposes the point of which models of all outputs expect the most hypervolume.

    Blends and mutations of the front's designs, and local descents, take over as far as they gain
    more. Above 60 variables there are only the blends and mutations.
    With one objective it is `model-search`.
    """

    handles_fronts = True

    def propose(self, search: Search) -> Generator[Any, None, str]:
        if search.n_obj == 1:
            return ModelSearch().propose(search)
        from hybridplug_plugins.fronts._turns import FrontTurns

        return FrontTurns(search).points()
