"""What one objective of a front costs in another, and what changes along the front."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from hybridplug._base.display import Section, Table, number_text, roughly, round_step
from hybridplug._base.fronts import knee, scaled, spans, spread_rows
from hybridplug._base.text import value_text
from hybridplug._calls.record import Call, Record
from hybridplug._explain.findings import Explanation, Rate
from hybridplug._explain.limits import limits_of
from hybridplug._problem.points import Array

# A rate is given if its error is at most this share of it.
SURE = 0.5
# A variable stays if it moves by less than this share of its range.
STAYS = 0.02
# From this rank correlation, a variable goes with an objective.
GOES_WITH = 0.8
MOST_ROWS, MOST_LOOKED_AT, MOST_SAID = 40, 30, 12


def explain_front(record: Record, calls: list[Call], found: Explanation) -> list[Section]:
    goal = record.question.goal
    front = np.array([call.point.values[record.ranking.objectives] for call in calls])
    names, said = list(goal.directions), []
    found.left_out["the prices of limits"] = "they belong to one design, and this is a front"
    for where, row in _places(front, names):
        for of, per, slope, error, extent in _slopes(front, row):
            turn = goal.signs[of] * goal.signs[per]
            found.rates.append(Rate(names[of], names[per], where, float(turn * slope), error))
            step, a, b = round_step(extent / 5), names[per], names[of]
            better = "more" if goal.signs[per] < 0 else "less"
            worse = "less" if goal.signs[of] < 0 else "more"
            at = number_text(goal.signs[per] * front[row, per], digits=4)
            said.append(
                f"{where[0].upper()}{where[1:]} ({a} = {at}), {step:g} {better} {a} costs "
                f"{roughly(-slope * step, error * step)} {worse} {b}."
            )
    if not said:
        found.left_out["what one objective costs in another"] = (
            "the front has too few designs, or is too uneven, to show a slope"
        )
    blocks: list[str | Table] = [*said[:MOST_SAID]]
    if said and len(names) > 2:
        blocks.append("Each of these holds while the other objectives stay as they are.")
    along = _along(record, calls, front, found) if len(calls) > 1 else []
    sections = [("What the objectives cost", blocks), ("Along the front", along)]
    return [section for section in sections if section[1]]


def _places(front: Array, names: list[str]) -> Iterator[tuple[str, int]]:
    yield "at the knee", knee(front)
    if len(names) == 2 and len(front) >= 16:
        for i, name in enumerate(names):
            yield f"near the best {name}", int(np.argsort(front[:, i])[4 * i])


def _slopes(front: Array, row: int) -> Iterator[tuple[int, int, float, float, float]]:
    """Of the first objective against each other one, from a plane through the nearest designs.

    With each slope come its error, and the extent of those designs in the other objective.
    """
    Z, n_obj = scaled(front, front), front.shape[1]
    distances = np.linalg.norm(Z - Z[row], axis=1)
    if n_obj == 2:  # a knee may be a corner, and the sentence speaks of one side
        Z, distances = Z[row:], distances[row:]
    count = max(2 * n_obj + 1, int((distances < 0.1).sum()))
    if len(Z) < n_obj + 2:
        return
    near = Z[np.argsort(distances, kind="stable")[:count]]
    near = near - near.mean(axis=0)
    inverse = np.linalg.pinv(near[:, 1:])
    slopes = inverse @ near[:, 0]
    scatter = np.linalg.norm(near[:, 0] - near[:, 1:] @ slopes) / np.sqrt(len(near) - n_obj)
    errors = np.maximum(2 * scatter * np.linalg.norm(inverse, axis=1), 0.02 * np.abs(slopes))
    if np.linalg.matrix_rank(near[:, 1:], tol=1e-3) == n_obj - 1:
        units = spans(front)[0] / spans(front)[1:]
        for per in np.flatnonzero(errors < -SURE * slopes).tolist():
            slope, error = float(slopes[per] * units[per]), float(errors[per] * units[per])
            yield 0, per + 1, slope, error, float(np.ptp(near[:, per + 1]) * spans(front)[per + 1])


def _along(
    record: Record, calls: list[Call], front: Array, found: Explanation
) -> list[str | Table]:
    space, goal = record.space, record.question.goal
    X, rows = np.array([call.x for call in calls]), []
    unit, used = space.to_unit(X), space.domain.used(X)[:, space.free]
    moved = unit.max(axis=0, where=used, initial=0) - unit.min(axis=0, where=used, initial=1)
    for axis in (axis for axis in np.argsort(-moved, kind="stable") if used[:, axis].any()):
        i, own = int(np.flatnonzero(space.free)[axis]), used[:, axis]
        x, values = X[own, i], dict(zip(goal.directions, (goal.signs * front[own]).T, strict=True))
        if labels := space.domain.labels.get(i):
            counts = Counter(value_text(labels[int(place)]) for place in x)
            span = ", ".join(f"{label} ({n})" for label, n in counts.most_common(6))
            how = "stays" if len(counts) == 1 else "changes"
        else:
            ends = (number_text(end, np.ptp(x) or np.inf, 4) for end in (x.min(), x.max()))
            span = " to ".join(dict.fromkeys(ends))
            how = "stays" if moved[axis] < STAYS else _trend(x, values)
        span += f", used in {len(x)} of {len(X)} designs" * (not own.all())
        found.along_front[space.domain.headings[i]] = how
        rows.append([space.domain.headings[i], how, span])
    table = Table(["variable", "along the front", "values"], rows[:MOST_ROWS], (0, 1, 2))
    some = spread_rows(front, MOST_LOOKED_AT).tolist()
    held = Counter(one.title for i in some for one in limits_of(record, calls[i]) if one.is_active)
    each = ", ".join(f"{title} in {n}" for title, n in held.most_common(MOST_SAID))
    said = f"Of {len(some)} designs along it, these are at their limit: {each}."
    return [table, said] if held else [table]


def _trend(x: Array, objectives: dict[str, Array]) -> str:
    from scipy.stats import rankdata

    x, once = np.unique(x, return_index=True)  # it may rest at a bound for part of the way
    varied = {name: f[once] for name, f in objectives.items() if np.ptp(f[once])}
    ranks = {name: np.corrcoef(rankdata(x), rankdata(f))[0, 1] for name, f in varied.items()}
    name = max(ranks, key=lambda name: round(abs(ranks[name]), 6), default="")
    if len(x) < 5 or abs(ranks.get(name, 0)) < GOES_WITH:
        return "changes without a clear trend"
    return f"{'rises' if ranks[name] > 0 else 'falls'} as {name} rises"
