"""Which variables matter at the best point, and how far each can move."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.display import Section, Table, number_text
from hybridplug._calls.active import active_margins, title_of
from hybridplug._calls.progress import size_of
from hybridplug._explain.findings import Explanation, Leeway, Slice
from hybridplug._explain.limits import Limit, kept_equalities
from hybridplug._explain.model_problem import ModelProblem
from hybridplug._explain.neighbourhood import Neighbourhood
from hybridplug._problem.points import CONSTRAINTS, Array, F

WORSE = 0.01
# Importance is the harm of moving by the first of these shares of the range that the calls show.
MOVES = (0.1, 0.03, 0.01)
SURE_SHARES = 0.35
# The end of a leeway is known if, with the models' errors, it lies no nearer than this share.
SURE_END = 0.6
MOST_WATCHED, MOST_ROWS = 100, 40
BOUND, WORSE_NAME = "its bound", f"{WORSE:.0%} worse"
FAILED = "failed or penalised calls"

_DISTANCES = np.append(0, np.geomspace(1e-10, 1, 81))


class _Watched(NamedTuple):
    """The objective and the limits that a move may break, each with the room that it has."""

    columns: NDArray[np.intp]
    titles: list[str]
    rooms: Array
    margins: Array
    """So much beyond its room is rounding."""
    is_equality: NDArray[np.bool_]


def explain_variables(
    near: Neighbourhood, problem: ModelProblem | None, limits: list[Limit], found: Explanation
) -> list[Section]:
    if near.lack and len(near.axes):
        found.left_out["which variables matter"] = near.lack
        return []
    if not len(near.axes):
        move = _enter_importance(near, None, found)
        return [("What matters", _described(near, found, move))] if move else []
    watched = _watched(near, limits)
    for axis, name in enumerate(near.names):
        ends = [
            _checked(near, axis, *_end(near, axis, end[axis], watched))
            for end in (near.low, near.high)
        ]
        low, high = near.values_at(axis, np.array([offset for offset, _ in ends])).tolist()
        found.leeway[name] = Leeway(low, high, *(stop for _, stop in ends))
        if (own := _slice(near, axis, watched, ends[0][0], ends[1][0])) is not None:
            found.slices[name] = own
    move = _enter_importance(near, problem, found)
    return [("What matters", _described(near, found, move))]


def _watched(near: Neighbourhood, limits: list[Limit]) -> _Watched:
    record, values = near.record, near.best.point.values
    titles = {column: one.title for one in limits for column in one.columns.tolist()}
    columns = np.arange(CONSTRAINTS, record.ranking.h.stop)
    is_equality = columns >= record.ranking.h.start
    rooms = np.where(is_equality, record.question.tolerance, -values[columns])
    margins = np.append(active_margins(record, near.best), np.zeros(is_equality.sum())) / 10
    nearness = rooms / (near.steepness[columns] + 1e-300)
    kept = np.argsort(nearness, kind="stable")[: min(MOST_WATCHED, (nearness < 10).sum())]
    return _Watched(
        np.append(F, columns[kept]),
        [WORSE_NAME, *(titles[column] for column in columns[kept].tolist())],
        np.append(WORSE * size_of(record), rooms[kept]),
        np.append(0, margins[kept]),
        np.append(False, is_equality[kept]),
    )


def _excess(near: Neighbourhood, changes: Array, watched: _Watched) -> Array:
    """Above 0 where the objective is too bad, or a limit is broken."""
    missed = np.abs(changes + near.best.point.values[watched.columns, None])
    return np.where(watched.is_equality[:, None], missed, changes) - watched.rooms[:, None]


def _end(
    near: Neighbourhood, axis: int, bound: float, watched: _Watched
) -> tuple[float, str | None]:
    """The offset at which a move towards this bound must stop, and what stops it."""
    if abs(bound) < 1e-6:
        return 0.0, BOUND
    offsets = np.sign(bound) * np.append(_DISTANCES[abs(bound) > _DISTANCES], abs(bound))
    if step := near.cells[axis]:
        offsets = np.sign(bound) * step * np.ceil(np.abs(offsets) / step - 1e-6)
        offsets = near.on_steps(axis, offsets)[:: int(np.sign(bound))]
    # The limits need no look far beyond where the objective stops the move, or far short of that.
    (change,), _ = near.along(axis, offsets, [F])
    stop = min(_first(change > watched.rooms[0]), len(offsets) - 1)
    offsets = offsets[[0, *range(max(1, stop - 32), min(stop + 2, len(offsets)))]]
    changes, errors = near.along(axis, offsets, watched.columns)
    excess, margins = _excess(near, changes, watched), watched.margins[:, None]
    doubted, broken = (_first((excess + more > margins).any(axis=0)) for more in (errors, 0))
    if doubted == len(offsets):
        return offsets[-1], BOUND
    if broken == len(offsets):
        return 0.0, None
    is_sure = abs(offsets[doubted]) >= SURE_END * abs(offsets[broken])
    is_tight = (excess - errors > margins)[:, np.abs(offsets) <= 1e-3].any()
    if not (is_sure or is_tight):
        return 0.0, None
    # It ends where the first of those that break uses up its room, and not beyond that.
    stops = []
    for row in np.flatnonzero(excess[:, broken] > margins[:, 0]):
        inside = int(np.flatnonzero(np.append(True, excess[row, 1:broken] <= 0))[-1])
        before, after = excess[row, inside : inside + 2]
        share = 0.0 if step else float(np.clip(before / (before - after), 0, 1))
        stops.append((offsets[inside] + share * (offsets[inside + 1] - offsets[inside]), row))
    offset, row = min(stops, key=lambda stop: abs(stop[0]))
    return 0.0 if row and abs(offset) < 1e-5 else offset, watched.titles[row]


def _checked(
    near: Neighbourhood, axis: int, offset: float, stop: str | None
) -> tuple[float, str | None]:
    """The models know nothing of kept equalities, or of calls that gave no usable value."""
    for rule, rows in kept_equalities(near.record, near.best.x):
        if rows is None:
            return 0.0, None
        if rows[:, near.variables[axis]].any():
            return 0.0, title_of(rule)
    offsets = offset * _DISTANCES[-25:]
    if not (lost := near.is_lost(axis, offsets)).any():
        return offset, stop
    return 0.0, FAILED if abs(offsets[lost.argmax()]) < 0.01 else None


def _first(holds: Any) -> int:
    """After the point itself."""
    return int(np.append(holds[1:], True).argmax()) + 1


def _slice(
    near: Neighbourhood, axis: int, watched: _Watched, low: float, high: float
) -> Slice | None:
    """Somewhat beyond the leeway, and no further than the objective's model holds."""
    size, ends = size_of(near.record), []
    for bound in (near.low[axis], near.high[axis]):
        offsets = np.sign(bound) * np.minimum(_DISTANCES, abs(bound))
        lost = near.is_lost(axis, offsets)
        (change,), (error,) = near.along(axis, offsets, [F])
        unsure = lost | (error > np.maximum(np.abs(change) / 2, WORSE * size))
        is_far = np.abs(offsets) > max(0.15, 1.5 * (high - low))
        enough = is_far | (np.abs(change) > 5 * WORSE * size)
        ends.append(offsets[min(_first(unsure) - 1, _first(enough), len(offsets) - 1)])
    step = near.cells[axis]
    # A stepped variable shows at least its neighbouring steps.
    first = min(ends[0], low, -step * (near.low[axis] < -step / 2))
    last = max(ends[1], high, step * (near.high[axis] > step / 2))
    offsets = np.append(np.linspace(first, last, 21), [0, low, high])
    offsets = near.on_steps(axis, offsets) if step else np.unique(offsets)
    if len(offsets) < 2 or np.ptp(offsets) < 1e-5:
        return None
    changes, errors = near.along(axis, offsets, watched.columns)
    met = (_excess(near, changes, watched) <= watched.margins[:, None])[1:].all(axis=0)
    f = near.record.question.goal.sign * (near.best.point.f + changes[0])
    return Slice(near.values_at(axis, offsets), f, errors[0], met)


def _enter_importance(
    near: Neighbourhood, problem: ModelProblem | None, found: Explanation
) -> float:
    """A broken limit counts at twice its price, so that no move gains by breaking it."""
    weights = problem.weights() if problem else {}
    columns, prices = np.array([F, *weights]), np.array([*weights.values()])[:, None]
    at = near.best.point.values[columns[1:], None]
    is_equality = columns[1:, None] >= near.record.ranking.h.start
    of_choices = _harm_of_choices(near, found)
    for move in MOVES:
        harms, doubts = dict(of_choices), dict.fromkeys(of_choices, 0.0)
        for axis, name in enumerate(near.names):
            length = max(move, near.cells[axis])
            offsets = np.clip([-length, length], near.low[axis], near.high[axis])
            changes, errors = near.along(axis, offsets[np.abs(offsets) > length / 2], columns)
            broken = np.where(is_equality, np.abs(changes[1:]), (at + changes[1:]).clip(0))
            harms[name] = float(np.abs(changes[0] + 2 * (prices * broken).sum(axis=0)).mean())
            of_limits = np.linalg.norm(prices * errors[1:], axis=0)
            doubts[name] = float(np.hypot(errors[0], of_limits).mean())
        total = sum(harms.values())
        if total > 0 and np.linalg.norm([*doubts.values()]) <= SURE_SHARES * total:
            for name in sorted(harms, key=harms.__getitem__, reverse=True):
                found.importance[name] = harms[name] / total
                found.importance_errors[name] = doubts[name] / total
            return move
    found.left_out["the variables' shares"] = (
        "the calls near the best point are too few, or the objective is too rough or flat there"
    )
    return 0.0


def _harm_of_choices(near: Neighbourhood, found: Explanation) -> dict[str, float]:
    """How much worse the next best option has done."""
    sign, harms = near.record.question.goal.sign, {}
    unused = near.record.space.domain.unused(near.best.x)
    for name, options in found.options.items():
        if name in unused:
            continue
        calls = (one.best for one in options.values())
        values = sorted(sign * call.f for call in calls if call and call.feasible)
        if len(values) > 1:
            harms[name] = values[1] - values[0]
        else:
            found.left_out[f"the share of {name}"] = "no other option has given a feasible call"
    return harms


def _described(near: Neighbourhood, found: Explanation, move: float) -> list[str | Table]:
    point = near.record.space.domain.by_heading(near.best.x)
    names, rows = list(dict.fromkeys([*found.importance, *found.leeway])), []
    for name in names[:MOST_ROWS]:
        error = found.importance_errors.get(name, 0.0)
        share = f"{found.importance.get(name, 0):.0%}" + f" +- {error:.0%}" * (error >= 0.005)
        sides = ["", ""]
        if own := found.leeway.get(name):
            width = own.high - own.low
            span = min(max(width, 1e-2 * abs(point[name])), 30 * width or np.inf)
            sides = [
                _side(number_text(end, span, 4), end == point[name], stop)
                for end, stop in ((own.low, own.below), (own.high, own.above))
            ]
            value = number_text(point[name], span, 4)
        else:
            value = str(point[name])
        rows.append([name, *[share] * bool(move), value, *sides])
    headings = ["variable", *["share"] * bool(move), "value", "can fall to", "can rise to"]
    size = size_of(near.record)
    worse = WORSE_NAME if size <= 1.5 * abs(near.best.point.f) else f"worse by {WORSE * size:.2g}"
    said = (
        f"Each can move so far, while the others stay, before the objective is {worse} or a limit "
        "breaks. The reason is in brackets."
    )
    if move:
        said += f" A share says how much harm a move by {move:.0%} of the variable's range does"
        said += ", or the next best option." if found.importance.keys() & found.options else "."
    said += f" These are {MOST_ROWS} of {len(names)} variables." * (len(names) > MOST_ROWS)
    return [Table(headings, rows, words=(0, len(headings) - 2, len(headings) - 1)), said]


def _side(end: str, stays: bool, stop: str | None) -> str:
    if stop is None:
        return "not known"
    return f"{'no room' if stays else end} ({stop})"
