"""The end of a noisy run: choose a point by its mean, then estimate that mean from fresh calls.

The calls that chose the point are not used for its estimate, since choosing favours lucky ones.
"""

import functools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hybridplug._base.fronts import front_rows
from hybridplug._calls.answer import ESTIMATE, mean_point, noise_of, repeats
from hybridplug._calls.record import Record
from hybridplug._problem.points import Array, F, best_first
from hybridplug._run.trend import trend_minimum, with_margin
from hybridplug._search.asynchronous import AsyncLedger
from hybridplug._search.budget import SECONDS
from hybridplug._search.ledger import Ledger
from hybridplug._search.search import Search
from hybridplug._search.task_scope import ESTIMATED_BEST, ESTIMATED_FRONT

SEARCH_SHARE = 0.8
CALLS_WITHOUT_BUDGET = 60
LUCKIEST = 3
CHOOSE = "choose"
# The race takes no more candidates than it has so many calls for.
CALLS_PER_CANDIDATE = 3
# In standard errors. A model's choice rests on far more calls than the race can make.
HEAD_START = 3
# A front's designs get at least so many calls each, and there are at most so many of them.
FEWEST_REPEATS, MOST_DESIGNS = 3, 50


def estimate(search: Search, ledger: Ledger) -> None:
    budget = ledger.budget
    if search.best is None and not len(search.pending):
        return
    share = (1 - SEARCH_SHARE) * search.budget if search.budget else 0
    calls = int(min(search.remaining, max(share, CALLS_WITHOUT_BUDGET)))
    if search.n_obj > 1:
        _estimate_front(search, ledger, calls)
        return
    end, seconds = search.n_eval + calls, budget.left(SECONDS) / 2
    pace = (time.monotonic() - budget.started) / max(search.n_eval - ledger.n_replayed, 1)
    race_calls = int(min(calls // 2, seconds / max(pace, 1e-9)))
    field = _candidates(search, race_calls // CALLS_PER_CANDIDATE)
    standing = functools.partial(_standing_in_race, ledger, field[0])
    # Its calls end no generation, or a limit on generations could cut the estimate short.
    with search.generations(budget.generation_size):
        with budget.allow(seconds=seconds), search.phase(CHOOSE) as phase:
            _race(search, ledger, field, standing, race_calls)
            phase.reason = "compared the best points by repeated calls"
        with search.phase(ESTIMATE) as phase:
            phase.reason = "called the chosen point again"
            # By the calls that have come back, since a time limit may have ended a round.
            _call_winner(search, ledger, min(field, key=standing), end)


def _estimate_front(search: Search, ledger: Ledger, calls: int) -> None:
    """With more calls, the designs get more numerous as their means get surer."""
    each = max(FEWEST_REPEATS, round(math.sqrt(calls) / 2), calls // MOST_DESIGNS)
    count = max(calls // each, min(calls // 2, search.n_obj), 1)
    offered = search.notes.get(ESTIMATED_FRONT)
    X = np.clip(offered(count), 0, 1) if offered else search.points.X[:0]
    X = np.vstack([X, _lucky_front(search, count - len(X))])
    X = X if len(X) else search.pending[:1]
    with search.generations(ledger.budget.generation_size), search.phase(ESTIMATE) as phase:
        phase.reason = "called designs along the front again"
        # Two calls of a design come together, so that a time limit leaves some means.
        rounds = np.tile(np.repeat(X, 2, axis=0), (calls // len(X) // 2, 1))
        _call(search, ledger, np.vstack([rounds, np.tile(X, (2, 1))])[:calls])


def _lucky_front(search: Search, count: int) -> Array:
    """Designs spread along the front, and where that is too short along the next ones."""
    points, X = search.points, search.points.X[:0]
    while len(X) < count and len(rows := front_rows(points.F, points.cv)):
        X = np.vstack([X, points[rows].spread(count - len(X)).X])
        points = points[np.delete(np.arange(len(points)), rows)]
    return X


def _call_winner(search: Search, ledger: Ledger, x: Array, end: int) -> None:
    """Under noisy limits, the point moves inwards unless it lies safely inside them."""
    record, first = ledger.record, True
    while (left := end - search.n_eval) > 0:
        if search.n_ieq and left > 1:
            made = len(_draws(record, x, list(record.fresh)))
            x = with_margin(record, x, noise_of(record), made + left)
        # A first half shows whether the limits hold, and leaves calls for another point.
        halves = search.n_ieq and left >= 4 and first
        _call(search, ledger, np.tile(x, (left // 2 if halves else left, 1)))
        first = False


def _candidates(search: Search, most: int) -> list[Array]:
    """The one that a model favours comes first."""
    points = search.points[np.isfinite(search.points.f)]
    lucky = points.X[best_first(points.values)[: 20 * LUCKIEST]]
    offered = [search.notes.get(ESTIMATED_BEST), trend_minimum(points)]
    if most < 2 and points.ranking.constrained:
        del offered[0]  # it may never have been called, and no race would show it infeasible
    favoured = [np.clip(np.asarray(x, dtype=float), 0, 1) for x in offered if x is not None]
    # By their values, since many places in the unit box give one integer.
    distinct: dict[str, Array] = {}
    for x in [*favoured, *lucky, *search.pending[:1]]:
        distinct.setdefault(repr(search.decode(x).tolist()), x)
    allowed = [x for x in distinct.values() if search.allows(x)[0]] or list(distinct.values())
    return allowed[: max(1, min(most, len(favoured) + LUCKIEST))]


def _race(
    search: Search, ledger: Ledger, field: list[Array], standing: Callable[[Array], Any], calls: int
) -> None:
    """Halve the field in rounds, in place."""
    for rounds_left in range(math.ceil(math.log2(len(field))), 0, -1):
        count = max(1, calls // rounds_left // len(field))
        if (calls := calls - count * len(field)) < 0:
            break
        _call(search, ledger, np.array(field * count))
        field[:] = sorted(field, key=standing)[: math.ceil(len(field) / 2)]


def _standing_in_race(ledger: Ledger, favourite: Array, x: Array) -> tuple[float, float]:
    """The favourite loses only to a candidate that is clearly better."""
    record = ledger.record
    own = [phase.index for phase in ledger.phases.all if phase.name == CHOOSE][-1:]
    raced = np.flatnonzero(np.isin(record.phase[: record.size], own)).tolist()
    if not (rows := _draws(record, x, raced)):
        return math.inf, math.inf
    mean, values = mean_point(record, rows), record.values[rows]
    errors = (values - values[0]).std(axis=0, ddof=int(len(rows) > 1)) / math.sqrt(len(rows))
    doubt = np.maximum(mean.g + errors[record.ranking.g], 0).sum()
    return mean.cv + doubt, mean.f - (x is favourite) * HEAD_START * errors[F]


def _draws(record: Record, x: Array, rows: list[int]) -> list[int]:
    """The valid ones of these rows that are calls at `x`."""
    real = record.space.to_real(x[None])
    return next((own for own in repeats(record, rows) if (record.real[own[0]] == real).all()), [])


class _Listed(NamedTuple):
    X: Array
    label: str = ESTIMATE

    def propose(self, search: Search) -> Iterator[Array]:
        yield from self.X


def _call(search: Search, ledger: Ledger, X: Array) -> None:
    """A campaign must hand out its next point without waiting for these."""
    if isinstance(ledger, AsyncLedger) and ledger.stream.hurried:
        search.follow(_Listed(X))
    else:
        search.evaluate(X)
