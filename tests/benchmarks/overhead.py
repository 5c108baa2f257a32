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


def cost(algorithm, budget, seed=0):
    """Microseconds per evaluation."""
    started = time.perf_counter()
    result = minimize(Free(), algorithm, ("n_eval", budget), seed=seed)
    return 1e6 * (time.perf_counter() - started) / result.algorithm.evaluator.n_eval


def peers():
    """Medians over seven seeds. Each pair runs back to back, since a machine's speed drifts."""
    for name, peer in [("pso-modified", PSO), ("pso-kmeans-anms", PSO), ("tsa-gapso", GA)]:
        pairs = np.array(
            [[cost(a, 10_000, seed) for a in (ours(name), peer(SWARM))] for seed in range(7)]
        )
        own, theirs = np.median(pairs, axis=0)
        ratio = np.median(pairs[:, 0] / pairs[:, 1])
        print(f"{name:16} {own:5.1f} µs, pymoo's {peer.__name__} {theirs:.0f} µs: {ratio:.3f}")


def growth():
    for name in ("pso-modified", "pso-kmeans-anms"):
        costs = [cost(ours(name), budget) for budget in (10**4, 10**5, 10**6)]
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
    hybridplug.minimize(
        Free(), hybridplug.Hybrid("lhs", "pymoo-pso", "kmeans"), budget=200
    )  # imports
    for part in (peers, growth, memory, journal):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
