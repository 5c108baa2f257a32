"""The default hybrid."""

from hybridplug import Hybrid
from hybridplug_plugins.auto.evolution import Evolution
from hybridplug_plugins.auto.modelling import Models
from hybridplug_plugins.auto.opening import Opening
from hybridplug_plugins.auto.portfolio import Portfolio
from hybridplug_plugins.auto.strategies import Hops, Restarts


def auto(*, batch_size: int = 1) -> Hybrid:
    """A descent on models first, then restarts and CMA-ES, as far as each one pays.

    Set `batch_size` to the number of workers to keep them busy, at some cost in evaluations.
    """
    strategies = (Models(), Evolution(), Restarts(), Hops())
    return Hybrid(
        stages=[
            Opening(share=1, batch_size=batch_size),
            Portfolio(strategies, batch_size=batch_size),
        ]
    )
