"""Surrogates and acquisitions: ours, other people's, and scikit-learn's regressors."""

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from sklearn.base import clone
from sklearn.ensemble import (
    BaggingRegressor,
    ExtraTreesClassifier,
    ExtraTreesRegressor,
    GradientBoostingRegressor,
)
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import BayesianRidge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVR

import hybridplug
from hybridplug import Acquisition, InputError, PluginError, Surrogate, minimize, preset
from hybridplug.testing import ConformanceError, check_part
from hybridplug_plugins.models import ModelSearch, RadialBasis, ScikitLearn
from tests.helpers import assert_same_run

RNG = np.random.default_rng(0)
X, Z = RNG.uniform(-1, 1, (30, 2)), RNG.uniform(-1, 1, (6, 2))
Y = np.sin(2 * X[:, 0]) + X[:, 1] ** 2
QUADRATIC = make_pipeline(PolynomialFeatures(2), BayesianRidge())


def valley(x):
    return float(np.sum(np.cumsum(x - 1.3) ** 2))


def run(hybrid, budget, function=valley, dim=2, solve=minimize, **options):
    return solve(function, hybrid, bounds=[(-5, 5)] * dim, budget=budget, seed=1, **options)


def predicted(regressor):
    return ScikitLearn(regressor=regressor).fit(X, Y, np.random.default_rng(0))(Z)


@pytest.mark.parametrize("name", [*hybridplug.names("surrogate"), *hybridplug.names("acquisition")])
def test_the_built_in_ones_conform(name):
    check_part(name)


def test_the_radial_basis_is_scipys_cubic_spline():
    mean, std = RadialBasis().fit(X, Y, RNG)(np.vstack([Z, X[:1]]))
    np.testing.assert_allclose(mean[:-1], RBFInterpolator(X, Y, kernel="cubic")(Z), atol=1e-8)
    assert std[-1] == 0 < std[:-1].min()


@pytest.mark.parametrize("regressor", [GaussianProcessRegressor(optimizer=None), QUADRATIC])
def test_the_spread_is_from_return_std(regressor):
    found = predicted(regressor)
    assert not hasattr(regressor, "n_features_in_")
    expected = clone(regressor).fit(X, Y).predict(Z, return_std=True)
    np.testing.assert_allclose(found, expected)


def test_the_spread_is_from_an_ensembles_members():
    forest = ExtraTreesRegressor(5, random_state=3)
    found, trees = predicted(forest), forest.fit(X, Y).estimators_
    np.testing.assert_allclose(found, [forest.predict(Z), np.std([t.predict(Z) for t in trees], 0)])
    bag = BaggingRegressor(n_estimators=4, max_features=1, random_state=1)
    found, pairs = (
        predicted(bag),
        zip(bag.fit(X, Y).estimators_, bag.estimators_features_, strict=True),
    )
    np.testing.assert_allclose(found[1], np.std([t.predict(Z[:, own]) for t, own in pairs], 0))


def test_the_stages_of_boosting_are_not_taken_for_members():
    by_distance = predicted(KNeighborsRegressor())[1]
    np.testing.assert_array_equal(
        predicted(GradientBoostingRegressor(n_estimators=5))[1], by_distance
    )


@pytest.mark.parametrize(
    ("options", "least"),
    [
        ({"surrogate": "radial-basis"}, 0.01),
        ({"surrogate": QUADRATIC}, 0.01),
        ({"surrogate": KNeighborsRegressor(weights="distance")}, 0.3),
        ({"acquisition": "lower-confidence-bound"}, 1e-3),
    ],
)
def test_the_search_descends_on_each(options, least):
    assert run(ModelSearch(**options), 40).F[0] < least


def test_a_regressor_without_the_option_leaves_the_global_random_state_alone():
    check_part(SVR())


def test_a_forest_follows_the_seed():
    hybrid = preset("auto", surrogate=ExtraTreesRegressor(4))
    assert_same_run(run(hybrid, 14), run(hybrid, 14))


def test_any_acquisition_keeps_to_the_constraints():
    inside = {"type": "ineq", "fun": lambda x: 2 - x @ x}
    search = ModelSearch(acquisition="lower-confidence-bound")
    result = run(search, 40, lambda x: x[0] + x[1], constraints=inside)
    assert result.feasible
    assert result.F[0] == pytest.approx(-2, abs=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"function": lambda x: x @ x},
        {"constraints": {"type": "ineq", "fun": lambda x: 1 - x[0]}},
        {"solve": hybridplug.least_squares, "function": lambda x: np.exp(x) - 2},
        {"noisy": True},
        {"dim": 65},
    ],
    ids=["separable", "constrained", "fit", "noisy", "many variables"],
)
def test_a_chosen_surrogate_and_acquisition_are_used_early_on_every_kind_of_problem(options):
    used = set()

    class Watched(RadialBasis):
        def fit(self, X, y, rng):
            used.add("surrogate")
            return super().fit(X, y, rng)

    class Greedy(Acquisition):
        def score(self, mean, std, best):
            used.add("acquisition")
            return -mean

    run(
        preset("auto", surrogate=Watched(), acquisition=Greedy()),
        options.get("dim", 2) + 10,
        **options,
    )
    assert used == {"surrogate", "acquisition"}


def test_both_kinds_register_and_go_by_name():
    class Greedy(Acquisition):
        def score(self, mean, std, best):
            return -mean

    class Offer:
        @hybridplug.hookimpl
        def hybridplug_surrogates(self):
            return {"spline": type("Spline", (RadialBasis,), {})}

    hybridplug.register(Greedy, "greedy")
    hybridplug.register(offer := Offer())
    try:
        assert run(preset("auto", surrogate="spline", acquisition="greedy"), 30).F[0] < 0.1
    finally:
        hybridplug.unregister(Greedy)
        hybridplug.unregister(offer)


def test_what_is_no_regressor_or_has_too_many_variables_is_refused():
    with pytest.raises(InputError, match="must be a regressor"):
        preset("auto", surrogate=ExtraTreesClassifier())
    with pytest.raises(InputError, match="Did you mean 'gaussian-process'"):
        preset("auto", surrogate="gaussian")
    with pytest.raises(InputError, match="at most 200 variables") as caught:
        run(preset("auto", surrogate="radial-basis"), 500, dim=201)
    assert caught.value.result.n_eval == 0


def surrogate(fit):
    return type("Mine", (Surrogate,), {"fit": lambda self, X, y, rng: fit(X, y, rng)})()


def acquisition(score):
    return type("Mine", (Acquisition,), {"score": lambda self, *given: score(*given)})()


def spline(X, y, rng):
    return RadialBasis().fit(X, y, rng)


STATE = {}


def forgetful(X, y, rng):
    STATE["latest"] = spline(X, y, rng)
    return lambda Z: STATE["latest"](Z)


@pytest.mark.parametrize(
    ("part", "check"),
    [
        (surrogate(lambda X, y, rng: lambda Z: spline(X, y, rng)(Z)[0]), "contract"),
        (surrogate(lambda X, y, rng: spline(X, np.negative(y, out=y), rng)), "contract"),
        (surrogate(lambda X, y, rng: spline(X, y + np.random.rand(len(y)) / 99, rng)), "seeding"),
        (surrogate(forgetful), "reuse"),
        (surrogate(lambda X, y, rng: spline(X, -y, rng)), "progress"),
        (surrogate(lambda X, y, rng: spline(X, y / y.std() * y.std(), rng)), "values"),
        (surrogate(lambda X, y, rng: spline(X, y + 0 * X[:, 1], rng)), "one dimension"),
        (acquisition(lambda mean, std, best: mean - std), "progress"),
        (acquisition(lambda mean, std, best: -mean.sum()), "contract"),
        (acquisition(lambda mean, std, best: mean.max() - mean), "contract"),
    ],
)
def test_check_part_names_the_fault(part, check):
    with pytest.raises(ConformanceError) as caught:
        check_part(part)
    assert list(caught.value.faults) == [check]


@pytest.mark.parametrize(
    "options",
    [
        {"surrogate": surrogate(lambda X, y, rng: lambda Z: (Z[:, 0] * np.nan, Z[:, 0]))},
        {"surrogate": surrogate(lambda X, y, rng: lambda Z: Z[:, 0])},
        {"acquisition": acquisition(lambda mean, std, best: 1.0)},
    ],
)
def test_a_broken_one_stops_the_run_by_name(options):
    with pytest.raises(PluginError, match="Mine"):
        run(preset("auto", **options), 30)
