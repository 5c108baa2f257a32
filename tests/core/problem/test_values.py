"""Units, other libraries' arrays, complex numbers, shapes and scales."""

import json
from fractions import Fraction

import numpy as np
import pint
import pytest
from pymoo.core.problem import ElementwiseProblem
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, curve_fit

import hybridplug
from hybridplug import (
    Campaign,
    InputError,
    Integer,
    Real,
    StopReason,
    least_squares,
    maximize,
    minimize,
    read_journal,
)
from tests.helpers import BOX, Spy, bowl

MM = pint.UnitRegistry().mm


class Tagged(np.ndarray):
    """A quantity in the manner of astropy, whose unit NumPy drops without a word."""

    unit = MM


def tagged(value):
    return np.asarray(value, dtype=float).view(Tagged)


class Tracked:
    """A tensor in the manner of PyTorch, which refuses NumPy while it tracks a gradient."""

    def __init__(self, value):
        self.tolist = np.asarray(value).tolist

    def __array__(self, *args, **options):
        raise RuntimeError("Can't call numpy() on Tensor that requires grad.")


def solve(function=bowl, **options):
    return minimize(function, "ga", **{"bounds": BOX, "budget": 5, "seed": 1} | options)


@pytest.mark.parametrize("quantity", [lambda v: v * MM, tagged])
@pytest.mark.parametrize(
    "use",
    [
        lambda q: solve(lambda x: q(1.0)),
        lambda q: solve(lambda x: {"y": q(1.0)}, objective="y", on_error="skip"),
        lambda q: solve(
            lambda x: {"y": 1, "z": [q(1.0)]}, objective="y", constraints={"z": (0, 1)}
        ),
        lambda q: solve(lambda x: {"y": 1}, objective="y", constraints={"y": (None, q(5.0))}),
        lambda q: solve(constraints=NonlinearConstraint(q, 0, 1)),
        lambda q: solve(bounds=[(0, q(1.0))]),
        lambda q: solve(bounds={"a": Real(0, 1, step=q(0.5))}),
        lambda q: solve(x0=q(np.ones(2))),
        lambda q: solve(known=[([1, 1], q(1.0))]),
        lambda q: solve(known={"x0": [1], "x1": [q(1.0)], "f": [1]}),
        lambda q: solve(target=q(1.0)),
        lambda q: least_squares(lambda x: x, bounds=BOX, weights=q(np.ones(2))),
    ],
)
def test_a_unit_is_refused_and_never_stripped(use, quantity):
    with pytest.raises(InputError, match="has the unit millimeter"):
        use(quantity)


def test_a_quantity_without_a_unit_is_a_number():
    assert solve(lambda x: 3 * MM / MM).F[0] == 3


class Hostile:
    def __getattr__(self, name):
        raise OSError(name)

    def __str__(self):
        raise OSError("no text")


@pytest.mark.parametrize(
    ("value", "kept"),
    [
        (lambda: 3.0 * MM, "3.0 millimeter"),
        (lambda: [Tracked(2.0), Fraction(1, 2), 1j], [2.0, 0.5, "1j"]),
        (Hostile, "<Hostile>"),
        (lambda: 10**5000, "<int>"),
    ],
)
def test_an_output_that_is_only_kept_never_fails_its_call(value, kept, tmp_path):
    class Keeping(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            out.update(F=1.0, extra=value())

    result = solve(lambda x: {"y": 1, "extra": value()}, objective="y", journal=tmp_path / "a.db")
    assert result.outputs["extra"] == read_journal(tmp_path / "a.db").outputs[0]["extra"] == kept
    assert minimize(Keeping(n_var=1, xl=0, xu=1), "ga", budget=3).outputs == {"extra": kept}


def test_tensors_are_numbers():
    spy = Spy(lambda x: {"y": Tracked(bowl(x)), "z": Tracked(x)})
    result = solve(spy, objective="y", constraints={"z": (None, Tracked(9.0))}, x0=Tracked([1, 1]))
    assert result.outputs == {"y": min(map(bowl, spy.X)), "z": result.X.tolist()}
    assert solve(lambda x: Tracked(bowl(x))).F == solve().F


@pytest.mark.parametrize("count", [20, 200])
@pytest.mark.parametrize("objective", [None, "misfit"])
def test_complex_residuals_are_fitted_in_both_parts(count, objective, tmp_path):
    turn, weights = np.exp(1j * np.linspace(0, 1, count)), np.linspace(1, 2, count)
    measured = turn**2

    def misfit(x):
        residuals = (x[0] + 1j * x[1]) * turn - measured
        return {"misfit": residuals} if objective else residuals

    options = {"bounds": BOX, "objective": objective, "budget": 25, "journal": tmp_path / "a.db"}
    least_squares(misfit, **options | {"budget": 9})
    result = least_squares(misfit, weights=weights, **options)
    (exact,), *_ = np.linalg.lstsq((weights * turn)[:, None], weights * measured)
    np.testing.assert_allclose(result.X, [exact.real, exact.imag], atol=1e-6)
    assert json.loads(json.dumps(result.to_dict()))["f"] == result.F[0]


def test_a_complex_objective_is_refused_as_such():
    with pytest.raises(InputError, match="complex value"):
        solve(lambda x: 1j)


def test_a_word_that_resembles_a_complex_number_is_refused_as_text():
    with pytest.raises(InputError, match="returned a string"):
        solve(lambda x: {"y": "aj"}, objective="y", on_error="skip")


def test_scalar_bounds_hold_for_each_value_of_the_guess(tmp_path):
    options = {"bounds": Bounds(0, 10), "x0": [4, 5, 7]}
    assert pytest.approx([1.3] * 3, abs=1e-3) == minimize(bowl, budget=60, seed=1, **options).X
    assert Campaign(tmp_path / "a.db", **options).ask()[0].x.tolist() == [4, 5, 7]
    assert len(hybridplug.compare("ga", bowl, seeds=1, budget=3, **options).runs[0]["x"]) == 3


def test_weights_and_limits_must_have_the_shape_of_their_table():
    table = np.arange(6.0).reshape(2, 3)

    def fit(weights):
        return least_squares(lambda x: table, "ga", bounds=BOX, weights=weights, budget=1).F[0]

    assert fit(table) == fit(table.ravel()) == fit(table.reshape(6, 1)) == (table**4).sum()
    for wrong in (table.T, np.ones(3), np.eye(6)):
        with pytest.raises(InputError, match="2 x 3 residuals, but there are"):
            fit(wrong)
    with pytest.raises(InputError, match="2 x 3 values, but there are 3 x 2 limits"):
        solve(constraints=NonlinearConstraint(lambda x: table, -np.inf, table.T))


@pytest.mark.parametrize("unit", [1, 1e-6, 1e-9, 1e-12])
def test_a_fit_in_small_units_has_scipys_errors(unit):
    t = np.linspace(0, 4, 30)
    data = 2.5 * np.exp(-1.3 * t) + 0.5 + np.random.default_rng(3).normal(0, 0.02, 30)

    def model(t, size, rate, floor):
        return size * np.exp(-rate * t) + floor

    covariance = curve_fit(model, t, data, [1, 1, 0])[1]
    options = {"bounds": [(0, None), (0, None), (None, None)], "x0": [unit, 1, 0], "seed": 1}
    result = least_squares(lambda x: model(t, *x) - unit * data, budget=100, **options)
    expected = np.sqrt(covariance.diagonal()) * [unit, 1, unit]
    np.testing.assert_allclose(result.standard_errors, expected, rtol=0.05)


@pytest.mark.parametrize("kept", [False, True])
@pytest.mark.parametrize(
    "rule",
    [
        lambda kept: LinearConstraint([[1, 1]], ub=0.3, keep_feasible=kept),
        lambda kept: NonlinearConstraint(sum, -np.inf, 0.3, keep_feasible=kept),
        lambda kept: {"type": "ineq", "fun": lambda x: 0.3 - x[0] - x[1], "keep_feasible": kept},
        lambda kept: {"total": (None, 0.3)},
    ],
)
def test_steps_that_add_up_to_a_limit_meet_it(rule, kept):
    def dose(x):
        return {"gain": x[0] * x[1] ** 2, "total": x[0] + x[1]}

    options = {"bounds": [Real(0, 0.3, step=0.1)] * 2, "objective": "gain", "seed": 1}
    everywhere = hybridplug.Sample(count=400)
    result = maximize(dose, everywhere, constraints=rule(kept), budget=30, **options)
    assert (result.X.tolist(), result.stop_reason) == ([0.1, 0.2], StopReason.EXHAUSTED)
    assert "break" not in " ".join(result.active)


def test_a_tiny_excess_beside_a_stepped_variable_is_still_one():
    tiny = {"type": "ineq", "fun": lambda x: -1.2345e-19 * (1 + x[0])}
    assert not solve(bounds=[Integer(0, 9)], constraints=tiny).feasible


def test_a_grid_that_keep_feasible_has_used_up_ends_the_run(preset):
    rule, spy = Spy(lambda x: 3 - x.sum()), Spy(np.prod)
    kept = {"type": "ineq", "fun": rule, "keep_feasible": True}
    result = maximize(spy, preset, bounds=[Integer(0, 3)] * 2, constraints=kept, budget=30, seed=1)
    assert len(spy) == result.n_eval <= 10
    assert (result.stop_reason is StopReason.EXHAUSTED) == (len(spy) == 10)
    assert len(rule) < 20_000 or len(spy) < 10
