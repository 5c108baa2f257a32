"""From a problem to the layers found."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridplug import InputError, Result
from hybridplug_problems.fwi._model.checks import Array, count
from hybridplug_problems.fwi._model.layers import Layers
from hybridplug_problems.fwi._shot.problem import FwiProblem
from hybridplug_problems.fwi._shot.rounds import fit_reflectors, fit_with

REFLECTORS = "reflectors"
MAX_INVERTED_LAYERS = 100
_MOST_PROFILE_ROWS = 10_000
_BUDGET_PER_VARIABLE, _MOST_DEFAULT_BUDGET = 10_000, 300_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Inversion:
    """The outcome of `invert`."""

    layers: Layers
    misfit: float
    traces: Array
    """The modelled traces (receivers, samples), times their gains."""
    gains: Array
    """One factor for each trace; 1 unless the problem fits them."""
    twt: Array
    """Two-way times from depth 0, as deep as the traces see."""
    impedance: Array
    low: Array
    high: Array
    """With `low`, a band that is meant to hold the true impedance 90% of the time."""
    notes: tuple[str, ...]
    """What was assumed."""
    warnings: tuple[str, ...]
    """Reasons not to trust the layers, in words."""
    runs: tuple[Result, ...]
    """The optimiser's results. The last fits all traces; any before it prepare its start."""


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
        runs = fit_reflectors(problem, budget, seed, observers)
    else:
        runs = [fit_with(algorithm, problem, budget=budget, seed=seed, observers=observers)]
    return conclude(problem, runs)


def conclude(problem: FwiProblem, runs: Sequence[Result]) -> Inversion:
    from hybridplug_problems.fwi._shot import diagnosis, drift, sensitivity

    result = runs[-1]
    if result.X is None:
        raise InputError("No model gave a finite misfit. Check the units of velocity and depth.")
    layers = problem.layers(result.X)
    traces = problem.engine.traces_of(layers)
    gains, misfit = problem.misfit.gains(traces), float(problem.misfit(traces[None])[0])
    seen, dt = sensitivity.Sensitivity(problem, layers), problem.survey.dt
    drifted = drift.Drift(seen)
    stride = math.ceil(seen.heard / dt / _MOST_PROFILE_ROWS)
    twt = dt * np.arange(0, seen.heard / dt + 1, stride, dtype=float)
    impedance = layers.impedances[np.searchsorted(layers.twt, twt, "right")]
    low, high = impedance * np.exp(drifted.band(twt))
    return Inversion(
        layers=layers,
        misfit=misfit,
        traces=traces * gains[:, None],
        gains=gains,
        twt=twt,
        impedance=impedance,
        low=low,
        high=high,
        notes=tuple(diagnosis.notes_on(problem, seen)),
        warnings=tuple(diagnosis.warnings_on(problem, misfit, seen, drifted)),
        runs=tuple(runs),
    )
