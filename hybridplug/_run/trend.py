"""What a quadratic through many noisy values says: where its minimum and its limits lie."""

import numpy as np

from hybridplug._calls.answer import repeats
from hybridplug._calls.record import Record
from hybridplug._problem.points import Array, F, Points, best_first

MOST_POINTS, MOST_TERMS = 2_000, 250
# A wider neighbourhood is preferred until its errors are this much larger than the least.
MISFIT = 1.15
# In standard errors: how far inside a noisy limit the result should be expected to lie.
MARGIN = 1.5


def trend_minimum(points: Points) -> Array | None:
    """None if the points are too few. Under constraints it is one of the feasible points."""
    if not len(points):
        return None
    centre = np.median(points.X[best_first(points.values)[: max(3, len(points) // 20)]], axis=0)
    fit = _widest_fit(points, centre, F)
    return fit.minimum() if fit else None


def with_margin(record: Record, x: Array, noise: Array, n_calls: int) -> Array:
    """`x`, or else the best called point, if a mean of `n_calls` there should meet the limits.

    The luckiest feasible point of a search lies beyond a noisy limit more often than not.
    """
    columns = np.arange(len(noise))[record.ranking.g]
    if not noise[columns].any():
        return x
    groups = repeats(record, range(record.size))
    points = record.points([row for rows in groups for row in rows])
    means = np.array([record.values[rows].mean(axis=0) for rows in groups])
    X, counts = record.unit[[rows[0] for rows in groups]], np.array(list(map(len, groups)))

    def smoothed(column: int) -> tuple[Array, Array]:
        """Each point's mean, drawn to the trend as far as that explains it; and its variance."""
        mean, variance = means[:, column], noise[column] ** 2 / counts
        if not (noise[column] and (fit := _widest_fit(points, x, column))):
            return mean, 2.25 * variance  # half as much margin again, for the luck of many points
        trend, doubt = fit.at(X)
        doubt += max(fit.error**2 - noise[column] ** 2, 0.0) + 1e-300
        weight = variance / (variance + doubt)
        return mean + weight * (trend - mean), weight * doubt

    excess = np.where(np.abs(means[:, record.ranking.h]) > record.question.tolerance, np.inf, 0.0)
    excess = excess.sum(axis=1)
    for column in columns:
        g, variance = smoothed(column)
        top = g + MARGIN * np.sqrt(variance + noise[column] ** 2 / n_calls)
        excess += (
            np.maximum(top, 0) / noise[column] if noise[column] else np.where(top > 0, np.inf, 0)
        )
    same = (record.space.to_real(X) == record.space.to_real(x[None])).all(axis=1)
    if (excess[same] == 0).any() or np.isinf(excess).all():
        return x
    return X[np.lexsort((smoothed(F)[0], excess))[0]]


def _widest_fit(points: Points, centre: Array, column: int) -> "_Quadratic | None":
    dim = points.X.shape[1]
    fewest = 3 * (2 * dim + 1)
    if len(points) < fewest or 2 * dim + 1 > MOST_TERMS or not dim:
        return None
    order = np.linalg.norm(points.X - centre, axis=1).argsort(kind="stable")[:MOST_POINTS]
    counts = np.unique(np.geomspace(max(fewest, len(order) / 8), len(order), 5).round().astype(int))
    fits = [_Quadratic(points[order[:count]], column) for count in counts]
    least = min(fit.error for fit in fits)
    return next((fit for fit in reversed(fits) if fit.error <= MISFIT * least), None)


class _Quadratic:
    def __init__(self, points: Points, column: int) -> None:
        self._points, dim = points, points.X.shape[1]
        self._low, self._high = np.quantile(points.X, [0.02, 0.98], axis=0)
        full = (dim + 1) * (dim + 2) // 2 <= min(len(points) / 3, MOST_TERMS)
        self._pairs = np.triu_indices(dim) if full else np.diag_indices(dim)
        terms, self._level = self._terms(points.X), points.values[:, column].mean()
        values = points.values[:, column] - self._level
        self._scale = scale = np.abs(values).max() or 1.0
        self._weights, _, rank, _ = np.linalg.lstsq(terms, values / scale, rcond=1e-10)
        self._fitted = terms @ self._weights
        misfit = np.linalg.norm(self._fitted - values / scale)
        self.error = scale * misfit / (len(points) - rank) ** 0.5

    def at(self, X: Array) -> tuple[Array, Array]:
        """Its values, and their variances."""
        terms = self._terms(X)
        leverage = ((terms @ np.linalg.pinv(self._terms(self._points.X), 1e-10)) ** 2).sum(axis=1)
        return self._level + self._scale * terms @ self._weights, self.error**2 * leverage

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
