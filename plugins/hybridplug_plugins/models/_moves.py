"""Long moves of a few variables, chosen by a rough model that expects steps and kinks."""

from collections.abc import Generator

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from hybridplug import Points, Search
from hybridplug_plugins._shared import Array, inverse_root, other_options
from hybridplug_plugins._thresholds import ModelRegion, Moves
from hybridplug_plugins.models.acquisitions import ExpectedImprovement


def coordinate_moves(search: Search, patience: int | None) -> Generator[Array, None, str]:
    in_vain, misses, old = 0, 0, None
    while in_vain < Moves.MOST_IN_VAIN:
        if not (leader := search.round_best):
            yield search.rng.random(search.dim)
            continue
        misses, old = (misses + 1) * (old == leader.standing), leader.standing
        if patience and misses > patience * (search.dim + 1):
            return "found nothing better"
        points = search.points[-ModelRegion.MOST_THINNED :]
        # Taking the latest of equally good points lets the search wander along a plateau.
        equal = points.X[(points.f == leader.f) & (points.cv == leader.cv)]
        centre = search.centred(equal[-1] if len(equal) else leader.x)
        points = Points.concat([leader, points])
        points.X = search.centred(points.X)
        taken = np.vstack([points.X, search.centred(search.pending)])
        with np.errstate(all="ignore"):
            scores = _scores(search, points, centre, X := _candidates(search, centre, taken))
        best_first = X[np.argsort(-scores, kind="stable")]
        new = (x for x in best_first if np.abs(taken - x).max(axis=1).min() > Moves.SAME_POINT)
        x = next((x for x in new if search.allows(x)[0]), None)
        in_vain = (in_vain + 1) * (x is None)
        if x is not None:
            yield x
    return "found no new point to try"


def _candidates(search: Search, centre: Array, taken: Array) -> Array:
    rng, shape = search.rng, (Moves.CANDIDATES, search.dim)
    if len(untried := other_options(search, centre, taken)) and rng.random() < Moves.UNTRIED:
        return rng.permutation(untried)[: Moves.CANDIDATES]
    order = (rng.random(shape) + ~search.used(centre)).argsort(axis=1).argsort(axis=1)
    steps = 10 ** rng.uniform(*Moves.LOG_LENGTHS, (shape[0], 1)) * rng.standard_normal(shape)
    steps = np.copysign(np.maximum(np.abs(steps), search.cells(centre)), steps)
    anywhere = search.unordered | (rng.random(shape) < Moves.ANYWHERE)
    moved = np.where(anywhere, rng.random(shape), centre + steps).clip(0, 1)
    return search.centred(np.where(order < rng.geometric(Moves.ONE_VARIABLE), moved, centre))


def _scores(search: Search, points: Points, centre: Array, X: Array) -> Array:
    """The expected improvement in rank, which no huge value or failed call can distort.

    The kernel falls with the sum of the variables' distances, so it is a broken line along each.
    """
    near = points[_distances(search, points.X, centre[None])[:, 0].argsort(kind="stable")]
    near = near[: Moves.MOST_POINTS].best_first()
    _, places, counts = np.unique(
        np.column_stack([near.cv, near.f]), axis=0, return_inverse=True, return_counts=True
    )
    y = ndtri((counts.cumsum() - (counts - 1) / 2)[places.ravel()] / (len(near) + 1))
    here = _distances(search, near.X, centre[None])[:, 0].argmin()
    level = y[here] - Moves.TIE_MARGIN * np.log((y == y[here]).sum())
    reach = Moves.REACH * search.dim**0.5
    kernel = np.exp(-_distances(search, np.vstack([near.X, X]), near.X) / reach) + 1
    root = inverse_root(kernel[: len(near)] + Moves.NUGGET * np.eye(len(near)))
    known, white = kernel[len(near) :] @ root.T, root @ (y - y.mean())
    variances = np.maximum(2 - (known**2).sum(axis=1), 1e-12) * (np.mean(white**2) + 1e-12)
    return ExpectedImprovement().score(y.mean() + known @ white, np.sqrt(variances), level)


def _distances(search: Search, A: Array, B: Array) -> Array:
    chosen = search.unordered
    distances = cdist(A[:, ~chosen], B[:, ~chosen], "cityblock")
    if chosen.any():
        unlike = cdist(A[:, chosen], B[:, chosen], "hamming")
        distances += Moves.OPTIONS_APART * chosen.sum() * unlike
    return distances
