"""Other designs among the calls: nearly as good but different, and the best with each option."""

import numpy as np

from hybridplug._base.display import Section, Table
from hybridplug._base.evaluations import value_name
from hybridplug._base.text import listed, value_text
from hybridplug._calls.answer import CLEAR, mean_point, noise_of, repeats
from hybridplug._calls.progress import size_of
from hybridplug._calls.record import Call, Record
from hybridplug._calls.shown import objective_text, point_texts
from hybridplug._explain.findings import Alternative, Explanation, Option
from hybridplug._problem.points import CV, Array, F, best_first

# Nearly as good is this share of the best value. Clearly different is this share of a range.
NEARLY, DIFFERENT = 0.05, 0.2
MOST_DESIGNS, MOST_DIFFERENCES, MOST_OPTIONS = 3, 6, 30
# Fewer calls per variable than this say little about what an option can do.
FEW_CALLS = 5


def explain_alternatives(record: Record, best: Call, found: Explanation) -> list[Section]:
    rows = record.rows_in_play()
    X, values = record.real[rows], record.values[rows]
    if record.question.noisy:  # a point counts by its mean, and the chosen one by its estimate
        groups = repeats(record, rows.tolist())
        X = record.real[[group[0] for group in groups]]
        values = np.array([mean_point(record, group).values for group in groups])
        # Of many calls beyond a noisy limit, some meet it by luck.
        counts = [[len(own)] for own in groups]
        margins = CLEAR * noise_of(record)[record.ranking.g] / np.sqrt(counts)
        values[:, CV] += (values[:, record.ranking.g] + margins).clip(0).sum(axis=1)
        values[(best.x == X).all(axis=1)] = best.point.values
    order = best_first(values)
    X, values = X[order], values[order]
    designs = _other_designs(record, best, X, values, found) if best.point.cv == 0 else []
    choices = [i for i, options in record.space.domain.options.items() if len(options) > 1]
    options = [block for i in choices for block in _options(record, i, X, values, found)]
    luck = ["Under noise, a value that rests on few calls may be lucky."] * record.question.noisy
    sections = [("Other designs", designs), ("Options", options)]
    return [(title, [*blocks, *luck]) for title, blocks in sections if blocks]


def _alternative(record: Record, x: Array, values: Array) -> Alternative:
    point = record.space.domain.by_heading(x)
    return Alternative(point, record.question.goal.sign * values.item(F), values.item(CV) == 0)


def _other_designs(
    record: Record, best: Call, X: Array, values: Array, found: Explanation
) -> list[str | Table]:
    space, size = record.space, size_of(record)
    good = (values[:, CV] == 0) & (values[:, F] <= best.point.f + NEARLY * size)
    X, values, free = X[good], values[good], np.flatnonzero(space.free)
    unit, is_choice = space.to_unit(X), np.isin(free, space.domain.unordered)

    def apart(x: Array) -> Array:
        gaps = np.abs(unit - space.to_unit(x[None]))
        return np.where(is_choice, gaps > 0, gaps)

    from_best = apart(best.x)
    left, rows = from_best.max(axis=1, initial=0) >= DIFFERENT, list[list[str]]()
    while left.any() and len(rows) < MOST_DESIGNS:
        i = int(left.argmax())
        left &= apart(X[i]).max(axis=1) >= DIFFERENT
        found.alternatives.append(design := _alternative(record, X[i], values[i]))
        texts, names = point_texts(space.domain, X[i]), space.domain.headings
        # A variable that the best point lacks is part of the difference, whatever its value.
        gaps = np.where(space.domain.used(best.x)[free], from_best[i], DIFFERENT)
        gaps *= space.domain.used(X[i])[free]
        most = [free[k] for k in np.argsort(-gaps, kind="stable") if gaps[k] > DIFFERENT / 10]
        changes = [f"{names[k]} = {texts[names[k]]}" for k in most[:MOST_DIFFERENCES]]
        changes += [f"{len(most) - MOST_DIFFERENCES} more"] * (len(most) > MOST_DIFFERENCES)
        worse = (values[i, F] - best.point.f) / size
        worse_by = f"{worse:.1%}" if worse >= 0 else "level"
        rows.append([objective_text(record, design.f), worse_by, ", ".join(changes)])
    if not rows:
        return [f"No call is within {NEARLY:.0%} of the best and clearly different from it."]
    return [Table([_value_name(record), "worse by", "differs in"], rows, words=(2,))]


def _options(
    record: Record, i: int, X: Array, values: Array, found: Explanation
) -> list[str | Table]:
    domain, rows = record.space.domain, []
    name, used = domain.headings[i], domain.blanked(record.real[record.rows_in_play()])[:, i]
    places = domain.blanked(X)[:, i]
    options = found.options[name] = {}
    for place, label in enumerate(domain.labels[i]):
        own = np.flatnonzero((places == place) & np.isfinite(values[:, CV]))[:1]
        best = _alternative(record, X[own[0]], values[own[0]]) if len(own) else None
        options[label] = Option(int((used == place).sum()), best)
        if n_calls := options[label].n_calls:
            if best is None:
                said = "no valid value"
            elif best.feasible:
                said = objective_text(record, best.f)
            else:
                said = f"none {'clearly ' * record.question.noisy}met the limits"
            rank = values[own[0], [CV, F]].tolist() if best else [np.inf, 0]
            rows.append((rank, [value_text(label), f"{n_calls:,}", said]))
    listed_rows = [row for _, row in sorted(rows)][:MOST_OPTIONS]
    blocks: list[str | Table] = [Table([name, "calls", f"best {_value_name(record)}"], listed_rows)]
    if untried := [value_text(label) for label, one in options.items() if not one.n_calls]:
        blocks.append(f"Never tried for {name}: {listed(untried, MOST_OPTIONS)}.")
    n_others = record.space.dim - 1
    if any(0 < one.n_calls < FEW_CALLS * n_others for one in options.values()):
        blocks.append("An option with few calls may do better once the rest is suited to it.")
    return blocks


def _value_name(record: Record) -> str:
    goal = record.question.goal
    return value_name(goal.fits, goal.output)
