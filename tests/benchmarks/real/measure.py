"""The measure: how many of 13 targets a solver has reached, from 2 calls per variable up."""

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
# The powers of ten of the first and last target, as shares of the way up to a lucky guess.
FAR_TARGETS, NEAR_TARGETS = (-0.5, -3.5), (-0.15, -2.5)
# How far a point may miss an inequality or an equality, and still count as feasible.
INEQUALITY_TOLERANCE, EQUALITY_TOLERANCE = 1e-6, 1e-4
DRAWS = 400


@dataclass(frozen=True)
class Measure:
    calls: int = CALLS_PER_VARIABLE
    powers: tuple[float, float] = FAR_TARGETS
    digits: int | None = None

    @property
    def budgets(self):
        return np.geomspace(2, self.calls, 15)

    def targets(self, best, lucky):
        return best + np.logspace(*self.powers, 13) * (lucky - best)

    def curve(self, trace, levels, dim):
        """The share of the targets that is reached at each of the 15 budgets."""
        calls, values = np.array([(0, math.inf), *trace]).T
        reached = values[np.searchsorted(calls, np.round(self.budgets * dim), "right") - 1]
        return (reached[:, None] <= levels).mean(axis=1)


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
    kinds: str = ""

    @property
    def whole(self):
        return np.array([kind != "r" for kind in self.kinds or "r" * len(self.lower)])

    def nearest(self, x):
        x = np.clip(np.asarray(x, dtype=float).ravel(), self.lower, self.upper)
        return np.where(self.whole, np.round(x), x) if self.kinds else x

    def random(self, rng):
        return self.nearest(rng.uniform(self.lower - self.whole / 2, self.upper + self.whole / 2))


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

    def __init__(self, case, digits, good_enough=-math.inf, calls=CALLS_PER_VARIABLE):
        self.case, self.digits, self.good_enough = case, digits, good_enough
        self.budget = calls * len(case.lower)
        self.calls, self.seconds_inside, self.trace = 0, 0.0, []

    def __call__(self, x):
        if self.calls >= self.budget:
            raise Finished
        began = time.process_time()
        with np.errstate(all="ignore"):
            output = self.case.call(self.case.nearest(x))
            value = true_value(output)
        self.calls += 1
        if value < (self.trace[-1][1] if self.trace else math.inf):
            self.trace.append((self.calls, value))
        self.seconds_inside += time.process_time() - began
        if self.calls >= self.budget or value <= self.good_enough:
            raise Finished
        return rounded(output, self.digits) if self.digits else output


def run(solver, problem, digits, seed, good_enough=-math.inf, calls=CALLS_PER_VARIABLE):
    """One run, from a random start that all solvers share. A solver that stops starts again.

    A solver is solve(f, case, x0, budget, rng). The run ends early at a value `good_enough`.
    """
    case = problem.case
    counter = Counter(case, digits, good_enough, calls)
    starts, rng = np.random.default_rng([zlib.crc32(problem.name.encode()), seed]).spawn(2)
    began = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            while True:
                before = counter.calls
                solver(counter, case, case.random(starts), counter.budget - before, rng)
                if counter.calls == before:
                    raise RuntimeError("the solver returned without calling the function")
    except Finished:
        seconds = time.process_time() - began - counter.seconds_inside
        return {"trace": counter.trace, "calls": counter.calls, "own_seconds": seconds}


def from_the_middle(solver):
    """The solver begins as `auto` does: at the better of its start and the middle of the box."""

    def solve(f, case, x0, budget, rng):
        if not f.calls:
            both = x0, (case.lower + case.upper) / 2
            x0, other = sorted(both, key=lambda x: true_value(case.call(x)))
            f(other)
        solver(f, case, x0, budget, rng)

    return solve


def lucky_guess(problem):
    """The median best of D + 1 random points; with constraints, the best value plus its size."""
    case = problem.case
    if case.n_ieq + case.n_eq:
        return problem.best + abs(problem.best)
    dim = len(case.lower)
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        values = np.sort([true_value(case.call(case.random(rng))) for _ in range(DRAWS)])
    return float(values[int(DRAWS * (1 - 0.5 ** (1 / (dim + 1))))])
