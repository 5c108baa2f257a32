"""PSO-Kmeans-ANMS with 36 particles and default options, over 100 seeds.

python -m tests.benchmarks.success

With a budget of 2,000 calls, it succeeds more often than at the paper's settings, which
reproduce_pso_kmeans_anms measures.
"""

import numpy as np
from pymoo.optimize import minimize

import hybridplug

if __name__ == "__main__":
    for name in ("rosenbrock", "rastrigin"):
        for shifted in (False, True):
            solved, calls = [], []
            for seed in range(100):
                problem = hybridplug.get_problem(name, shift=seed if shifted else None)
                hybrid = hybridplug.preset("pso-kmeans-anms", pop_size=36)
                result = minimize(problem, hybrid, ("n_eval", 2000), seed=seed)
                # The paper's measure, 4% of a true value of 1 or 0.04 at 0, moved with the optimum.
                solved.append(np.abs(result.X - problem.pareto_set()).max() <= 0.04)
                calls.append(result.n_eval)
            label = f"{name}{', shifted' if shifted else ''}"
            print(f"{label:20} {np.mean(solved):4.0%} in {np.mean(calls):.0f} evaluations")
