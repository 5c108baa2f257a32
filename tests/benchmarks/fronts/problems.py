"""Real problems with two or three objectives, and test functions with awkward fronts.

The real ones are listed by source, then by objectives, then by variables. They go to the halves
"tune" and "report" in turn.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

import numpy as np
from pymoo.problems import get_problem
from pymoo.problems.multi.modact import MODAct
from pymoo.problems.multi.wrm import WRM
from pymoo.util.ref_dirs import get_reference_directions

from tests.benchmarks.real import constrained
from tests.benchmarks.real.measure import Case


@dataclass(frozen=True)
class Problem:
    """A case that is built on first use. Its `call` takes rows of points and gives (F, G)."""

    name: str
    build: Callable[[], Case]
    seconds: float = 15  # of CPU time, to search for the front
    exact_front: Callable[[], np.ndarray] | None = None

    @functools.cached_property
    def case(self):
        return self.build()

    @property
    def n_var(self):
        return len(self.case.lower)

    @functools.cached_property
    def n_obj(self):
        return self.case.call((self.case.lower + self.case.upper)[None] / 2)[0].shape[1]


def _pymoo(make, *args, objectives=slice(None), **options):
    problem = make(*args, **options)

    def call(X):
        F, G = problem.evaluate(X, return_values_of=["F", "G"])
        return F[:, objectives], G

    return Case(call, *np.array(problem.bounds(), dtype=float), problem.n_ieq_constr)


def _by_rows(one, lower, upper):
    def call(X):
        return tuple(np.array(part, dtype=float) for part in zip(*map(one, X), strict=True))

    return Case(call, lower, upper, len(one((lower + upper) / 2)[1]))


def _enoppy(name):
    problem = getattr(import_module("enoppy.paper_based.moeosma_2023"), f"{name}Problem")()
    bounds = problem.lb.astype(float), problem.ub.astype(float)
    return _by_rows(lambda x: (problem.get_objs(x), problem.get_cons(x)), *bounds)


def _design(name, *limits):
    """The margins to these limits become objectives. The limits still hold, and end the front."""
    case = next(problem for problem in constrained.PROBLEMS if problem.name == name).case

    def one(x):
        f, g, _ = case.call(x)
        return [f, *g[list(limits)]], g

    return _by_rows(one, case.lower, case.upper)


def _sphere():
    directions = get_reference_directions("das-dennis", 3, n_partitions=400)
    return get_problem("dtlz2").pareto_front(directions)


pymoo = functools.partial(functools.partial, _pymoo)
enoppy = functools.partial(functools.partial, _enoppy)
design = functools.partial(functools.partial, _design)

REAL = [
    Problem("truss2d", pymoo(get_problem, "truss2d")),
    Problem("welded-beam", pymoo(get_problem, "welded_beam")),
    # Of its five objectives: the costs of drains, of storage and of floods.
    Problem("water", pymoo(WRM, objectives=[0, 1, 4])),
    Problem("carside", pymoo(get_problem, "carside")),
    Problem("modact-ct1", pymoo(MODAct, "ct1"), 240),
    Problem("modact-cs1", pymoo(MODAct, "cs1"), 240),
    Problem("modact-cts1", pymoo(MODAct, "cts1"), 240),
    Problem("modact-cts2", pymoo(MODAct, "cts2"), 240),
    Problem("platform", enoppy("VibratingPlatform")),
    Problem("spring", design("spring", 0)),
    Problem("i-beam", design("i-beam", 0)),
    Problem("pressure-vessel", design("pressure-vessel", 2)),
    Problem("cantilever", design("cantilever", 0)),
    Problem("hs101", design("hs101", 2), 60),
    Problem("hs104-reactor", design("hs104-reactor", 1), 60),
    Problem("tubular-column", design("tubular-column", 0, 1)),
    Problem("speed-reducer", design("speed-reducer", 4, 5)),
    Problem("hs106-exchanger", design("hs106-exchanger", 1, 2), 120),
]
SHAPES = [
    Problem(
        "zdt2",
        pymoo(get_problem, "zdt2", n_var=10),
        exact_front=lambda: get_problem("zdt2").pareto_front(10_000),
    ),
    Problem(
        "zdt3",
        pymoo(get_problem, "zdt3", n_var=10),
        exact_front=lambda: get_problem("zdt3").pareto_front(10_000),
    ),
    Problem("tnk", pymoo(get_problem, "tnk")),
    Problem("osy", pymoo(get_problem, "osy")),
    Problem("kursawe", pymoo(get_problem, "kursawe")),
    Problem("dtlz2", pymoo(get_problem, "dtlz2", n_var=10, n_obj=3), exact_front=_sphere),
    Problem("dtlz7", pymoo(get_problem, "dtlz7", n_var=10, n_obj=3)),
]
HALVES = {"tune": REAL[::2], "report": REAL[1::2], "both": REAL}
PROBLEMS = {problem.name: problem for problem in REAL + SHAPES}
