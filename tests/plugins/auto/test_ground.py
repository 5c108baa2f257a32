"""`auto` on the ground that needs more than one smooth descent, or more than a few variables."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize

import hybridplug
from hybridplug import Hybrid, minimize
from hybridplug_plugins.auto import Opening
from hybridplug_plugins.models import CoordinateMoves, ModelSearch
from hybridplug_plugins.refiners._trust.solvers import quadratic_in_ball

MIX, CENTRE = np.eye(4) + 0.4, np.array([1.5, 1.4, 0.3, 0.6])
WIDE = [(0, 2)] * 4


def bowl(x):
    return float(f"{1 + (x - CENTRE) @ MIX @ (x - CENTRE):.6e}")


KINDS = {
    "bounds": (minimize, bowl, {}),
    "fit": (hybridplug.least_squares, lambda x: np.append(MIX @ np.expm1((x - CENTRE) / 2), 1), {}),
    "limits": (
        minimize,
        lambda x: {"f": bowl(x), "g": round(x[2] + x[3] ** 2, 6)},
        {"objective": "f", "constraints": {"g": (None, 0.7)}},
    ),
}


def calls(result, name):
    return sum(phase.n_eval for phase in result.phases if phase.name == name)


@pytest.mark.parametrize("kind", KINDS)
def test_known_points_do_not_hold_the_search_at_bounds_that_have_been_widened(kind):
    solve, function, goal = KINDS[kind]
    before = solve(function, bounds=[(0, 1)] * 4, budget=50, seed=1, **goal)
    after = solve(function, bounds=WIDE, budget=20, seed=1, known=before, **goal)
    assert after.F[0] < 1.01 < 1.1 < before.F[0]


def test_nor_does_a_crowd_of_them_where_a_limit_met_the_old_bound():
    torques = np.array([30.0, 9, 3, 1])

    def shaft(x):
        return {"mass": float(f"{x @ x:.6e}"), "twist": float(f"{torques @ x**-4:.6e}")}

    goal = {"objective": "mass", "constraints": {"twist": (None, 3)}, "seed": 1}
    before = minimize(shaft, bounds=[(0.5, 1.9)] * 4, budget=70, **goal)
    after = minimize(shaft, bounds=[(0.5, 3)] * 4, budget=12, known=before, **goal)
    assert after.F[0] == pytest.approx(np.cbrt(torques).sum() ** 1.5 / 3**0.5, rel=0.02)


@pytest.mark.parametrize("x0", [None, [0.2] * 4])
@pytest.mark.parametrize("kind", KINDS)
def test_a_slow_first_call_does_not_cost_the_descent(kind, x0):
    (solve, function, goal), numbers, last = KINDS[kind], itertools.count(1), threading.Event()

    def slow_at_first(x):
        if (number := next(numbers)) == 50:
            last.set()
        assert number > 1 or last.wait(20)
        return function(x)

    with ThreadPoolExecutor(2) as pool:
        options = {"workers": pool, "asynchronous": True, "x0": x0, "seed": 1}
        result = solve(slow_at_first, bounds=WIDE, budget=50, **options, **goal)
    assert result.F[0] < 1.01
    assert not result.n_failed


@pytest.mark.parametrize("workers", [2, 4])
def test_a_free_worker_gets_no_point_that_is_nearly_under_way(workers, tmp_path):
    _, function, goal = KINDS["limits"]
    bounds = dict(zip("abcd", WIDE, strict=True))
    campaign = hybridplug.Campaign(tmp_path / "c.db", bounds=bounds, seed=1, **goal)
    out = list(campaign.ask(workers))
    for _ in range(14):
        oldest = out.pop(0)
        campaign.tell(oldest.id, function(np.array([*oldest.x.values()])))
        out += campaign.ask(1)
        X = np.array([[*point.x.values()] for point in out])
        assert np.abs(X[:-1] - X[-1]).max(axis=1).min() > 4e-3


def test_a_fit_starts_from_the_better_of_a_guess_and_the_middle():
    def first_probe(x0):
        result = hybridplug.least_squares(KINDS["fit"][1], bounds=WIDE, x0=x0, budget=3, seed=1)
        return result.evaluations.X[2]

    assert np.abs(first_probe([0.1, 0.1, 1.9, 1.9]) - 1).max() < 0.1
    assert np.abs(first_probe(CENTRE + 0.05) - CENTRE).max() < 0.2


def chain(x):
    """A loaded string, whose exact shape solves a linear system."""
    return float(f"{np.sum(np.diff(x, prepend=0, append=0) ** 2) + x @ x - 0.4 * x.sum():.6e}")


def test_many_variables_descend_on_quadratic_models():
    springs = 3 * np.eye(24) - np.eye(24, k=1) - np.eye(24, k=-1)
    least = chain(np.linalg.solve(springs, np.full(24, 0.2)))
    result = minimize(chain, bounds=[(-1, 2)] * 24, budget=200, seed=1)
    assert result.F[0] - least < 1e-3 * abs(least)
    assert calls(result, "quadratic-models") > 100


def test_rounded_limits_are_modelled_beyond_sixty_variables():
    weights = np.linspace(1, 3, 64)

    def sections(x):
        return {"mass": float(f"{weights @ x:.6e}"), "sag": float(f"{np.sum(1 / x):.6e}")}

    goal = {"objective": "mass", "constraints": {"sag": (None, 64)}}
    result = minimize(sections, bounds=[(0.3, 3)] * 64, budget=100, seed=1, **goal)
    assert result.F[0] == pytest.approx(np.sqrt(weights).sum() ** 2 / 64, rel=0.03)


@pytest.mark.parametrize("shift", [1.0, -0.5])
def test_the_step_on_a_quadratic_is_as_low_as_slsqps(shift):
    rng = np.random.default_rng(1)
    root, slope = rng.normal(size=(6, 6)), 3 * rng.normal(size=6)
    hessian, low, high = root @ root.T + shift * np.eye(6), np.full(6, -0.3), np.ones(6)

    def value(z):
        return slope @ z + z @ hessian @ z / 2

    ball = {"type": "ineq", "fun": lambda z: 1 - z @ z}
    best = optimize.minimize(value, 0 * low, bounds=optimize.Bounds(low, high), constraints=ball)
    z = quadratic_in_ball(slope, hessian, low, high)
    assert z @ z <= 1 + 1e-9
    assert ((low <= z) & (z <= high)).all()
    assert value(z) < 0.9 * best.fun < 0


PRICES = np.random.default_rng(2).random((5, 6)).round(3)


def catalogue(x):
    """The model rounds each variable to a row of a price list, and adds up the logarithms."""
    return float(np.prod(1 + PRICES[range(5), np.minimum(x.astype(int), 5)]))


def test_long_moves_find_the_lowest_of_flat_steps():
    def found(algorithm):
        runs = [
            minimize(catalogue, algorithm, bounds=[(0, 6)] * 5, budget=90, seed=s)
            for s in (1, 2, 3)
        ]
        return np.max([run.F[0] for run in runs]) / np.prod(1 + PRICES.min(axis=1))

    assert found("auto") < 1.02 < found(Hybrid(stages=[Opening(moves=None)]))


def test_long_moves_start_again_on_flat_steps_and_not_on_smooth_ground():
    assert calls(minimize(catalogue, bounds=[(0, 6)] * 5, budget=200, seed=1), "rambles")
    assert not calls(minimize(bowl, bounds=WIDE, budget=130, seed=1), "rambles")


def test_long_moves_end_when_their_patience_does():
    result = minimize(bowl, CoordinateMoves(patience=1), bounds=WIDE, budget=200, seed=1)
    assert result.n_eval < 200
    assert result.phases[-1].reason == "found nothing better"


def test_a_descent_ends_where_rounding_hides_its_gains():
    def printed(x):
        return round(7000 + 500 * np.sum(np.abs(MIX @ (x - CENTRE)) ** 1.5), 1)

    result = minimize(printed, ModelSearch(restarts=False), bounds=WIDE, budget=250, seed=1)
    assert result.F[0] < 7000.5
    assert result.phases[-1].reason == "had stopped gaining"


def test_a_noisy_minimum_is_placed_far_more_finely_than_the_noise():
    def missed(seed):
        rng = np.random.default_rng(seed)

        def noisy(x):
            return np.sum((x - CENTRE[:3]) ** 2) + rng.normal()

        result = minimize(noisy, bounds=[(-5, 5)] * 3, budget=150, seed=seed, noisy=True)
        late = np.sum((result.evaluations.X[60:120] - CENTRE[:3]) ** 2, axis=1)
        assert np.median(late) > 1, "calls at the bottom show only noise"
        return np.sum((result.X - CENTRE[:3]) ** 2)

    assert np.median([missed(seed) for seed in (1, 2, 3)]) < 0.04
