"""`auto` under constraints, with integers, on waveform inversion, and in batches.

python -m tests.benchmarks.auto_cases [constraints] [integers] [fwi] [batches] [--runs N]
"""

import argparse
import math

import numpy as np
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.variable import Integer, Real
from pymoo.optimize import minimize as pymoo_minimize
from pymoo.problems import get_problem

import hybridplug
from hybridplug_plugins.auto import Evolution, LocalFirst, Portfolio, Restarts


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


def _gear_train(x):
    return (1 / 6.931 - x[0] * x[1] / (x[2] * x[3])) ** 2


def _vessel_cost(x):
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    return (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + shell**2 * (3.1661 * length + 19.84 * radius)
    )


def _vessel_limits(x):
    volume = math.pi * x[2] ** 2 * (x[3] + 4 / 3 * x[2])
    return [0.0193 * x[2] - x[0] / 16, 0.00954 * x[2] - x[1] / 16, 1 - volume / 1296000]


def integer_problems():
    """name: (f, g or None, bounds, the number of leading integers). The last four are made up."""
    rng = np.random.default_rng(0)
    centre = np.append(rng.integers(-7, 8, 4), rng.uniform(-7, 7, 4))
    stretch = np.linalg.qr(rng.normal(size=(8, 8)))[0] * np.logspace(0, 1.5, 8)
    worth, weight = rng.integers(10, 100, (2, 25))
    box = [(-10, 10)] * 8

    def ellipsoid(x):
        return np.sum(((x - centre) @ stretch) ** 2)

    def rastrigin(x):
        z = (x - centre) * 0.45
        return np.sum(z**2 + 10 - 10 * np.cos(2 * np.pi * z))

    def rosenbrock(x):
        z = (x - centre) / 3 + 1
        return np.sum(100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2)

    return {
        "gear train": (_gear_train, None, [(12, 60)] * 4, 4),
        "pressure vessel": (_vessel_cost, _vessel_limits, [(1, 99)] * 2 + [(10, 200)] * 2, 2),
        "ellipsoid": (ellipsoid, None, box, 4),
        "rastrigin": (rastrigin, None, box, 4),
        "rosenbrock": (rosenbrock, None, box, 4),
        "knapsack": (lambda x: -worth @ x, lambda x: [weight @ x - 400], [(0, 1)] * 25, 25),
    }


class Mixed(ElementwiseProblem):
    def __init__(self, f, g, bounds, integers):
        kinds = [Integer] * integers + [Real] * (len(bounds) - integers)
        variables = {f"x{i}": kinds[i](bounds=pair) for i, pair in enumerate(bounds)}
        count = len(g(np.array(bounds)[:, 1])) if g else 0
        super().__init__(vars=variables, n_ieq_constr=count)
        self.f, self.g = f, g

    def _evaluate(self, values, out, *args, **kwargs):
        x = np.array([values[name] for name in self.vars], dtype=float)
        out["F"] = self.f(x)
        if self.g:
            out["G"] = self.g(x)


def _without_hops():
    return hybridplug.Hybrid(stages=[LocalFirst(share=1), Portfolio([Evolution(), Restarts()])])


def integers(runs=40):
    print("problem          budget  algorithm          median        mean       worst")
    algorithms = {
        "auto": lambda: hybridplug.preset("auto"),
        "without hops": _without_hops,
        "pymoo's GA": MixedVariableGA,
    }
    for name, parts in integer_problems().items():
        budget = min(200 * len(parts[2]), 2000)
        for label, algorithm in algorithms.items():
            results = [
                pymoo_minimize(Mixed(*parts), algorithm(), ("n_eval", budget), seed=seed)
                for seed in range(runs)
            ]
            values = [np.inf if r.F is None or r.CV[0] > 0 else r.F[0] for r in results]
            figures = "".join(f"{figure(values):>12.5g}" for figure in (np.median, np.mean, max))
            print(f"{name:<16} {budget:>6}  {label:<13}{figures}", flush=True)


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
    checks = {check.__name__: check for check in (constraints, integers, fwi, batches)}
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
