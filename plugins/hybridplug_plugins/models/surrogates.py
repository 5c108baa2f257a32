"""Cheap models of an output, each with a measure of how unsure it is."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from hybridplug import InputError, Surrogate
from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import Fitting

Predictor = Callable[[Array], tuple[Array, Array]]


class GaussianProcess(Surrogate):
    """A Matérn process with a quadratic trend, which learns in which directions values change."""

    def fit(self, X: Array, y: Array, rng: np.random.Generator) -> Predictor:
        from hybridplug_plugins.models._gaussian_process import Hyperparameters

        centre, nothing = X[y.argmin()], np.empty((len(y), 0))
        learner = Hyperparameters(X.shape[1], noisy=False)
        posterior = learner.fit(X - centre, y[:, None], np.zeros(1), nothing, Fitting.MOST_STEPS)

        def predict(Z: Array) -> tuple[Array, Array]:
            mean, std = posterior.predict(Z - centre)
            return mean[:, 0], std[:, 0]

        return predict


class RadialBasis(Surrogate):
    """A cubic spline through the points. It is unsure in proportion to its distance from them."""

    def fit(self, X: Array, y: Array, rng: np.random.Generator) -> Predictor:
        from scipy.spatial.distance import cdist

        def terms(Z: Array) -> Array:
            return np.column_stack([cdist(Z, X) ** 3, Z, np.ones(len(Z))])

        # SciPy's RBFInterpolator refuses points in a plane, as the codes of a choice always are.
        rows, extra = terms(X), X.shape[1] + 1
        system = np.vstack([rows, np.hstack([rows[:, len(X) :].T, np.zeros((extra, extra))])])
        weights = np.linalg.lstsq(system, np.append(y, np.zeros(extra)))[0]
        return lambda Z: (terms(Z) @ weights, _std_by_distance(X, y, Z))


class ScikitLearn(Surrogate):
    """A scikit-learn regressor. Its spread is from `return_std`, its members, or distance."""

    regressor: Any = None
    """It is copied for each fit. None: 20 extremely randomised trees."""

    def __post_init__(self) -> None:
        from sklearn.base import BaseEstimator, is_classifier

        own = self.regressor
        fits = hasattr(own, "fit") and hasattr(own, "predict")
        classifies = fits and isinstance(own, BaseEstimator) and is_classifier(own)
        if own is not None and (not fits or classifies):
            raise InputError(f"A surrogate must be a regressor, not {own!r:.200}.")

    def fit(self, X: Array, y: Array, rng: np.random.Generator) -> Predictor:
        from sklearn.base import clone
        from sklearn.ensemble import ExtraTreesRegressor
        from sklearn.exceptions import ConvergenceWarning

        own = self.regressor
        model = ExtraTreesRegressor(20) if own is None else clone(own, safe=False)
        for one in (model, *getattr(model, "get_params", dict)().values()):
            if getattr(one, "random_state", 0) is None:  # it would draw from the global state
                one.random_state = int(rng.integers(2**31))
        try:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                model.fit(X, y)
            model.predict(X[:1])
        except ValueError:
            if len(y) >= Fitting.ENOUGH_POINTS:
                raise
            return RadialBasis().fit(X, y, rng)
        return _with_std(model) or (lambda Z: (model.predict(Z), _std_by_distance(X, y, Z)))


def _with_std(model: Any) -> Predictor | None:
    if hasattr(model, "steps"):  # a Pipeline
        if not (last := _with_std(model[-1])):
            return None
        return lambda Z: last(model[:-1].transform(Z) if len(model) > 1 else Z)
    if "return_std" in inspect.signature(model.predict).parameters:
        return lambda Z: model.predict(Z, return_std=True)
    # Gradient boosting keeps an array instead, of corrections that are no predictions.
    if not isinstance(members := getattr(model, "estimators_", None), list) or len(members) < 2:
        return None
    columns = getattr(model, "estimators_features_", [slice(None)] * len(members))

    def predict(Z: Array) -> tuple[Array, Array]:
        each = [one.predict(Z[:, own]) for one, own in zip(members, columns, strict=True)]
        return model.predict(Z), np.std(each, axis=0)

    return predict


def _std_by_distance(X: Array, y: Array, Z: Array) -> Array:
    """It equals the values' spread as far from all points as those lie from each other."""
    from scipy.spatial.distance import cdist

    return y.std() * cdist(Z, X).min(axis=1) / (np.sqrt(2 * X.var(axis=0).sum()) or 1.0)
