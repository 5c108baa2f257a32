import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymoo.core import variable as pymoo
from pymoo.core.problem import ElementwiseProblem
from scipy.optimize import rosen

from hybridplug import Choice, Hybrid, InputError, Integer, Real, StopReason, minimize
from hybridplug._problem.domain import Domain
from hybridplug._problem.space import Space
from tests.helpers import Spy

VARIABLES = {
    "leak": Real(1e-12, 1e-3, log=True),
    "wall": Real(0.5, 4.0, step=0.1),
    "ribs": Integer(2, 10, step=2),
    "alloy": Choice(["steel", "titanium", None]),
    "span": (1.0, 3.0),
    "fixed": Real(7, 7),
    "bolts": pymoo.Integer(bounds=(1, 3)),
    "painted": pymoo.Binary(),
}


def cost(p):
    return (np.log10(p["leak"]) + 9) ** 2 + (p["wall"] - 1.2) ** 2 + (p["alloy"] != "titanium")


def test_every_preset_gets_each_kind_of_variable_by_name(preset):
    spy = Spy(cost)
    result = minimize(spy, preset, bounds=VARIABLES, budget=60, seed=1)
    for p in spy.points:
        assert [type(p[name]) for name in ("leak", "ribs", "bolts", "painted")] == [
            float,
            int,
            int,
            bool,
        ]
        assert 1e-12 <= p["leak"] <= 1e-3
        assert p["wall"] in [tenths / 10 for tenths in range(5, 41)]
        assert p["ribs"] in (2, 4, 6, 8, 10)
        assert p["fixed"] == 7
    assert result.F[0] == cost(result.X) == min(spy.values)
    assert result.evaluations.points() == spy.points


def test_a_logarithmic_variable_gives_each_decade_its_share():
    spy = Spy(lambda x: 0.0)
    minimize(spy, Hybrid("lhs"), bounds=[Real(1e-9, 1e3, log=True)], budget=120, seed=1)
    assert np.histogram(np.log10(spy.X), 12, (-9, 3))[0].tolist() == [10] * 12


def test_bounds_over_many_decades_bring_the_advice_to_use_logarithms():
    said = [
        minimize(sum, "ga", bounds=[one], budget=5).message
        for one in ((1e-9, 1), (1, 9), Real(1e-9, 1, log=True))
    ]
    assert ["log=True" in message for message in said] == [True, False, False]


def test_steps_make_a_grid_that_can_be_exhausted():
    spy = Spy(lambda p: abs(p["a"] - 0.3))
    result = minimize(
        spy, Hybrid("lhs"), bounds={"a": Real(0.1, 0.7, step=0.1)}, x0={"a": 0.1 + 0.2}, budget=99
    )
    assert (len(spy), result.X, result.stop_reason) == (7, {"a": 0.3}, StopReason.EXHAUSTED)
    assert "exact optimum" in result.message


@pytest.mark.parametrize("gap", [None, np.nan])
def test_no_exact_optimum_is_claimed_if_a_point_gave_no_value(gap):
    options = {"bounds": [Integer(0, 6)], "budget": 99, "on_error": "skip"}
    result = minimize(lambda x: gap if x[0] == 3 else 1.0, Hybrid("lhs"), **options)
    assert "exact optimum" not in result.message
    assert "1 of the points gave no value" in result.message


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Real(0, 1, log=True), "cannot reach or pass 0"),
        (lambda: Real(-1, 1, log=True), "cannot reach or pass 0"),
        (lambda: Real(0, 1, step=0.3), r"does not fit.*0\.9 and 1\.2"),
        (lambda: Real(0, 1, step=-1), "positive"),
        (lambda: Real(0, None, step=1), "finite"),
        (lambda: Real(1, 9, log=True, step=1), "not both"),
        (lambda: Real(2, 1), "reversed"),
        (lambda: Real("1", 2), "numbers"),
        (lambda: Integer(0.5, 2.5), "whole"),
        (lambda: Choice([]), "at least one"),
        (lambda: Choice(["a", "a"]), "only once"),
        (lambda: Choice("abc"), "a list"),
        (lambda: minimize(cost, bounds={"a": ["x", "y"]}), "Choice"),
        (lambda: minimize(cost, bounds=[Choice(["ab"])]), "needs a name"),
        (lambda: minimize(cost, bounds={"a": (0, None)}), "'a'.*x0"),
        (lambda: minimize(cost, bounds={"a": (0, 1)}, integrality=True), "Integer"),
        (lambda: minimize(cost, bounds={"wall": (0, 1)}, x0={"wal": 1}), "Did you mean 'wall'"),
        (lambda: minimize(cost, bounds={"a": Real(0, 1, step=0.5)}, x0={"a": 0.2}), "steps"),
        (lambda: minimize(cost, bounds={"a": Choice([1, 2])}, x0={"a": 3}), "no option"),
    ],
)
def test_a_bad_description_is_named(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


@pytest.mark.parametrize("side", [1e6, 1e20, 1e308, np.inf, None])
@pytest.mark.parametrize("x0", [[-1.2, 1], [0, 0]])
def test_open_and_very_wide_bounds_take_their_scale_from_the_guess(side, x0):
    def quiet(x):
        with np.errstate(all="ignore"):
            return rosen(x)

    bounds = [(side and -side, side)] * 2
    assert minimize(quiet, "anms", bounds=bounds, x0=x0, budget=700, seed=1).F[0] < 1e-6


def test_a_value_that_runs_away_on_an_open_side_is_reported():
    result = minimize(lambda p: -p["a"], "anms", bounds={"a": (0, None)}, x0={"a": 1}, budget=99)
    assert "as far as an open side is searched" in result.active[0]


def test_our_variables_serve_in_a_pymoo_problem():
    class Leak(ElementwiseProblem):
        def _evaluate(self, p, out, *args, **kwargs):
            out["F"] = (np.log10(p["leak"]) + 9) ** 2

    result = minimize(Leak(vars={"leak": VARIABLES["leak"]}), "anms", budget=80, seed=1)
    assert result.X["leak"] == pytest.approx(1e-9, rel=1e-3)


@given(
    guess=st.floats(-1e6, 1e6).filter(lambda g: g == 0 or abs(g) > 1e-9),
    below=st.sampled_from([0, 1, 1e7, 1e30, np.inf]),
    above=st.sampled_from([1, 1e7, 1e30, np.inf]),
)
def test_the_unit_box_maps_onto_the_bounds_in_order_and_back(guess, below, above):
    space = Space(Domain(np.array([guess - below]), np.array([guess + above])), np.array([[guess]]))
    unit = np.linspace(0, 1, 41)[:, None]
    real = space.to_real(unit)
    assert (real[0], real[-1]) == (space.lower, space.upper)
    assert (np.diff(real[:, 0]) > 0).all()
    np.testing.assert_allclose(space.to_unit(real), unit, atol=1e-8)


@pytest.mark.parametrize(
    "options", [["steel", "oak"], [np.zeros(2), np.ones(2)], [min, max], ["oak"]]
)
def test_auto_takes_any_objects_as_options_under_constraints(options):
    def simulate(p):
        return {"cost": p["a"] + (p["kind"] is not options[-1]), "a": p["a"]}

    variables = {"a": (0, 1), "kind": Choice(options)}
    limit = {"a": (0.5, None)}
    result = minimize(
        simulate, bounds=variables, objective="cost", constraints=limit, budget=25, seed=1
    )
    assert result.X["kind"] is options[-1]
