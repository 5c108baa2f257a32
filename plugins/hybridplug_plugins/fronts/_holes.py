"""The space that a front does not yet beat, as boxes, and how much of it a point would take."""

import math

import numpy as np
from scipy.special import ndtr

from hybridplug_plugins._shared import Array


class Holes:
    """All is in scaled objectives. Only the space between `floor` and `reference` counts."""

    def __init__(self, front: Array, floor: Array, reference: Array) -> None:
        front = front[(front < reference).all(axis=1)]
        order = front.argsort(axis=0, kind="stable")
        self._edges = np.vstack([floor, np.take_along_axis(front, order, axis=0), reference]).T
        # Ranks stand for the values, and so no two points tie.
        self._low, self._high = _boxes(order.argsort(axis=0)[order[:, 0]] + 1)

    def expected_gain(self, mean: Array, std: Array) -> Array:
        """For each row, the expected hypervolume improvement if the objectives are normal."""
        volumes = 1.0
        for j, edges in enumerate(self._edges):
            z = np.clip((edges - mean[:, j, None]) / std[:, j, None], -30, None)
            below = std[:, j, None] * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))
            volumes = volumes * (below[:, self._high[j]] - below[:, self._low[j]])
        return np.maximum(np.sum(volumes, axis=1), 0.0)

    def smooth_gain(self, y: Array, blur: float) -> tuple[float, Array]:
        """The logarithm of one point's gain and its slopes. Blurred, it is nowhere flat."""
        offsets = self._edges - y[:, None]
        root = np.hypot(offsets, blur)
        below = np.where(offsets > 0, offsets + root, blur**2 / (root + np.abs(offsets))) / 2
        rows, rates = np.arange(len(y))[:, None], below / root
        sides = np.maximum(below[rows, self._high] - below[rows, self._low], 1e-25)
        slopes = rates[rows, self._low] - rates[rows, self._high]
        volumes = sides.prod(axis=0)
        return math.log(total := volumes.sum()), slopes / sides @ volumes / total


def _boxes(ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lower and upper corners as (objective, box), for points in order of their first objective.

    Each box belongs to a local upper bound, which is kept as the points that define its
    coordinates (Lacour, Klamroth and Fonseca, 2017).
    """
    count, n_obj = ranks.shape
    if n_obj == 2:
        second = np.concatenate([[count + 1], ranks[:, 1], [0]])
        high = np.array([np.arange(1, count + 2), second[:-1]])
        return np.array([0 * high[0], second[1:]]), high
    axes, own = np.arange(n_obj), np.eye(n_obj, dtype=int)
    bounds, closed = own[None] * (count + 1), []
    for point in ranks:
        hit = (bounds[:, axes, axes] > point).all(axis=1)
        which, axis = np.nonzero(point > (bounds[hit] * (1 - own)).max(axis=1))
        new = bounds[hit][which]
        new[np.arange(len(new)), axis] = point
        closed.append(new[axis == 0])  # no later point lies below these
        bounds = np.concatenate([bounds[~hit], new[axis > 0]])
    bounds = np.concatenate([*closed, bounds])
    return (bounds * np.triu(1 - own)).max(axis=1).T, bounds[:, axes, axes].T
