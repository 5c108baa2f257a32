"""The optimiser's own cost per evaluation on a free 10-D objective, as a ratio to pymoo's.

python -m tests.benchmarks.overhead [peers] [growth] [memory] [journal]
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

import hybridplug

SWARM = 36


class Free(Problem):
    def __init__(self):
        super().__init__(n_var=10, xl=-5, xu=5)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = ((x - 1.3) ** 2).sum(axis=1)


def ours(name):
    return hybridplug.preset(name, pop_size=SWARM)


def cost(algorithm, budget, repeats=3, **options):
    """The median over seeds of microseconds per evaluation."""
    costs = []
    for seed in range(repeats):
        started = time.perf_counter()
        result = minimize(Free(), algorithm, ("n_eval", budget), seed=seed, **options)
        costs.append(1e6 * (time.perf_counter() - started) / result.algorithm.evaluator.n_eval)
    return float(np.median(costs))


def peers():
    pso, ga = cost(PSO(pop_size=SWARM), 10_000), cost(GA(pop_size=SWARM), 10_000)
    print(f"10,000 evaluations: pymoo PSO {pso:.0f} µs, pymoo GA {ga:.0f} µs")
    for name, peer, label in [
        ("pso-modified", pso, "PSO"),
        ("pso-kmeans-anms", pso, "PSO"),
        ("tsa-gapso", ga, "GA"),
    ]:
        own = cost(ours(name), 10_000)
        print(f"  {name:16} {own:6.1f} µs, {own / peer:.3f} of pymoo's {label}")


def growth():
    for name in ("pso-modified", "pso-kmeans-anms"):
        costs = [cost(ours(name), budget, repeats=1) for budget in (10**4, 10**5, 10**6)]
        print(f"{name} at 1e4, 1e5, 1e6 evaluations:", ", ".join(f"{c:.1f} µs" for c in costs))


def memory():
    for keep in (True, False):
        peaks = []
        for budget in (30_000, 300_000):
            tracemalloc.start()
            minimize(Free(), ours("pso-modified"), ("n_eval", budget), seed=1, keep_points=keep)
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        print(f"keep_points={keep}: peak {peaks[0]:.1f} MB at 3e4, {peaks[1]:.1f} MB at 3e5")


def journal():
    def seconds(**options):
        started = time.perf_counter()
        result = hybridplug.minimize(
            lambda x: np.sum(np.sin(40 * x)),
            "pso-modified",
            bounds=[(-5, 5)] * 10,
            budget=100_000,
            seed=1,
            **options,
        )
        return time.perf_counter() - started, result

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "run.db"
        (plain, _), (recorded, first), (resumed, second) = (
            seconds(),
            seconds(journal=path),
            seconds(journal=path),
        )
        megabytes = path.stat().st_size / 1e6
        print(f"the journal adds {1e3 * (recorded - plain) / first.n_eval:.3f} ms a call")
        print(f"resuming {second.n_replayed:,} calls ({megabytes:.0f} MB): {resumed:.1f} s")


if __name__ == "__main__":
    cost(ours("pso-kmeans-anms"), 500, repeats=5)  # imports
    for part in (peers, growth, memory, journal):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
