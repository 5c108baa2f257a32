"""The optimiser's runs that make up an inversion."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

import hybridplug
from hybridplug import Result, Search
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._shot.coordinates import inside, is_open, measured, opened
from hybridplug_problems.fwi._shot.echoes import nearest_first
from hybridplug_problems.fwi._shot.problem import FwiProblem
from hybridplug_problems.fwi._shot.reflectors import EXACT_FIT, Model, ReflectorSearch

# Two rounds agree if their misfits are this close; spare layers fit noise a little differently.
_AGREEMENT = 0.05
_PATIENCE = 2
# Residuals are kept in memory for many models, so a larger survey is sought with some receivers.
MOST_RESIDUALS = 200_000
_CALLS_PER_VARIABLE, _LAST_STEP = 8, 1e-4


class Reflectors(hybridplug.Stage):
    """Rounds of `ReflectorSearch` from fresh starts, until more seem not to help."""

    problem: Any
    open: bool
    last: bool = True
    """Whether the run's own result counts, and is not just the start of another."""

    def run(self, search: Search) -> None:
        def evaluate(points: Array) -> Array:
            return search.residuals(search.evaluate(search.encode(points)))

        finder = ReflectorSearch(self.problem, evaluate, search.rng, open=self.open)
        best, worse = math.inf, 0
        for name, start in self._starts(finder, search):
            with search.phase(name) as phase:
                model = start()
                phase.reason = "fitted"
            with search.phase("relocate") as phase:
                model = finder.improve(model)
                worse = worse + 1 if model.misfit > best else 0
                endings = {
                    "the fit is exact": model.misfit <= EXACT_FIT,
                    "nothing stands out of the residual": not worse and finder.is_finished(model),
                    "two rounds agree": abs(model.misfit - best) <= _AGREEMENT * model.misfit,
                    f"{_PATIENCE} rounds in a row did worse": worse == _PATIENCE,
                }
                ending = next((reason for reason, holds in endings.items() if holds), None)
                phase.reason = ending or "no move helps"
            best = min(best, model.misfit)
            if ending:
                break
        if self.last and best > EXACT_FIT:
            # In velocities and depths, where the bounds are the box's own faces.
            search.restart(at=search.best)
            search.notes["step_size"] = _LAST_STEP
            with search.limit(_CALLS_PER_VARIABLE * search.dim):
                search.run(_refine("gauss-newton"))

    def _starts(
        self, finder: ReflectorSearch, search: Search
    ) -> Iterator[tuple[str, Callable[[], Model]]]:
        if guess := search.best:
            point = search.decode(guess.x[None])[0]
            yield "polish", lambda: finder.polish(finder.model_at(point))
        if self.open:
            yield "build", finder.build
            yield from repeat(("build", partial(finder.build, daring=True)))
        else:
            middle = np.mean(self.problem.bounds(), axis=0)
            yield "polish", lambda: finder.polish(finder.model_at(middle))
            yield from repeat(("sample", finder.sample))


def _refine(name: str) -> hybridplug.Stage:
    return hybridplug.Refine(hybridplug.get_part("refiner", name))


def fit_with(algorithm: Any, problem: FwiProblem, **options: Any) -> Result:
    """One run of any algorithm. It gets the residuals, and starts at the background."""
    start = problem.prior.start(problem.ranges) if problem.prior else None
    large = problem.observed.size > MOST_RESIDUALS
    solve = hybridplug.minimize if large else hybridplug.least_squares
    return solve(problem, algorithm, x0=start, **options)


def fit_reflectors(
    problem: FwiProblem, budget: int, seed: int | None, observers: Sequence[object]
) -> list[Result]:
    runs: list[Result] = []
    steps = _steps(problem)
    share = budget // (len(steps) + 1)
    point = problem.prior.start(problem.ranges) if problem.prior else None
    for part, stage in steps if share else steps[-1:]:
        if point is not None:
            logs, times = measured(*part.split(point), part.density)
            point = inside(logs[None], times[None], part.ranges, part.density)[0]
        solve = hybridplug.least_squares if isinstance(stage, Reflectors) else hybridplug.minimize
        result = solve(
            part,
            hybridplug.Hybrid(stages=[stage]),
            budget=budget - sum(run.n_eval for run in runs) if part is steps[-1][0] else share,
            x0=point,
            seed=runs[0].seed if runs else seed,
            observers=observers,
        )
        runs.append(result)
        point = result.X
    return runs


def _steps(problem: FwiProblem) -> list[tuple[FwiProblem, hybridplug.Stage]]:
    """Fit one trace, then two, then all. Where layers have ranges of their own, first drop those.

    At a distant receiver the direct wave has crossed many layers, so it is a cycle out until
    they are about right. The reflections at a near receiver put them about right.
    """
    bounds, window, nearest = problem.ranges, problem.misfit.window, nearest_first(problem.survey)
    most = max(1, MOST_RESIDUALS // (window.stop - window.start))
    widest = sorted(nearest[:: math.ceil(len(nearest) / most)])
    groups = [nearest[:n] for n in (1, 2) if n < len(widest)] + [widest]
    free = is_open(bounds, problem.density)
    parts = [(problem.part(group), free) for group in groups]
    if not free and bounds.interfaces.size and (problem.xl < problem.xu).any():
        parts.insert(0, (problem.part(groups[0], opened(bounds, problem.density)), True))
    whole = len(widest) == len(nearest)
    steps: list[tuple[FwiProblem, hybridplug.Stage]] = [
        (part, Reflectors(problem=part, open=open, last=whole and part is parts[-1][0]))
        for part, open in parts
    ]
    return steps if whole else [*steps, (problem, _refine("slsqp"))]
