"""The test functions. A suite is (its functions' names, case(function, dim, instance))."""

import math
from functools import partial

import numpy as np

from .measure import Case

CLASSIC = (
    "ackley",
    "michalewicz",
    "penalized",
    "rastrigin",
    "rosenbrock",
    "schwefel-2.22",
    "styblinski-tang",
    "zakharov",
)
# Sphere, attractive sector, Rosenbrock, ellipsoid, different powers and Schaffer, from BBOB.
SIMULATED = ("1", "6", "8", "10", "14", "17")


def from_ioh(function, dim, instance):
    import ioh

    problem = ioh.get_problem(int(function), instance, dim)
    least = problem.optimum.y
    lower, upper = np.array(problem.bounds.lb), np.array(problem.bounds.ub)
    return Case(lambda x: problem(x) - least, lower, upper, lambda x, gap: gap + least)


def classic(function, dim, instance):
    """A textbook function, with its optimum moved away from the centre."""
    import hybridplug

    problem = hybridplug.get_problem(function, n_var=dim, shift=instance)
    least = float(problem.pareto_front().min())
    return Case(
        lambda x: float(problem.evaluate(x)[0]) - least,
        problem.xl,
        problem.xu,
        lambda x, gap: gap + least,
    )


def distorted(distort, function, dim, instance, source=from_ioh):
    """The solver sees a distorted height; targets still count on the true one."""
    case = source(function, dim, instance)
    rng = np.random.default_rng(instance)
    return Case(case.gap, case.lower, case.upper, lambda x, gap: distort(gap, rng))


def holed(function, dim, instance):
    """NaN beyond a plane 0.3 from the optimum, and in slabs over a fifth of the rest."""
    import ioh

    case = from_ioh(function, dim, instance)
    optimum = ioh.get_problem(int(function), instance, dim).optimum.x
    normals = np.random.default_rng([int(function), instance]).normal(size=(2, dim))
    normals /= np.linalg.norm(normals, axis=1)[:, None]

    def gap(x):
        beyond, across = normals @ (x - optimum)
        return math.nan if beyond > 0.3 or 0.8 < across % 2 < 1.2 else case.gap(x)

    return Case(gap, case.lower, case.upper, case.observe)


def _four_digits(gap, rng):
    return float(f"{gap:.4g}")


def _four_decimals(gap, rng):
    return round(gap, 4)


def _noisy(gap, rng):
    return gap * (1 + 0.01 * rng.standard_normal())


def _terraced(gap, rng):
    return 1.5 ** math.ceil(math.log(gap, 1.5))


SUITES = {
    "bbob": ([str(number) for number in range(1, 25)], from_ioh),
    "cec2022": ([str(number) for number in range(1001, 1013)], from_ioh),
    "classic": (CLASSIC, classic),
    "classic-digits": (CLASSIC, partial(distorted, _four_digits, source=classic)),
    "digits": (SIMULATED, partial(distorted, _four_digits)),
    "decimals": (SIMULATED, partial(distorted, _four_decimals)),
    "noise": (SIMULATED, partial(distorted, _noisy)),
    "plateaus": (SIMULATED, partial(distorted, _terraced)),
    "nan": (SIMULATED, holed),
}
