"""The measure: how many of 51 targets a solver has reached after each number of evaluations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

TARGETS = np.logspace(2, -8, 51)
EVALUATIONS_PER_DIMENSION = 1000
BUDGETS_PER_DIMENSION = np.logspace(0, 3, 31)


class Finished(BaseException):
    """Ends a run. Not an Exception, so that no solver mistakes it for a failed call."""


@dataclass(frozen=True)
class Case:
    """A function with its box. `gap` is the true height above the optimum."""

    gap: Callable
    lower: np.ndarray
    upper: np.ndarray
    observe: Callable  # (x, gap) -> the value that the solver is shown


class Counter:
    """The objective as a solver sees it. Counts calls and notes when each target is first hit."""

    def __init__(self, case, budget):
        self.case, self.budget = case, budget
        self.calls = 0
        self.hits = []

    def __call__(self, x):
        x = np.clip(np.asarray(x, dtype=float), self.case.lower, self.case.upper)
        gap = self.case.gap(x)
        self.calls += 1
        while len(self.hits) < len(TARGETS) and gap <= TARGETS[len(self.hits)]:
            self.hits.append(self.calls)
        if self.calls >= self.budget or len(self.hits) == len(TARGETS):
            raise Finished
        return self.case.observe(x, gap)


def run(solver, case, seed, per_dimension=EVALUATIONS_PER_DIMENSION):
    """Return the call at which each target was hit. A solver that stops is started again."""
    counter = Counter(case, per_dimension * len(case.lower))
    rng = np.random.default_rng(seed)
    try:
        while True:
            before = counter.calls
            solver(counter, case.lower, case.upper, counter.budget - before, rng)
            if counter.calls == before:
                raise RuntimeError("the solver returned without calling the objective")
    except Finished:
        return counter.hits


def curve(runs, dim):
    """The share of all targets reached at each of the 31 budgets."""
    hits = np.sort([call for hits in runs for call in hits])
    reached = np.searchsorted(hits, np.round(BUDGETS_PER_DIMENSION * dim), side="right")
    return reached / (len(runs) * len(TARGETS))


def area_and_final(runs, dim):
    shares = curve(runs, dim)
    return shares.mean(), shares[-1]
