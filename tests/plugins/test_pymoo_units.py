"""Repairs, and variables that plain pymoo does not have, under pymoo's algorithms."""

import pickle
from typing import ClassVar

import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.cmaes import CMAES
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.es import ES
from pymoo.algorithms.soo.nonconvex.g3pcx import G3PCX
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.nelder import NelderMead
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.mutation import Mutation
from pymoo.core.repair import Repair
from scipy.optimize import LinearConstraint

from hybridplug import (
    Choice,
    Hybrid,
    InputError,
    Integer,
    Real,
    minimize,
    preset,
)
from tests.helpers import BOX, Spy, bowl
from tests.plugins.beside_pymoo import assert_as_in_pymoo


class SumToOne(Repair):
    made: ClassVar = set()

    def _do(self, problem, X, **kwargs):
        X = np.maximum(X, 1e-3)
        X = X / X.sum(axis=1, keepdims=True)
        self.made.update(map(tuple, X.tolist()))
        return X


def test_a_repair_acts_as_in_pymoo():
    assert_as_in_pymoo(GA(pop_size=10, repair=SumToOne()))


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        (PSO(pop_size=10, repair=SumToOne()), {}),
        (DE(pop_size=10, repair=SumToOne()), {"x0": [1.3, 1.3, 1.3]}),
        (ES(n_offsprings=20, repair=SumToOne()), {}),
        (G3PCX(pop_size=10, repair=SumToOne()), {}),
        (GA(pop_size=10, repair=SumToOne()), {"noisy": True}),
        (GA(pop_size=10, repair=SumToOne()), {"bounds": [Real(1e-6, 9, log=True)] * 3}),
        (Hybrid("lhs", GA(pop_size=10, repair=SumToOne()), "share", "anms"), {}),
        (preset("pso-classic"), {"repair": SumToOne()}),
    ],
)
def test_the_objective_gets_exactly_what_the_repair_made(algorithm, options):
    spy = Spy()
    SumToOne.made.clear()
    result = minimize(spy, algorithm, budget=80, seed=1, **{"bounds": [(-3, 7)] * 3} | options)
    assert len(spy) > 50
    assert {*map(tuple, spy.X.tolist()), tuple(result.X)} <= SumToOne.made


def test_a_run_with_a_repair_resumes_from_its_journal_and_pickles(tmp_path):
    def run(budget):
        ga, journal = GA(10, repair=SumToOne()), tmp_path / "run.db"
        return minimize(bowl, ga, bounds=BOX, budget=budget, seed=1, journal=journal)

    run(25)
    resumed = pickle.loads(pickle.dumps(run(40)))
    assert (resumed.n_replayed, [phase.name for phase in resumed.phases]) == (25, ["GA"])
    assert resumed.algorithm.stages[0].global_phase.algorithm.pop_size == 10


@pytest.mark.parametrize("kind", [GA, MixedVariableGA])
def test_a_repair_gets_named_variables_as_dicts(kind):
    class Even(Repair):
        def _do(self, problem, X, **kwargs):
            return [x | {"ribs": x["ribs"] // 2 * 2} for x in X]

    bounds = {"ribs": Integer(0, 20), "wall": (0, 1), "kind": Choice(["oak", "ash"])}
    result = minimize(
        lambda p: p["wall"], kind(10, repair=Even()), bounds=bounds, budget=30, seed=1
    )
    assert {point["ribs"] % 2 for point in result.evaluations.points()} == {0}


def test_a_repair_that_cannot_be_obeyed_is_refused_before_any_call():
    class Asking(Repair):
        def _do(self, problem, X, **kwargs):
            return X - problem.evaluate(X)

    spy = Spy()
    with pytest.raises(InputError, match="keeps making"):
        minimize(spy, GA(10, repair=SumToOne()), bounds=[(0, 0.2)] * 3, budget=30)
    with pytest.raises(InputError, match="must not call"):
        minimize(spy, GA(10, repair=Asking()), bounds=BOX, budget=30)
    assert not len(spy)


@pytest.mark.parametrize("algorithm", [GA(20), DE(20), CMAES(), MixedVariableGA(20)])
def test_logarithmic_stepped_and_open_variables(algorithm):
    bounds = {
        "leak": Real(1e-12, 1e-3, log=True),
        "wall": Real(0.5, 4.0, step=0.1),
        "span": Real(0, None),
        "ribs": Integer(2, 8, step=2),
        "cut": Choice([(1, 2), None, "free"]),
    }

    def cost(p):
        assert (p["wall"], p["ribs"] % 2) == (round(p["wall"], 1), 0)
        far = abs(np.log10(p["leak"]) + 9) + abs(np.log10(p["span"] / 3 + 1e-9))
        return far + abs(p["wall"] - 1.2) / 10

    guess = {"leak": 1e-4, "wall": 3.0, "span": 1.0, "ribs": 2, "cut": None}
    assert minimize(cost, algorithm, bounds=bounds, x0=guess, budget=300, seed=1).F[0] < 0.7


def test_pymoos_operators_step_through_a_logarithmic_variable_by_decades():
    def decades(x):
        return np.abs(np.log10(x) + 9).sum()

    bounds = [Real(1e-12, 1.0, log=True)] * 3
    assert minimize(decades, PSO(10), bounds=bounds, budget=200, seed=1).F[0] < 1.0


def test_the_mixed_ga_takes_options_of_any_kind():
    bounds = {"cut": Choice([(1, 2), None, "free"]), "wall": (0, 1)}
    result = minimize(
        lambda p: p["cut"] != (1, 2), MixedVariableGA(10), bounds=bounds, budget=30, seed=1
    )
    assert result.X["cut"] == (1, 2)


def test_own_operators_see_own_units_of_named_and_logarithmic_variables():
    seen = []

    class Halve(Mutation):
        def _do(self, problem, X, **kwargs):
            seen.append((X, problem.xl, problem.xu))
            return X / 2

    bounds = {"leak": Real(1e-12, 1e-3, log=True), "span": (100, 200)}
    minimize(lambda p: p["leak"], GA(20, mutation=Halve()), bounds=bounds, budget=30, seed=1)
    X, xl, xu = seen[0]
    assert (xl.tolist(), xu.tolist()) == ([1e-12, 100], [1e-3, 200])
    assert np.median(X[:, 0]) < 1e-6 < 100 <= X[:, 1].min()


@pytest.mark.parametrize(
    "algorithm", [GA(10), NelderMead(), preset("gapso", global_phase="pymoo-ga")]
)
def test_keep_feasible_holds(algorithm):
    spy, ordered = Spy(), LinearConstraint([[1, -1]], ub=-1, keep_feasible=True)
    result = minimize(spy, algorithm, bounds=BOX, constraints=ordered, budget=100, seed=1)
    assert (spy.X[:, 0] - spy.X[:, 1] <= -1).all()
    assert result.F[0] < 0.5 + 0.3
