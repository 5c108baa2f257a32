"""The calls at the end of a fit from which the result's standard errors are worked out."""

import numpy as np

from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import Trust
from hybridplug_plugins.refiners._trust.region import TrustRegion


def stencil(region: TrustRegion) -> list[Array]:
    """Two points on each axis of the confidence ellipsoid, so that curvature cancels."""
    search, real, fit = region.search, region.cells == 0, region.models.residuals
    if fit is None or not real.any() or search.n_eq or not (best := search.best) or best.cv > 0:
        return []
    count = len(search.residuals(best))
    variance = best.f / max(count - real.sum(), 1)
    # Fits whose sums of squares differ by less than the data's variance are one and the same.
    behind = region.centre.f > best.f + variance + 4 * region.models.noise[0] * region.noisy
    if behind or (search.error_probes and best.f + variance / 4 >= search.error_probes.f[0]):
        return []
    J, x = fit.jacobian(0 * region.cells)[:, real], region.centre.x[region.axes][real]
    if not np.isfinite(J).all():
        return []
    # Rounding and noise must be small beside the change that each point makes.
    reach = Trust.ERROR_REACH * (variance * max(1.0, count / 25)) ** 0.5
    change = max(reach, 30 * fit.taylor.noise[0])
    inside = np.minimum(x, 1 - x) > 1e-4
    directions = np.eye(len(x))
    if inside.any():
        padded = np.vstack([J[:, inside], np.zeros((inside.sum(), inside.sum()))])
        directions[np.ix_(inside, inside)] = np.linalg.svd(padded, full_matrices=False)[2]
    slopes = np.linalg.norm(J @ directions.T, axis=0)
    lengths = np.nan_to_num(change / slopes, nan=Trust.LONGEST_ERROR_PROBE)
    points = []
    for direction, length in zip(
        directions,
        np.clip(lengths, Trust.SHORTEST_ERROR_PROBE, Trust.LONGEST_ERROR_PROBE),
        strict=True,
    ):
        if direction[inside].any():
            room = (np.minimum(x, 1 - x) / np.abs(direction))[direction != 0].min()
            shares = min(length, room) * np.array([1.0, -1.0])
        else:
            shares = length * np.array([1.0, 0.5]) * np.sign(0.5 - x @ direction)
        for share in shares:
            offset = np.zeros(len(real))
            offset[real] = share * direction
            points.append(region.at(offset))
    return points
