"""Finds the distance below which noise or rounding rules, where the user has not said so."""

from collections.abc import Generator

import numpy as np

from hybridplug import Points
from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import Trust
from hybridplug_plugins.refiners._trust.region import TrustRegion


class NoiseWatch:
    """A poor model looks like noise too, so this goes by the values alone."""

    def __init__(self, region: TrustRegion) -> None:
        self._region = region
        self._spacing = self._change = 0.0

    def check(self, weights: Array) -> Generator[Array, Points, bool]:
        """Whether the region has had to back off. A suspicion costs one call."""
        region = self._region
        if region.noisy or region.centre.f == 0:
            return False
        near = region.memory.points[region.models.nearest]
        changes = self._changes(near, weights)
        spacing = float(np.median(np.linalg.norm(near.X - region.centre.x, axis=1)))
        change, wider, before = float(np.median(changes)), self._spacing, self._change
        # The rounding of many residuals adds up to changes that go with the root of the distance.
        persists = spacing <= wider and change > 0.6 * before * (spacing / wider) ** 0.5
        if persists and spacing > wider / Trust.CLOSER:
            return False
        self._spacing, self._change = spacing, change or before
        if not (persists or change == 0 < before):
            return False
        if largest := changes.max():
            # A tenth of the way gives a tenth of the change, or less, if the outputs are smooth.
            offset = (near.X[changes.argmax()] - region.centre.x)[region.axes]
            x = region.at(np.where(region.cells > 0, 0.0, offset / Trust.CLOSER))
            if region.knows(x):
                return False
            tried = yield x[None]
            region.take_in([x], tried)
            left = self._changes(tried, weights)[0]
            if not np.isfinite(left) or 0 < left < largest / 5:
                return False
        region.back_off(Trust.CLOSER * max(spacing, min(wider, Trust.CLOSER * spacing)))
        return True

    def _changes(self, points: Points, weights: Array) -> Array:
        memory, centre = self._region.memory, self._region.centre
        changes = np.abs(
            np.column_stack([points.f - centre.f, points.G - centre.g, points.H - centre.h])
        )
        if memory.with_residuals:
            rows = [memory.row_of(x) for x in (centre.x, *points.X)]
            if None in rows:
                return np.full(len(points), np.inf)
            vectors = memory.residuals[np.array(rows)]
            changes[:, 0] = np.linalg.norm(vectors[1:] - vectors[0], axis=1) * 2 * centre.f**0.5
        return changes @ weights
