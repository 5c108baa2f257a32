"""CMA-ES, DE, quasi-Newton and Brent-STEP, against known optima and other implementations."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear, rosen
from scipy.stats import kendalltau

from hybridplug import Hybrid, InputError, Memetic, minimize
from hybridplug_plugins.global_phases._gaussian import Gaussian
from hybridplug_plugins.global_phases._surrogate import Quadratic, rank_agreement
from hybridplug_plugins.global_phases.cma_es import CMAES
from hybridplug_plugins.global_phases.differential_evolution import DifferentialEvolution
from hybridplug_plugins.refiners._line_search import newton_step
from hybridplug_plugins.refiners.brent_step import BrentStep
from hybridplug_plugins.refiners.quasi_newton import QuasiNewton

BOX = [(-5, 5)] * 4
CENTRE = np.array([1.2, -2.3, 0.7, 3.1])
STRETCH = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0] * np.logspace(0, 3, 4)


def ellipsoid(x):
    return float(np.sum(((x - CENTRE) @ STRETCH) ** 2))


def rastrigin(x):
    return float(np.sum((x - CENTRE) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - CENTRE))))


def calls_to_reach(target, function, hybrid, budget, seed=1, **options):
    result = minimize(
        function, hybrid, bounds=BOX, budget=budget, target=target, seed=seed, **options
    )
    assert result.F[0] <= target
    return result.n_eval


def refined(refiner):
    return {"hybrid": Hybrid(refiner=refiner), "x0": np.zeros(4)}


def test_the_distribution_learns_as_fast_as_pycma():
    cma = pytest.importorskip("cma")

    def ours(seed):
        rng, gaussian = np.random.default_rng(seed), Gaussian(np.zeros(4), 2.0, 8)
        while ellipsoid(gaussian.mean) > 1e-8:
            X = gaussian.sample(rng, mirrored=False)
            gaussian.update(X[np.argsort([ellipsoid(x) for x in X])])
        return gaussian.generation

    def theirs(seed):
        rng = np.random.default_rng(seed)
        options = {"verbose": -9, "seed": np.nan, "randn": lambda *shape: rng.normal(size=shape)}
        strategy = cma.CMAEvolutionStrategy(np.zeros(4), 2.0, options)
        while ellipsoid(strategy.mean) > 1e-8:
            X = strategy.ask()
            strategy.tell(X, [ellipsoid(x) for x in X])
        return strategy.countiter

    ratio = np.mean([ours(seed) for seed in range(5)]) / np.mean([theirs(s) for s in range(5)])
    assert 0.75 < ratio < 1.25


def test_mirrored_samples_are_still_normal():
    rng, gaussian = np.random.default_rng(1), Gaussian(np.zeros(3), 1.0, 9)
    X = np.array([gaussian.sample(rng, mirrored=True) for _ in range(2000)])
    for member in (0, 2, 4, 8):
        np.testing.assert_allclose(X[:, member].mean(axis=0), 0, atol=0.1)
        np.testing.assert_allclose(np.cov(X[:, member].T), np.eye(3), atol=0.12)


def test_rank_agreement_is_kendalls_tau():
    a, b = np.random.default_rng(2).integers(0, 6, (2, 30)).astype(float)
    assert rank_agreement(a, a + b) == pytest.approx(kendalltau(a, a + b).statistic)


def test_the_surrogate_finds_the_bottom_of_a_quadratic():
    gaussian = Gaussian(np.zeros(4), 2.0, 30)
    X, model = gaussian.sample(np.random.default_rng(3), mirrored=False), Quadratic(gaussian)
    model.add(X, np.array([ellipsoid(x) for x in X]))
    assert model.fit()
    np.testing.assert_allclose(model.optimum(), CENTRE, atol=1e-2)


def test_the_surrogate_saves_most_evaluations_on_a_quadratic():
    plain = calls_to_reach(1e-8, ellipsoid, Hybrid(global_phase=CMAES(surrogate=False)), 3000)
    assert calls_to_reach(1e-8, ellipsoid, Hybrid(global_phase="cma-es"), 3000) < plain / 4


def test_cma_es_takes_up_a_memetic_improvement():
    stage = Memetic(CMAES(surrogate=False), refiner="quasi-newton", every=2, evaluations=100)
    calls_to_reach(1e-8, ellipsoid, Hybrid(stages=[stage]), 500)


@pytest.mark.parametrize(
    ("phase", "function"),
    [
        ("de", rastrigin),
        ("de", rosen),
        (DifferentialEvolution(mutation=0.7, crossover=1), ellipsoid),
    ],
)
def test_differential_evolution_converges(phase, function):
    calls_to_reach(1e-6, function, Hybrid(global_phase=phase), 12_000)


def test_the_bounded_newton_step_matches_scipy():
    rng = np.random.default_rng(4)
    for _ in range(30):
        A, b = rng.normal(size=(8, 5)), 3 * rng.normal(size=8)
        x = rng.choice([0, 0.3, 0.8, 1], 5)
        expected = lsq_linear(A, b, (-x, 1 - x), method="bvls").x
        np.testing.assert_allclose(newton_step(A.T @ A, -A.T @ b, -x, 1 - x), expected, atol=1e-9)


def test_quasi_newton_solves_a_bowl_and_a_slope_with_one_gradient():
    bowl = calls_to_reach(
        1e-8, lambda x: np.sum((x - CENTRE) ** 2), budget=50, **refined("quasi-newton")
    )
    slope = calls_to_reach(-50, lambda x: x @ [1, -2, 3, -4], budget=50, **refined("quasi-newton"))
    assert bowl == slope == 1 + 4 + 2


@pytest.mark.parametrize("batch_size", [1, 2, 8])
def test_quasi_newton_stays_accurate_in_a_narrow_valley_far_above_zero(batch_size):
    refiner = QuasiNewton(batch_size=batch_size)
    calls_to_reach(1000 + 1e-9, lambda x: 1000 + ellipsoid(x), budget=600, **refined(refiner))


@pytest.mark.parametrize("digits", [4, 7])
def test_quasi_newton_widens_its_differences_for_rounded_output(digits):
    def rounded(x):
        return float(f"{np.sum([1, 3, 10, 30] * (x - CENTRE) ** 2):.{digits}g}")

    calls_to_reach(1e-6, rounded, budget=300, **refined("quasi-newton"))


@pytest.mark.parametrize("batch_size", [1, 8])
def test_brent_step_finds_the_deepest_of_ten_thousand_valleys(batch_size):
    refiner = BrentStep(separable=True, batch_size=batch_size)
    calls_to_reach(1e-8, rastrigin, budget=600, **refined(refiner))


def test_brent_step_tries_each_integer_once():
    values = [5, 3, 8, 4, 9, 7, 1, 6]
    hybrid = Hybrid(refiner="brent-step")
    result = minimize(
        lambda x: values[int(x[0])], hybrid, bounds=[(0, 7)], integrality=[True], x0=[1], seed=1
    )
    assert (result.X[0], result.n_eval) == (6, 8)


@pytest.mark.parametrize("part", [CMAES, QuasiNewton, BrentStep])
def test_a_batch_size_below_one_is_refused(part):
    with pytest.raises(InputError, match="batch_size"):
        part(batch_size=0)
