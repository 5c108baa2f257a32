"""The checks, in their order. Each asks only what the contract of a kind of part promises."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from types import UnionType
from typing import Any, NamedTuple

import numpy as np

from hybridplug._pipeline.parts import GlobalPhase, Part, Proposer, Refiner, Sampler, Stage, Switch
from hybridplug._problem.points import Array, keys_of
from hybridplug.testing import _conduct, _fronts
from hybridplug.testing._cases import (
    HIGH,
    LOW,
    MINIMUM,
    NEVER,
    PLAIN,
    SUM_FROM_5,
    Case,
    bowl,
    holed,
    valid_only_at_2,
)
from hybridplug.testing._conduct import require, require_descent
from hybridplug.testing._trials import Trials


class Check(NamedTuple):
    name: str
    fix: str
    run: Callable[[Trials], None]
    kinds: type | UnionType
    """The parts that it applies to."""


# A sampler sees no values, and every run checks the range of its points.
NO_SAMPLER = GlobalPhase | Switch | Refiner | Proposer | Stage
CHECKS: list[Check] = []


def check(name: str, fix: str, kinds: type | UnionType = Part) -> Callable[[Any], None]:
    return lambda run: CHECKS.append(Check(name, fix, run, kinds))


def survives(
    name: str, fix: str, *cases: Case, kinds: type | UnionType = Part, may_refuse: bool = False
) -> None:
    """A check which asks only that each of these runs ends without a fault."""

    @check(name, fix, kinds)
    def _run(trials: Trials) -> None:
        for case in cases:
            trials.run(case, may_refuse=may_refuse)


@check("contract", "Nothing about this run is unusual: mend this first, and the other checks run.")
def _plain_run(trials: Trials) -> None:
    if not len(trials.run(PLAIN, may_refuse=True).F):
        # A part for fits may refuse anything else.
        fit = trials.run(replace(PLAIN, residuals=True), may_refuse=True)
        trials.needs_residuals = bool(len(fit.F))
        require(len(trials.run(PLAIN).F), PLAIN, "it evaluated nothing.", "Call search.evaluate().")


@check(
    "seeding", "Draw from `search.rng` alone (a sampler: from `rng`), and do not read the clock."
)
def _seeding(trials: Trials) -> None:
    _require_same(trials, PLAIN, "the same seed gave another run the second time.")


@check("reuse", "Keep what a run learns in local variables or in `search.notes`.")
def _reuse(trials: Trials) -> None:
    if "seeding" in trials.failed:
        return  # its runs differ anyway
    other = Case("5 variables, after runs with 3", lambda x: 9 + bowl(-x), 5, 40, 6, seed=2)
    trials.run(other)
    _require_same(trials, PLAIN, "a run on another problem changed the next run.")
    calls = itertools.count()

    def with_a_run_inside(x: Array) -> float:
        if next(calls) in (3, 20):
            trials.run_unguarded(other)
        return bowl(x)

    nested = replace(PLAIN, description="two runs at once", objective=with_a_run_inside)
    _require_same(trials, nested, "a run inside its objective changed the outer run.")


def _require_same(trials: Trials, case: Case, symptom: str) -> None:
    if trials.run(case) == trials.first:
        return
    fix = "One part serves many runs. Keep run state in local variables or in `search.notes`"
    if changed := ", ".join(trials.changed_attributes()):
        require(False, case, f"{symptom} It keeps state in: {changed}.", f"{fix}.", "reuse")
    chance = "draw from `search.rng` alone (a sampler: from `rng`)"
    require(False, case, symptom, f"{fix}, not in a module, and {chance}.")


@check("progress", "Lower `score` is better, and coordinates run from 0 to 1 on every axis.")
def _progress(trials: Trials) -> None:
    part = trials.part
    if isinstance(part, Sampler):
        case = Case("64 points in 2 variables", pop_size=64)
        quarters = np.unique(trials.run(case).X > (LOW + HIGH) / 2, axis=0)
        symptom = f"its points lie in only {len(quarters)} of the 4 quarters of the box."
        require(len(quarters) == 4, case, symptom, "Spread each axis by itself from 0 to 1.")
    elif isinstance(part, GlobalPhase | Proposer):
        _conduct.require_progress(trials, Case("a bowl in 2 variables", budget=200, start=4.0))
    elif isinstance(part, Refiner):
        require_descent(trials, Case("a bowl in 2 variables", budget=200, start=1.5))


@check("start", "Search from `start`. Global phases and restarts choose it with care.", Refiner)
def _start(trials: Trials) -> None:
    case = Case("two starts far apart, while a better point is known", budget=60)
    here, there = (trials.run(replace(case, restart=at)).X[2:] for at in (0.137, 0.851))
    if min(len(here), len(there)) >= 5:
        shared = len(set(keys_of(here)) & set(keys_of(there))) / min(len(here), len(there))
        require(shared < 0.8, case, f"{shared:.0%} of its points were the same from both starts.")


@check(
    "bounds",
    "search.evaluate() moves points outside onto the edge, so a step outwards has no length: "
    "step inwards there, and go on from the `X` that it returns.",
    NO_SAMPLER,
)
def _bounds(trials: Trials) -> None:
    trials.run(Case("the minimum lies outside the box", lambda x: bowl(x - 10), budget=96))
    for corner, side in ((LOW, "lower"), (HIGH, "upper")):
        case = Case(f"a start in the {side} corner of the box", budget=200, start=corner)
        if isinstance(trials.part, Refiner):
            require_descent(trials, case)
        else:
            trials.run(replace(case, budget=40))


survives(
    "small budgets",
    "`search.remaining` can be 0 or 1, and less than the population.",
    *(Case(f"a budget of {n}", budget=n, pop_size=None) for n in (1, 2, 3, 5, 9, 12)),
)
survives(
    "small populations",
    "Make it work with so few points, or raise hybridplug.InputError with the least size.",
    *(Case(f"a population of {size}", budget=25, pop_size=size) for size in (1, 2, 3, 5)),
    kinds=Sampler | GlobalPhase | Switch,
    may_refuse=True,
)
survives(
    "no budget",
    "Without a budget `search.remaining` is inf. A global phase must still yield after each "
    "iteration, and a refiner or stage must end by itself.",
    Case("no budget", budget=None, pop_size=None, iterations=4),
)
survives(
    "NaN",
    "A point without a valid value has f = score = inf. Compare and sort scores freely, but "
    "select `np.isfinite(score)` before any arithmetic, and expect that none is left.",
    Case("NaN or inf on most of the box", holed, budget=96),
    Case("a start at the edge of a region of NaN", holed, start=2.0),
    Case("NaN everywhere", lambda x: math.nan, budget=50),
    Case("NaN everywhere but at the start", valid_only_at_2, start=2.0, budget=50),
    kinds=NO_SAMPLER,
)


@check(
    "values",
    "Values can be equal, zero, negative, huge or tiny, and points can coincide: guard each "
    "division by a value, a spread or a distance.",
    NO_SAMPLER,
)
def _unusual_values(trials: Trials) -> None:
    trials.run(Case("an objective that is 0 everywhere", lambda x: 0.0))
    trials.run(Case("values of both signs", lambda x: bowl(x) - 20))
    trials.run(Case("values around 1e30", lambda x: 1e30 * bowl(x)))
    trials.run(Case("values around 1e-30", lambda x: 1e-30 * bowl(x)))
    trials.run(Case("a start at the minimum", start=MINIMUM))
    if isinstance(trials.part, Switch):
        trials.run(Case("a population gathered at one point", gathering=0.0, iterations=15))


@check(
    "one dimension",
    "`search.dim` can be 1. Keep arrays in the shape (n, dim), and mind squeeze(), np.cov() "
    "and anything that picks two variables or divides by dim - 1.",
)
def _one_dimension(trials: Trials) -> None:
    case = Case("1 variable", dim=1, budget=80, start=1.5)
    if isinstance(trials.part, Refiner):
        require_descent(trials, case)
    else:
        trials.run(replace(case, start=None))


survives(
    "many dimensions",
    "There can be more variables than points in the population.",
    Case("40 variables and a population of 8", dim=40, budget=100),
)
survives(
    "integers",
    "On an integer's axis, points closer than `search.steps` have the same value, and known "
    "points cost nothing: a difference can be 0, and `search.n_eval` may stand still.",
    Case("2 integer variables and a real one", dim=3, integers=2),
    Case("integer variables alone", integers=2, budget=40),
)


@check(
    "constraints",
    "Rank by `score`, which folds the constraints in. A refiner that sets handles_constraints "
    "must meet `g <= 0` and `h == 0` itself.",
    NO_SAMPLER,
)
def _constraints(trials: Trials) -> None:
    equal = {"type": "eq", "fun": lambda x: x[0] - x[1]}
    trials.run(Case("a constraint that cannot hold", constraints=(NEVER,)))
    trials.run(Case("an inequality and an equality", constraints=(SUM_FROM_5, equal)))
    if not isinstance(trials.part, Switch):
        _conduct.require_heed_of_constraints(trials)
    if isinstance(trials.part, Refiner) and trials.part.handles_constraints:
        if "progress" in trials.failed:
            return
        # Lopsided, so that the feasible point nearest to the free minimum is a poor one.
        case = Case(
            "9 x² + y² subject to x + y >= 5",
            lambda x: 9 * x[0] ** 2 + x[1] ** 2,
            budget=400,
            start=4.0,
            constraints=(SUM_FROM_5,),
        )
        best = trials.run(case).best
        require(best < 23, case, f"its best feasible value is {best:.3g}; the minimum is 22.5.")


check(
    "memetic",
    "A memetic stage writes into the population that was yielded. Yield a copy of anything "
    "read-only, such as a slice of `search.points`.",
    GlobalPhase,
)(_conduct.require_improvements_kept)


@check(
    "pending points",
    "A proposer is asked again before its last point has a value. `search.points` may then be "
    "empty, or have gained none or several, in any order; `search.pending` holds the others.",
    Proposer,
)
def _pending_points(trials: Trials) -> None:
    for case in (
        Case("batches of 5 points", budget=60, batch_size=5),
        Case("an asynchronous run with 6 workers", budget=60, workers=6),
    ):
        _conduct.require_new_points(trials, case)
        trials.run(replace(case, objective=holed, description=f"{case.description}, and NaN"))


check(
    "fronts",
    "`F` has a column for each objective. A call that lacks one has inf there and cv = inf, so "
    "select `np.isfinite(cv)` before any arithmetic. A front can be empty, one point, or flat.",
)(_fronts.require_hard_cases)
check(
    "all objectives",
    "`f`, `score` and `best` follow the first objective alone. Go by every column of `F`, as "
    "`Points.front()` does, or a switch by `progress.history`. Or take handles_fronts out, and the "
    "part is shown one objective at a time.",
)(_fronts.require_all_objectives)


def _situation(name: str, case: Case, fix: str) -> None:
    """A kind of run that a part need not know of. It may refuse it with an InputError."""
    survives(name, fix, replace(case, budget=36, lenient=True), kinds=NO_SAMPLER, may_refuse=True)


_situation(
    "residuals",
    Case("a least-squares fit, with NaN on most of the box", holed, start=2.0, residuals=True),
    "A row of search.residuals() is NaN where a call failed or its vector was not kept.",
)
_situation(
    "noise",
    Case("noisy=True", noise=1.0),
    "In a noisy run a known point is paid for again, gets another value, and appears again in "
    "`search.points`.",
)
_situation(
    "keep_feasible",
    Case("a keep_feasible constraint", constraints=(SUM_FROM_5 | {"keep_feasible": True},)),
    "search.evaluate() moves an excluded point, so different points can come back as one. Go on "
    "from the `X` that it returns.",
)
_situation(
    "named variables",
    Case("a logarithmic variable, a stepped one and a choice", dim=3, named=True),
    "search.decode() gives dicts where variables have names, and `search.unordered` marks choices.",
)
_situation(
    "asynchronous",
    Case("an asynchronous run with 4 workers", workers=4),
    "In an asynchronous run `search.points` is in the order of arrival, and can hold points that "
    "others asked for. Use the Points that search.evaluate() returns.",
)
