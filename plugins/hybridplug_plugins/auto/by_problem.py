"""A local search by the refiner that suits the problem."""

from hybridplug import Refine, Refiner, Search, Stage
from hybridplug_plugins._shared import BatchSize, batched
from hybridplug_plugins._thresholds import ModelCalls, Start
from hybridplug_plugins.refiners import SLSQP, ConstrainedModels, GaussNewton, QuasiNewton


class ByProblem(Stage):
    """Refines the best point by the refiner that suits the problem.

    Those for fits and for rounded values serve in the first 200 calls per variable.
    """

    smooth: Refiner = QuasiNewton(give_up=True)
    constrained: Refiner = SLSQP()
    rounded: Refiner = ConstrainedModels(give_up=True)
    least_squares: Refiner = GaussNewton(give_up=True)
    batch_size: BatchSize = 1

    def run(self, search: Search) -> None:
        refiner = self.constrained if search.constrained else self.smooth
        if search.n_eval < ModelCalls.TAYLOR_RESTARTS * search.dim:
            refiner = self.rounded if is_rounded(search) else refiner
            refiner = self.least_squares if search.least_squares else refiner
        if not search.steps.all():
            search.run(Refine(batched(refiner, self.batch_size)))


def is_rounded(search: Search) -> bool:
    recent = search.points.f[-20:].tolist()
    return all(f == float(f"{f:.{Start.PRINTED_DIGITS}g}") for f in recent)
