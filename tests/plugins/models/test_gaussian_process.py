"""The Gaussian process, against dense algebra and finite differences."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import norm
from sklearn.gaussian_process.kernels import Matern

from hybridplug_plugins.models import ExpectedImprovement
from hybridplug_plugins.models._gaussian_process import Hyperparameters, Posterior

RNG = np.random.default_rng(0)
X = RNG.uniform(-1, 1, (25, 3))
Y = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2]
LOGS = np.array([0.3, -1.0, -6.0])


def fitted(learnt=None, values=Y):
    if learnt is None:
        learnt = Hyperparameters(3, noisy=False)
        learnt.logs = LOGS
    return Posterior(learnt, X, values[:, None], np.zeros(1), np.empty((len(X), 0)))


def kernel(A, B, logs=LOGS, metric=None):
    metric = np.eye(3) if metric is None else metric
    reach = np.sqrt(((X @ metric) ** 2).sum(axis=1).mean())
    A, B = A @ metric / reach, B @ metric / reach
    trend = (A @ B.T) * (A @ B.T + 1) + np.outer((A**2).sum(axis=1), (B**2).sum(axis=1)) + 1
    return Matern(np.exp(logs[0]), nu=2.5)(A, B) + np.exp(logs[1]) * trend + 1


def misfit(logs, metric=None):
    K, y = kernel(X, X, logs, metric) + np.exp(logs[2]) * np.eye(len(X)), Y - Y.mean()
    return (len(X) * np.log(y @ np.linalg.solve(K, y)) + np.linalg.slogdet(K)[1]) / 2


def test_predictions_follow_the_textbook_formulas_also_with_points_under_way():
    new, pending = np.split(np.random.default_rng(1).uniform(-1, 1, (9, 3)), [6])
    process = fitted()
    process.expect(pending)
    means, deviations = process.predict(new)

    K, both = kernel(X, X) + np.exp(LOGS[2]) * np.eye(25), np.vstack([X, pending])
    weights = np.linalg.solve(K, Y - Y.mean())
    shared, wider = kernel(new, both), kernel(both, both) + np.exp(LOGS[2]) * np.eye(28)
    variances = np.diag(kernel(new, new) - shared @ np.linalg.solve(wider, shared.T))
    np.testing.assert_allclose(means[:, 0], Y.mean() + kernel(new, X) @ weights)
    np.testing.assert_allclose(
        deviations[:, 0] ** 2, variances * ((Y - Y.mean()) @ weights) / 25, rtol=1e-6
    )


def test_the_likelihoods_gradients_match_finite_differences():
    by_logs, by_metric = fitted().gradients()
    differences = [(misfit(LOGS + h) - misfit(LOGS - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(by_logs, differences, rtol=1e-5)
    turn = np.array([[0.3, 1.0, -0.2], [1.0, -0.7, 0.5], [-0.2, 0.5, 0.1]])
    change = (misfit(LOGS, expm(1e-5 * turn)) - misfit(LOGS, expm(-1e-5 * turn))) / 2e-5
    assert (by_metric * turn).sum() == pytest.approx(change, rel=1e-5)


def test_the_slope_and_the_curvature_are_those_of_the_mean():
    process, direction = fitted(), np.array([0.5, -1.0, 0.8])
    slope, hessian = process.derivatives()
    below, here, above = process.predict(np.outer([-1e-4, 0, 1e-4], direction))[0][:, 0]
    assert slope @ direction == pytest.approx((above - below) / 2e-4, rel=1e-5)
    assert direction @ hessian @ direction == pytest.approx((above + below - 2 * here) / 1e-8, 1e-3)


def test_the_metric_finds_a_slanted_ridge():
    across, learnt = np.array([2.0, -1.0, 2.0]) / 3, Hyperparameters(3, noisy=False)
    for _ in range(60):
        learnt.climb(*fitted(learnt, np.sin(3 * X @ across)).gradients())
    axes, stretches, _ = np.linalg.svd(learnt.metric)
    assert abs(axes[:, 0] @ across) > 0.99
    assert stretches[0] > 10 * stretches[1]


@pytest.mark.parametrize("gain", [-30.0, -3.0, 0.0, 2.0])
def test_the_expected_improvement_is_its_integral(gain):
    integral = quad(lambda t: t * norm.pdf(t, gain, 2.0), 0, 40, epsabs=0)[0]
    assert ExpectedImprovement().score(np.array([-gain]), np.array([2.0]), 0.0)[0] == pytest.approx(
        np.log(integral)
    )
