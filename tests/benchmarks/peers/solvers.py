"""The solvers, each as solve(f, lower, upper, budget, rng) with its library's default settings."""

import warnings

import numpy as np
from scipy import optimize


def _seed(rng):
    return int(rng.integers(1, 2**31))


def _start(lower, upper, rng):
    return lower + (upper - lower) * rng.uniform(0.1, 0.9, len(lower))


def _finite(f):
    """Most peers cannot rank NaN, so they are shown a very bad value instead."""

    def wrapped(x):
        value = f(x)
        return value if np.isfinite(value) else 1e30

    return wrapped


def pymoo_pso(f, lower, upper, budget, rng):
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.optimize import minimize
    from pymoo.problems.functional import FunctionalProblem

    problem = FunctionalProblem(len(lower), _finite(f), xl=lower, xu=upper)
    minimize(problem, PSO(), ("n_eval", budget), seed=_seed(rng))


def scipy_de(f, lower, upper, budget, rng):
    bounds = optimize.Bounds(lower, upper)
    optimize.differential_evolution(_finite(f), bounds, tol=0, rng=_seed(rng))


def dual_annealing(f, lower, upper, budget, rng):
    optimize.dual_annealing(_finite(f), list(zip(lower, upper, strict=True)), rng=_seed(rng))


def slsqp(f, lower, upper, budget, rng, start=None):
    return optimize.minimize(
        _finite(f),
        _start(lower, upper, rng) if start is None else start,
        method="SLSQP",
        bounds=optimize.Bounds(lower, upper),
        options={"ftol": 1e-11},
    )


def _cma_arguments(lower, upper, rng, first=None):
    starts = [] if first is None else [first]
    options = {"bounds": [list(lower), list(upper)], "seed": _seed(rng), "verbose": -9}
    options["CMA_stds"] = upper - lower
    return (lambda: starts.pop() if starts else _start(lower, upper, rng)), 0.2, options


def ipop_cma(f, lower, upper, budget, rng):
    import cma

    cma.fmin2(_finite(f), *_cma_arguments(lower, upper, rng), restarts=9)


def lq_cma(f, lower, upper, budget, rng, first=None):
    import cma

    cma.fmin_lq_surr2(_finite(f), *_cma_arguments(lower, upper, rng, first), restarts=9)


def slsqp_then_lq_cma(f, lower, upper, budget, rng):
    local = slsqp(f, lower, upper, budget, rng, start=(lower + upper) / 2)
    lq_cma(f, lower, upper, budget, rng, first=np.clip(local.x, lower, upper))


def ngopt(f, lower, upper, budget, rng):
    import nevergrad as ng

    space = ng.p.Array(init=(lower + upper) / 2, lower=lower, upper=upper)
    space.random_state = np.random.RandomState(_seed(rng))
    optimizer = ng.optimizers.NGOpt(space, budget=budget)
    f = _finite(f)
    for _ in range(budget):
        candidate = optimizer.ask()
        optimizer.tell(candidate, f(candidate.value))


def hybrid(algorithm):
    """A solver for a preset's name or a Hybrid."""

    def solve(f, lower, upper, budget, rng):
        import hybridplug

        bounds = list(zip(lower, upper, strict=True))
        hybridplug.minimize(f, algorithm, bounds=bounds, budget=budget, seed=_seed(rng))

    return solve


def _quiet(solver):
    def solve(*arguments):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            solver(*arguments)

    return solve


# name: (label, the package that it needs, solver)
PEERS = {
    "pso": ("pymoo PSO", "pymoo", _quiet(pymoo_pso)),
    "de": ("SciPy differential evolution", "scipy", _quiet(scipy_de)),
    "annealing": ("SciPy dual annealing", "scipy", _quiet(dual_annealing)),
    "ngopt": ("Nevergrad NGOpt", "nevergrad", _quiet(ngopt)),
    "ipop": ("pycma IPOP", "cma", _quiet(ipop_cma)),
    "slsqp": ("SLSQP, restarted", "scipy", _quiet(slsqp)),
    "lq": ("pycma lq-CMA-ES", "cma", _quiet(lq_cma)),
    "slsqp-lq": ("SLSQP, then lq-CMA-ES", "cma", _quiet(slsqp_then_lq_cma)),
}
