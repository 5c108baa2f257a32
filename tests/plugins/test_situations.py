"""Situations that trip optimisers up, for every registered preset."""

import pickle
import threading
import time

import numpy as np
import pytest
from pymoo.core.evaluator import Evaluator
from pymoo.optimize import minimize as pymoo_minimize
from pymoo.problems.static import StaticProblem
from scipy.optimize import LinearConstraint, NonlinearConstraint

import hybridplug
from hybridplug import Hybrid, InputError, StopReason, minimize
from tests.helpers import BOX, Bowl, Spy, assert_same_run, bowl, ripples

every_refiner = pytest.mark.parametrize("refiner", hybridplug.names("refiner"))


@pytest.mark.parametrize("budget", [1, 5, 47])
def test_a_budget_below_or_across_the_population_is_kept(preset, budget):
    spy = Spy(ripples)
    result = minimize(spy, preset, bounds=BOX, budget=budget, seed=1)
    assert len(spy) == result.n_eval == budget == sum(phase.n_eval for phase in result.phases)
    assert result.stop_reason is StopReason.BUDGET


@every_refiner
def test_three_calls_left_for_ten_variables(refiner):
    spy = Spy()
    result = minimize(spy, Hybrid(refiner=refiner), bounds=[(-5, 5)] * 10, budget=4, seed=1)
    assert len(spy) == result.n_eval == 4


@every_refiner
def test_the_refiner_takes_over_at_the_best_point(refiner):
    spy = Spy()
    hybrid = Hybrid("uniform", "classic-pso", "share", refiner, pop_size=10)
    result = minimize(spy, hybrid, bounds=BOX, budget=200, seed=2)
    first, last = result.phases[0], result.phases[-1]
    assert last.n_eval > 0
    assert last.best < first.best == min(spy.values[: first.n_eval])
    assert not spy.has_repeats()


@every_refiner
@pytest.mark.parametrize("corner", [(0, 0), (5, 5), (0, 5)])
def test_a_refiner_leaves_a_corner(refiner, corner):
    result = minimize(
        lambda x: np.sum((x - 2) ** 2),
        Hybrid(refiner=refiner),
        bounds=[(0, 5)] * 2,
        x0=corner,
        seed=1,
        budget=600,
    )
    np.testing.assert_allclose(result.X, 2, atol=1e-4)


def test_an_optimum_outside_the_box_gives_the_edge(preset):
    lower, upper = np.array([0.1, -0.7]), np.array([0.3, 1e-3])

    def guarded(x):
        assert ((x >= lower) & (x <= upper)).all()
        return (x[0] - 1) ** 2 + (x[1] + 2) ** 2

    result = minimize(guarded, preset, bounds=np.c_[lower, upper], budget=1500, seed=1)
    np.testing.assert_allclose(result.X, [0.3, -0.7], atol=0.01 if preset == "ga" else 1e-6)


def test_equal_bounds_stay_fixed(preset):
    spy = Spy()
    minimize(spy, preset, bounds=[(-5, 5), (0.1, 0.1)], budget=100, seed=1)
    assert (spy.X[:, 1] == 0.1).all()

    spy = Spy()
    result = minimize(spy, preset, bounds=[(2, 2), (0.1, 0.1)], budget=100, seed=1)
    assert spy.X.tolist() == [result.X.tolist()] == [[2, 0.1]]
    assert result.stop_reason is StopReason.EXHAUSTED


@pytest.mark.parametrize("seed", [1, 2])
def test_nan_and_inf_never_win(preset, seed):
    spy = Spy(
        lambda x: np.nan if x[0] < 0 else np.inf if x[1] > 4 else -np.inf if x[1] < -4 else bowl(x)
    )
    result = minimize(spy, preset, bounds=BOX, budget=400, seed=seed)
    assert result.F[0] == min(v for v in spy.values if np.isfinite(v)) < 0.5


@pytest.mark.parametrize("budget", [60, None])
def test_nan_everywhere_is_said(preset, budget):
    result = minimize(lambda x: np.nan, preset, bounds=BOX, budget=budget, seed=1)
    assert (result.stop_reason, result.success, result.X) == (
        StopReason.NO_VALID_VALUE,
        False,
        None,
    )
    assert "no valid value" in result.message.lower()


@pytest.mark.parametrize(
    ("value", "cause"), [("1.5", "string"), ([1.0, 2.0], "one objective"), (1j, "complex")]
)
def test_a_wrong_kind_of_value_stops_at_once(preset, value, cause):
    spy = Spy(lambda x: value)
    with pytest.raises(InputError, match=cause):
        minimize(spy, preset, bounds=BOX, on_error="skip")
    assert len(spy) == 1


@pytest.mark.parametrize("x0", [[1.3, 1.3], [[0.1, 0.7], [1.3, 1.3], [-5, 5]]])
def test_guesses_are_evaluated_first_and_exactly(preset, x0):
    spy = Spy()
    result = minimize(spy, preset, bounds=BOX, x0=x0, budget=60, seed=1)
    guesses = np.atleast_2d(x0)
    np.testing.assert_array_equal(spy.X[: len(guesses)], guesses)
    assert result.F[0] == 0


def test_stored_pairs_are_used_and_not_paid_again(preset):
    X = np.random.default_rng(0).uniform(-5, 5, (50, 2))
    X[17] = 1.3 + 1e-7
    spy = Spy()
    result = minimize(spy, preset, bounds=BOX, known=[(x, bowl(x)) for x in X], budget=80, seed=1)
    assert result.n_eval == len(spy) == len(result.evaluations)
    assert result.F[0] <= bowl(X[17])
    assert np.abs(spy.X[:, None] - X).max(axis=2).min() > 1e-14


def test_the_first_limit_met_ends_the_run(preset):
    def run(function, **limits):
        limits = {"budget": 3000, "target": -1, "time_limit": 600} | limits
        return minimize(function, preset, bounds=BOX, seed=1, **limits)

    spy = Spy()
    assert run(spy, target=0.5).stop_reason is StopReason.TARGET
    assert spy.values[-1] <= 0.5 < min(spy.values[:-1], default=1)
    assert run(bowl, budget=10).stop_reason is StopReason.BUDGET
    timed = run(lambda x: time.sleep(0.05) or bowl(x), time_limit=0.12)
    assert timed.stop_reason is StopReason.TIME
    assert timed.n_eval <= 3


def test_constraints_that_cannot_both_hold(preset):
    spy = Spy()
    apart = [
        {"type": "ineq", "fun": lambda x: x[0] - 2},
        {"type": "ineq", "fun": lambda x: 1 - x[0]},
    ]
    result = minimize(spy, preset, bounds=BOX, constraints=apart, budget=300, seed=1)
    violation = np.maximum(2 - spy.X[:, 0], 0) + np.maximum(spy.X[:, 0] - 1, 0)
    assert result.CV[0] == violation.min() == pytest.approx(1)
    assert result.X.shape == (2,)
    assert (result.stop_reason, result.feasible, result.success) == (
        StopReason.INFEASIBLE,
        False,
        False,
    )


def test_an_equality_constraint(preset):
    line = LinearConstraint([[1, 1]], 1, 1)
    result = minimize(lambda x: x @ x, preset, bounds=BOX, constraints=line, budget=2000, seed=1)
    assert abs(result.X.sum() - 1) <= 1e-4
    np.testing.assert_allclose(result.X, 0.5, atol=0.05)


@every_refiner
@pytest.mark.parametrize("lower", [2, 0], ids=["circle", "disc"])
def test_a_refiner_ends_on_a_curved_constraint(refiner, lower):
    ring = NonlinearConstraint(lambda x: np.sum((x - 2) ** 2), lower, 2)
    result = minimize(
        lambda x: x @ x,
        Hybrid(refiner=refiner),
        bounds=BOX,
        constraints=ring,
        x0=[0, 3],
        seed=1,
        budget=150 if refiner == "cobyqa" else 3000,  # its steps are slow to compute
    )
    assert result.feasible
    # Searches along the axes only zigzag towards the minimum of a slanted, narrow valley.
    assert result.F[0] == pytest.approx(2, abs=1 if refiner == "brent-step" else 5e-3)


def test_integers_arrive_whole(preset):
    spy = Spy()
    result = minimize(
        spy, preset, bounds=[(-5.5, 5.5)] * 4, integrality=[1, 0, 1, 0], budget=400, seed=1
    )
    whole = spy.X[:, [0, 2]]
    assert (whole == np.round(whole)).all()
    assert np.abs(whole).max() <= 5
    assert (spy.X[:, 1] != np.round(spy.X[:, 1])).any()
    assert result.F[0] < 2


def test_a_small_grid_costs_no_more_than_its_size(preset):
    spy = Spy()
    result = minimize(spy, preset, bounds=[(0, 3)] * 2, integrality=True, budget=200, seed=1)
    assert len(spy) == result.n_eval <= 16
    assert result.X.tolist() == [1, 1]


def test_a_run_inside_another_runs_objective(preset):
    def inner():
        return minimize(ripples, preset, bounds=[(-3, 3)] * 3, budget=40, seed=7)

    alone = inner()
    calls = []

    def outer(x):
        calls.append(x)
        if len(calls) % 25 == 0:
            assert_same_run(inner(), alone)
        return ripples(x)

    options = {"bounds": BOX, "budget": 100, "seed": 1}
    assert_same_run(minimize(outer, preset, **options), minimize(ripples, preset, **options))


def test_a_heavy_problem_is_never_copied(preset):
    problem = Bowl()
    problem.lock, problem.table = threading.Lock(), np.zeros(2_500_000)
    result = pymoo_minimize(
        problem, hybridplug.preset(preset), ("n_gen", 6), seed=1, save_history=True
    )
    assert result.history
    assert all(past.problem is problem for past in result.history)
    del problem.lock, problem.table
    assert len(pickle.dumps(result.history)) < 500_000


@pytest.mark.parametrize("termination", [("n_eval", 150), ("n_gen", 7)])
def test_ask_and_tell_match_minimize(preset, termination):
    algorithm = hybridplug.preset(preset).setup(Bowl(), termination=termination, seed=3)
    while algorithm.has_next():
        asked = algorithm.ask()
        values = ((asked.get("X") - 1.3) ** 2).sum(axis=1)
        Evaluator().eval(StaticProblem(algorithm.problem, F=values), asked)
        algorithm.tell(infills=asked)
    assert algorithm.problem.rows == 0
    assert_same_run(algorithm.result(), minimize(Bowl(), preset, termination, seed=3))
