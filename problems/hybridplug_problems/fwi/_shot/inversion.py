"""From a problem to the layers found."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import hybridplug
from hybridplug import InputError, Result, Search
from hybridplug_problems.fwi._model.checks import Array, count
from hybridplug_problems.fwi._model.layers import Layers
from hybridplug_problems.fwi._shot.diagnosis import diagnose
from hybridplug_problems.fwi._shot.problem import FwiProblem
from hybridplug_problems.fwi._shot.reflectors import ReflectorSearch, is_exact

REFLECTORS = "reflectors"
MAX_INVERTED_LAYERS = 100
_BUDGET_PER_VARIABLE, _MOST_DEFAULT_BUDGET = 10_000, 300_000
# Two rounds agree if their misfits are this close; spare layers fit noise a little differently.
_AGREEMENT = 0.01
_PATIENCE = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class Inversion:
    """The outcome of `invert`."""

    layers: Layers
    misfit: float
    traces: Array
    """The modelled traces (receivers, samples), times their gains."""
    gains: Array
    """One factor for each trace; 1 unless the problem fits them."""
    warnings: tuple[str, ...]
    """Reasons not to trust the layers, in words."""
    runs: tuple[Result, ...]
    """The optimiser's results. The last fits all traces; any before it fit the nearest ones."""


class Reflectors(hybridplug.Stage):
    """Rounds of `ReflectorSearch` from fresh starts, until more seem not to help."""

    problem: Any
    rounds: int | None = None

    def run(self, search: Search) -> None:
        low, high = self.problem.xl, self.problem.xu
        free, width = low < high, high - low

        def evaluate(points: Array) -> Array:
            return search.evaluate((points - low)[:, free] / width[free]).f

        finder = ReflectorSearch(self.problem.survey, self.problem.ranges, evaluate, search.rng)
        starts = itertools.cycle([("build", finder.build), ("sample", finder.sample)])
        first = []
        if guess := search.best:
            point = low.copy()
            point[free] += guess.x * width[free]
            first = [("polish", lambda: finder.polish(finder.model_at(point, guess.f)))]
        best, worse = math.inf, 0
        for name, start in itertools.islice(itertools.chain(first, starts), self.rounds):
            with search.phase(name) as phase:
                model = start()
                phase.reason = "the fit is exact" if is_exact(model) else "polished"
            if is_exact(model):
                return
            with search.phase("relocate") as phase:
                model = finder.improve(model)
                worse = worse + 1 if model.misfit > best else 0
                endings = {
                    "the fit is exact": is_exact(model),
                    "two rounds agree": abs(model.misfit - best) <= _AGREEMENT * model.misfit,
                    f"{_PATIENCE} rounds in a row did worse": worse == _PATIENCE,
                }
                ending = next((reason for reason, holds in endings.items() if holds), None)
                phase.reason = ending or "no move helps"
            if ending:
                return
            best = min(best, model.misfit)


def invert(
    problem: FwiProblem,
    algorithm: Any = REFLECTORS,
    *,
    budget: int | None = None,
    seed: int | None = None,
    observers: Sequence[object] = (),
) -> Inversion:
    """Fit the layers of `get_problem("fwi", ...)` to its traces.

    `algorithm` is "reflectors", a search made for this problem, or whatever `hybridplug.minimize`
    takes. The default budget is 10,000 models for each free variable, and at most 300,000.
    """
    if not isinstance(problem, FwiProblem):
        raise InputError('invert takes the problem from hybridplug.get_problem("fwi", ...).')
    count("The number of layers to invert for", problem.layer_count, 1, MAX_INVERTED_LAYERS)
    if budget is None:
        free = max(1, int((problem.xl < problem.xu).sum()))
        budget = min(_BUDGET_PER_VARIABLE * free, _MOST_DEFAULT_BUDGET)
    count("The budget", budget, 1, 10**9)
    if isinstance(algorithm, str) and algorithm == REFLECTORS:
        runs = _nearest_traces_first(problem, budget, seed, observers)
    else:
        runs = [
            hybridplug.minimize(problem, algorithm, budget=budget, seed=seed, observers=observers)
        ]
    return conclude(problem, runs)


def conclude(problem: FwiProblem, runs: Sequence[Result]) -> Inversion:
    result = runs[-1]
    if result.X is None:
        raise InputError("No model gave a finite misfit. Check the units of the bounds.")
    layers = problem.layers(result.X)
    traces = problem.engine.traces(layers.velocities[None], layers.interfaces[None])[0]
    gains = problem.misfit.gains(traces)
    return Inversion(
        layers=layers,
        misfit=float(problem.misfit(traces[None])[0]),
        traces=traces * gains[:, None],
        gains=gains,
        warnings=tuple(diagnose(problem, layers, traces)),
        runs=tuple(runs),
    )


def _nearest_traces_first(
    problem: FwiProblem, budget: int, seed: int | None, observers: Sequence[object]
) -> list[Result]:
    """Fit one trace, then two, then all.

    At a distant receiver the direct wave has crossed many layers, so it is a cycle out until
    they are about right. The reflections at a near receiver put them about right.
    """
    survey = problem.survey
    nearest = np.argsort(np.abs(np.array(survey.receivers) - survey.source)).tolist()
    parts = [problem.with_receivers(nearest[:n]) for n in (1, 2) if n < len(nearest)]
    share = budget // 4
    steps = [(part, 1, share) for part in parts if share]
    runs: list[Result] = []
    for part, rounds, most in [*steps, (problem, None, budget)]:
        result = hybridplug.minimize(
            part,
            hybridplug.Hybrid(stages=[Reflectors(problem=part, rounds=rounds)]),
            budget=min(most, budget - sum(run.n_eval for run in runs)),
            x0=runs[-1].X if runs else None,
            seed=runs[0].seed if runs else seed,
            observers=observers,
        )
        runs.append(result)
    return runs
