"""The default hybrid."""

from typing import Any

from hybridplug import Acquisition, Hybrid, Surrogate
from hybridplug_plugins.auto.evolution import Evolution
from hybridplug_plugins.auto.modelling import Models
from hybridplug_plugins.auto.opening import Opening
from hybridplug_plugins.auto.portfolio import Portfolio
from hybridplug_plugins.auto.strategies import Hops, Rambles, Restarts
from hybridplug_plugins.models import ModelSearch


def auto(
    *,
    extra: Any = (),
    surrogate: Surrogate = ModelSearch.surrogate,
    acquisition: Acquisition = ModelSearch.acquisition,
    batch_size: int = 1,
) -> Hybrid:
    """A descent on models first, then restarts and CMA-ES, as far as each one pays.

    The parts in `extra` compete for the calls from the start. Set `batch_size` to the number of
    workers to keep them busy, at some cost in evaluations.
    """
    once = ModelSearch(surrogate=surrogate, acquisition=acquisition, restarts=False)
    again = Models(proposer=ModelSearch(surrogate=surrogate, acquisition=acquisition))
    portfolio = Portfolio(
        tuple(extra) if isinstance(extra, list | tuple) else (extra,),
        opening=Opening(models=once),
        reserves=(Rambles(), again, Evolution().as_stage(), Restarts(), Hops()),
        filler=None,
        batch_size=batch_size,
    )
    return Hybrid(stages=[portfolio])
