"""`auto` under constraints, on waveform inversion, and in batches.

python -m tests.benchmarks.auto_cases [constraints] [fwi] [batches] [--runs N]
"""

import argparse
import math

import numpy as np
from pymoo.core.problem import Problem
from pymoo.problems import get_problem

import hybridplug


def constraints(runs=10):
    print("problem  within 0.1%  median evaluations  most  budget")
    for name in ("g1", "g4", "g6", "g7", "g9", "g11", "g24"):
        problem = get_problem(name)
        least, budget = float(problem.pareto_front().min()), 2000 * problem.n_var
        target = least + 1e-3 * abs(least)
        results = [
            hybridplug.minimize(problem, "auto", budget=budget, target=target, seed=seed)
            for seed in range(runs)
        ]
        solved = sum(result.feasible and result.F[0] <= target for result in results)
        counts = [result.n_eval for result in results]
        print(
            f"{name:<8} {solved:>5}/{runs:<5} {np.median(counts):>19.0f} "
            f"{max(counts):>5} {budget:>7}"
        )


def fwi(runs=100):
    """Counts evaluations until the best point so far has every variable within 4%."""
    problem = hybridplug.get_problem("fwi", variant="wide", threads=1)
    truth = problem.pareto_set()[0]
    for start in ("the centre", "a random guess"):
        counts, final = [], 0
        for seed in range(runs):
            guess = np.random.default_rng([1, seed]).uniform(problem.xl, problem.xu)
            x0 = None if start == "the centre" else guess
            result = hybridplug.minimize(
                problem, "auto", budget=3000, target=1e-10, x0=x0, seed=seed
            )
            X, F = result.evaluations.X, result.evaluations.F
            near = (np.abs(X - truth) <= 0.04 * truth).all(axis=1)
            hits = np.flatnonzero(near & (np.minimum.accumulate(F) == F))
            counts.append(hits[0] + 1 if len(hits) else np.inf)
            final += bool(near[F.argmin()])
        print(f"wide FWI from {start}: {final}/{runs} runs end within 4%;", end=" ")
        print(f"evaluations to get there: median {np.median(counts):.0f}, most {max(counts):.0f}")


class _Rounds(Problem):
    """Counts how many times a pool of workers would be waited for."""

    def __init__(self, inner, workers):
        super().__init__(n_var=inner.n_var, xl=inner.xl, xu=inner.xu)
        self.inner, self.workers, self.rounds = inner, workers, 0

    def _evaluate(self, X, out, *args, **kwargs):
        self.rounds += math.ceil(len(X) / self.workers)
        out["F"] = self.inner.evaluate(X)


def batches(runs=3):
    print("10-D, to 1e-6   workers  batch_size  evaluations  rounds  workers busy")
    for name in ("rosenbrock", "ackley"):
        for workers, size in ((1, 1), (8, 1), (8, 8), (32, 1), (32, 32)):
            rows = []
            for seed in range(runs):
                problem = _Rounds(hybridplug.get_problem(name, n_var=10, shift=seed + 1), workers)
                algorithm = hybridplug.preset("auto", batch_size=size)
                result = hybridplug.minimize(
                    problem, algorithm, budget=20_000, target=1e-6, seed=seed
                )
                rows.append((result.n_eval, problem.rounds))
            calls, rounds = np.median(rows, axis=0)
            busy = calls / rounds / workers
            print(f"{name:<15} {workers:>7} {size:>11} {calls:>12.0f} {rounds:>7.0f} {busy:>13.0%}")


def main():
    checks = {check.__name__: check for check in (constraints, fwi, batches)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", help=f"any of {', '.join(checks)}; default all")
    parser.add_argument("--runs", type=int)
    options = parser.parse_args()
    if unknown := set(options.checks) - set(checks):
        parser.error(f"unknown: {', '.join(unknown)}")
    for name in options.checks or checks:
        checks[name](*([options.runs] if options.runs else []))


if __name__ == "__main__":
    main()
