"""Refiners that step on models of the outputs, fitted over a trust region."""

from typing import Annotated, ClassVar

from annotated_types import Interval

from hybridplug import Point, Refiner, Search
from hybridplug_plugins._restarting import rival_of
from hybridplug_plugins._shared import BatchSize
from hybridplug_plugins._thresholds import MostVariables, Trust
from hybridplug_plugins.refiners._trust.descent import TrustDescent
from hybridplug_plugins.refiners._trust.endings import Endings
from hybridplug_plugins.refiners._trust.region import TrustRegion
from hybridplug_plugins.refiners.quasi_newton import QuasiNewton
from hybridplug_plugins.refiners.scipy_solvers import SLSQP


class OnModels(Refiner):
    handles_constraints = True
    uses_residuals: ClassVar[bool] = False

    give_up: bool = False
    """End as soon as it is unlikely to beat the run's best point, or is heading for it."""
    tolerance: Annotated[float, Interval(ge=0, lt=1)] = 1e-10
    """A gain is not worth a call below this share of |f|, or of its fall if that is less."""
    batch_size: BatchSize = 1
    """How many points to ask for at once."""

    def refine(self, search: Search, start: Point, scale: float) -> str | None:
        with_residuals = self.uses_residuals and search.least_squares
        free_fit = with_residuals and not search.constrained
        if search.dim > (MostVariables.RESIDUAL_MODELS if free_fit else MostVariables.TAYLOR):
            other: Refiner = SLSQP()
            if not search.constrained:
                other = QuasiNewton(give_up=self.give_up, batch_size=self.batch_size)
            reason = other.refine(search, start, scale)
            return f"too many variables for models, so {other.label} ran: {reason}"
        radius = Trust.FIRST_RADIUS * scale * search.dim**0.5
        region = TrustRegion(search, start, radius, with_residuals)
        rival = rival_of(search, start) if self.give_up else None
        region.leads = not rival
        descent = TrustDescent(region, scale, Endings(region, self.tolerance, rival))
        reason = search.follow(descent, self.batch_size)
        if self.uses_residuals and not with_residuals:
            return f"the objective gives no residuals, so it modelled the value alone: {reason}"
        return reason


class ConstrainedModels(OnModels):
    """Steps on models of the objective and of each constraint; minds no rounding or noise."""


class QuadraticModels(OnModels):
    """The same descent, under the name that suits a problem with bounds only."""


class GaussNewton(OnModels):
    """For `least_squares`: steps on a model of each residual, at about one call per step."""

    uses_residuals = True
