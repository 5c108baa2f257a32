"""Moves a point uphill on the models, within their constraints."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from hybridplug_plugins._shared import Array, Mask, remembering_last, replaced
from hybridplug_plugins._thresholds import Fronts
from hybridplug_plugins.fronts._outputs import OutputModels
from hybridplug_plugins.models._coding import Coding
from hybridplug_plugins.refiners._trust.solvers import least_distance

Gain = Callable[[Array], tuple[float, Array]]
"""Takes the objectives, and gives a value to raise with its slopes by them."""


class Climber:
    def __init__(self, models: OutputModels, coding: Coding) -> None:
        self._models, self._coding = models, coding
        self._reals = coding.steps[coding.ordered] == 0

    def climb(self, start: Array, gain: Gain) -> Array:
        """Points at the top, which keep ever wider margins from the constraints."""
        x = self._top(start, gain, np.ones(len(self._reals), dtype=bool))
        if not self._reals.all():  # integers moved freely, so the reals must suit their rounding
            x = self._top(self._coding.snap(x), gain, self._reals)
        return np.vstack([x, *self._with_margins(x)])

    def _top(self, start: Array, gain: Gain, free: Mask) -> Array:
        models, axes = self._models, self._coding.ordered[free]
        if not len(axes):
            return start
        n_obj, edge = models.inequalities.start, self._coding.steps[axes] / 2

        def moved(y: Array) -> Array:
            return replaced(start, axes, np.clip(y, edge, 1 - edge))

        @remembering_last
        def at(y: Array) -> tuple[Array, Array]:
            """The loss comes first, and the constraints are met from 0 up, as SLSQP wants them."""
            means, slopes = models.at(moved(y))
            means[0], by_objectives = gain(means[:n_obj])
            slopes[0] = by_objectives @ slopes[:n_obj]
            return -means, -slopes[:, free]

        def pair(part: int | slice, unit: float = 1.0) -> dict[str, Callable[[Array], Array]]:
            return {"fun": lambda y: at(y)[0][part] / unit, "jac": lambda y: at(y)[1][part] / unit}

        unit = max(float(np.linalg.norm(pair(0)["jac"](start[axes]))), 1e-12) / Fronts.FIRST_STEP
        kinds = {"ineq": models.inequalities, "eq": models.equalities}
        result = minimize(
            x0=start[axes],
            **pair(0, unit),
            method="SLSQP",
            bounds=Bounds(edge, 1 - edge),
            constraints=[
                {"type": k, **pair(part)} for k, part in kinds.items() if models.processes[part]
            ],
            options={"ftol": Fronts.TOLERANCE / unit, "maxiter": Fronts.ITERATIONS},
        )
        return moved(result.x) if np.isfinite(result.x).all() else start

    def _with_margins(self, x: Array) -> list[Array]:
        """Newton steps on the real variables, by as many standard errors as there are at x."""
        models, axes = self._models, self._coding.ordered[self._reals]
        unequal, equal = models.inequalities, models.equalities
        if len(models.processes) == unequal.start or not len(axes):
            return []
        stds = np.hypot(models.predict(x[None])[1][0], models.noise)
        sides, found = np.eye(len(axes)), []
        for margin in Fronts.MARGINS:
            means, slopes = models.at(x)
            J, h = slopes[:, self._reals], means[equal]
            A = np.vstack([J[unequal], J[equal], -J[equal], sides, -sides])
            spare = -(means + margin * stds + 1e-9)[unequal]
            room = [spare, 1e-10 - h, 1e-10 + h, 1 - x[axes], x[axes]]
            if (move := least_distance(A, np.concatenate(room))) is None:
                break
            x = replaced(x, axes, np.clip(x[axes] + move, 0, 1))
            found.append(x)
        return found
