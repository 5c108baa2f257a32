"""The opening of `auto` under constraints."""

from hybridplug import Search, Stage
from hybridplug_plugins._shared import BatchSize, batched
from hybridplug_plugins._thresholds import Restart
from hybridplug_plugins.auto.multistart import Multistart
from hybridplug_plugins.refiners import ConstrainedModels, GaussNewton


def descents(kind: type[ConstrainedModels | GaussNewton]) -> Multistart:
    rough = kind(give_up=True, tolerance=Restart.COARSE_TOLERANCE)
    return Multistart(rough, give_up=True, patience=Restart.PATIENCE, polish=kind())


class ConstrainedSearch(Stage):
    """`constrained-models` from the best point and then from new starts, while those pay.

    Under `least_squares` its descents are those of `gauss-newton`.
    """

    uses_free_workers = True
    batch_size: BatchSize = 1

    def run(self, search: Search) -> None:
        kind = GaussNewton if search.least_squares else ConstrainedModels
        search.run(batched(descents(kind), self.batch_size))
