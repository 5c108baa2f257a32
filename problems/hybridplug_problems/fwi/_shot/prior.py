"""A background's hold on the layers of a shot: their mean velocity over each stretch of time."""

from __future__ import annotations

import numpy as np

from hybridplug import InputError
from hybridplug_problems.fwi._model.background import Background, mean_logs
from hybridplug_problems.fwi._model.checks import Array, positive
from hybridplug_problems.fwi._model.layers import LayerBounds, limits_of
from hybridplug_problems.fwi._model.survey import Survey
from hybridplug_problems.fwi._shot.misfit import Misfit

USUAL_ERROR = 0.02
_PERIODS_PER_STRETCH = 4
_MOST_STRETCHES = 100
_CELLS_PER_STRETCH = 16


class Prior:
    def __init__(
        self,
        background: Background,
        error: float | None,
        survey: Survey,
        misfit: Misfit,
        bounds: LayerBounds,
    ) -> None:
        if background.velocity is None:
            raise InputError("The background of a shot needs velocities, and not only impedances.")
        self.error = USUAL_ERROR if error is None else positive("The background's error", error)
        self.background, self._velocity = background, background.velocity
        first, last = max(0, background.twt[0]), min(misfit.heard, background.twt[-1])
        if last - first < survey.period:
            raise InputError(
                f"The background runs from {background.twt[0]:.3g} to {background.twt[-1]:.3g} s, "
                f"but the traces see only down to {misfit.heard:.3g} s."
            )
        periods = (last - first) / survey.period
        stretches = np.clip(round(periods / _PERIODS_PER_STRETCH), 1, _MOST_STRETCHES)
        self._edges = np.linspace(first, last, stretches + 1)
        self._means = mean_logs(background.twt, self._velocity, self._edges)
        slowest, fastest = bounds.velocities.min(), bounds.velocities.max()
        if not slowest / 1.5 < (usual := np.exp(np.median(self._means))) < 1.5 * fastest:
            raise InputError(
                f"The background's velocities are about {usual:.4g}, but those sought run from "
                f"{slowest:g} to {fastest:g}. They must use one unit of length."
            )
        # A residual in the wavelet's band has about this many independent values.
        self._freedom = np.ptp(survey.times[misfit.window]) / survey.period

    def departures(self, velocities: Array, interfaces: Array) -> Array:
        """How far each model is from the background in each stretch, in standard errors."""
        thickness = np.diff(interfaces, prepend=0) / velocities[:, :-1]
        tops = np.pad(2 * thickness.cumsum(axis=1), ((0, 0), (1, 0)))
        steps = np.diff(np.log(velocities), prepend=0)
        sums = (np.maximum(self._edges - tops[..., None], 0) * steps[..., None]).sum(axis=1)
        return (np.diff(sums) / np.diff(self._edges) - self._means) / self.error

    def join(self, residuals: Array, velocities: Array, interfaces: Array) -> Array:
        """The traces' residuals, then the departures. The noise is judged by what is not fitted."""
        noise = np.sqrt(np.vecdot(residuals, residuals) / self._freedom)[:, None]
        return np.hstack([residuals, noise * self.departures(velocities, interfaces)])

    def start(self, bounds: LayerBounds) -> Array:
        """The point whose layers follow the background best, cut one interface at a time."""
        cells = max(_CELLS_PER_STRETCH * self._means.size, 4 * len(bounds.velocities))
        edges = np.linspace(0, self._edges[-1], cells + 1)
        sums = np.r_[0, mean_logs(self.background.twt, self._velocity, edges).cumsum()]
        cuts, places = np.array([0, cells]), np.arange(1, cells)
        for _ in bounds.interfaces:
            free = np.setdiff1d(places, cuts)
            after = np.searchsorted(cuts, free)
            top, base = cuts[after - 1], cuts[after]
            above, below = free - top, base - free
            gap = (sums[free] - sums[top]) / above - (sums[base] - sums[free]) / below
            cuts = np.union1d(cuts, free[np.argmax(gap**2 * above * below / (base - top))])
        velocities = np.exp(np.diff(sums[cuts]) / np.diff(cuts))
        depths = np.cumsum(velocities * np.diff(edges[cuts]) / 2)[:-1]
        low, high = limits_of(bounds)
        return np.clip(np.r_[velocities, depths], low, high)
