import pickle
from collections import namedtuple
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import ElementwiseProblem, Problem
from scipy.optimize import NonlinearConstraint

import hybridplug
from hybridplug import EvaluationError, Hybrid, InputError, least_squares, maximize, minimize
from hybridplug._calls import record
from tests.helpers import BOX, Bowl, Spy, bowl

BEAM = {"bounds": {"width": (1, 5), "height": (1, 4)}, "objective": "mass", "seed": 1}
LIMIT = {"stress": (None, 12.5)}


def beam(p):
    """Under LIMIT the lightest is 3 wide and 4 high."""
    stress = 600 / (p["width"] * p["height"] ** 2)
    return {"mass": p["width"] * p["height"], "stress": stress, "note": "=ok", "cells": np.int64(7)}


def test_one_call_gives_the_objective_the_limits_and_the_rest(preset, tmp_path):
    spy, path = Spy(beam), tmp_path / "run.db"
    result = minimize(spy, preset, constraints=LIMIT, budget=40, journal=path, **BEAM)
    assert result.outputs == beam(result.X)
    assert result.F[0] == min(out["mass"] for out in spy.values if out["stress"] <= 12.5)
    expected = pd.DataFrame([p | out for p, out in zip(spy.points, spy.values, strict=True)])
    for calls in (result.evaluations, hybridplug.read_journal(path)):
        pd.testing.assert_frame_equal(calls.to_pandas()[expected.columns], expected)
    assert (
        minimize(spy, preset, constraints=LIMIT, budget=40, journal=path, **BEAM).outputs
        == result.outputs
    )


def test_the_result_names_what_holds_it_back():
    result = minimize(beam, Hybrid(refiner="slsqp"), constraints=LIMIT, budget=80, **BEAM)
    assert pytest.approx({"width": 3, "height": 4}, rel=1e-4) == result.X
    assert result.active == ["stress is at its upper limit 12.5", "height is at its upper bound 4"]
    assert repr(result).startswith("mass = 12")


@pytest.mark.parametrize("form", [pd.Series, lambda d: namedtuple("Out", d)(**d)])
def test_outputs_may_be_a_row_or_a_named_tuple(form):
    result = minimize(lambda p: form(beam(p)), "ga", budget=5, **BEAM)
    assert result.outputs == beam(result.X)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"objective": "mas"}, "Did you mean 'mass'"),
        ({"constraints": {"stres": (0, 1)}}, "Did you mean 'stress'"),
        ({"objective": None}, "objective="),
        ({"objective": "note"}, "a string"),
    ],
)
def test_a_wrong_output_is_named_after_one_call_which_is_kept(tmp_path, options, cause):
    spy, path = Spy(beam), tmp_path / "run.db"
    with pytest.raises(InputError, match=cause):
        minimize(spy, "ga", budget=9, on_error="skip", journal=path, **(BEAM | options))
    assert len(spy) == 1
    assert hybridplug.read_journal(path).outputs == (spy.values[0],)
    assert minimize(spy, "ga", budget=9, journal=path, **BEAM).success


def test_an_output_that_only_some_calls_lack_is_a_failed_call():
    def simulate(p):
        return {"status": "diverged"} if p["width"] < 2 else beam(p)

    options = BEAM | {"budget": 30, "x0": {"width": 3, "height": 3}}
    result = minimize(simulate, "ga", on_error="skip", **options)
    assert result.n_failed == (result.evaluations.to_pandas()["status"] == "diverged").sum() > 0
    with pytest.raises(EvaluationError):
        minimize(simulate, "ga", **options)


@pytest.mark.parametrize("evaluator", [None, Evaluator(callback=len)])
def test_no_call_is_made_to_learn_a_size(preset, evaluator):
    sides, spy = Spy(lambda x: x), Spy()
    below = NonlinearConstraint(sides, -np.inf, 1)
    result = minimize(
        spy, preset, bounds=BOX, constraints=below, budget=30, seed=1, evaluator=evaluator
    )
    assert len(sides) == len(spy) == result.n_eval == 30
    np.testing.assert_array_equal(result.evaluations.G, spy.X - 1)


def test_a_constraint_whose_size_changes_is_refused():
    varying = NonlinearConstraint(lambda x: x[x > 0], -np.inf, 9)
    with pytest.raises(InputError, match="earlier points had"):
        minimize(bowl, "ga", bounds=BOX, constraints=varying, budget=30, seed=1)


MISSING = [
    np.ma.masked,
    pd.NA,
    pd.NaT,
    np.ma.array([0.0], mask=True),
    [np.ma.masked],
    pd.array([None], "Float64"),
]


@pytest.mark.parametrize("missing", MISSING, ids=lambda value: type(value).__name__)
def test_every_kind_of_missing_value_is_invalid(missing):
    def value(x):
        return missing if x[0] < 0 else Decimal(1 + bowl(x))

    class One(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = value(x)

    options = {"algorithm": "ga", "budget": 20, "seed": 1}
    for result in (
        minimize(value, bounds=BOX, **options),
        minimize(lambda x: {"y": value(x)}, bounds=BOX, objective="y", **options),
        minimize(bowl, bounds=BOX, constraints=NonlinearConstraint(value, -1, 999), **options),
        minimize(One(n_var=2, xl=-5, xu=5), **options),
    ):
        assert np.isinf(result.evaluations.F).tolist() == (result.evaluations.X[:, 0] < 0).tolist()
        assert result.n_failed == 0


def test_a_vectorised_problems_masks_and_further_entries_are_kept():
    class Masked(Problem):
        def _evaluate(self, X, out, *args, **kwargs):
            out.update(F=np.ma.sqrt(X[:, 0]), G=[np.ma.sqrt(X[:, 1]) - 9], twice=2 * X)
            out["side"] = np.where(X[:, 0] > 0, "right", "left")

    result = minimize(Masked(n_var=2, n_ieq_constr=1, xl=-5, xu=5), "ga", budget=30, seed=1)
    calls = result.evaluations
    assert np.isinf(calls.F).tolist() == (calls.X < 0).any(axis=1).tolist()
    assert result.outputs == {"twice": (2 * result.X).tolist(), "side": "right"}


def test_maximize_is_in_the_users_sign_throughout(preset, tmp_path):
    def hill(x):
        return np.nan if x[0] < -4 else 10 - bowl(x)

    path, spy = tmp_path / "run.db", Spy(hill)
    options = {"bounds": BOX, "seed": 1, "known": [([0, 0], hill(np.zeros(2)))]}
    result = maximize(spy, preset, target=9, budget=500, journal=path, **options)
    assert (
        result.F[0]
        == spy.values[-1]
        == result.phases[-1].best
        >= 9
        > np.nanmax([0, *spy.values[:-1]])
    )
    assert result.evaluations.F.max() == hybridplug.read_journal(path).F.max() == result.F[0]
    assert maximize(hill, preset, bounds=BOX, known=result, budget=1).F[0] >= result.F[0]


def test_maximize_takes_a_pymoo_problem():
    assert maximize(Bowl(), "anms", x0=[-2, -2], budget=99).F[0] == pytest.approx(2 * 6.3**2)


T = np.linspace(0, 1, 7)
DATA = np.array([0.9, 1.4, 1.6, 2.2, 2.2, 2.8, np.nan])
WEIGHTS = np.array([1, 2, 3, 1, 2, 3, 0])


def test_least_squares_gives_numpys_weighted_fit():
    result = least_squares(
        lambda x: x[0] * T + x[1] - DATA, "anms", bounds=BOX, weights=WEIGHTS, seed=1
    )
    np.testing.assert_allclose(
        result.X, np.polyfit(T[:-1], DATA[:-1], 1, w=WEIGHTS[:-1]), atol=1e-4
    )
    assert result.F[0] == pytest.approx(result.residuals @ result.residuals)
    assert pickle.loads(pickle.dumps(result.to_dict()))["f"] == result.F[0]


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        (lambda x: T, {"weights": [1, 2]}, "7 residuals, but there are 2 weights"),
        (lambda x: T, {"weights": -1}, "from 0 up"),
        (lambda x: T[x[0] / 9 < T], {}, "different lengths"),
    ],
)
def test_unusable_residuals_are_refused(function, options, cause):
    with pytest.raises(InputError, match=cause):
        least_squares(function, "ga", bounds=BOX, budget=30, seed=1, **options)


def test_parts_read_residuals_and_only_the_best_and_latest_long_ones_stay(monkeypatch):
    monkeypatch.setattr(record, "VECTOR_BYTES", 1)

    class Look(hybridplug.Stage):
        def run(self, search):
            points = search.evaluate(search.rng.random((100, 2)))
            residuals = search.residuals(points)
            kept = np.isfinite(residuals).all(axis=1)
            assert set(np.flatnonzero(kept)) == {*points.f.argsort()[:18], *range(82, 100)}
            np.testing.assert_array_equal(residuals[kept, :2], search.decode(points.X[kept]) - 1)

    look = Hybrid(stages=[Look()])
    assert least_squares(lambda x: np.tile(x - 1, 60), look, bounds=BOX, seed=1).n_eval == 100


def test_known_points_are_judged_by_todays_limits():
    first = minimize(beam, "ga", constraints={"stress": (None, 50)}, budget=40, **BEAM)
    again = minimize(beam, "ga", constraints=LIMIT, known=first, budget=1, **BEAM)
    assert again.feasible
    assert beam(again.X)["stress"] <= 12.5 < beam(first.X)["stress"]


def test_a_pipeline_begins_again_once_a_call_shows_the_size_of_the_constraints():
    told = []

    class Count(hybridplug.Stage):
        def run(self, search):
            told.append(search.n_ieq)
            search.evaluate([0.5, 0.5])

    below = NonlinearConstraint(lambda x: x, -np.inf, 1)
    result = minimize(bowl, Hybrid(stages=[Count()]), bounds=BOX, constraints=below)
    assert (told, result.n_eval) == ([1, 2], 1)


def test_a_long_output_is_kept_for_the_best_point_only():
    def simulate(x):
        return {"y": bowl(x), "field": np.full(101, x[0]), "few": np.zeros(100)}

    result = minimize(simulate, "ga", bounds=BOX, objective="y", budget=9)
    assert {name for outputs in result.evaluations.outputs for name in outputs} == {"y", "few"}
    assert result.outputs["field"].tolist() == [result.X[0]] * 101
