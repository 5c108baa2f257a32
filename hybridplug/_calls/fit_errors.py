"""How well the data determines a fit's variables, judged from the points that are already known.

The slopes of the residuals at the best point come from a regression that also tells their error.
Where that error could change the answer, there is no answer.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.evaluations import distinct_rows
from hybridplug._calls.record import Call, Record
from hybridplug._problem.points import Array, F

MOST_VARIABLES = 200
# The largest share by which the slopes may be in doubt, along any direction that counts.
DOUBT = 0.1
# A variable is undetermined if its standard error is this share of its range.
VAST = 0.5
# Even an exact fit is not trusted beyond this share of a typical slope.
PRECISION = 1e-7


class Linearised(NamedTuple):
    """The residuals near the best point, in axes of their own, over the real axes of the box."""

    residuals: Array
    slopes: Array
    errors: Array
    """The expected value of error.T @ error, for the slopes."""


class FitErrors(NamedTuple):
    undetermined: list[str]
    each: Array | None = None
    """Discrete variables are held, and have an error of NaN. That of an undetermined one is inf."""
    names: tuple[str, ...] = ()
    correlations: Array | None = None
    """Among the variables with these names."""
    linearised: Linearised | None = None


def fit_errors(record: Record, best: Call) -> FitErrors:
    """As in SciPy's `curve_fit`, the scatter of the data is taken from the residuals."""
    space, x, names = record.space, best.point.x, record.space.domain.headings
    real = np.flatnonzero((space.steps == 0) & space.used(x))
    if best.point.cv > 0 or record.ranking.n_eq or not 0 < len(real) <= MOST_VARIABLES:
        return FitErrors([])
    covariance, loose, linearised = None, np.zeros(len(real), dtype=bool), None
    sums = record.values[: record.size, F]
    misfit = float(sums[np.isfinite(sums).argmax()]) ** 0.5
    # The very nearest points may show only rounding, so without probes more of them get a try.
    nearest = 3 * space.dim + 10
    for count in [nearest] if record.probes else [nearest, min(3 * nearest, 300)]:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            if near := _neighbours(record, best, count):
                offsets, changes, r, n_data, unit = near
                if fit := _slopes(S := offsets[:, real], changes):
                    covariance, loose = _covariance(*fit, S, r, n_data, x[real], misfit)
                    linearised = Linearised(unit * r, unit * fit[0], unit**2 * fit[1])
        if covariance is not None or loose.any() or count >= record.size:
            break
    variables = np.flatnonzero(space.free)[real]
    undetermined = [names[i] for i in variables[loose]]
    if covariance is None:
        return FitErrors(undetermined, linearised=linearised)
    errors = np.where(space.free, np.nan, 0.0)
    errors[list(space.domain.options)] = np.nan
    errors[variables] = (sizes := np.sqrt(np.diag(covariance))) * space.slopes(x)[real]
    with np.errstate(all="ignore"):
        correlations = covariance / np.outer(sizes, sizes)
    fitted = tuple(names[i] for i in variables)
    return FitErrors(undetermined, errors, fitted, correlations, linearised)


def _neighbours(
    record: Record, call: Call, most: int
) -> tuple[Array, Array, Array, int, float] | None:
    """Offsets, changes of the residuals, the best point's own, their number and their unit."""
    r, best, steps = record.question.goal.residuals(call.facts), call.point, record.space.steps
    assert r is not None
    space = record.space
    centre = space.centred(best.x)

    def comparable(X: Array) -> NDArray[np.bool_]:
        differs = space.centred(X) != centre
        return differs.any(axis=1) & ~differs[:, steps > 0].any(axis=1)

    rows = record.rows_in_play()
    rows = rows[np.isfinite(record.values[rows, F]) & comparable(record.unit[rows])]
    distances = ((record.unit[rows] - best.x) ** 2 * space.used(best.x)).sum(axis=1)
    rows = rows[distances.argsort(kind="stable")[:most]]
    X, R = record.unit[rows], record.residuals(rows.tolist())
    if probes := record.probes:
        X, R = np.vstack([X, probes.points.X]), np.vstack([R, probes.residuals])
    rows = distinct_rows(X * space.used(best.x))
    rows = rows[np.isfinite(R[rows]).all(axis=1) & comparable(X[rows])]
    if not len(rows):
        return None
    table = np.vstack([r, R[rows] - r])
    # A residual that is always zero, as with a weight of zero, is no datum.
    count = int(table.any(axis=0).sum())
    unit = float(np.abs(table).max()) or 1.0
    table = np.transpose(np.linalg.qr(table.T / unit, mode="r"))
    # On a vast range the unit box rounds coarsely, so offsets come from the values that were used.
    real = space.to_real(np.vstack([best.x, X[rows]]))[:, space.free]
    straight = (steps == 0) & ~space.domain.log[space.free]
    offsets = np.where(straight, (real[1:] - real[0]) / space.slopes(best.x), X[rows] - best.x)
    return offsets, table[1:], table[0], count, unit


def _slopes(S: Array, Y: Array) -> tuple[Array, Array] | None:
    """The Jacobian, and the expected value of error.T @ error.

    Generalised least squares, in which what is not slope is curvature, higher terms or noise, in
    the proportions that have the greatest restricted likelihood.
    """
    from scipy.linalg import solve_triangular

    count, dim = S.shape
    if count < dim + 3:
        return None
    T = S @ S.T
    squares = T.diagonal()
    likeliest: Any = None
    for reach in (1.0, 1e-2, 1e-4, 1e-6):
        smooth = T**2 + T**3 / reach + np.diag(squares**3 / reach + squares**4 / reach**2) / 10
        sizes = np.log(smooth.diagonal())
        for noise in np.exp(np.linspace(sizes.min() - 10, sizes.max() + 5, 12)):
            K = smooth + noise * (np.eye(count) + 1)
            factor = np.linalg.cholesky(K + np.diag(1e-11 * K.diagonal()))
            white = solve_triangular(factor, np.hstack([S, Y]), lower=True, check_finite=False)
            Q, triangle = np.linalg.qr(white[:, :dim])
            explained = Q.T @ white[:, dim:]
            variance = ((white[:, dim:] - Q @ explained) ** 2).sum() / (count - dim) + 1e-300
            volume = np.log(factor.diagonal()).sum() + np.log(np.abs(triangle.diagonal())).sum()
            # Higher terms that outgrow the curvature over short distances need evidence.
            volume -= np.log10(reach)
            cost = (count - dim) / 2 * np.log(variance) + volume
            if likeliest is None or cost < likeliest[0]:
                likeliest = cost, variance, triangle, explained
    cost, variance, triangle, explained = likeliest
    if not np.isfinite(cost) or np.linalg.cond(triangle) > 1e13:
        return None
    inverse = np.linalg.inv(triangle)
    return (inverse @ explained).T, variance * inverse @ inverse.T


def _covariance(
    J: Array, errors: Array, S: Array, r: Array, count: int, x: Array, misfit: float
) -> tuple[Array | None, NDArray[np.bool_]]:
    """The covariance, and which variables are undetermined. `misfit` shows the data's size."""
    dim, nothing = len(x), np.zeros(len(x), dtype=bool)
    lengths = np.linalg.norm(J, axis=0)
    # A range may be a billion times too wide, so a slope counts by what it did to the points.
    effects = lengths * np.median(np.abs(S), axis=0).clip(1e-6 * np.abs(S).max(axis=0))
    seen = (lengths**2 > 9 * errors.diagonal()) & (effects > 1e-12 * effects.max())
    if not seen.any():
        return None, nothing
    typical = float(np.median(lengths[seen & (lengths <= 1e4 * lengths[seen].min())]))
    # Columns of equal length make the result independent of how wide each range is.
    lengths = np.where(seen, lengths, typical)
    padded = np.vstack([J / lengths, np.zeros((dim, dim))])
    _, sizes, Vt = np.linalg.svd(padded, full_matrices=False)
    directions = Vt / lengths
    doubts = np.sqrt(np.abs(((directions @ errors) * directions).sum(axis=1)))

    floor = PRECISION * min(typical, misfit or typical)
    scatter = max((float(r @ r) / max(count - dim, 1)) ** 0.5, floor)
    flat = (doubts > DOUBT * sizes) | (sizes < PRECISION)
    # A direction in doubt must be one that the data would not determine anyway.
    harmless = (
        VAST * (sizes + doubts * ~seen[np.abs(Vt).argmax(axis=1)])
        < scatter * np.abs(directions).max(axis=1)
    ) & (doubts < 0.03)
    if flat.all() or (flat & ~harmless).any():
        return None, nothing
    blur = np.linalg.norm((doubts + sizes)[flat]) / sizes[~flat].min()
    loose = np.linalg.norm(Vt[flat], axis=0) > np.clip(3 * blur, 1e-3, 0.1)

    spread = directions[~flat] / sizes[~flat, None]
    rank = len(spread)
    if not _at_the_minimum(J @ spread.T, J, r, x, 0.5 * scatter + floor * dim**0.5):
        return None, nothing
    if count <= rank:
        return None, loose
    covariance = (r @ r) / (count - rank) * spread.T @ spread
    loose |= covariance.diagonal() > VAST**2
    covariance[loose], covariance[:, loose] = np.nan, np.nan
    covariance[loose, loose] = np.inf
    return covariance, loose


def _at_the_minimum(basis: Array, J: Array, r: Array, x: Array, slack: float) -> bool:
    """Whether a Gauss-Newton step within the bounds would move less than a standard error."""
    slope = r @ J
    held = ((x < 1e-9) & (slope > 0)) | ((x > 1 - 1e-9) & (slope < 0))
    free = basis.T @ J[:, ~held]
    lengths = np.linalg.norm(free, axis=0)
    free = free[:, lengths > 0] / lengths[lengths > 0]
    if not free.size:
        return True
    gain = free @ np.linalg.lstsq(free, r @ basis, rcond=PRECISION)[0]
    return bool(np.linalg.norm(gain) <= slack)
