"""The default hybrid."""

from hybridplug import Hybrid
from hybridplug_plugins.auto.local_first import LocalFirst
from hybridplug_plugins.auto.portfolio import Portfolio


def auto(*, batch_size: int = 1) -> Hybrid:
    """A local search first, then CMA-ES and local restarts, as far as each one pays.

    Set `batch_size` to the number of workers to keep them busy, at some cost in evaluations.
    """
    return Hybrid(
        stages=[LocalFirst(share=1, batch_size=batch_size), Portfolio(batch_size=batch_size)]
    )
