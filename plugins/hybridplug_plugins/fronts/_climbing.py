"""Moves a point uphill on the models, within their constraints. It makes no call."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from hybridplug_plugins._shared import Array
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

    def climb(self, start: Array, gain: Gain, radius: float) -> Array:
        """Points at the top, which keep several margins from the constraints."""
        x = self._top(start, gain, radius, np.ones(len(self._reals), dtype=bool))
        if not self._reals.all():  # integers moved freely, so the reals must suit their rounding
            x = self._top(self._coding.snap(x), gain, radius, self._reals)
        return np.vstack([x, *self._with_margins(x)])

    def _top(self, start: Array, gain: Gain, radius: float, free: np.ndarray) -> Array:
        models, axes = self._models, self._coding.ordered[free]
        if not len(axes):
            return start
        n_obj, last = models.inequalities.start, {}
        edge = self._coding.steps[axes] / 2
        reach = np.maximum(radius, 2 * edge)
        low, high = np.maximum(start[axes] - reach, edge), np.minimum(start[axes] + reach, 1 - edge)

        def moved(y: Array) -> Array:
            x = start.copy()
            x[axes] = np.clip(y, low, high)
            return x

        def at(y: Array) -> tuple[Array, Array]:
            if (key := y.tobytes()) not in last:
                means, slopes = models.at(moved(y))
                value, by_objectives = gain(means[:n_obj])
                means[0], slopes[0] = value, by_objectives @ slopes[:n_obj]
                last.clear()
                last[key] = -means, -slopes[:, free]
            return last[key]

        # A first step of about this length suits SLSQP, which begins with a unit Hessian.
        unit = max(float(np.linalg.norm(at(start[axes])[1][0])), 1e-12) / min(
            radius, Fronts.FIRST_STEP
        )
        unit = min(unit, Fronts.UNIT)
        kinds = {"ineq": models.inequalities, "eq": models.equalities}
        result = minimize(
            lambda y: at(y)[0][0] / unit,
            start[axes],
            jac=lambda y: at(y)[1][0] / unit,
            method="SLSQP",
            bounds=Bounds(low, high),
            constraints=[
                {
                    "type": kind,
                    "fun": lambda y, p=part: at(y)[0][p],
                    "jac": lambda y, p=part: at(y)[1][p],
                }
                for kind, part in kinds.items()
                if models.processes[part]
            ],
            options={"ftol": Fronts.TOLERANCE / unit, "maxiter": Fronts.ITERATIONS},
        )
        return moved(result.x) if np.isfinite(result.x).all() else start

    def _with_margins(self, x: Array) -> list[Array]:
        models, axes = self._models, self._coding.ordered[self._reals]
        unequal, equal = models.inequalities, models.equalities
        if len(models.processes) == unequal.start or not len(axes):
            return []
        noise = [process.noise for process in models.processes]
        stds, sides, found = np.hypot(models.predict(x[None])[1][0], noise), np.eye(len(axes)), []
        for margin in Fronts.MARGINS:
            means, slopes = models.at(x)
            J, means[unequal] = slopes[:, self._reals], (means + margin * stds + 1e-9)[unequal]
            A = np.vstack([J[unequal], J[equal], -J[equal], sides, -sides])
            b = np.concatenate(
                [-means[unequal], 1e-10 - means[equal], 1e-10 + means[equal], 1 - x[axes], x[axes]]
            )
            if (move := least_distance(A, b)) is None:
                break
            x = x.copy()
            x[axes] = np.clip(x[axes] + move, 0, 1)
            found.append(x)
        return found
