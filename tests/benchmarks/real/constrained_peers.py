"""Solvers for constrained problems. They work on the unit box, with their default settings."""

import functools

import numpy as np
from scipy import optimize

from .bounds_peers import run_nlopt
from .measure import EQUALITY_TOLERANCE


def _remembered(f):
    """One call gives the objective and all constraints, so asking again for a point is free."""
    call = functools.lru_cache(maxsize=1000)(lambda key: f(np.array(key)))
    return lambda x: call(tuple(x))


def _parts(f, case):
    """The objective, the inequalities or the equalities at a point of the unit box."""
    width, outputs = case.upper - case.lower, _remembered(f)

    def part(index, u):
        # These solvers cannot rank NaN, so they are shown a large value instead.
        value = outputs(case.lower + width * np.clip(u, 0, 1))[index]
        return np.nan_to_num(value, nan=1e30, posinf=1e30, neginf=-1e30)

    return part


def nlopt_cobyla(f, case, x0, budget, rng):
    import nlopt

    part, solver = _parts(f, case), nlopt.opt(nlopt.LN_COBYLA, len(x0))
    adders = solver.add_inequality_mconstraint, solver.add_equality_mconstraint
    for index, (add, count) in enumerate(zip(adders, (case.n_ieq, case.n_eq), strict=True), 1):
        if count:
            add(lambda out, u, _, index=index: np.copyto(out, part(index, u)), np.zeros(count))
    start = (x0 - case.lower) / (case.upper - case.lower)
    run_nlopt(solver, functools.partial(part, 0), start, 0.2)


def _scipy(method, options, f, case, x0, budget, rng):
    part, constraints = _parts(f, case), []
    if case.n_ieq:
        constraints.append(optimize.NonlinearConstraint(lambda u: part(1, u), -np.inf, 0))
    if case.n_eq:
        constraints.append(optimize.NonlinearConstraint(lambda u: part(2, u), 0, 0))
    optimize.minimize(
        lambda u: float(part(0, u)),
        (x0 - case.lower) / (case.upper - case.lower),
        method=method,
        bounds=[(0, 1)] * len(x0),
        constraints=constraints,
        options=options,
    )


def own(algorithm):
    """A solver for a preset's name or a Hybrid."""

    def solve(f, case, x0, budget, rng):
        from pymoo.core.problem import ElementwiseProblem

        import hybridplug

        class Design(ElementwiseProblem):
            def _evaluate(self, x, out, *args, **kwargs):
                out["F"], out["G"], out["H"] = f(x)

        sizes = {"n_var": len(x0), "n_ieq_constr": case.n_ieq, "n_eq_constr": case.n_eq}
        problem = Design(xl=case.lower, xu=case.upper, **sizes)
        options = {"seed": int(rng.integers(1, 2**31)), "equality_tolerance": EQUALITY_TOLERANCE}
        hybridplug.minimize(problem, algorithm, x0=x0, budget=budget, **options)

    return solve


# A first radius of 1, the default of both, would span the whole box.
PEERS = {
    "cobyla": ("COBYLA", functools.partial(_scipy, "COBYLA", {"rhobeg": 0.2, "tol": 1e-6})),
    "slsqp": ("SLSQP", functools.partial(_scipy, "SLSQP", {})),
    "cobyqa": ("COBYQA", functools.partial(_scipy, "COBYQA", {"initial_tr_radius": 0.2})),
    "nlopt-cobyla": ("NLopt's COBYLA", nlopt_cobyla),
}
