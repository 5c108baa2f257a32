"""Small dense problems that arise on the models. None of them calls the objective."""

import math
from collections.abc import Callable

import numpy as np

from hybridplug_plugins._shared import Array, Mask

Function = Callable[[Array], Array]


def least_distance(A: Array, b: Array) -> Array | None:
    """The shortest d with A d <= b, or None if there is none (Lawson and Hanson's reduction)."""
    from scipy.optimize import nnls

    # SciPy's nnls can corrupt memory when it is given an empty matrix, which NaN would lead to.
    if not (np.isfinite(A).all() and np.isfinite(b).all()):
        return None
    size = -b.min(initial=0.0)
    if size == 0:
        return np.zeros(A.shape[1])
    near = b < 1e6 * size
    system = -np.vstack([A[near].T, b[near] / size])
    goal = np.zeros(len(system))
    goal[-1] = 1.0
    try:
        weights, miss = nnls(system, goal, maxiter=10 * system.shape[1])
    except (RuntimeError, ValueError):
        return None
    if miss < 1e-6:
        return None
    left = system @ weights - goal
    return -size * left[:-1] / left[-1]


def least_squares_in_ball(values: Function, jacobian: Function, low: Array, high: Array) -> Array:
    """The z within the bounds and the unit ball at which the values are smallest."""
    z = np.zeros(len(low))
    r = values(z)
    first = r @ r
    for _ in range(8):
        J = jacobian(z)
        move = _linear_least_squares(J, r - J @ z, low, high, z) - z
        for length in (1.0, 0.4, 0.1, 0.01):
            trial = values(z + length * move)
            if trial @ trial < r @ r:
                break
        else:
            break
        gain, z, r = r @ r - trial @ trial, z + length * move, trial
        if gain < 1e-3 * min(first - r @ r, r @ r):
            break
    return z


def _linear_least_squares(J: Array, r: Array, low: Array, high: Array, z: Array) -> Array:
    """Minimises |r + J z| from a z inside, holding each variable that meets a bound."""
    z = z.copy()
    slope = J.T @ (r + J @ z)
    free = ~(((z <= low) & (slope >= 0)) | ((z >= high) & (slope <= 0)))
    while free.any() and (room := 1 - z[~free] @ z[~free]) > 1e-12:
        move = _damped(J[:, free], r + J[:, ~free] @ z[~free], float(room) ** 0.5) - z[free]
        edges = np.where(move > 0, high[free], low[free])
        shares = np.where(move != 0, (edges - z[free]) / move, np.inf)
        blocked = int(shares.argmin())
        z[free] += min(1.0, shares[blocked]) * move
        if shares[blocked] >= 1:
            break
        axis = np.flatnonzero(free)[blocked]
        z[axis], free[axis] = edges[blocked], False
    return np.clip(z, low, high)


def _damped(J: Array, r: Array, radius: float) -> Array:
    """Levenberg and Marquardt's step of at most this length."""
    U, sizes, Vt = np.linalg.svd(J, full_matrices=False)
    if not sizes[0] > 0:
        return np.zeros(J.shape[1])
    pulls, squares = (sizes / sizes[0]) * (r @ U) / sizes[0], (sizes / sizes[0]) ** 2
    return -_damped_parts(pulls, squares, 1e-22, radius) @ Vt


def quadratic_in_ball(slope: Array, hessian: Array, low: Array, high: Array) -> Array:
    """A z within the bounds and the unit ball at which a quadratic is about lowest."""
    z = np.zeros(len(slope))
    free = ~(((low >= 0) & (slope >= 0)) | ((high <= 0) & (slope <= 0)))
    for _ in range(6):
        if not free.any() or (room := 1 - z[~free] @ z[~free]) <= 1e-12:
            break
        curvatures, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
        pulls = (slope + hessian[:, ~free] @ z[~free])[free] @ axes
        least = 1e-12 * np.abs(curvatures).max() + 1e-9 * np.linalg.norm(pulls) + 1e-300
        convex = curvatures - min(curvatures[0], 0)
        z[free] = -axes @ _damped_parts(pulls, convex, float(least), math.sqrt(room))
        inside = (low <= z) & (z <= high)
        z, free = np.clip(z, low, high), free & inside
        if inside.all():
            break
    return z


def _damped_parts(pulls: Array, curvatures: Array, damping: float, radius: float) -> Array:
    """Newton's step along each principal axis, damped until the whole is at most this long."""
    for _ in range(30):
        parts = pulls / (curvatures + damping)
        length = float(np.sqrt(parts @ parts))
        if length <= 1.01 * radius:
            break
        rate = float(parts @ (parts / (curvatures + damping)))
        damping += (length / radius - 1) * length**2 / rate if rate else math.inf
    return parts * (radius / max(length, radius))


def independent_rows(A: Array, tolerance: float = 1e-6) -> Mask:
    """Which rows, each about 1 long, to keep so that none follows from the others."""
    from scipy.linalg import qr

    keep = np.zeros(len(A), dtype=bool)
    if A.size:
        triangle, order = qr(A.T, mode="r", pivoting=True, check_finite=False)
        keep[order[: int((np.abs(triangle.diagonal()) > tolerance).sum())]] = True
    return keep


def wall(valid: Array, failed: Array) -> tuple[Array, float] | None:
    """The plane normal @ z = offset that best parts valid points from failed ones.

    The origin is valid. Both sets come nearest first, and far points go until a plane fits.
    """
    while len(failed) > 1:
        points = np.vstack([np.zeros(valid.shape[1]), valid, failed])
        signs = np.where(np.arange(len(points)) <= len(valid), 1.0, -1.0)
        # The large last column makes the offset nearly free.
        rows = signs[:, None] * np.column_stack([points, np.full(len(points), -10.0)])
        plane = least_distance(rows, -np.ones(len(points)))
        if plane is not None:
            length = float(np.linalg.norm(plane[:-1]))
            return plane[:-1] / length, (10 * plane[-1] - 0.3) / length
        valid, failed = valid[: 2 * len(valid) // 3], failed[: 2 * len(failed) // 3]
    return None
