"""The optimiser's own cost per evaluation on a free 10-D objective, as a ratio to pymoo's.

python -m tests.benchmarks.overhead [peers] [default] [growth] [memory] [journal] [disk]

Each time is the median of three seeds, and each preset runs directly before its peer. The wait for
the disk is the median of seven runs of 100 calls, in the current folder.
"""

import os
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path
from unittest import mock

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
    """Microseconds of processor time for each evaluation."""
    started = time.process_time()
    result = minimize(Free(), algorithm, ("n_eval", budget), seed=seed)
    return 1e6 * (time.process_time() - started) / result.algorithm.evaluator.n_eval


def beside(name, build, peer, budget, seeds):
    """Medians over the seeds. Each pair runs back to back, since a machine's speed drifts."""
    pairs = [[cost(a, budget, seed) for a in (build(), peer(SWARM))] for seed in range(seeds)]
    own, theirs = np.median(pairs, axis=0)
    print(
        f"{name:16}{budget:7,} calls: {own:.1f} µs, pymoo's {peer.__name__} {theirs:.1f} µs, "
        f"ratio {own / theirs:.2f}"
    )


def peers():
    for name, peer in [("pso-modified", PSO), ("pso-kmeans-anms", PSO), ("tsa-gapso", GA)]:
        beside(name, partial(ours, name), peer, 10_000, seeds=3)


def default():
    for budget in (500, 10_000):
        beside("auto", partial(hybridplug.preset, "auto"), PSO, budget, seeds=3)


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


def timed(clock, budget, **options):
    started = clock()
    result = hybridplug.minimize(
        lambda x: np.sum(np.sin(40 * x)),
        "pso-modified",
        bounds=[(-5, 5)] * 10,
        budget=budget,
        seed=1,
        **options,
    )
    return 1e3 * (clock() - started) / result.n_eval


def journal():
    """Processor time, for calls so quick that they are not forced onto the disk."""
    with tempfile.TemporaryDirectory() as folder:
        path, calls = Path(folder) / "run.db", 20_000
        plain, recorded, resumed = (
            timed(time.process_time, calls, journal=file) for file in (None, path, path)
        )
        print(
            f"ms a call: {plain:.3f} without a journal, {recorded:.3f} with one, {resumed:.3f} to "
            f"resume; {path.stat().st_size / calls:.0f} bytes a call"
        )


def disk():
    """Time on the clock with and without the wait for the disk, beside that of one bare wait."""
    calls, rounds = 100, []
    for _ in range(7):
        with tempfile.TemporaryDirectory(dir=".") as folder:
            quick = timed(time.perf_counter, calls, journal=Path(folder) / "quick.db")
            with mock.patch("hybridplug._journal.writer.SLOW_CALL", 0):
                forced = timed(time.perf_counter, calls, journal=Path(folder) / "forced.db")
            with open(Path(folder) / "bare", "wb", buffering=0) as file:
                started = time.perf_counter()
                for _ in range(calls):
                    file.write(bytes(128))
                    os.fsync(file.fileno())
                rounds.append((quick, forced, 1e3 * (time.perf_counter() - started) / calls))
    quick, forced, bare = np.median(rounds, axis=0)
    print(f"ms a call: {quick:.2f} unforced, {forced:.2f} forced onto the disk; fsync {bare:.2f}")


if __name__ == "__main__":
    for algorithm in (hybridplug.Hybrid("lhs", "pymoo-pso", "kmeans"), "auto"):
        hybridplug.minimize(Free(), algorithm, budget=200)  # pays for the imports
    for part in (peers, default, growth, memory, journal, disk):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
