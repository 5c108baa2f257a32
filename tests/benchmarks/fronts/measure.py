"""The measure: how many of 13 targets for the gap in hypervolume are reached within 15 budgets."""

import contextlib
import functools
import json
import time
import warnings

import moocore
import numpy as np
from pymoo.core.problem import ElementwiseProblem

from tests.benchmarks.peers.measure import Finished
from tests.benchmarks.real.cache import FOLDER, kept
from tests.benchmarks.real.measure import rounded

from . import best

CALLS_PER_VARIABLE, DIGITS = 20, 6
TARGETS = np.logspace(-0.25, -2, 13)
REFERENCE = 1.1


class Counter(ElementwiseProblem):
    """The problem as a solver sees it. Notes the number and true values of each feasible call."""

    def __init__(self, problem, budget, digits):
        case, sizes = problem.case, {"n_var": problem.n_var, "n_obj": problem.n_obj}
        super().__init__(xl=case.lower, xu=case.upper, n_ieq_constr=case.n_ieq, **sizes)
        self.case, self.budget, self.digits = case, budget, digits
        self.calls, self.seconds_inside, self.trace = 0, 0.0, []

    def __deepcopy__(self, memo):
        return self  # The calls of a copy would go uncounted.

    def call(self, x):
        if self.calls >= self.budget:
            raise Finished
        began = time.process_time()
        with np.errstate(all="ignore"):
            F, G = self.case.call(np.clip(np.array([x], dtype=float), self.xl, self.xu))
        self.calls += 1
        if best.feasible(F, G)[0]:
            self.trace.append([self.calls, *F[0].tolist()])
        output = rounded((F[0], G[0]), self.digits) if self.digits else (F[0], G[0])
        self.seconds_inside += time.process_time() - began
        return output

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"], out["G"] = self.call(x)


def run(solver, problem, seed, calls=CALLS_PER_VARIABLE, digits=DIGITS):
    """One run of solver(pymoo's problem, budget, seed), with `calls` for each variable."""
    counter = Counter(problem, calls * problem.n_var, digits)
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Finished):
        solver(counter, counter.budget, seed)
    seconds = time.process_time() - began - counter.seconds_inside
    counts = {"calls": counter.calls, "budget": counter.budget}
    return {"trace": counter.trace, "own_seconds": seconds, **counts}


def stored(key, solver, problem, seed, calls=CALLS_PER_VARIABLE, digits=DIGITS):
    """The run that is kept under this key. A missing one is made, or None without a solver."""
    compute = solver and functools.partial(run, solver, problem, seed, calls, digits)
    return kept(f"fronts/{key}/{problem.name}-{calls}calls-{digits or 0}digits-{seed}", compute)


def volume(F, front):
    return moocore.hypervolume(best.scaled(F, front), ref=REFERENCE) if len(F) else 0.0


@functools.cache
def _yardstick(problem):
    """The best known front takes in whatever any stored run has found."""
    paths = (FOLDER / "fronts").glob(f"*/{problem.name}-*calls-*.json")
    traces = (json.loads(path.read_text())["trace"] for path in paths)
    found = np.vstack([best.front(problem), *(np.array(own)[:, 1:] for own in traces if own)])
    front = found[best.worthwhile(found)]
    return np.array([front.min(axis=0), front.max(axis=0)]), volume(front, front)


def score(problem, run):
    """The area, the final gap, and the gaps from 2 calls a variable to the run's budget."""
    corners, whole = _yardstick(problem)
    trace = np.reshape(run["trace"], (-1, 1 + problem.n_obj))
    budgets = np.geomspace(2 * problem.n_var, run["budget"], 15).round()
    gaps = np.array([1 - volume(trace[trace[:, 0] <= b, 1:], corners) / whole for b in budgets])
    return {"area": float((gaps[:, None] <= TARGETS).mean()), "gap": float(gaps[-1]), "gaps": gaps}
