"""Arithmetic on tables of objectives, with a row for each call and lower being better."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Rows = NDArray[np.intp]

MOST_OBJECTIVES = 10
REFERENCE = 1.1
"""Where the hypervolume is measured from, on objectives that are scaled to a front."""
# The most rows, by the number of objectives, whose exact hypervolume takes under about 0.1 s.
_EXACT_UP_TO = {5: 2_000, 6: 300, 7: 100, 8: 50, 9: 35, 10: 25}
# With more objectives, the way to a hypervolume is estimated along so many rays.
MOST_IN_EXACT_CURVE, _RAYS = 3, 500
# A knee must lie this far, in scaled objectives, in front of the line between the ends.
_LEAST_BULGE = 0.02


def front_rows(F: Array, cv: Array | None = None) -> Rows:
    """The least-violating rows that no other of them beats in every objective, by the first one.

    Of equal rows the earliest counts. Rows with an infinite `cv` never do.
    """
    cv = np.zeros(len(F)) if cv is None else cv
    rows = np.flatnonzero((cv == cv.min(initial=np.inf)) & (cv < np.inf))
    if len(rows) > 1:
        from moocore import is_nondominated

        rows = rows[np.lexsort(F[rows].T[::-1])]
        rows = rows[np.append(True, (F[rows[1:]] != F[rows[:-1]]).any(axis=1))]
        rows = rows[is_nondominated(F[rows])]
    return rows


def layers(F: Array) -> Array:
    """0 for the rows of the front, 1 for the front of the others, and so on."""
    from moocore import pareto_rank

    found, valid = np.full(len(F), np.inf), np.isfinite(F).all(axis=1)
    if valid.any():
        found[valid] = pareto_rank(F[valid])
    return found


def spans(front: Array, others: Array | None = None) -> Array:
    """The unit of each objective: its range on the front, or else among other valid calls."""
    span = np.ptp(front, axis=0)
    if others is not None and len(others):
        span = np.where(span > 0, span, np.ptp(others, axis=0))
    size = np.abs(front).max(axis=0)
    return np.where(span > 0, span, np.where(size > 0, size, 1.0))


def scaled(F: Array, front: Array) -> Array:
    """With each objective 0 at its best on the front, and 1 at its worst there."""
    return (F - front.min(axis=0)) / spans(front)


def hypervolume(Z: Array) -> float:
    """The volume that these scaled rows beat, up to the reference point."""
    import moocore

    Z = Z[(Z < REFERENCE).all(axis=1)]
    if not len(Z):
        return 0.0
    Z, reference = Z[moocore.is_nondominated(Z)], np.full(Z.shape[1], REFERENCE)
    if len(Z) <= _EXACT_UP_TO.get(Z.shape[1], np.inf):
        return float(moocore.hypervolume(Z, ref=reference))
    return float(moocore.hv_approx(Z, ref=reference, nsamples=20_000))


def hypervolumes_so_far(Z: Array, counts: Rows) -> Array:
    """That of the first so many scaled rows, for each of these counts."""
    distinct, places = np.unique(counts, return_inverse=True)
    if Z.shape[1] <= MOST_IN_EXACT_CURVE:
        kept, found = Z[:0], []
        for block in np.split(Z, distinct)[:-1]:
            kept = np.vstack([kept, block])
            found.append(hypervolume(kept := kept[front_rows(kept)]))
        return np.array(found)[places]
    # A volume is the mean of its reach from the reference point, to the power of the objectives.
    volumes, room = np.zeros(len(Z) + 1), np.maximum(REFERENCE - Z.T, 0.0, order="C")
    for ray in np.abs(np.random.default_rng(0).normal(size=(_RAYS, Z.shape[1], 1))):
        reach = (room * (np.linalg.norm(ray) / ray)).min(axis=0)
        volumes[1:] += np.maximum.accumulate(reach) ** Z.shape[1]
    return hypervolume(Z) * volumes[counts] / (volumes[-1] or 1.0)


def spread_rows(front: Array, count: int) -> Rows:
    """So many rows, or all: the best in each objective, and then the furthest from those taken."""
    if not len(front):
        return np.empty(0, dtype=np.intp)
    Z = scaled(front, front)
    taken: list[int] = []
    ends, distances = list(dict.fromkeys(ends_of(Z))), np.full(len(Z), np.inf)
    while len(taken) < min(count, len(Z)):
        taken.append(row := ends.pop(0) if ends else int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(Z - Z[row], axis=1))
        distances[row] = -1.0
    return np.array(taken, dtype=np.intp)


def ends_of(Z: Array) -> list[int]:
    """For each scaled objective, the row that is best in it."""
    return [int(np.lexsort((Z.sum(axis=1), column))[0]) for column in Z.T]


def compromise(front: Array, weights: Array) -> int:
    """The row whose largest weighted shortfall from each objective's best is the least."""
    from pymoo.decomposition.tchebicheff import Tchebicheff

    Z = scaled(front, front)
    worst = Tchebicheff().do(Z, weights[None], _type="many_to_one")
    return int(np.lexsort((Z.sum(axis=1), Z @ weights, np.ravel(worst)))[0])


def knee(front: Array) -> int:
    """The row that bulges furthest towards the best of all. Without a bulge, the middle one."""
    from pymoo.decomposition.weighted_sum import WeightedSum

    Z, equal = scaled(front, front), np.ones(front.shape[1])
    sums = np.ravel(WeightedSum().do(Z, equal[None], _type="many_to_one"))
    bulges = sums.min() < sums[[*ends_of(Z), *Z.argmax(axis=0)]].min() - _LEAST_BULGE
    return int(sums.argmin()) if bulges else compromise(front, equal)
