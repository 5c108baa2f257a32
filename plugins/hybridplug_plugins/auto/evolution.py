"""CMA-ES with restarts, as a portfolio's strategy."""

from collections.abc import Iterator

from hybridplug import Search
from hybridplug_plugins.auto.multistart import Multistart
from hybridplug_plugins.auto.strategies import Restarted, Strategy
from hybridplug_plugins.global_phases.cma_es import CMAES


class Evolution(Strategy):
    """CMA-ES from the best point, and then from random ones with ever larger populations."""

    whole = True
    surrogate: bool = True
    """Whether a quadratic model stands in for part of each generation."""
    mirrored: bool = True
    """Whether to sample in mirrored, orthogonal pairs."""

    def as_stage(self) -> Multistart:
        cma = CMAES(surrogate=self.surrogate, mirrored=self.mirrored, give_up=True)
        return Multistart(cma, grow=2, at_once=1)

    def suits(self, search: Search) -> bool:
        return CMAES().suits(search)

    def turns(self, search: Search, batch_size: int) -> Iterator[float]:
        return Restarted(part=self.as_stage()).turns(search, batch_size)
