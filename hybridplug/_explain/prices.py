"""What each active limit and bound costs, where the calls can tell."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hybridplug._base.display import Section, number_text, roughly, round_step
from hybridplug._base.evaluations import value_name
from hybridplug._base.text import unused
from hybridplug._calls.active import active_bounds, can_be_widened, title_of
from hybridplug._explain.findings import Explanation
from hybridplug._explain.limits import Limit, kept_equalities
from hybridplug._explain.model_problem import STEADY, ModelProblem, Price
from hybridplug._explain.neighbourhood import Neighbourhood
from hybridplug._problem.points import Array

# A price is given if its error is at most this share of it. Its error is never below the other.
SURE, LEAST_ERROR = 0.25, 0.02
# A price counts as none below this share of what it would be if the limit alone held the design.
NEGLIGIBLE = 1e-4
MOST_PRICED, MOST_SAID = 80, 15
# A sentence moves its limit by at most this share.
EXAMPLE = 0.02


class Held(NamedTuple):
    """A limit or a bound that the design meets."""

    name: str
    title: str
    side: str
    level: float | None
    price: Price | None
    lack: str | None
    is_bound: bool = False


def explain_prices(
    near: Neighbourhood, problem: ModelProblem | None, limits: list[Limit], found: Explanation
) -> list[Section]:
    said: list[tuple[float, str]] = []
    for rule, _ in kept_equalities(near.record, near.best.x):
        found.left_out[f"the price of {title_of(rule)}"] = "every call has kept to it"
    for held in _held(near, problem, limits):
        eased = held.price and _estimate(held.price.eased, held.price.size)
        if held.lack or held.price is None or eased is None:
            reason = held.lack or "the calls near the best point do not show it clearly enough"
            found.left_out[f"the price of {held.title}"] = reason
            continue
        tightened = _estimate(held.price.tightened, held.price.size)
        alike = tightened is not None and abs(tightened[0] - eased[0]) <= SURE * abs(eased[0])
        if alike and tightened:
            eased = (eased[0] + tightened[0]) / 2, max(eased[1], abs(tightened[0] - eased[0]) / 2)
        # Raising a lower limit tightens it.
        if raised := eased if alike or held.side != "lower" else tightened:
            sign = near.record.question.goal.sign * (1 if held.side == "lower" else -1)
            key = unused(held.name, found.prices)
            found.prices[key], found.price_errors[key] = sign * raised[0] + 0.0, raised[1]
        if held.side == "equal" and eased[0] < 0 and not alike:  # only lowering it can gain
            if tightened is None:
                continue
            eased = min(tightened[0], 0.0), tightened[1]
        said.append(_sentence(near, held, *eased, alike))
    if not said:
        return []
    lines = [text for _, text in sorted(said, key=lambda one: -one[0])]
    more = [f"{len(lines) - MOST_SAID} more are in `prices`."] * (len(lines) > MOST_SAID)
    note = "These hold for small changes, after which the design is optimised again"
    if near.is_stepped.any() or near.record.space.domain.options:
        note += " with the same choices and steps"
    return [("What the limits cost", [*lines[:MOST_SAID], *more, f"{note}."])]


def _held(near: Neighbourhood, problem: ModelProblem | None, limits: list[Limit]) -> Iterator[Held]:
    space, lack = near.record.space, near.lack
    if problem is None:
        lack = lack or "every variable moves in steps"
    elif problem.is_far:
        lack = "the search has not come near enough to an optimum"
    holding = (
        one for one in limits if one.is_active or (problem and problem.is_held_by(one.columns))
    )
    for count, one in enumerate(holding):
        own = lack or (f"only {MOST_PRICED} limits are priced" if count >= MOST_PRICED else None)
        price = problem.price(one.columns) if problem and not own else None
        yield Held(one.name, one.title, one.side, one.level, price, own)
    reached = problem.bounds_reached() if problem else []
    for i, side in dict.fromkeys([*active_bounds(space, near.best.x), *reached]):
        if not can_be_widened(space.domain, i, side):
            continue
        axis, name = int(np.flatnonzero(near.variables == i)[0]), space.domain.headings[i]
        level = float(getattr(space.domain, side)[i])
        own = "it moves in steps, and no call went beyond it" if near.is_stepped[axis] else lack
        price = None
        if problem and not own:
            slope = space.slopes(near.centre)[near.axes[axis]]
            price = problem.price_of_bound(axis, side == "upper").per(slope)
        yield Held(name, f"the {side} bound of {name}", side, level, price, own, is_bound=True)


def _estimate(draws: Array, size: float) -> tuple[float, float] | None:
    """The price and about two standard errors, or None if it is too unsure."""
    if np.isnan(draws[0]) or np.isnan(draws).mean() > 0.1:
        return None
    value, error = float(draws[0]), 2 * float(np.sqrt(np.nanmean((draws[1:] - draws[0]) ** 2)))
    if error <= SURE * abs(value) and abs(value) > 1e-6 * size:
        return value, max(error, LEAST_ERROR * abs(value))
    return (0.0, abs(value) + error) if abs(value) + error <= NEGLIGIBLE * size else None


def _sentence(
    near: Neighbourhood, held: Held, price: float, error: float, alike: bool
) -> tuple[float, str]:
    """With the gain of a like share of each limit, by which they are sorted."""
    goal, title = near.record.question.goal, held.title
    what = title if held.is_bound or held.name != title else f"the limit on {title}"
    other = "Moving it the other way" if held.side == "equal" else "Tightening it"
    if not price:
        rest = "" if alike else f", and {other.lower()} may cost"
        verb = "Moving" if held.side == "equal" else "Easing"
        return 0.0, f"{verb} {what} alone gains next to nothing{rest}."
    assert held.price
    step = round_step(EXAMPLE * min(abs(held.level or np.inf), 2 * held.price.span))
    while not held.price.holds_for(np.sign(price) * step):
        step = round_step(step / 2.2)
    move = -step if held.side == "lower" or price < 0 else step
    if held.side == "both":
        doing = f"Allowing {step:g} more {title} on both sides"
    elif held.is_bound or held.side == "equal" or (held.level or 0) < 0:
        doing = f"{'Raising' if move > 0 else 'Lowering'} {what} by {step:g}"
    elif held.name != title:
        doing = f"Easing {title} by {step:g}"
    else:
        doing = f"Allowing {step:g} {'more' if move > 0 else 'less'} {title}"
    if held.level is not None:
        ends = (number_text(level, step) for level in (held.level + move, held.level))
        doing += " ({} in place of {})".format(*ends)
    gain = abs(price) * step
    size = roughly(gain, max(error * step, STEADY / 2 * gain))
    amount = f"{'gains' if goal.sign < 0 else 'saves'} {size}"
    name = "the " * goal.fits + value_name(goal.fits, goal.output)
    rest = "" if alike else f" {other} may cost more."
    return abs(price * (held.level or step / EXAMPLE)), f"{doing} {amount} in {name}.{rest}"
