"""The end of a noisy run: choose a point by its mean, then estimate that mean from fresh calls.

The calls that chose the point are not used for its estimate, since choosing favours lucky ones.
"""

import math

import numpy as np

from hybridplug._base.result import StopReason
from hybridplug._problem.points import CONSTRAINTS, Array, Point, Points
from hybridplug._problem.values import RESIDUALS, Details
from hybridplug._run.trend import trend_minimum
from hybridplug._search.ledger import Ledger
from hybridplug._search.search import Search

SEARCH_SHARE = 0.8
CALLS_WITHOUT_BUDGET = 60
LUCKIEST = 3
# The calls that the race must have for each candidate.
ENTRY_FEE = 3
PHASE = "estimate"


def estimate(search: Search) -> None:
    if search.best is None:
        return
    share = (1 - SEARCH_SHARE) * search.budget if search.budget else 0
    calls = int(min(search.remaining, max(share, CALLS_WITHOUT_BUDGET)))
    before = search.n_eval
    with search.phase("choose") as phase:
        x = _race(search, _candidates(search, calls // 2 // ENTRY_FEE), calls // 2)
        phase.reason = "compared the best points by repeated calls"
    with search.phase(PHASE) as phase:
        phase.reason = "called the chosen point again"
        if (left := calls - (search.n_eval - before)) > 0:
            search.evaluate(np.tile(x, (left, 1)))


def conclude(ledger: Ledger) -> float | None:
    """Make the estimated point the run's best, and return its standard error."""
    record, phases = ledger.record, [phase for phase in ledger.phases.all if phase.n_eval]
    if own := [phase for phase in phases if phase.name == PHASE]:
        rows = np.flatnonzero(record.phase[: record.size] == own[-1].index)
        rows = rows[(record.real[rows] == record.real[rows[-1:]]).all(axis=1)]
    elif phases and phases[-1].name == "journal" and ledger.budget.stop_reason is StopReason.BUDGET:
        # A finished run that could not be replayed: its estimate is the repeats at its end.
        other = (record.real[: record.size] != record.real[record.size - 1]).any(axis=1)
        rows = np.arange(np.flatnonzero(other).max(initial=-1) + 1, record.size)
    else:
        return None
    rows = rows[np.isfinite(record.values[rows, 0])]
    if len(rows) < 2:
        return None
    draws = Points(record.unit[rows], record.values[rows], ledger.ranking)
    if ledger.best and ledger.best.cv < draws.cv[0] and not np.ptp(draws.cv):
        return None  # this violation is no noise, and a point with less of it is known
    ledger.best, ledger.best_real = _mean(draws), record.real[rows[0]].copy()
    ledger.best_details, ledger.best_was_given = _mean_details(ledger, rows.tolist(), draws), False
    phases[-1].best = ledger.best.f
    return float(draws.f.std(ddof=1) / math.sqrt(len(rows)))


def _candidates(search: Search, most: int) -> list[Array]:
    """The one that a model favours comes first."""
    points = search.points[np.isfinite(search.points.f)]
    lucky = points.X[np.lexsort((points.f, points.cv))[: 20 * LUCKIEST]]
    offered = [search.notes.get("estimated_best"), trend_minimum(points)]
    if most < 2 and points.ranking.constrained:
        del offered[0]  # it may never have been called, and no race would show it infeasible
    favoured = [np.clip(np.asarray(x, dtype=float), 0, 1) for x in offered if x is not None]
    # By their values, since many places in the unit box give one integer.
    distinct: dict[str, Array] = {}
    for x in [*favoured, *lucky]:
        distinct.setdefault(repr(search.decode(x).tolist()), x)
    return list(distinct.values())[: max(1, min(most, len(favoured) + LUCKIEST))]


def _race(search: Search, candidates: list[Array], calls: int) -> Array:
    """Halve the field in rounds. The first candidate loses only to one that is clearly better."""
    rounds = math.ceil(math.log2(len(candidates)))
    draws: dict[int, list[Point]] = {i: [] for i in range(len(candidates))}
    for done in range(rounds):
        repeats = max(1, calls // (rounds - done) // len(draws))
        if repeats * len(draws) > calls:
            break
        calls -= repeats * len(draws)
        called = search.evaluate([candidates[i] for _ in range(repeats) for i in draws])
        for i, point in zip([*draws] * repeats, called, strict=True):
            draws[i] += [point] if point.f < math.inf else []
        if not done and (safer := _inside_noisy_limits(search, draws)) is not None and calls > 2:
            candidates, calls = [*candidates, safer], calls - 2
            draws[len(candidates) - 1] = [p for p in search.evaluate([safer] * 2) if p.f < math.inf]
        order = sorted(draws, key=lambda i: _standing(draws[i], favoured=i == 0))
        draws = {i: draws[i] for i in order[: math.ceil(len(order) / 2)]}
    return candidates[next(iter(draws))]


def _standing(draws: list[Point], favoured: bool) -> tuple[float, float]:
    if not draws:
        return math.inf, math.inf
    points = Points.concat(draws)
    errors = (
        points.values.std(axis=0, ddof=1) / math.sqrt(len(draws))
        if len(draws) > 1
        else 0 * points.values[0]
    )
    mean = _mean(points)
    doubt = np.maximum(mean.g + errors[points.ranking.g], 0).sum()
    return mean.cv + doubt, mean.f - favoured * 1.5 * errors[0]


def _inside_noisy_limits(search: Search, draws: dict[int, list[Point]]) -> Array | None:
    """Where constraints are noisy too, the best point that keeps a margin from them."""
    spreads = [Points.concat(own).G.var(axis=0, ddof=1) for own in draws.values() if len(own) > 1]
    if not spreads or not (noise := np.sqrt(np.mean(spreads, axis=0))).any():
        return None
    points = search.points
    safe = points[(points.cv == 0) & (-3 * noise >= points.G).all(axis=1)]
    return safe.X[safe.f.argmin()] if len(safe) else None


def _mean(draws: Points) -> Point:
    # The mean of equal numbers can round away from them, and so past a limit.
    means = np.where(np.ptp(draws.values, axis=0) == 0, draws.values[0], draws.values.mean(axis=0))
    raw = np.concatenate([means[:1], means[CONSTRAINTS:]])
    return Point(draws.X[0].copy(), draws.ranking.values_of(raw[None])[0], draws.ranking)


def _mean_details(ledger: Ledger, rows: list[int], draws: Points) -> Details:
    """Numbers that vary are averaged; other outputs are those of the last call."""
    record = ledger.record
    outputs = dict(record.outputs.get(rows[-1], {}))
    for name in outputs:
        values = [record.outputs.get(row, {}).get(name) for row in rows]
        if all(type(value) in (int, float) for value in values) and len(set(values)) > 1:
            outputs[name] = float(np.mean(values))  # type: ignore[arg-type]
    kept = (record.residuals(record.real[rows[0]].tobytes(), f) for f in draws.f.tolist())
    residuals = [one for one in kept if one is not None]
    return Details(outputs, {RESIDUALS: np.mean(residuals, axis=0)} if residuals else {})
