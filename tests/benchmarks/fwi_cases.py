"""The paper's three FWI cases, each by its four algorithms.

python -m tests.benchmarks.fwi_cases [--engine fd-paper] [--variant wide] [--f-tol 1e-2]
"""

import argparse
import time

import numpy as np
import sklearn.cluster  # noqa: F401 - imported here, so that no run is timed importing it

import hybridplug

CASES = ((20, 100), (40, 50), (10, 100))  # particles, runs
ITERATIONS, STEP, TOLERANCE = 54, 0.5, 0.04


def algorithms(particles, f_tol=0.0):
    """With `f_tol` 0 the simplex has its scale-free stop; the paper's absolute one is 1e-2."""
    swarm = {"pop_size": particles, "iterations": ITERATIONS}
    simplex = {"step": STEP, "f_tol": f_tol, "refiner_iterations": ITERATIONS}
    return {
        "anms": hybridplug.preset("anms", pop_size=particles, **simplex),
        "pso-classic": hybridplug.preset("pso-classic", **swarm),
        "pso-modified": hybridplug.preset("pso-modified", **swarm),
        "pso-kmeans-anms": hybridplug.preset("pso-kmeans-anms", **swarm, **simplex),
    }


def rows(*, engine="layered", variant="paper", misfit="l2", f_tol=0.0, runs=None):
    """One dict for each case and algorithm. `runs` replaces the paper's number of runs.

    `success` is the share of runs with every variable within 4%. `evaluations` and `seconds` are
    means, and `saving` is the share of classic PSO's evaluations that is spared.
    """
    problem = hybridplug.get_problem(
        "fwi", engine=engine, variant=variant, misfit=misfit, threads=1
    )
    truth, table = problem.pareto_set()[0], []
    for case, (particles, papers_runs) in enumerate(CASES, 1):
        measured, count = {}, runs or papers_runs
        for name, algorithm in algorithms(particles, f_tol).items():
            began = time.perf_counter()
            results = [hybridplug.minimize(problem, algorithm, seed=n) for n in range(count)]
            found = [np.all(abs(result.X - truth) <= TOLERANCE * truth) for result in results]
            measured[name] = {
                "case": case,
                "particles": particles,
                "runs": count,
                "algorithm": name,
                "success": float(np.mean(found)),
                "evaluations": float(np.mean([result.n_eval for result in results])),
                "seconds": (time.perf_counter() - began) / count,
            }
        classic = measured["pso-classic"]["evaluations"]
        table += [row | {"saving": 1 - row["evaluations"] / classic} for row in measured.values()]
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", default="layered")
    parser.add_argument("--variant", default="paper")
    parser.add_argument("--misfit", default="l2")
    parser.add_argument("--f-tol", type=float, default=0.0)
    parser.add_argument("--runs", type=int)
    options = parser.parse_args()
    table = rows(**vars(options))
    print("particles  runs  algorithm        success  evaluations  saving  seconds")
    for row in table:
        print(
            "{particles:>9} {runs:>5}  {algorithm:<16} {success:>7.0%} {evaluations:>12.0f} "
            "{saving:>7.0%} {seconds:>8.3f}".format(**row)
        )
    if options.variant == "paper":
        hybrid = next(row for row in table if row["algorithm"] == "pso-kmeans-anms")
        met = hybrid["success"] >= 0.98 and hybrid["saving"] >= 0.28
        print(f"Target, 98% success and 28% saved with 20 particles: {'met' if met else 'MISSED'}")


if __name__ == "__main__":
    main()
