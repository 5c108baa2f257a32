"""What is asked of a part that says that it handles fronts."""

import math
from dataclasses import replace

import numpy as np

from hybridplug._pipeline.parts import GlobalPhase, Part, Proposer, Refiner, Switch, nested
from hybridplug._pipeline.stages import Chain, Explore
from hybridplug.testing import _conduct
from hybridplug.testing._cases import HIGH, LOW, NEVER, RIVALS, SUM_FROM_5, Case, bowl, holed
from hybridplug.testing._conduct import require
from hybridplug.testing._trials import Trials

TWO = Case("two objectives", rivals=RIVALS[:1], budget=80)
THREE = Case("three objectives", rivals=RIVALS, budget=80)
# Blind sampling misses the part of the box that holds so many of its points once in 20,000 runs.
BLIND_HITS = 10


def _with(what: str, base: Case = TWO, **changes: object) -> Case:
    changes = {"budget": 24, "description": f"{base.description}, with {what}"} | changes
    return replace(base, **changes)  # type: ignore[arg-type]


_SHORT = _with("a budget of 5", budget=5, pop_size=None)
_ONE_FLAT = _with("one that is 0 everywhere", rivals=(lambda x: 0.0,))
_HARD = (
    _with("a budget of 1", budget=1, pop_size=None),
    _SHORT,
    _with("NaN everywhere", objective=lambda x: math.nan, rivals=(lambda x: math.nan,)),
    _with(
        "each NaN or inf on most of the box", objective=holed, rivals=(lambda x: holed(x[::-1]),)
    ),
    _ONE_FLAT,
    _with("a front of one point, in unlike units", rivals=(lambda x: 1e30 * bowl(x),)),
    _with("1 variable", dim=1),
    _with("integer variables", integers=2),
    _with("a constraint that cannot hold", constraints=(NEVER,)),
)
_MAY_BE_REFUSED = (
    _with("a population of 2", pop_size=2, budget=10),
    _with(
        "a constraint, NaN and an integer",
        THREE,
        objective=holed,
        constraints=(SUM_FROM_5,),
        integers=1,
    ),
    _with("noisy=True", noise=1.0, lenient=True),
    _with("4 asynchronous workers", workers=4, lenient=True),
)


def require_hard_cases(trials: Trials) -> None:
    part = trials.part
    require(
        not (isinstance(part, Refiner) and part.handles_fronts),
        TWO,
        "it sets handles_fronts, and a refiner is always shown one objective.",
        "Take handles_fronts out. To see all objectives, write a Proposer or a Stage.",
    )
    if not _takes_fronts(trials):
        return
    require(
        trials.run(TWO) == trials.run(TWO) or trials.failed & {"seeding", "reuse"},
        TWO,
        "the same seed gave another run the second time.",
        "Draw from `search.rng` alone, and keep run state in local variables.",
    )
    for case in (*_HARD, *_MAY_BE_REFUSED):
        trials.run(case, may_refuse=case in _MAY_BE_REFUSED)
    if not isinstance(part, Chain):  # a whole pipeline may rightly take very long over a front
        trials.run(_with("no budget", budget=None, iterations=2, dim=1))
    if not isinstance(part, Switch):
        _conduct.require_heed_of_constraints(trials, TWO.rivals)
    if isinstance(part, GlobalPhase):
        _conduct.require_improvements_kept(trials, TWO.rivals)
    if isinstance(part, Proposer):
        _conduct.require_new_points(trials, _with("batches of 5 points", batch_size=5))


def require_all_objectives(trials: Trials) -> None:
    if "fronts" in trials.failed or not _takes_fronts(trials):
        return
    if isinstance(trials.part, Switch):
        _require_even_judgement(trials)
        return
    for case in (TWO, THREE):
        if not len((outcome := trials.run(case, may_refuse=True)).F):
            continue
        turned = [lambda x, own=own: own(4 - x) for own in (case.objective, *case.rivals)]
        if trials.run(replace(case, rivals=(*case.rivals[:-1], turned[-1]))) == outcome:
            others = replace(case, objective=turned[0], rivals=(*turned[1:-1], case.rivals[-1]))
            symptom = (
                "it evaluated the same points when the last objective changed, so it ignores it."
            )
            require(trials.run(others) == outcome, case, symptom)
        box = np.random.default_rng(0).uniform(LOW, HIGH, (1000, case.dim))
        for i, own in enumerate((case.objective, *case.rivals)):
            blind = np.quantile([own(x) for x in box], min(BLIND_HITS / len(outcome.F), 1))
            best = outcome.F[:, i].min()
            symptom = (
                f"its front does not reach the end of objective {i + 1}. Its best there is "
                f"{best:.3g}, random points get below {blind:.3g}, and the minimum is 0."
            )
            require(best <= blind, case, symptom)


def _takes_fronts(trials: Trials) -> bool:
    """A fit has no front. A pipeline inherits its claim, and another of its parts may refuse."""
    part = trials.part
    if not (part.handles_fronts and any(map(_claims_fronts, nested(part)))):
        return False
    if trials.needs_residuals or part.kind in ("sampler", "refiner"):
        return False
    return not isinstance(part, Chain | Explore) or len(trials.run(_SHORT, may_refuse=True).F) > 0


def _claims_fronts(one: object) -> bool:
    """What the core says of a sample or a pymoo algorithm is no claim by a plugin."""
    owners = (kind for kind in type(one).__mro__ if "handles_fronts" in vars(kind))
    own = not next(owners, Part).__module__.startswith("hybridplug.")
    return own and isinstance(one, Part) and one.handles_fronts


def _require_even_judgement(trials: Trials) -> None:
    case = replace(_ONE_FLAT, budget=200)
    swapped = replace(case, objective=lambda x: 0.0, rivals=(bowl,))
    first, second = ([*map(bool, trials.run(one).seen.answers)] for one in (case, swapped))
    symptom = "it switched at other iterations when the objectives changed places."
    require(first == second, case, symptom)
