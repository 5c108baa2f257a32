"""The bounds-only problems of up to 7 variables with normal noise added, and a sphere.

`python -m tests.benchmarks.real.noise` prints how far the true value at each solver's answer lies
above the best, in standard deviations of the noise. That is 1% of the way up to a lucky guess.
"""

import argparse
import contextlib
import io
import logging
import warnings

import numpy as np

from tests.benchmarks.launching import launch
from tests.benchmarks.peers.report import print_table
from tests.benchmarks.simulators import sphere

from . import cache
from .measure import CALLS_PER_VARIABLE, Case, Problem
from .suites import SUITES

NOISE, FLOOR = 0.01, 0.01
BOX = np.full(5, -5.0), np.full(5, 5.0)
SPHERE = Problem("sphere", "both", 0.0, lambda: Case(sphere, *BOX))


def auto(f, x0, budget, seed):
    import hybridplug

    box = [(0, 1)] * len(x0)
    return hybridplug.minimize(f, bounds=box, x0=x0, budget=budget, seed=seed, noisy=True).X


def pybads(f, x0, budget, seed):
    from pybads import BADS

    logging.disable(logging.WARNING)
    options = {"uncertainty_handling": True, "max_fun_evals": budget, "display": "off"}
    box = np.zeros(len(x0)), np.ones(len(x0))
    with contextlib.redirect_stdout(io.StringIO()):
        return BADS(f, x0, *box, *box, options=options | {"random_seed": seed}).optimize()["x"]


def excess(solver, problem, seed):
    """The sphere has noise of 1, and twice the calls."""
    case, rng = problem.case, np.random.default_rng([seed, 1])
    noise, budget = 1.0, 2 * CALLS_PER_VARIABLE * len(case.lower)
    if problem is not SPHERE:
        noise, budget = NOISE * (cache.lucky("bounds", problem)[0] - problem.best), budget // 2

    def true(u):
        value = case.call(case.nearest(case.lower + np.ravel(u) * (case.upper - case.lower)))
        return float(np.nan_to_num(value - problem.best, nan=1e30, posinf=1e30)) / noise

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        start = rng.uniform(0.05, 0.95, len(case.lower))
        return true(solver(lambda u: true(u) + rng.normal(), start, budget, seed))


def problems(half):
    small = [p for p in SUITES["bounds"].problems(half) if cache.lucky("bounds", p)[1] <= 7]
    return [SPHERE, *small]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=["report", "tune"], default="report")
    parser.add_argument("--seeds", type=int, default=5)
    options, rows = parser.parse_args(), []
    for problem in problems(options.half):
        rows.append([problem.name])
        for key, solver in ((cache.own_key(), auto), ("pybads", pybads)):
            found = [
                cache.kept(
                    f"{key}/noise-{problem.name}-{seed}",
                    lambda solver=solver, problem=problem, seed=seed: excess(solver, problem, seed),
                )
                for seed in range(1, options.seeds + 1)
            ]
            rows[-1].append(np.exp(np.log(np.maximum(found, FLOOR)).mean()))
    rows.append(["all but the sphere", *np.exp(np.log([row[1:] for row in rows[1:]]).mean(axis=0))])
    table = [[name, *(f"{value:.3g}" for value in values)] for name, *values in rows]
    print_table(["geometric mean", "auto", "PyBADS"], table)


if __name__ == "__main__":
    launch(main)
