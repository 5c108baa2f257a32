"""Where a quadratic through many noisy values has its minimum."""

import numpy as np

from hybridplug._problem.points import Array, Points

MOST_POINTS, MOST_TERMS = 2_000, 250
# A wider neighbourhood is preferred until its errors are this much larger than the least.
MISFIT = 1.15


def trend_minimum(points: Points) -> Array | None:
    """None if the points are too few. Under constraints it is one of the feasible points."""
    dim = points.X.shape[1]
    fewest = 3 * (2 * dim + 1)
    if len(points) < fewest or 2 * dim + 1 > MOST_TERMS or not dim:
        return None
    centre = np.median(
        points.X[np.lexsort((points.f, points.cv))[: max(3, len(points) // 20)]], axis=0
    )
    order = np.linalg.norm(points.X - centre, axis=1).argsort(kind="stable")[:MOST_POINTS]
    counts = np.unique(np.geomspace(max(fewest, len(order) / 8), len(order), 5).round().astype(int))
    fits = [_Quadratic(points[order[:count]]) for count in counts]
    least = min(fit.error for fit in fits)
    return next((fit.minimum() for fit in reversed(fits) if fit.error <= MISFIT * least), None)


class _Quadratic:
    def __init__(self, points: Points) -> None:
        self._points, dim = points, points.X.shape[1]
        self._low, self._high = np.quantile(points.X, [0.02, 0.98], axis=0)
        full = (dim + 1) * (dim + 2) // 2 <= min(len(points) / 3, MOST_TERMS)
        self._pairs = np.triu_indices(dim) if full else np.diag_indices(dim)
        terms = self._terms(points.X)
        values = points.f - points.f.mean()
        scale = np.abs(values).max() or 1.0
        self._weights, _, rank, _ = np.linalg.lstsq(terms, values / scale, rcond=1e-10)
        self._fitted = terms @ self._weights
        self.error = (
            scale * np.linalg.norm(self._fitted - values / scale) / (len(points) - rank) ** 0.5
        )

    def minimum(self) -> Array | None:
        from scipy.optimize import minimize

        if not (feasible := self._points.cv == 0).any():
            return None
        start = self._points.X[np.where(feasible, self._fitted, np.inf).argmin()]
        if self._points.ranking.constrained:
            return start
        bounds = np.column_stack([np.minimum(self._low, start), np.maximum(self._high, start)])
        return minimize(lambda x: self._terms(x[None])[0] @ self._weights, start, bounds=bounds).x

    def _terms(self, X: Array) -> Array:
        Z = (X - (self._low + self._high) / 2) / np.maximum(self._high - self._low, 1e-9)
        return np.hstack([np.ones((len(Z), 1)), Z, Z[:, self._pairs[0]] * Z[:, self._pairs[1]]])
