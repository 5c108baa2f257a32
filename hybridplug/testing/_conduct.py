"""Demands that no exception reveals: a part can run smoothly and still ignore what it is given."""

import itertools
from dataclasses import replace

import numpy as np

from hybridplug._pipeline.parts import GlobalPhase, Refiner
from hybridplug.testing._cases import HIGH, LOW, SUM_FROM_5, Case, Rivals, bowl
from hybridplug.testing._faults import Fault
from hybridplug.testing._trials import Outcome, Trials

# Iterations in a row, after which a population that ignores better points counts as stale.
STALE = 5
BY_SCORE = (
    "Compare `score`, not `f`. Without constraints they are equal; with them, only `score` ranks "
    "feasible points first. `Points.best` goes by `score`."
)
BY_FRONT = "Compare `cv` before `F`, as `Points.front()` and `search.front` do."


def require(holds: object, case: Case, symptom: str, fix: str = "", check: str = "") -> None:
    if not holds:
        raise Fault(symptom, fix, check, case.description)


def require_descent(trials: Trials, case: Case) -> None:
    F = trials.run(case).F
    symptom = f"it went from {F[0]:.3g} to {F.min():.3g}, and the minimum is 0."
    # A refiner that descends nowhere has been told so, and this case is not the cause.
    require(F.min() < 0.5 * F[0] or "progress" in trials.failed, case, symptom)


def require_progress(trials: Trials, case: Case) -> None:
    outcome = trials.run(case)
    count = case.pop_size if isinstance(trials.part, GlobalPhase) else 1
    first, later = outcome.F[:count], outcome.F[count:]
    for _, alike in itertools.groupby(outcome.seen.populations, lambda seen: seen[0].X.tobytes()):
        (population, since), *rest = alike
        if len(rest) >= STALE:
            require(
                outcome.F[since : rest[-1][1]].min(initial=np.inf) >= population.f.min(),
                case,
                f"it yielded the same population {len(rest) + 1} times, while it evaluated points "
                "that beat all of its members.",
                "Store what search.evaluate() returns, as in `population[better] = tried[better]`. "
                "Switch criteria, callbacks and later stages see only what is yielded.",
                "contract",
            )
    require(later.min(initial=np.inf) < first.min(), case, "it never beat its start.")
    # Blind sampling passes; only a part that prefers worse points fails.
    blind = [bowl(x) for x in np.random.default_rng(0).uniform(LOW, HIGH, (200, 2))]
    uphill = np.median(later[len(later) // 2 :]) > np.quantile(blind, 0.75)
    require(not uphill, case, "it moves uphill: late points are worse than random ones.")


def require_heed_of_constraints(trials: Trials, rivals: Rivals = ()) -> None:
    """It must react to a constraint that excludes the minimum, if it reacts to values at all."""
    refiner = isinstance(trials.part, Refiner)
    if getattr(trials.part, "handles_constraints", False):
        return
    # With a penalty, no augmented Lagrangian around a refiner evaluates points of its own.
    case = Case("a constraint excludes the minimum", budget=80, start=4.0).against(rivals)
    case = replace(case, constraints=(SUM_FROM_5,), penalty=1e3 if refiner else None)
    bound = trials.run(case)
    if (bound.CV > 0).sum() < 10:
        return
    loose = replace(case, constraints=({"type": "ineq", "fun": lambda x: x[0] + x[1] + 99},))
    if trials.run(loose).points == bound.points:
        blind = trials.run(replace(loose, objective=lambda x: bowl(x - 4))).points == bound.points
        symptom = "it evaluated the same points as without the constraint, so it ignores it."
        require(blind, case, symptom, BY_FRONT if rivals else BY_SCORE)
    require(
        rivals or not _selects_by_value(bound),
        case,
        "its population only ever took lower values of f, and gave up feasible members for them.",
        BY_SCORE,
    )


def _selects_by_value(outcome: Outcome) -> bool:
    populations = [population for population, _ in outcome.seen.populations]
    if len(populations) < STALE or len({len(population) for population in populations}) > 1:
        return False
    values = np.sort([population.f for population in populations], axis=1)
    feasible = [(population.cv == 0).sum() for population in populations]
    return bool((values[1:] <= values[:-1]).all() and feasible[-1] < max(feasible))


def require_improvements_kept(trials: Trials, rivals: Rivals = ()) -> None:
    case = Case("a refiner improves a member every second iteration", budget=120, memetic=True)
    undone = trials.run(case := case.against(rivals)).seen.undone
    require(
        sum(undone) < max(2, len(undone) / 3),
        case,
        f"{sum(undone)} of {len(undone)} improvements were dropped, and the members that they had "
        "replaced came back.",
        "A memetic stage writes into the population that was yielded, so go on from that very "
        "object: `yield population`, not a copy, and read its members again after the yield.",
    )


def require_new_points(trials: Trials, case: Case) -> None:
    repeated = trials.run(case).seen.repeated
    require(
        sum(repeated) <= len(repeated) / 2,
        case,
        f"{sum(repeated)} of {len(repeated)} points were already pending, so workers stand idle.",
        "Give another point while values are awaited: draw from `search.rng`, or keep away from "
        "the rows of `search.pending`.",
    )
