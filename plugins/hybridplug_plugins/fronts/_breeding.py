"""New points from those of a front, made without any model."""

import numpy as np
from scipy.spatial.distance import cdist

from hybridplug import Points
from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import Fronts
from hybridplug_plugins.models._coding import Coding


def parents_among(points: Points, front: Points) -> Array:
    """The designs of a front, and the next best points while it has too few to blend."""
    X = front.X
    while len(X) < Fronts.FEWEST_PARENTS and len(layer := points.front()):
        points = points[cdist(points.X, layer.X).min(axis=1) > 0]
        X = np.vstack([X, layer.X[cdist(layer.X, X).min(axis=1, initial=1) > 0]])
    return X


def children(parents: Array, mates: Array, coding: Coding) -> Array:
    """One for each parent: a blend with a mate, a crossing with one, or a mutation."""
    rng, (count, dim) = coding.rng, parents.shape
    # Mates are mostly near, since the points between neighbours lie near the front too.
    ranks = np.minimum(len(mates) ** (rng.random(count) ** 2), len(mates) - 1).astype(int)
    order = cdist(parents, mates).argsort(axis=1, kind="stable")
    towards = mates[order[np.arange(count), ranks]] - parents
    way = rng.integers(3, size=(count, 1))
    crossed = rng.random((count, dim)) < 0.5
    shares = np.where(coding.unordered, crossed, rng.uniform(-0.6, 0.8, (count, 1)))
    X = parents + towards * np.select([way == 0, way == 1], [shares, crossed], 0.0)
    moved = rng.random((count, dim)) < (way > 0) / dim
    must_mutate = (way[:, 0] == 2) | ~towards.any(axis=1)
    moved[np.arange(count), rng.integers(dim, size=count)] |= must_mutate
    lengths = 10 ** rng.uniform(-2, -0.3, (count, 1))
    return coding.stir(X + moved * lengths * rng.standard_normal((count, dim)), 0.3)
