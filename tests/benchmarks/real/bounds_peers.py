"""Solvers for problems with bounds only. Each has its library's default settings."""

import contextlib
import io
import logging

import numpy as np
from scipy import optimize

from .measure import from_the_middle


def seed_from(rng):
    return int(rng.integers(1, 2**31))


def on_unit_box(f, case, x0):
    """The function and the start on the unit box, so that no peer suffers from the units.

    Most peers cannot rank NaN, so they are shown the worst value so far instead.
    """
    width, seen = case.upper - case.lower, []

    def scaled(u):
        value = f(case.lower + width * np.ravel(u))
        if np.isfinite(value):
            seen.append(value)
            return value
        return max(seen, default=1e30)

    return scaled, (x0 - case.lower) / width


def pybads(f, case, x0, budget, rng):
    from pybads import BADS

    scaled, start = on_unit_box(f, case, x0)
    low, high = np.zeros(len(x0)), np.ones(len(x0))
    options = {"display": "off", "max_fun_evals": max(budget, 4 * len(x0))}
    options |= {"random_seed": seed_from(rng), "uncertainty_handling": False}
    logging.disable(logging.WARNING)
    with contextlib.redirect_stdout(io.StringIO()):
        BADS(scaled, start, low, high, low, high, options=options).optimize()


def dycors_strategy(
    scaled, start, budget, rng, workers=1, lower=0, upper=1, whole=False, **options
):
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import OptimizationProblem
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import CubicKernel, LinearTail, RBFInterpolant

    dim = len(start)
    problem = OptimizationProblem()
    problem.dim, problem.lb, problem.ub = dim, lower + np.zeros(dim), upper * np.ones(dim)
    whole, problem.eval = np.broadcast_to(whole, dim), scaled
    problem.int_var, problem.cont_var = np.flatnonzero(whole), np.flatnonzero(~whole)
    np.random.seed(seed_from(rng))  # pySOT draws from the global generator
    return DYCORSStrategy(
        max_evals=max(budget, 4 * dim + 4),
        opt_prob=problem,
        exp_design=SymmetricLatinHypercube(dim, max(2 * (dim + 1), workers + dim)),
        surrogate=RBFInterpolant(dim, problem.lb, problem.ub, None, CubicKernel(), LinearTail(dim)),
        extra_points=start[None],
        extra_vals=np.array([[np.nan]]),
        **options,
    )


def dycors(f, case, x0, budget, rng):
    from poap.controller import SerialController

    scaled, start = on_unit_box(f, case, x0)
    controller = SerialController(scaled)
    controller.strategy = dycors_strategy(scaled, start, budget, rng)
    controller.run()


def cobyqa(f, case, x0, budget, rng):
    scaled, start = on_unit_box(f, case, x0)
    bounds = optimize.Bounds(np.zeros(len(x0)), np.ones(len(x0)))
    # Its default radius of 1 spans the whole box, and would move the start to a corner.
    options = {"initial_tr_radius": 0.1}
    optimize.minimize(scaled, start, method="COBYQA", bounds=bounds, options=options)


def bobyqa(f, case, x0, budget, rng):
    import nlopt

    scaled, start = on_unit_box(f, case, x0)
    run_nlopt(nlopt.opt(nlopt.LN_BOBYQA, len(x0)), scaled, start, 0.1)


def run_nlopt(solver, scaled, start, step):
    import nlopt

    solver.set_min_objective(lambda u, gradient: float(scaled(u)))
    solver.set_lower_bounds(0.0)
    solver.set_upper_bounds(1.0)
    solver.set_initial_step(step)
    solver.set_xtol_abs(1e-7)
    # After the error that ends a run, NLopt may make another call, and then fails in its own way.
    with contextlib.suppress(nlopt.RoundoffLimited, SystemError):
        solver.optimize(start)


def annealing(f, case, x0, budget, rng):
    scaled, start = on_unit_box(f, case, x0)
    optimize.dual_annealing(scaled, [(0, 1)] * len(x0), x0=start, rng=rng)


def own(algorithm):
    """A solver for a preset's name or a Hybrid."""

    def solve(f, case, x0, budget, rng):
        import hybridplug

        bounds = list(zip(case.lower, case.upper, strict=True))
        hybridplug.minimize(f, algorithm, bounds=bounds, x0=x0, budget=budget, seed=seed_from(rng))

    return solve


PEERS = {
    "pybads": ("PyBADS", pybads),
    "dycors": ("pySOT DYCORS", dycors),
    "cobyqa": ("COBYQA", cobyqa),
    "bobyqa": ("NLopt's BOBYQA", bobyqa),
    "bobyqa-middle": ("BOBYQA, told the middle", from_the_middle(bobyqa)),
    "annealing": ("SciPy's dual annealing", annealing),
}
