import json

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog

from hybridplug import Hybrid, InputError, StopReason, minimize
from hybridplug._calls import record
from tests.helpers import BOX, Bowl, Spy, assert_same_run, bowl


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": None}, "bounds are missing"),
        ({"bounds": [(0, 1), (5, -5)]}, "variable 1 are reversed"),
        ({"bounds": [(0, np.inf)]}, "finite"),
        ({"bounds": [(0, None)]}, "finite"),
        ({"bounds": [(0, 1, 2)]}, r"\(low, high\) pairs"),
        ({"bounds": (0, 1)}, r"\(low, high\) pairs"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, "no whole number"),
        ({"integrality": [1, 0, 1]}, "each of the 2 variables"),
        ({"x0": [1, 2, 3]}, "3 values"),
        ({"x0": [1, 7]}, "variable 1 of point 0 is 7.0, outside"),
        ({"x0": [1, np.nan]}, "outside"),
        ({"x0": [1, 0.5], "integrality": True}, "not a whole number"),
        ({"known": [1, 2]}, "pairs"),
        ({"known": [([1, 2], 3, 4)]}, "2 values"),
        ({"budget": 0}, "budget"),
        ({"budget": 2.5}, "budget"),
        ({"budgett": 10}, "Did you mean 'budget'"),
        ({"time_limit": -1}, "time_limit"),
        ({"target": np.nan}, "target"),
        ({"seed": -1}, "seed"),
        ({"on_error": "ignore"}, "'raise' or 'skip'"),
        ({"workers": 0}, "workers"),
        ({"workers": "many"}, "workers"),
        ({"algorithm": "tsa-gapos"}, "Did you mean 'tsa-gapso'"),
        ({"algorithm": BOX}, "Bounds go by keyword"),
        ({"termination": ("n_evl", 5)}, "not understood"),
        ({"termination": ("n_gen", 0)}, "at least 1"),
        ({"constraints": bowl}, "NonlinearConstraint"),
        ({"constraints": {"type": "less", "fun": bowl}}, "'eq' or 'ineq'"),
        ({"constraints": LinearConstraint([[1, 1, 1]], 0, 1)}, "3 columns"),
        ({"observers": [object()]}, "hookimpl"),
    ],
)
def test_bad_input_is_named_before_any_call(options, cause):
    spy = Spy()
    with pytest.raises(InputError, match=cause):
        minimize(spy, **({"bounds": BOX} | options))
    assert not len(spy)


def test_a_problem_carries_its_own_bounds():
    with pytest.raises(InputError, match="carries its own"):
        minimize(Bowl(), bounds=BOX)


A, b, c = np.array([[1.0, 2.0], [3.0, 1.0]]), np.array([4.0, 6.0]), np.array([-1.0, -1.0])


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint(A, ub=b),
        NonlinearConstraint(lambda x: A @ x - b, -np.inf, 0),
        [{"type": "ineq", "fun": lambda x, i: b[i] - A[i] @ x, "args": (i,)} for i in (0, 1)],
    ],
)
def test_scipy_constraints_give_the_linear_programmes_optimum(constraints):
    result = minimize(
        np.dot,
        "pso-kmeans-anms",
        bounds=Bounds([0, 0], [5, 5]),
        args=(c,),
        constraints=constraints,
        seed=1,
    )
    assert (b >= A @ result.X).all()
    np.testing.assert_allclose(result.X, linprog(c, A, b).x, atol=1e-5)


def test_a_penalty_leads_parts_to_its_own_minimum():
    # x² + 4 (1 - x)² is least at 0.8, yet the result is the best feasible point.
    spy = Spy(lambda x: x[0] ** 2)
    hybrid = Hybrid(refiner="anms", penalty=4)
    result = minimize(spy, hybrid, bounds=[(-5, 5)], constraints=LinearConstraint([[1]], 1), x0=[3])
    assert spy.X[-1, 0] == pytest.approx(0.8, abs=1e-5)
    assert result.X[0] == spy.X[spy.X >= 1].min()


def test_every_form_of_known_points_gives_the_same_run():
    earlier = minimize(bowl, "ga", bounds=BOX, budget=30, seed=1)
    X, F = earlier.evaluations.X, earlier.evaluations.F
    runs = [
        minimize(bowl, "pso-classic", bounds=BOX, known=known, budget=40, seed=2)
        for known in (earlier, (X, F), zip(X.tolist(), F, strict=True))
    ]
    assert_same_run(runs[0], runs[1])
    assert_same_run(runs[0], runs[2])


def test_a_stored_pair_that_breaks_a_constraint_does_not_win():
    positive = {"type": "ineq", "fun": lambda x: x[0]}
    result = minimize(
        bowl, bounds=BOX, constraints=positive, known=[([-1, 0], -99.0)], budget=30, seed=1
    )
    assert result.F[0] >= 0


def test_a_stored_pair_that_meets_the_target_costs_nothing():
    result = minimize(bowl, bounds=BOX, known=[([1.3, 1.3], 0.0)], target=0.1)
    assert (result.n_eval, result.stop_reason, result.X.tolist()) == (
        0,
        StopReason.TARGET,
        [1.3, 1.3],
    )


def test_a_run_without_a_seed_can_be_repeated():
    first = minimize(bowl, bounds=BOX, budget=30)
    assert_same_run(first, minimize(bowl, bounds=BOX, budget=30, seed=first.seed))


def test_an_objective_that_changes_its_argument_harms_nothing():
    def careless(x):
        x -= 1.3
        return x @ x

    result = minimize(careless, bounds=BOX, budget=50, seed=1)
    assert result.F[0] == pytest.approx(bowl(result.X))


def test_points_need_not_be_kept(monkeypatch):
    monkeypatch.setattr(record, "WINDOW", 100)
    sizes = []

    def measure(algorithm):
        sizes.append(len(algorithm._run.ledger.record.row_of))

    lean = minimize(
        Bowl(10), "pso-classic", budget=3000, seed=1, keep_points=False, callback=measure
    )
    assert lean.evaluations is None
    assert max(sizes) < 300
    assert lean.F == minimize(Bowl(10), "pso-classic", budget=3000, seed=1).F


def test_the_summary_is_strict_json():
    summary = minimize(lambda x: np.nan, bounds=BOX, budget=5).to_dict()
    assert json.loads(json.dumps(summary, allow_nan=False))["stop_reason"] == "no_valid_value"
