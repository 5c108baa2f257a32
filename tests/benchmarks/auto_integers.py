"""`auto` with integers, against itself without `hops` and against pymoo's mixed-variable GA.

python -m tests.benchmarks.auto_integers
"""

import math
from functools import partial

import numpy as np
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Integer, Real
from pymoo.optimize import minimize

import hybridplug
from hybridplug_plugins.auto import Evolution, Models, Opening, Portfolio, Restarts
from tests.benchmarks.peers import measure

ALGORITHMS = {
    "auto": partial(hybridplug.preset, "auto"),
    "without hops": lambda: hybridplug.Hybrid(
        stages=[Portfolio([], opening=Opening(), reserves=[Models(), Evolution(), Restarts()])]
    ),
    "pymoo's GA": MixedVariableGA,
}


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


def best_values(runs=40):
    print("problem          budget  algorithm          median        mean       worst")
    for name, parts in integer_problems().items():
        budget = min(200 * len(parts[2]), 2000)
        for label, algorithm in ALGORITHMS.items():
            results = [
                minimize(Mixed(*parts), algorithm(), ("n_eval", budget), seed=seed)
                for seed in range(runs)
            ]
            values = [np.inf if r.F is None or r.CV[0] > 0 else r.F[0] for r in results]
            figures = "".join(f"{figure(values):>12.5g}" for figure in (np.median, np.mean, max))
            print(f"{name:<16} {budget:>6}  {label:<13}{figures}", flush=True)


def gridded_bbob(function, instance):
    """A 5-D BBOB function with four variables on grids that pass through its optimum."""
    import ioh

    problem = ioh.get_problem(function, instance, 5)
    levels = np.array([2, 4, 8, 16])
    best = np.random.default_rng([function, instance]).integers(levels)

    def gap(x):
        gridded = problem.optimum.x[:4] + (x[:4] - best) * 8 / (levels + 1)
        return problem(np.append(gridded, x[4])) - problem.optimum.y

    lower, upper = np.array([0, 0, 0, 0, -5]), np.append(levels - 1, 5)
    return measure.Case(gap, lower, upper, lambda x, gap: gap)


def _solve(algorithm, f, lower, upper, budget, rng):
    problem = Mixed(f, None, list(zip(lower, upper, strict=True)), 4)
    minimize(problem, algorithm(), ("n_eval", budget), seed=int(rng.integers(2**31)))


def targets_reached():
    print("BBOB on grids   area  final")
    for label, algorithm in ALGORITHMS.items():
        runs = [
            measure.run(partial(_solve, algorithm), gridded_bbob(f, instance), [f, instance])
            for f in range(1, 25)
            for instance in (1, 2, 3)
        ]
        area, final = measure.area_and_final(runs, 5)
        print(f"{label:<14} {area:.3f} {final:>6.2f}", flush=True)


if __name__ == "__main__":
    targets_reached()
    best_values()
