"""The checks of surrogates and acquisitions, which are tried on arrays and then in a search."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hybridplug._pipeline.parts import Acquisition, Surrogate, get_part
from hybridplug._problem.points import Array
from hybridplug.testing._cases import PLAIN, SUM_FROM_5, Case, holed
from hybridplug.testing._faults import Fault, Raised
from hybridplug.testing._guard import Guard
from hybridplug.testing._trials import Trials, global_states

_SHORT = replace(PLAIN, description="a search on a bowl in 3 variables", budget=12)
_SEARCHES = (
    _SHORT,
    Case("a search with NaN on most of the box", holed, budget=12),
    Case("a search under a constraint", budget=10, constraints=(SUM_FROM_5,)),
    Case("a search with a choice", dim=3, named=True, budget=10),
)
_FIXES = {
    "contract": "Work on copies, and give one number for each row.",
    "seeding": "Draw from `rng` alone, and seed any library from it.",
    "reuse": "Keep what a fit learns in local variables, since many fits are in use at once.",
    "progress": "Lower values are better, and the point with the highest score is tried next.",
    "values": "Values can be equal, points can coincide, and deviations can be tiny.",
    "one dimension": "Keep arrays in the shape (n, dim), and mind squeeze().",
    "many dimensions": "There can be more variables than points.",
}


def faults_of_model(part: Surrogate | Acquisition, timeout: float) -> Iterator[Fault]:
    checks = _of_a_surrogate(part) if isinstance(part, Surrogate) else _of_an_acquisition(part)
    sound = True
    for name, setting, check in checks:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                symptom = Guard(part).call(check, timeout)
            fault = Fault(symptom) if symptom else None
        except Fault as found:
            fault = found
        except Exception as error:  # noqa: BLE001 - it is reported
            fault = Raised(part, error)
        if fault:
            fault.setting, fault.check, sound = setting, fault.check or name, False
            fault.fix = fault.fix or _FIXES[fault.check]
            yield fault
            if name == "contract":
                return
    trials = Trials(get_part("proposer", "model-search", **{str(part.kind): part}), timeout)
    for case in _SEARCHES if sound else ():
        try:
            trials.run(replace(case, lenient=True))
        except Fault as fault:
            fault.check, fault.fix = fault.check or "in a search", fault.fix or _FIXES["values"]
            yield fault


Checks = Iterator[tuple[str, str, Callable[[], str | None]]]


def _bowl(X: Array) -> Array:
    return ((X - 0.3) ** 2).sum(axis=1) + X[:, 0]


def _points(count: int, dim: int, seed: int = 0) -> Array:
    return np.random.default_rng(seed).uniform(-1.5, 1.5, (count, dim))


def _numbers(what: str, given: Any, count: int) -> Array:
    if np.shape(given) != (count,):
        raise Fault(f"{what} has the shape {np.shape(given)}, for {count} points.")
    if np.isnan(numbers := np.asarray(given, dtype=float)).any():
        raise Fault(f"{what} holds NaN.")
    return numbers


def _unchanged(function: Callable[..., Any], *arrays: Array) -> Any:
    copies = [array.copy() for array in arrays]
    found = function(*copies)
    if not all(map(np.array_equal, arrays, copies)):
        raise Fault("it changed the arrays that it was given.", check="contract")
    return found


def _of_a_surrogate(part: Surrogate) -> Checks:
    X, Z = _points(40, 2), _points(30, 2, seed=1)

    def fitted(X: Array, y: Array) -> Callable[[Array], Array]:
        predict = _unchanged(lambda X, y: part.fit(X, y, np.random.default_rng(0)), X, y)

        def table(Z: Array) -> Array:
            if not callable(predict) or len(pair := _unchanged(predict, Z)) != 2:
                raise Fault("fit() must return a function that gives two arrays: mean and std.")
            mean, std = pair
            found = np.array([_numbers("mean", mean, len(Z)), _numbers("std", std, len(Z))])
            if not np.isfinite(found).all() or (found[1] < 0).any():
                raise Fault("it predicted infinity, or a negative standard deviation.")
            return found

        return table

    def works(X: Array, y: Array) -> None:
        predict = fitted(X, y)
        for rows in (X, X[:1] + 0.1, _points(7, X.shape[1], seed=2)):
            predict(rows)

    def repeats() -> str | None:
        first, states = fitted(X, _bowl(X))(Z), global_states()
        if not np.allclose(first, fitted(X, _bowl(X))(Z), rtol=1e-9):
            return "the same seed gave other predictions the second time."
        return None if states == global_states() else "it used a global random state."

    def keeps_apart() -> str | None:
        before = (predict := fitted(X, _bowl(X)))(Z)
        fitted(X, -9 * _bowl(X))
        return None if np.allclose(before, predict(Z)) else "a later fit changed an earlier one."

    def learns() -> str | None:
        error = math.sqrt(np.mean((fitted(X, _bowl(X))(Z)[0] - _bowl(Z)) ** 2))
        return None if error < _bowl(Z).std() else "it predicts no better than a constant."

    line, wide, twice = _points(8, 1), _points(12, 20), np.vstack([X[:6], X[:6]])
    yield "contract", "40 points of a bowl", partial(works, X, _bowl(X))
    yield "seeding", "two fits of the same points", repeats
    yield "reuse", "two fits of different values", keeps_apart
    yield "progress", "40 points of a bowl", learns
    yield "values", "equal values", partial(works, X, np.zeros(len(X)))
    yield "values", "each point twice", partial(works, twice, np.arange(12.0))
    yield "values", "only two points", partial(works, X[:2], _bowl(X[:2]))
    yield "one dimension", "1 variable", partial(works, line, _bowl(line))
    yield "many dimensions", "12 points in 20 variables", partial(works, wide, _bowl(wide))


def _of_an_acquisition(part: Acquisition) -> Checks:
    mean, std = np.linspace(-1, 3, 9), np.linspace(0.2, 1, 9)

    def scores(mean: Array, std: Array) -> Array:
        found = _unchanged(lambda mean, std: part.score(mean, std, 0.5), mean, std)
        return _numbers("the result of score()", found, len(mean))

    def works(mean: Array, std: Array) -> None:
        scores(mean, std)

    def repeats() -> str | None:
        same = np.array_equal(scores(mean, std), scores(mean, std))
        return None if same else "the same predictions got other scores the second time."

    def stands_alone() -> str | None:
        if np.allclose(scores(mean, std)[:4], scores(mean[:4], std[:4])):
            return None
        fix = "The search compares scores from several calls, so do not scale by the other rows."
        raise Fault("a point's score depends on the other points.", fix)

    def descends() -> str | None:
        found = scores(mean, np.full(len(mean), 0.5))
        return None if found[0] >= found[-1] else "it prefers a high prediction to a low one."

    yield "contract", "9 predictions", partial(works, mean, std)
    yield "seeding", "the same predictions twice", repeats
    yield "contract", "4 of the 9 predictions", stands_alone
    yield "progress", "equally sure predictions", descends
    yield "values", "deviations of 1e-12", partial(works, mean, np.full(9, 1e-12))
    yield "values", "one prediction, equal to the best", partial(works, mean[3:4], std[:1])
