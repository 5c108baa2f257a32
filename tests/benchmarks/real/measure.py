"""The measure: how many of 13 targets a solver has reached within 2 to 50 calls a variable."""

import functools
import math
import time
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tests.benchmarks.peers.measure import Finished

CALLS_PER_VARIABLE = 50
BUDGETS_PER_VARIABLE = np.geomspace(2, CALLS_PER_VARIABLE, 15)
TARGETS = np.logspace(-0.5, -3.5, 13)
# How far a point may miss an inequality or an equality, and still count as feasible.
INEQUALITY_TOLERANCE, EQUALITY_TOLERANCE = 1e-6, 1e-4
DRAWS = 400


@dataclass(frozen=True)
class Case:
    """A function on a box. `call(x)` gives a number, a vector of residuals, or (f, g, h).

    The vectors g and h are met at g <= 0 and h = 0.
    """

    call: Callable
    lower: np.ndarray
    upper: np.ndarray
    n_ieq: int = 0
    n_eq: int = 0


@dataclass(frozen=True)
class Problem:
    """A case that is built on first use, with the best value that is known for it."""

    name: str
    half: str  # "tune" or "report"
    best: float
    build: Callable[[], Case]

    @functools.cached_property
    def case(self):
        return self.build()


def true_value(output):
    """The value that counts: inf for a failed call or an infeasible point."""
    if isinstance(output, tuple):
        value, g, h = output
        met = np.all(g <= INEQUALITY_TOLERANCE) and np.all(np.abs(h) <= EQUALITY_TOLERANCE)
        value = value if met else math.inf
    else:
        value = np.sum(np.square(output)) if np.ndim(output) else output
    return float(value) if np.isfinite(value) else math.inf


def rounded(output, digits):
    """Every number of an output, as a solver would print it."""
    if isinstance(output, tuple):
        return tuple(rounded(part, digits) for part in output)
    if np.ndim(output):
        return np.array([rounded(number, digits) for number in output])
    return float(f"{output:.{digits}g}")


class Counter:
    """The function as a solver sees it. Counts the calls, and notes each true improvement."""

    def __init__(self, case, digits, good_enough=-math.inf):
        self.case, self.digits, self.good_enough = case, digits, good_enough
        self.budget = CALLS_PER_VARIABLE * len(case.lower)
        self.calls, self.seconds_inside, self.trace = 0, 0.0, []

    def __call__(self, x):
        began = time.process_time()
        x = np.clip(np.asarray(x, dtype=float).ravel(), self.case.lower, self.case.upper)
        with np.errstate(all="ignore"):
            output = self.case.call(x)
            value = true_value(output)
        self.calls += 1
        if value < (self.trace[-1][1] if self.trace else math.inf):
            self.trace.append((self.calls, value))
        self.seconds_inside += time.process_time() - began
        if self.calls >= self.budget or value <= self.good_enough:
            raise Finished
        return rounded(output, self.digits) if self.digits else output


def run(solver, problem, digits, seed, good_enough=-math.inf):
    """One run, from a random start that all solvers share. A solver that stops starts again.

    A solver is solve(f, case, x0, budget, rng). The run ends early at a value `good_enough`.
    """
    case = problem.case
    counter = Counter(case, digits, good_enough)
    starts, rng = np.random.default_rng([zlib.crc32(problem.name.encode()), seed]).spawn(2)
    began = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            while True:
                before = counter.calls
                x0 = starts.uniform(case.lower, case.upper)
                solver(counter, case, x0, counter.budget - before, rng)
                if counter.calls == before:
                    raise RuntimeError("the solver returned without calling the function")
    except Finished:
        seconds = time.process_time() - began - counter.seconds_inside
        return {"trace": counter.trace, "calls": counter.calls, "own_seconds": seconds}


def lucky_guess(problem):
    """The median best of D + 1 random points; with constraints, the best value plus its size."""
    case = problem.case
    if case.n_ieq + case.n_eq:
        return problem.best + abs(problem.best)
    dim = len(case.lower)
    X = np.random.default_rng(0).uniform(case.lower, case.upper, (DRAWS, dim))
    with np.errstate(all="ignore"):
        values = np.sort([true_value(case.call(x)) for x in X])
    return float(values[int(DRAWS * (1 - 0.5 ** (1 / (dim + 1))))])


def targets(best, lucky):
    return best + TARGETS * (lucky - best)


def curve(trace, levels, dim):
    """The share of the targets that is reached at each of the 15 budgets."""
    calls, values = np.array([(0, math.inf), *trace]).T
    reached = values[np.searchsorted(calls, np.round(BUDGETS_PER_VARIABLE * dim), "right") - 1]
    return (reached[:, None] <= levels).mean(axis=1)
