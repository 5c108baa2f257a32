"""Refiners that step on models of the outputs, fitted over a trust region."""

from typing import Annotated, ClassVar

from annotated_types import Interval

from hybridplug import Point, Refiner, Search
from hybridplug_plugins.refiners._trust.crew import Crew, Job
from hybridplug_plugins.refiners._trust.descent import Descent
from hybridplug_plugins.refiners.quasi_newton import QuasiNewton
from hybridplug_plugins.refiners.scipy_solvers import SLSQP

# With more variables than this, a step on the models would take longer than many simulators do.
MOST_VARIABLES, MOST_FITTED_VARIABLES = 60, 200


class _OnModels(Refiner):
    handles_constraints = True
    uses_residuals: ClassVar[bool] = False

    give_up: bool = False
    """End as soon as it is unlikely to beat the run's best point, or is heading for it."""
    batch_size: Annotated[int, Interval(ge=1, le=10_000)] = 1
    """How many points to ask for at once."""

    def refine(self, search: Search, start: Point, scale: float) -> str | None:
        with_residuals = self.uses_residuals and search.least_squares
        if too_large(search, with_residuals):
            other: Refiner = SLSQP()
            if not search.n_ieq + search.n_eq:
                other = QuasiNewton(give_up=self.give_up, batch_size=self.batch_size)
            reason = other.refine(search, start, scale)
            return f"too many variables for models, so {other.label} ran: {reason}"
        descent = Descent(search, start, scale, with_residuals)
        descent.endings.rival = search.best if self.give_up else None
        descent.region.leads = not self.give_up
        reason = Crew(Job(descent.requests(), descent.spare, descent.twin)).run(
            search, self.batch_size
        )
        if self.uses_residuals and not with_residuals:
            return f"the objective gives no residuals, so it modelled the value alone: {reason}"
        return reason


class ConstrainedModels(_OnModels):
    """Steps on models of the objective and of each constraint; minds no rounding or noise."""


class GaussNewton(_OnModels):
    """For `least_squares`: steps on a model of each residual, at about one call a step."""

    uses_residuals = True


def too_large(search: Search, with_residuals: bool) -> bool:
    free_fit = with_residuals and not search.n_ieq + search.n_eq
    return search.dim > (MOST_FITTED_VARIABLES if free_fit else MOST_VARIABLES)
