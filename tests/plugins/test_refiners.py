import numpy as np
import pytest
import scipy.optimize

from hybridplug import Hybrid, minimize
from hybridplug_plugins.refiners import ANMS
from tests.helpers import Spy


@pytest.mark.parametrize("dim", [2, 3, 6])
def test_anms_visits_the_points_of_scipys_adaptive_nelder_mead(dim):
    x0 = np.linspace(-1, 0.5, dim)
    ours, theirs = Spy(scipy.optimize.rosen), Spy(scipy.optimize.rosen)
    minimize(ours, Hybrid(refiner=ANMS(step=0.01)), bounds=[(-50, 50)] * dim, x0=x0, budget=100)
    options = {
        "adaptive": True,
        "initial_simplex": np.vstack([x0, x0 + np.eye(dim)]),
        "maxfev": 200,
    }
    scipy.optimize.minimize(theirs, x0, method="Nelder-Mead", options=options)
    # SciPy pays again for a point that it has already seen.
    first_visits = np.sort(np.unique(theirs.X.round(9), axis=0, return_index=True)[1])
    ours_first = np.sort(np.unique(ours.X.round(9), axis=0, return_index=True)[1])
    np.testing.assert_allclose(ours.X[ours_first][:80], theirs.X[first_visits][:80], atol=1e-7)


def test_equal_values_on_a_wide_simplex_are_not_convergence():
    # The start and both other vertices lie on one circle around the optimum.
    hybrid = Hybrid(refiner=ANMS(step=0.2, f_tol=1e-4))
    result = minimize(lambda x: np.sum((x - 1) ** 2), hybrid, bounds=[(-5, 5)] * 2, x0=[0, 0])
    assert result.F[0] < 1e-3
    assert "agree" in result.phases[-1].reason


def test_anms_leaves_a_bound_that_flattened_its_simplex():
    def valley(x):
        return 100 * (x[1] - x[0] ** 2) ** 2 + (x[0] - 0.3) ** 2

    for seed in range(20):
        result = minimize(valley, "anms", bounds=[(-2, 2), (0, 1)], seed=seed)
        np.testing.assert_allclose(result.X, [0.3, 0.09], atol=1e-5)


@pytest.mark.parametrize("refiner", ["anms", "slsqp", "l-bfgs-b", "powell", "cobyqa"])
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_scale_of_the_objective_does_not_matter(refiner, scale):
    result = minimize(
        lambda x: scale * scipy.optimize.rosen(x),
        Hybrid(refiner=refiner),
        bounds=[(-2, 2)] * 2,
        x0=[-1.2, 1],
    )
    np.testing.assert_allclose(result.X, 1, atol=1e-3)
