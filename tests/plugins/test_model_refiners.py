from functools import partial

import numpy as np
import pytest
import scipy.optimize
from pymoo.core.problem import Problem
from pymoo.problems import get_problem
from scipy.optimize import LinearConstraint, NonlinearConstraint

from hybridplug import Choice, Hybrid, least_squares, minimize
from hybridplug_plugins.auto.constrained import ConstrainedSearch
from hybridplug_plugins.auto.fitting import FitSearch
from hybridplug_plugins.refiners import ConstrainedModels, GaussNewton
from hybridplug_plugins.refiners._trust.solvers import least_distance
from tests.benchmarks import asynchronous
from tests.benchmarks.real.measure import Case
from tests.benchmarks.real.measure import Problem as Benchmark

MODELS, NEWTON = Hybrid(refiner="constrained-models"), Hybrid(refiner="gauss-newton")
DESIGN, FIT = Hybrid(stages=[ConstrainedSearch()]), Hybrid(stages=[FitSearch()])
TIMES = np.linspace(0, 4, 30)


def printed(values):
    return np.array([float(f"{value:.5g}") for value in np.ravel(values)])


def decay(p, times=TIMES):
    return p[0] * np.exp(-p[1] * times) + p[2]


DATA = decay([2.5, 1.3, 0.5]) + 0.05 * np.random.default_rng(0).normal(size=len(TIMES))
DECAY = {"bounds": [(0, 10), (0, 5), (-2, 2)], "x0": [1.0, 3.0, 0.0], "seed": 1}
BEST_FIT = scipy.optimize.least_squares(lambda p: decay(p) - DATA, [2, 1, 0], xtol=1e-14)


@pytest.mark.parametrize("name", ["g4", "g5", "g7", "g10"])
def test_published_optima_are_reached_in_ten_calls_a_variable(name):
    problem = get_problem(name)
    least = float(problem.pareto_front().min())
    target = least + 1e-3 * abs(least)
    result = minimize(problem, MODELS, budget=10 * problem.n_var, target=target, seed=1)
    assert result.feasible
    assert result.F[0] <= target


def test_a_cantilever_with_five_digits_and_ranges_a_hundred_times_too_wide():
    loads = np.array([61, 37, 19, 7, 1])
    bending = NonlinearConstraint(lambda x: printed(250 * loads @ x**-3.0), -np.inf, 250)
    result = minimize(
        lambda x: printed(x.sum())[0],
        MODELS,
        bounds=[(0.01, 100)] * 5,
        x0=[80, 20, 50, 30, 60],
        constraints=bending,
        budget=100,
    )
    assert result.feasible
    assert result.F[0] == pytest.approx((loads**0.25).sum() ** (4 / 3), rel=3e-4)


def test_redundant_equalities():
    twice = NonlinearConstraint(lambda x: [x @ x - 4, x[0] - x[1], x @ x - 4 + x[0] - x[1]], 0, 0)
    result = minimize(
        lambda x: x @ [1, 2, 3, 4],
        DESIGN,
        bounds=[(-5, 5)] * 4,
        constraints=twice,
        budget=80,
        seed=1,
    )
    assert result.feasible
    assert result.F[0] == pytest.approx(-2 * 29.5**0.5, rel=1e-3)


@pytest.mark.parametrize("failure", [np.nan, 1e30])
def test_it_slides_along_a_failing_region_to_the_constraint(failure):
    result = minimize(
        lambda x: failure if x[0] < -1 else ((x - 1) ** 2).sum(),
        MODELS,
        bounds=[(-5, 5)] * 3,
        x0=[0, 0, 0],
        constraints=LinearConstraint([[3, 1, 0]], ub=-6),
        budget=80,
    )
    assert result.feasible
    assert result.F[0] == pytest.approx(20, rel=2e-3)


def test_integers_move_with_the_reals():
    def cost(x):
        shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
        walls = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
        return walls + shell**2 * (3.1661 * length + 19.84 * radius)

    def margins(x):
        volume = np.pi * x[2] ** 2 * (x[3] + 4 / 3 * x[2])
        return [x[0] / 16 - 0.0193 * x[2], x[1] / 16 - 0.00954 * x[2], volume - 1_296_000]

    result = minimize(
        cost,
        DESIGN,
        bounds=[(1, 99)] * 2 + [(10, 200)] * 2,
        integrality=[1, 1, 0, 0],
        constraints=NonlinearConstraint(margins, 0, np.inf),
        budget=100,
        target=6060,
        seed=1,
    )
    assert result.F[0] == pytest.approx(6059.714, rel=1e-4)


def test_restarts_try_the_other_choices():
    density = {"steel": 7.8, "brass": 8.5, "titanium": 4.5, "lead": 11.3}
    result = minimize(
        lambda p: {"mass": density[p["alloy"]] * p["wall"], "sag": p["wall"] ** -3},
        DESIGN,
        bounds={"alloy": Choice(list(density)), "wall": (0.5, 4.0)},
        x0={"alloy": "steel", "wall": 3.0},
        objective="mass",
        constraints={"sag": (None, 0.125)},
        budget=100,
        target=9.001,
        seed=1,
    )
    assert {"alloy": "titanium", "wall": pytest.approx(2, rel=1e-3)} == result.X


@pytest.mark.parametrize("noisy", [False, True])
def test_noise_in_every_output(noisy):
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: {"f": x.sum() + 0.01 * rng.normal(), "g": x @ x + 0.01 * rng.normal()},
        MODELS,
        bounds=[(-2, 2)] * 3,
        x0=[1, 0.5, 1],
        objective="f",
        constraints={"g": (None, 1)},
        noisy=noisy,
        budget=100,
        seed=1,
    )
    np.testing.assert_allclose(result.X, -(3**-0.5), atol=0.15)


def test_weights_that_must_sum_to_one():
    risks = np.array([1.0, 2, 4, 8])
    result = minimize(
        lambda x: risks @ x**2,
        MODELS,
        bounds=[(0, 1)] * 4,
        x0=[0.1, 0.1, 0.1, 0.7],
        constraints=LinearConstraint(np.ones((1, 4)), 1, 1, keep_feasible=True),
        budget=60,
    )
    assert result.F[0] == pytest.approx(1 / (1 / risks).sum(), rel=1e-4)


def test_an_impossible_constraint_ends_with_that_reason():
    never = NonlinearConstraint(lambda x: 1 + x @ x, -np.inf, 0)
    result = minimize(sum, MODELS, bounds=[(-1, 2)] * 2, constraints=never, seed=1)
    assert "converged" not in result.phases[-1].reason
    np.testing.assert_allclose(result.X, 0, atol=1e-2)


def test_restarts_find_the_other_part_of_the_feasible_set_and_then_end():
    problem = get_problem("g24")
    alone = minimize(problem, MODELS, x0=[0.6, 3.0])
    result = minimize(problem, DESIGN, x0=[0.6, 3.0], budget=5000, seed=1)
    assert alone.F[0] > -4.5
    assert result.F[0] == pytest.approx(-5.50801327, rel=1e-7)
    assert result.n_eval < 300


@pytest.mark.parametrize(("output", "within"), [(np.array, 1e-5), (printed, 1e-3)])
def test_a_fit_agrees_with_scipy_in_ten_calls_a_variable(output, within):
    result = least_squares(lambda p: output(decay(p)) - DATA, NEWTON, budget=30, **DECAY)
    np.testing.assert_allclose(result.X, BEST_FIT.x, rtol=within)


def test_a_linear_fit_with_bounds_takes_few_steps_in_25_variables():
    rng = np.random.default_rng(1)
    A, b = rng.normal(size=(60, 25)), 6 * rng.normal(size=60)
    exact = scipy.optimize.lsq_linear(A, b, bounds=(-1, 1), method="bvls")
    result = least_squares(lambda x: A @ x - b, NEWTON, bounds=[(-1, 1)] * 25, budget=45, seed=1)
    assert result.F[0] == pytest.approx(2 * exact.cost, rel=1e-6)


def test_a_hundred_thousand_residuals():
    times = np.linspace(0, 4, 100_000)
    data = decay([2.5, 1.3, 0.5], times)
    result = least_squares(lambda p: decay(p, times) - data, NEWTON, budget=40, **DECAY)
    np.testing.assert_allclose(result.X, [2.5, 1.3, 0.5], rtol=1e-6)


def test_a_fit_under_a_constraint_with_failing_calls():
    def residuals(p):
        if int(1e6 * p.sum()) % 5 == 1:
            raise RuntimeError("no licence")
        return decay(p) - DATA

    limit = NonlinearConstraint(lambda p: p[0] * p[1], -np.inf, 2)
    exact = scipy.optimize.minimize(
        lambda p: ((decay(p) - DATA) ** 2).sum(), [2, 1, 0], constraints=limit, tol=1e-12
    )
    result = least_squares(
        residuals, NEWTON, constraints=limit, on_error="skip", budget=60, **DECAY
    )
    assert result.n_failed
    assert result.F[0] == pytest.approx(exact.fun, rel=1e-4)


def test_a_fit_goes_on_from_a_stored_point_without_residuals():
    stored = ([[2.0, 1.0, 0.5]], [((decay([2.0, 1.0, 0.5]) - DATA) ** 2).sum()])
    result = least_squares(
        lambda p: decay(p) - DATA, NEWTON, bounds=DECAY["bounds"], known=stored, budget=30
    )
    np.testing.assert_allclose(result.X, BEST_FIT.x, rtol=1e-4)


def test_restarts_find_a_frequency_that_one_descent_misses():
    def residuals(p):
        return p[0] * np.sin(p[1] * TIMES) - 2 * np.sin(7 * TIMES)

    start = {"bounds": [(0.5, 3), (0.5, 9)], "x0": [1, 1.5], "seed": 1}
    assert least_squares(residuals, NEWTON, **start).F[0] > 10
    result = least_squares(residuals, FIT, budget=1000, **start)
    np.testing.assert_allclose(result.X, [2, 7], rtol=1e-8)
    assert "exact" in result.phases[-1].reason


def test_without_residuals_gauss_newton_says_so():
    result = minimize(scipy.optimize.rosen, NEWTON, bounds=[(-2, 2)] * 2, x0=[0, 0])
    np.testing.assert_allclose(result.X, 1, atol=1e-4)
    assert "no residuals" in result.phases[-1].reason


def test_rounding_does_not_strand_a_descent_in_a_valley():
    for scale in 1 + 1e-13 * np.random.default_rng(0).normal(size=8):
        result = minimize(
            lambda x, scale=scale: scale * scipy.optimize.rosen(x),
            NEWTON,
            bounds=[(-2, 2)] * 2,
            x0=[0, 0],
        )
        np.testing.assert_allclose(result.X, 1, atol=1e-4)


def test_too_many_variables_go_to_a_solver_without_models():
    result = minimize(lambda x: x @ x + 1, MODELS, bounds=[(-1, 2)] * 121, budget=2000, seed=1)
    assert result.F[0] < 1 + 1e-8
    assert "quasi-newton" in result.phases[-1].reason


@pytest.mark.parametrize("part", [ConstrainedModels, GaussNewton, ConstrainedSearch, FitSearch])
def test_a_batch_size_fills_every_batch(part):
    sizes = []

    class Decay(Problem):
        def _evaluate(self, P, out, *args, **kwargs):
            sizes.append(len(P))
            out["residuals"] = np.array([decay(p) - DATA for p in P])

    problem = Decay(n_var=3, xl=[0, 0, -2], xu=[10, 5, 2])
    hybrid = Hybrid(stages=[part(batch_size=8)])
    result = least_squares(problem, hybrid, x0=DECAY["x0"], budget=161, seed=1)
    assert sum(-(-size // 8) for size in sizes[1:]) <= (sum(sizes) + 16) / 8
    assert result.F[0] == pytest.approx(2 * BEST_FIT.cost, rel=1e-2)


def test_free_workers_shorten_a_fit():
    case = Case(lambda p: decay(p) - DATA, *np.array(DECAY["bounds"], dtype=float).T)
    problem = Benchmark("decay", "tune", 2 * BEST_FIT.cost, lambda: case)

    def duration(solver, hybrid):
        solve, goal = partial(solver, algorithm=hybrid), 1.001 * problem.best
        runs = [
            asynchronous.run(solve, "fitting", problem, 8, seed, lambda _, value: value < goal)
            for seed in range(3)
        ]
        assert all(run["trace"][-1][1] < goal for run in runs)
        return sum(run["time"] for run in runs)

    waiting = duration(asynchronous.batches, Hybrid(stages=[FitSearch(batch_size=8)]))
    assert duration(asynchronous.asynchronous, FIT) < 0.7 * waiting


@pytest.mark.parametrize("size", [0.0, 1e-150, 1e150])
def test_long_residuals_of_any_size(size):
    wave = np.sin(np.arange(300.0))
    result = least_squares(lambda p: size * (p[0] - 0.3) * wave, FIT, bounds=[(0, 1)], budget=15)
    assert result.F[0] <= 1e-10 * size**2


def test_numbers_that_overflow_in_a_subproblem_do_not_reach_scipy():
    assert least_distance(np.eye(2), np.array([np.nan, -1.0])) is None


def test_a_limit_whose_squares_would_overflow_does_not_end_the_run():
    def design(x):
        return {"f": np.sum(np.cumsum(x - 1) ** 2), "c": 1e160 * np.tanh(9 * (x @ x - 1))}

    limited = {"bounds": [(-5, 4)] * 2, "objective": "f", "constraints": {"c": (None, 0)}}
    result = minimize(design, "constrained-models", budget=25, seed=2, **limited)
    assert 0 < result.CV[0] < 1e160
