"""pymoo's algorithms and recipes mean here what they mean in plain pymoo."""

import importlib

import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.brkga import BRKGA
from pymoo.algorithms.soo.nonconvex.cmaes import CMAES
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.ga import BGA, GA
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.constraints.eps import AdaptiveEpsilonConstraintHandling
from pymoo.core import variable
from pymoo.core.callback import Callback
from pymoo.core.duplicate import ElementwiseDuplicateElimination
from pymoo.core.evaluator import Evaluator
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.mutation import Mutation
from pymoo.core.population import Population
from pymoo.core.repair import Repair
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.inversion import InversionMutation
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.lhs import LHS
from pymoo.operators.sampling.rnd import IntegerRandomSampling, PermutationRandomSampling

import hybridplug
from hybridplug import (
    EvaluationError,
    Hybrid,
    InputError,
    Memetic,
    minimize,
    preset,
)
from tests.helpers import BOX, Spy, assert_same_run, bowl
from tests.plugins.beside_pymoo import Logged, assert_as_in_pymoo


def build(name, **options):
    module, class_name = name.split(".")
    module = importlib.import_module(f"pymoo.algorithms.soo.nonconvex.{module}")
    return getattr(module, class_name)(**options)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ga.GA", {"pop_size": 10, "n_offsprings": 4}),
        ("de.DE", {"pop_size": 10, "sampling": LHS(), "variant": "DE/rand/1/bin", "CR": 0.3}),
        ("pso.PSO", {"pop_size": 10}),
        ("pso_ep.EPPSO", {"pop_size": 10}),
        ("es.ES", {"n_offsprings": 20}),
        ("sres.SRES", {"n_offsprings": 20}),
        ("isres.ISRES", {"n_offsprings": 20}),
        ("g3pcx.G3PCX", {"pop_size": 10}),
        ("brkga.BRKGA", {"n_elites": 3, "n_offsprings": 6, "n_mutants": 2}),
        ("nrbo.NRBO", {"pop_size": 10}),
        ("nelder.NelderMead", {}),
        ("nelder.NelderMead", {"x0": np.array([0.1, 0.2, 6.3])}),
        ("direct.DIRECT", {}),
        ("random_search.RandomSearch", {"n_points_per_iteration": 5}),
    ],
)
def test_an_algorithm_asks_for_the_points_that_it_does_in_pymoo(name, options):
    assert_as_in_pymoo(build(name, **options))


@pytest.mark.parametrize(
    "name", ["cmaes.CMAES", "cmaes.SimpleCMAES", "pattern.PatternSearch", "ga_niching.NicheGA"]
)
def test_algorithms_with_chance_of_their_own_start_as_told_and_converge(name):
    start = np.array([5.1, 0.2, -2.3])
    options = {"sampling": np.array([start, -start / 2, start / 2]), "pop_size": 10}
    algorithm = build(name, **(options if "GA" in name else {"x0": start}))
    state, problem = np.random.get_state()[1].tolist(), Logged()
    result = minimize(problem, algorithm, budget=300, seed=3)
    assert problem.calls[0].tolist() == start.tolist()
    assert result.F[0] < 1.0
    assert algorithm.problem is None
    assert np.random.get_state()[1].tolist() == state
    if "CMAES" in name:
        assert_same_run(result, minimize(Logged(), algorithm, budget=300, seed=3))


def limited(x):
    return {"F": bowl(x), "G": 6 - x.sum()}


@pytest.mark.parametrize("algorithm", [GA(pop_size=10), DE(pop_size=10), PSO(pop_size=10)])
def test_constraints_reach_the_algorithm_as_in_pymoo(algorithm):
    assert_as_in_pymoo(algorithm, function=limited, n_ieq_constr=1)


def test_a_penalty_and_cma_es_rank_by_one_number():
    def first_population(algorithm, **options):
        seen = []
        algorithm.callback = lambda a: seen.append(a.pop.get("X", "F", "CV"))
        hybrid = Hybrid(global_phase=algorithm, iterations=1, **options)
        minimize(Logged(limited, n_ieq_constr=1), hybrid, seed=1)
        X, F, CV = seen[0]
        assert not CV.any()
        return F[:, 0], ((X - 1.3) ** 2).sum(axis=1), np.maximum(6 - X.sum(axis=1), 0)

    F, f, broken = first_population(GA(20), penalty=10)
    np.testing.assert_allclose(F, f + 10 * broken**2)
    F, f, broken = first_population(CMAES())
    assert F[broken > 0].min() > F[broken == 0].max()


def test_a_population_may_miss_an_equality_while_it_is_young():
    shares = []
    ga = GA(20, callback=lambda a: shares.append(a.pop.get("feas").mean()))
    problem = Logged(lambda x: {"F": bowl(x), "H": x.sum() - 6}, n_eq_constr=1)
    assert minimize(problem, ga, ("n_gen", 10), seed=1).feasible
    assert shares[1] > 0.5


def test_stochastic_ranking_is_repeatable():
    sres = build("sres.SRES", n_offsprings=20)
    runs = [minimize(Logged(limited, n_ieq_constr=1), sres, budget=80, seed=1) for _ in "ab"]
    assert_same_run(*runs)


def test_a_step_size_in_the_problems_units_keeps_its_meaning():
    problem, cmaes = Logged(xl=0, xu=1000, vtype=int), CMAES(np.full(3, 500), 3.0, normalize=False)
    minimize(problem, cmaes, budget=6, seed=1)
    assert np.abs(np.array(problem.calls) - 500).max() < 20


def test_a_memetic_stages_result_reaches_the_algorithm():
    best = []
    ga = GA(10, callback=lambda a: best.append(a.pop.get("F").min()))
    stage = Memetic(ga, refiner="l-bfgs-b", every=2, iterations=3)
    minimize(Logged(), Hybrid(stages=[stage]), seed=1)
    assert best[1] > 1e-3 > 1e-9 > best[2]


def test_epsilon_constraint_handling_follows_the_runs_progress():
    forgiven = []
    inner = DE(pop_size=10, callback=lambda a: forgiven.append(a.adapted_config["cv_eps"]))
    problem = Logged(limited, n_ieq_constr=1)
    result = minimize(problem, AdaptiveEpsilonConstraintHandling(inner), ("n_gen", 12), seed=1)
    assert result.feasible
    assert forgiven[1] > forgiven[3] > forgiven[-1] == 0


def test_the_integer_recipe():
    whole = {"prob": 1.0, "eta": 3.0, "vtype": float, "repair": RoundingRepair()}
    ga = GA(10, IntegerRandomSampling(), crossover=SBX(**whole), mutation=PM(**whole))
    _, problem = assert_as_in_pymoo(ga, xl=-20, xu=50, vtype=int)
    assert {x.dtype.kind for x in problem.calls} == {"i"}


def test_the_binary_recipe():
    worth = np.arange(12) - 5.5
    options = {"n_var": 12, "xl": 0, "xu": 1, "vtype": bool}
    assert_as_in_pymoo(BGA(pop_size=10), function=lambda x: worth[x].sum(), **options)


class FromZero(Repair):
    def _do(self, problem, X, **kwargs):
        return np.array([np.roll(x, -x.argmin()) for x in X])


def tour_length(x):
    return np.abs(np.diff(np.arange(8.0)[x] ** 2)).sum()


def tour_ga():
    operators = {"crossover": OrderCrossover(), "mutation": InversionMutation()}
    return GA(10, PermutationRandomSampling(), repair=FromZero(), **operators)


def test_the_permutation_recipe():
    assert_as_in_pymoo(tour_ga(), function=tour_length, n_var=8, xl=0, xu=7, vtype=int)


def test_a_guess_has_the_type_of_the_algorithms_own_members():
    kinds = []
    ga = BGA(pop_size=6, callback=lambda a: kinds.append(a.pop.get("X").dtype))
    minimize(Logged(n_var=6, xl=0, xu=1), ga, ("n_gen", 3), x0=np.ones(6), seed=1)
    assert set(kinds) == {np.dtype(bool)}


def test_integer_operators_on_a_problem_of_reals_name_what_to_declare():
    with pytest.raises(EvaluationError, match="vtype=int"):
        minimize(Logged(tour_length, n_var=8, xl=0, xu=7), tour_ga(), budget=30)


def test_the_mixed_recipe():
    variables = {
        "on": variable.Binary(),
        "kind": variable.Choice(options=["oak", "ash", "steel"]),
        "ribs": variable.Integer(bounds=(0, 20)),
        "wall": variable.Real(bounds=(0.1, 5.3)),
    }

    def cost(x):
        return x["on"] + len(x["kind"]) + abs(x["ribs"] - 7) + x["wall"]

    assert_as_in_pymoo(MixedVariableGA(pop_size=10), function=cost, vars=variables)
    with pytest.raises(InputError, match="names"):
        minimize(Logged(), MixedVariableGA(), budget=30)


def test_operators_read_a_problems_further_outputs():
    class SameOrder(ElementwiseDuplicateElimination):
        def is_equal(self, a, b):
            return (a.get("order") == b.get("order")).all()

    def misplaced(x):
        return {"F": float((x.argsort() != np.arange(6)).sum()), "order": x.argsort()}

    brkga = BRKGA(3, 8, 2, eliminate_duplicates=SameOrder())
    result, _ = assert_as_in_pymoo(brkga, function=misplaced, n_var=6)
    assert result.opt.get("order")[0].tolist() == result.X.argsort().tolist()


def test_a_start_population_as_an_array_and_with_its_values():
    X = np.random.default_rng(0).uniform(-3, 7, (14, 3))
    assert_as_in_pymoo(GA(pop_size=10, sampling=X))
    evaluated = Evaluator().eval(Logged(), Population.new(X=X))
    for algorithm in (GA(pop_size=10, sampling=evaluated), preset("ga", sampling=evaluated)):
        problem = Logged()
        result = minimize(problem, algorithm, budget=10, seed=1)
        assert not set(problem.distinct()) & set(map(tuple, X.tolist()))
        assert result.F[0] <= evaluated.get("F").min()
    with pytest.warns(hybridplug.RunWarning, match="own sampling or x0 is not used"):
        minimize(Logged(), Hybrid("lhs", GA(sampling=X)), budget=30)


def test_a_sampler_and_a_guess_join_the_algorithms_population():
    seen = []
    ga = GA(callback=lambda a: seen.append(a.pop.get("X")))
    minimize(Logged(n_var=1), Hybrid("lhs", ga, pop_size=10), ("n_gen", 1), seed=1)
    assert sorted(np.floor(seen[0][:, 0])) == list(range(-3, 7))
    minimize(Logged(n_var=1), Hybrid(None, ga, pop_size=10), budget=10, x0=[1.3], seed=1)
    assert len(seen[1]) == 10
    assert seen[1][0, 0] == pytest.approx(1.3)


def test_values_closer_than_the_unit_box_can_tell_stay_apart():
    X, spy = np.array([[0.0], [1.0], [2.0], [3.0]]), Spy()
    minimize(spy, GA(sampling=X), bounds=[(-1e20, 1e20)], budget=4)
    assert spy.X.tolist() == X.tolist()


def test_calls_that_an_operator_makes_are_counted():
    class Greedy(Mutation):
        def _do(self, problem, X, random_state=None, **kwargs):
            tried = np.clip(X + random_state.normal(size=X.shape), problem.xl, problem.xu)
            return np.where(problem.evaluate(tried) < problem.evaluate(X), tried, X)

    result, _ = assert_as_in_pymoo(GA(pop_size=10, mutation=Greedy()), generations=3)
    assert result.n_eval > 3 * 10


def test_the_options_that_an_algorithm_was_built_with_take_effect():
    class Sizes(Callback):
        def notify(self, algorithm):
            self.data[algorithm.n_gen] = algorithm.pop_size

    pso = PSO(10, seed=4, termination=("n_gen", 3), callback=Sizes(), save_history=True)
    result = minimize(Logged(), pso)
    assert (result.seed, len(result.history)) == (4, 3)
    assert result.algorithm.callback.data == {1: 10, 2: 10, 3: 10}
    staged = Hybrid(global_phase=PSO(10, termination=("n_gen", 3)), refiner="anms")
    assert 25 < minimize(Logged(), staged, budget=100, seed=1).phases[0].n_eval <= 30


@pytest.mark.parametrize("phase", [GA(), PSO(), "pymoo-ga", "pymoo-pso"])
def test_a_noisy_run_pays_once_for_each_member(phase):
    hybrid = Hybrid(
        stages=[{"use": "explore", "global_phase": phase, "pop_size": 10, "iterations": 4}]
    )
    result = minimize(bowl, hybrid, bounds=BOX, noisy=True, x0=[0, 0], budget=200, seed=1)
    assert [phase.n_eval for phase in result.phases[:2]] == [1, 39]
