"""The `auto` preset as a whole. The guarantees of every preset are swept elsewhere."""

import numpy as np
import pytest
from pymoo.core.problem import Problem
from pymoo.problems import get_problem
from scipy.optimize import rosen

import hybridplug
from hybridplug import Hybrid, InputError, StopReason, minimize
from hybridplug_plugins.auto import LocalFirst, Portfolio, Strategy
from tests.benchmarks import asynchronous as clock
from tests.benchmarks.peers.measure import Finished
from tests.benchmarks.real.measure import Case

CENTRE = np.array([1.2, -2.3, 0.7])
BOX = [(-5, 5)] * 3
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]


def valley(x):
    return float(np.sum((((x - CENTRE) @ TURN) * [1, 5, 30]) ** 2))


def rastrigin(x):
    return float(np.sum((x - CENTRE) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - CENTRE))))


def turned_ripples(x):
    z = (x - CENTRE) @ TURN
    return float(np.sum(z**2 + 2 - 2 * np.cos(5 * z)))


def run(function, budget, algorithm="auto", **options):
    return minimize(function, algorithm, budget=budget, **({"bounds": BOX, "seed": 1} | options))


def reasons(result):
    return {phase.name: phase.reason for phase in result.phases}


@pytest.mark.parametrize(
    ("function", "budget"), [(valley, 80), (rosen, 300), (rastrigin, 400), (turned_ripples, 3000)]
)
def test_each_kind_of_landscape_is_solved(function, budget):
    assert run(function, budget, target=1e-8).stop_reason is StopReason.TARGET


def test_separability_is_told_from_one_weak_coupling():
    def coupled(x):
        return float(np.sum(np.sin(x)) + 1e-4 * x[2] * x[5])

    for seed in range(5):
        options = {"bounds": [(-5, 5)] * 7, "seed": seed}
        assert "brent-step" in reasons(run(lambda x: np.sum(np.sin(x)), 40, **options))
        assert "brent-step" not in reasons(run(coupled, 30, **options))


@pytest.fixture(scope="module")
def long():
    return run(turned_ripples, 900)


@pytest.mark.parametrize("factor", [2.0**-600, 2.0**600])
def test_the_scale_of_the_objective_changes_no_point(factor, long):
    scaled = run(lambda x: factor * turned_ripples(x), 700)
    np.testing.assert_array_equal(long.evaluations.X[:700], scaled.evaluations.X)


@pytest.mark.parametrize("offset", [-1e6, 1e6])
def test_an_offset_costs_only_the_digits_that_it_hides(offset):
    assert (
        run(lambda x: offset + rosen(x), 500, target=offset + 1e-6).stop_reason is StopReason.TARGET
    )


def test_a_larger_budget_begins_with_the_same_points(long):
    short = run(turned_ripples, 400)
    np.testing.assert_array_equal(short.evaluations.X, long.evaluations.X[:400])


@pytest.mark.parametrize(
    "distort",
    [
        lambda f, x, rng: float(f"{f:.4g}"),
        lambda f, x, rng: round(f, 4),
        lambda f, x, rng: f * (1 + 0.01 * rng.normal()),
        lambda f, x, rng: 2.0 ** np.ceil(np.log2(f + 1e-30)),
        lambda f, x, rng: np.nan if x[0] < 1 else f,
        lambda f, x, rng: 1e300 if x[0] < 1 else f,
    ],
    ids=["digits", "decimals", "noise", "plateaus", "nan", "huge"],
)
def test_simulator_output(distort):
    rng = np.random.default_rng(0)
    result = run(lambda x: distort(valley(x), x, rng), 1500, target=1e-5)
    assert valley(result.X) < 1e-4


@pytest.mark.parametrize("name", ["g1", "g4", "g6", "g7", "g9", "g11", "g24"])
def test_constrained_benchmarks(name):
    problem = get_problem(name)
    least = float(problem.pareto_front().min())
    target = least + 1e-3 * abs(least)
    result = minimize(problem, "auto", budget=2000 * problem.n_var, target=target, seed=1)
    assert result.feasible
    assert result.F[0] <= target


def test_integers_beside_reals():
    result = run(valley, 600, integrality=[True, True, False])
    grid = np.array([(a, b) for a in range(-5, 6) for b in range(-5, 6)])
    # For fixed integers the best real value is a one-dimensional least-squares fit.
    rows = (TURN * [1, 5, 30]).T
    rests = (grid - CENTRE[:2]) @ rows[:, :2].T
    least = ((rests**2).sum(axis=1) - (rests @ rows[:, 2]) ** 2 / (rows[:, 2] @ rows[:, 2])).min()
    assert result.F[0] == pytest.approx(least)


def test_a_grid_is_exhausted_without_repeats():
    result = run(lambda x: np.sin(x[0] * x[1]), 1000, bounds=[(0, 11)] * 2, integrality=[True] * 2)
    assert (result.n_eval, result.stop_reason) == (144, StopReason.EXHAUSTED)


def test_one_variable():
    result = run(lambda x: np.sin(x[0]) + np.sin(10 * x[0] / 3), 60, bounds=[(2.7, 7.5)])
    assert result.X[0] == pytest.approx(5.145735, abs=1e-5)


@pytest.mark.filterwarnings("ignore:None of the first")
@pytest.mark.parametrize("function", [valley, lambda x: 1.0, lambda x: np.nan])
def test_it_ends_without_a_budget(function):
    result = run(function, None)
    assert 900 < result.n_eval < 2000
    assert "set a budget" in reasons(result)["portfolio"]


def test_gains_of_rounding_do_not_prolong_a_run_without_a_budget():
    assert max(run(valley, None, seed=seed).n_eval for seed in range(3)) < 1100


class Batches(Problem):
    def __init__(self):
        super().__init__(n_var=3, xl=-5, xu=5)
        self.sizes = []

    def _evaluate(self, X, out, *args, **kwargs):
        self.sizes.append(len(X))
        out["F"] = np.array([turned_ripples(x) for x in X])


def test_a_batch_size_keeps_workers_busy():
    problem = Batches()
    minimize(problem, hybridplug.preset("auto", batch_size=8), budget=1500, seed=1)
    assert 1500 / (8 * np.ceil(np.array(problem.sizes) / 8).sum()) > 0.7


def test_a_bad_batch_size_is_refused():
    with pytest.raises(InputError, match="batch_size"):
        hybridplug.preset("auto", batch_size=0)


class Blind(Strategy):
    def turns(self, search, batch_size):
        while True:
            search.evaluate(0.9 + 0.1 * search.rng.random(search.dim))
            yield 0.1


class Marching(Strategy):
    def turns(self, search, batch_size):
        for place in np.linspace(0.9, 0, 300):
            search.evaluate(np.full(search.dim, place))
            yield 0.1


@pytest.mark.parametrize(("adaptive", "least", "most"), [(True, 0.65, 1), (False, 0.3, 0.5)])
def test_the_strategy_that_pays_gets_the_evaluations(adaptive, least, most):
    hybrid = Hybrid(stages=[Portfolio([Blind(), Marching()], adaptive=adaptive)])
    result = run(lambda x: x[0], 280, hybrid, bounds=[(0, 1)])
    marching = next(phase for phase in result.phases if phase.name == "Marching")
    assert least < marching.n_eval / 280 < most


@pytest.mark.parametrize(
    ("function", "calls"),
    [(lambda x: x @ [1, -2, 3], 3 + 3), (lambda x: np.sum((x - CENTRE) ** 2) - 30, 3 + 4)],
    ids=["slope", "bowl"],
)
@pytest.mark.parametrize("batch_size", [1, 5])
def test_a_slope_and_a_bowl_take_one_look_along_the_axes(function, calls, batch_size):
    result = run(function, calls + 1, hybridplug.preset("auto", batch_size=batch_size))
    assert result.F[0] == pytest.approx(-30, abs=1e-9)


def test_rounded_values_get_no_finite_differences():
    result = run(lambda x: float(f"{valley(x):.5g}"), 120)
    assert "quasi-newton" not in reasons(result)
    assert result.F[0] < 1e-4


def test_a_noisy_run_takes_no_tiny_steps_and_ends_far_below_the_noise():
    rng = np.random.default_rng(0)
    result = run(lambda x: np.sum((x - CENTRE) ** 2) + rng.normal(), 150, noisy=True)
    assert np.abs(np.diff(result.evaluations.X[:50], axis=0)).max(axis=1).min() > 1e-4
    assert np.sum((result.X - CENTRE) ** 2) < 0.4


def test_each_kind_of_problem_gets_its_own_opening():
    fit = hybridplug.least_squares(lambda x: np.exp(x / 3) - 2, bounds=BOX, budget=25, seed=1)
    design = run(valley, 25, constraints={"type": "ineq", "fun": lambda x: -x[0]})
    assert "gauss-newton" in reasons(fit)
    assert "constrained-models" in reasons(design)


def test_stored_points_spare_the_look_along_the_axes():
    known = [(x, valley(x)) for x in np.random.default_rng(2).uniform(-5, 5, (40, 3))]
    assert run(valley, 4, known=known).F[0] < 1e-3


def test_the_first_releases_stages_still_make_a_hybrid():
    hybrid = Hybrid(stages=[LocalFirst(share=1), Portfolio()])
    assert run(rastrigin, 400, hybrid, target=1e-8).stop_reason is StopReason.TARGET


@pytest.mark.parametrize("kind", ["bounds", "constrained", "fitting"])
def test_asynchronous_workers_never_wait(kind):
    call = {
        "bounds": valley,
        "constrained": lambda x: (valley(x), x[:1], np.empty(0)),
        "fitting": lambda x: np.sin(x - CENTRE),
    }[kind]
    case = Case(call, np.full(3, -5.0), np.full(3, 5.0), n_ieq=int(kind == "constrained"))
    workers = clock.Workers(case, 8, np.random.default_rng(1), lambda now, value: now > 14)
    with pytest.raises(Finished):
        clock.asynchronous(workers, kind == "fitting", np.ones(3), seed=1)
    assert workers.summary()["worked"] > 0.95 * workers.now


def test_many_variables_with_an_ample_budget_begin_with_gradients():
    def phases(budget):
        def valley(x):
            return float(np.sum(np.cumsum(x - 1.3) ** 2))

        result = minimize(valley, None, ("n_gen", 3), bounds=[(-5, 5)] * 17, budget=budget, seed=1)
        return {phase.name for phase in result.phases}

    assert "quadratic-models" in phases(850) - phases(8_500)
