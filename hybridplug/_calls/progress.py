"""Whether a search has settled, judged by when its calls last gained anything.

Every result says this, so it must be cheap. The thresholds were chosen on the tuning half of the
real problems; docs/explaining.md reports on the other half.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from hybridplug._base.fronts import front_rows, scaled, spread_rows
from hybridplug._calls.active import active_bounds, can_be_widened
from hybridplug._calls.answer import noise_of
from hybridplug._calls.record import Record
from hybridplug._problem.points import CV, Array, F

# A gain counts from this share of the best value.
GAIN = 1e-3
# A search has settled once it has gained nothing in this share of its calls, and in so many calls
# per variable.
IDLE_SHARE, IDLE_CALLS = 0.3, 6
# It takes this share if there is cause for doubt.
DOUBTFUL_SHARE = 0.8
# Between these shares of the first values, a best value often falls much further after a lull.
ALL_BUT_ZERO, SMALL = 1e-12, 1e-4
# A best value this near to zero, as a share of the first values, has no size of its own.
NEXT_TO_ZERO = 1e-7
# But no value above this does, since the first ones may have been penalties.
NEVER_ZERO = 1e-6
# A front gains if its designs move by this share of its extent, on average.
FRONT_GAIN = 5e-3
MOST_NAMED = 3

Verdict = Literal["settled", "bound", "improving", "unknown"]


class Prospect(NamedTuple):
    verdict: Verdict
    advice: str


@np.errstate(all="ignore")
def progress_of(record: Record) -> Prospect:
    values, n_calls = record.values[: record.size], record.size + record.n_dropped
    if record.best is None:
        return Prospect("unknown", "No call has given a valid value, so mend that first.")
    if record.best.point.cv > 0:
        return Prospect("unknown", "No call has met the limits, so go on or ease them.")
    if record.question.noisy and _is_lost_in_noise(record):
        return Prospect("unknown", "The noise hides whether the search is still gaining.")
    # Calls that were made for another problem say nothing of how this one's search is going.
    given, fewest = record.n_given, IDLE_CALLS * (record.space.dim + 1)
    first = min(given + record.n_before_change, n_calls)
    idle = max(math.ceil(IDLE_SHARE * (n_calls - first + given)), fewest)
    recent = min(idle, (n_calls - first) // 2)
    if record.ranking.n_obj > 1:
        return _of_front(record, recent, enough=recent == idle)
    best, size = record.best.point.f, size_of(record)
    # A large constant in the objective must not make every gain look slight.
    slight = GAIN * min(size, max(_first_gap(record), 1e-4 * size))
    if record.n_dropped:
        last_gain, gain = record.best.row + record.n_dropped, math.nan
    else:
        so_far = np.minimum.accumulate(np.where(values[:, CV] == 0, values[:, F], np.inf))
        last_gain = int((so_far <= best + slight).argmax())
        gain = (so_far[n_calls - recent - 1] - best) / size
    since = f"call {last_gain + 1 - given:,}" if last_gain >= given else "the known points"
    quiet = n_calls - max(last_gain + 1, first)
    lull = f"has gained less than {GAIN:.1%} since {since}"
    if quiet >= idle:
        is_short = quiet < DOUBTFUL_SHARE * n_calls
        if doubt := _untried(record) or (is_short and _doubt(record)):
            return Prospect(
                "unknown", f"The search {lull}. But {doubt}, so going on may still pay."
            )
        return _settled(record, f"it {lull}")
    if gain == math.inf:
        said = f"its first feasible point came in the last {recent:,} calls"
    elif gain >= 1:
        said = f"the last {recent:,} calls gained {gain * size:.2g}, which is more than is left"
    elif gain > GAIN:
        said = f"the last {recent:,} calls gained {100 * gain:.2g}%"
    elif gain * size > slight:
        said = f"the last {recent:,} calls gained {gain * size:.2g}"
    else:
        more = f"That takes at least {idle - quiet:,} further calls."
        return Prospect("unknown", f"It is too early to say whether the search has settled. {more}")
    return Prospect("improving", f"The search is still improving: {said}. Go on if you can.")


def _untried(record: Record) -> str | None:
    domain = record.space.domain
    for i in domain.unordered if not record.n_dropped else ():
        tried = domain.blanked(record.real[: record.size])[:, i]
        if not np.isin(range(len(domain.options[i])), tried).all():
            return f"not every option of {domain.headings[i]} has been tried"
    return None


def _doubt(record: Record) -> str | None:
    """Why a lull says less than it usually does."""
    from scipy.spatial.distance import cdist

    assert record.best
    best, dim = record.best.point, record.space.dim
    if ALL_BUT_ZERO < abs(best.f) / (_first_gap(record) or math.inf) < SMALL:
        return "the value is so small by now that a slight gain would be a large share of it"
    recent = min(1000, int(3000 / (dim + 1) ** 0.5))
    rows = slice(max(2 * dim + 4, record.size - recent), record.size)
    X, values = record.unit[rows], record.values[rows]
    elsewhere = (np.abs(X - best.x).max(axis=1, initial=0) > 0.1) & (values[:, CV] == 0)
    elsewhere &= values[:, F] > best.f + 0.01 * size_of(record)
    huddled = (cdist(X[elsewhere], X, "chebyshev") < 3e-3).sum(axis=1) > dim + 1
    return "it has also come to rest in other valleys" if huddled.sum() > 0.03 * len(X) else None


def size_of(record: Record) -> float:
    """What a share of the best value is a share of."""
    assert record.best
    return max(abs(record.best.point.f), min(NEXT_TO_ZERO * _first_gap(record), NEVER_ZERO)) or 1.0


def _first_gap(record: Record) -> float:
    """How far the first calls typically were from the best value."""
    assert record.best
    early = record.values[: min(record.size, 2 * record.space.dim + 10)]
    gaps = np.abs(early[np.isfinite(early[:, CV]), F] - record.best.point.f)
    if (gaps == gaps.max(initial=0)).sum() > 1:  # a fixed penalty
        gaps = gaps[gaps < gaps.max()]
    return float(np.median(gaps)) if len(gaps) else 0.0


def _is_lost_in_noise(record: Record) -> bool:
    if not record.fresh:  # no point has been repeated
        return True
    noise, ranking = noise_of(record), record.ranking
    best = np.abs(record.front_points().F).max(axis=0) if ranking.n_obj > 1 else size_of(record)
    return bool((noise[ranking.objectives] > GAIN * best).any() or noise[ranking.g].any())


def _settled(record: Record, why: str) -> Prospect:
    assert record.best
    domain = record.space.domain
    held = [
        f"the {side} bound of {domain.headings[i]}"
        for i, side in active_bounds(record.space, record.best.x)
        if can_be_widened(domain, i, side)
    ]
    if not held:
        return Prospect("settled", f"The search has settled: {why}.")
    named = [*held[:MOST_NAMED], *[f"{len(held) - MOST_NAMED} more"] * (len(held) > MOST_NAMED)]
    listed = " and ".join(", ".join(named).rsplit(", ", 1))
    return Prospect(
        "bound",
        f"The search has settled: {why}. It is held by {listed}, so wider bounds may gain more "
        "than further calls.",
    )


def _of_front(record: Record, recent: int, enough: bool) -> Prospect:
    values = record.values[: max(record.size - recent, 0)]
    F_before = values[values[:, CV] == 0][:, record.ranking.objectives]
    if not recent or not len(values):
        return Prospect("unknown", "It is too early to say whether the front has settled.")
    gain = _advance(F_before, record.front_points().F) if len(F_before) else math.inf
    if gain > FRONT_GAIN:
        moved = f"moved it by {100 * gain:.2g}% of its extent" if gain < 1 else "made most of it"
        return Prospect(
            "improving",
            f"The front is still improving: the last {recent:,} calls {moved}. Go on if you can.",
        )
    if not enough:
        return Prospect("unknown", "It is too early to say whether the front has settled.")
    return Prospect(
        "settled",
        f"The front has settled: the last {recent:,} calls moved it by less than "
        f"{FRONT_GAIN:.1%} of its extent.",
    )


def _advance(before: Array, front: Array) -> float:
    """How far the earlier calls lie behind each design of the front, on average."""
    old = scaled(before[front_rows(before)], front)
    new = scaled(front[spread_rows(front, 50)], front)
    return float(np.mean([(old - design).clip(0).max(axis=1).min() for design in new]))
