"""Explanations of made-up problems whose answers are known exactly."""

import functools
import json
import math
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, curve_fit, linprog
from typer.testing import CliRunner

import hybridplug
from hybridplug import Choice, InputError, Integer, Real, explain, least_squares, maximize, minimize
from hybridplug._cli.app import build_app


def printed(value):
    return float(f"{value:.6g}")


def beam(p):
    """The least mass is 10 * (8 / sag limit) ** (1 / 3) * width ** (2 / 3)."""
    width, height = p["width"], p["height"]
    return {
        "mass": printed(10 * width * height),
        "sag": printed(8 / (width * height**3)),
        "idle": 1.0,
    }


BEAM = {
    "bounds": {"width": (1, 3), "height": Real(0.5, 5, log=True), "paint": (0, 1)},
    "objective": "mass",
    "constraints": {"sag": (None, 1), "idle": (0, 9)},
    "seed": 1,
}


@functools.cache
def beam_run():
    return minimize(beam, budget=70, **BEAM)


def test_prices_of_a_limit_and_a_bound():
    why = explain(beam_run())
    assert why.prices["sag"] == pytest.approx(-20 / 3, rel=0.02)
    assert why.prices["width"] == pytest.approx(40 / 3, rel=0.02)
    assert 0 < why.price_errors["sag"] < 0.5
    assert "idle" not in why.prices
    assert "Allowing 0.02 more sag (1.02 in place of 1) saves about 0.13" in str(why)


def test_what_matters_and_how_far_it_can_move():
    why = explain(beam_run())
    assert sum(why.importance.values()) == pytest.approx(1)
    assert why.importance["paint"] < 0.01 < 0.3 < why.importance["height"]
    assert why.leeway["width"] == pytest.approx((1, 1.01, "its bound", "1% worse"), abs=5e-4)
    assert why.leeway["height"] == pytest.approx((2, 2.02, "sag", "1% worse"), abs=1e-3)
    assert why.leeway["paint"].high - why.leeway["paint"].low > 0.2
    x, f, _, feasible = why.slices["height"]
    np.testing.assert_allclose(f, 10 * x, rtol=2e-3)
    assert (feasible == (x > 2))[np.abs(x - 2) > 1e-3].all()


def test_prices_have_the_users_sign_and_agree_with_a_linear_programme():
    def plant(p):
        a, b, c = p.values()
        return {"profit": 3 * a + 2 * b - c, "steam": 2 * a + b, "quality": b - a, "mix": c - a}

    limits = {"steam": (None, 10), "quality": (1, None), "mix": (0, 0)}
    rule = LinearConstraint([[0, 1, 0]], ub=7, keep_feasible=True)
    options = {"bounds": dict.fromkeys("abc", (0, 9)), "objective": "profit", "seed": 1}
    why = explain(maximize(plant, constraints=[rule, limits], budget=40, **options))
    exact = linprog([-3, -2, 1], [[2, 1, 0], [0, 1, 0]], [10, 7], [[-1, 0, 1]], [0], (0, 9))
    duals = [*exact.ineqlin.marginals, *exact.eqlin.marginals]
    assert why.prices == pytest.approx(
        dict(zip(("steam", "g0", "mix"), -np.array(duals), strict=True)), rel=0.02
    )
    assert "gains about" in str(why)


def test_a_lower_limit_and_a_whole_vector_on_both_sides():
    def bars(x):
        stress = np.outer([1, -1], np.concatenate([4 / x, 1 / x])).ravel()
        return {"mass": x.sum() + x[0], "stress": stress, "stiffness": x[2]}

    limits = {"stress": (-2, 2), "stiffness": (3, None)}
    run = minimize(
        bars, bounds=[(1, 5)] * 3, objective="mass", constraints=limits, budget=60, seed=1
    )
    # The mass is 3 * 4 / (stress limit) + stiffness limit.
    assert explain(run).prices == pytest.approx({"stress": -3, "stiffness": 1}, rel=0.03)
    assert "how many constraints" in run.phases[0].reason
    assert "how many constraints" not in str(run)


def test_of_two_equal_limits_neither_alone_is_worth_easing():
    def twins(x):
        return {"f": -x[0], "one": x[0], "other": 2 * x[0]}

    limits = {"one": (None, 1), "other": (None, 2)}
    why = explain(
        minimize(twins, bounds=[(0, 3)], objective="f", constraints=limits, budget=20, seed=1)
    )
    assert why.prices == {"one": 0, "other": 0}
    assert "tightening it may cost" in str(why)


def test_what_the_calls_cannot_tell_is_left_out_with_a_reason():
    few = explain(minimize(beam, budget=3, x0={"width": 1, "height": 2, "paint": 0.5}, **BEAM))
    assert (few.prices, few.importance, few.verdict) == ({}, {}, "unknown")
    assert "other calls" in few.left_out["the price of sag"]
    rng = np.random.default_rng(1)
    rough = explain(
        minimize(lambda x: 1 + rng.random(), "ga", bounds=[(0, 1)] * 4, budget=60, seed=1)
    )
    assert not rough.importance
    assert all(stop in (None, "its bound") for one in rough.leeway.values() for stop in one[2:])
    hopeless = minimize(beam, budget=12, **BEAM | {"constraints": {"sag": (None, 1e-3)}})
    assert "does not meet the limits" in str(explain(hopeless))
    assert str(hopeless).startswith("infeasible: ")
    assert "everything" in explain(minimize(lambda x: math.nan, bounds=[(0, 1)], budget=2)).left_out


def test_a_noisy_run_gives_no_price_that_is_far_off():
    rng = np.random.default_rng(2)

    def noisy(p):
        return {name: value * (1 + 0.003 * rng.normal()) for name, value in beam(p).items()}

    why = explain(minimize(noisy, budget=120, noisy=True, **BEAM))
    assert why.verdict == "unknown"
    assert why.prices["width"] == pytest.approx(40 / 3, rel=0.2)


def test_other_designs_and_each_options_best_call():
    def two_valleys(p):
        return 10 + min((p["x"] - 1) ** 2, (p["x"] - 8) ** 2 + 0.1) + {"a": 0, "b": 3}[p["kind"]]

    points = [(1, "a"), (1.1, "a"), (8, "a"), (8.1, "a"), (5, "a"), (2, "b"), (1, "b")]
    x0 = [{"x": x, "kind": kind, "n": 1} for x, kind in points]
    bounds = {"x": (0, 10), "kind": Choice(["a", "b", "<c>"]), "n": Integer(1, 1)}
    why = explain(minimize(two_valleys, bounds=bounds, x0=x0, budget=7))
    assert why.alternatives == [(x0[2], 10.1, True)]
    assert why.options["kind"] == {
        "a": (5, (x0[0], 10, True)),
        "b": (2, (x0[6], 13, True)),
        "<c>": (0, None),
    }
    assert "Never tried for kind: '<c>'" in str(why)
    assert "&lt;c&gt;" in why._repr_html_()
    assert "<c>" not in why._repr_html_()


def test_every_result_says_whether_to_go_on():
    def bowl(x):
        return 1 + ((x - 0.3) ** 2).sum()

    def verdict(algorithm, low=0, **options):
        result = minimize(bowl, algorithm, bounds=[(low, 9)] * 2, seed=1, **options)
        why = explain(result)
        assert why.advice in result.message
        return why.verdict

    assert verdict("l-bfgs-b", budget=8) != "settled"
    assert verdict("de", budget=100) == "improving"
    assert verdict("auto", budget=90) == "settled"
    assert verdict("auto", low=1, budget=90) == "bound"
    assert "held by the lower bound of width" in beam_run().message


HOURS = np.linspace(0, 4, 30)
SEEN = 3 * np.exp(-0.8 * HOURS) + 0.02 * np.random.default_rng(0).normal(size=30)


def decay(t, a, k):
    return a * np.exp(-k * t)


def test_a_fit_agrees_with_scipy():
    bounds = {"a": (1, 9), "k": (0.1, 3)}
    result = least_squares(lambda p: decay(HOURS, **p) - SEEN, bounds=bounds, budget=40, seed=1)
    fit = explain(result, data=SEEN).fit
    best, covariance = curve_fit(decay, HOURS, SEEN)
    errors = np.sqrt(covariance.diagonal())
    np.testing.assert_allclose([*fit.standard_errors.values()], errors, rtol=0.02)
    np.testing.assert_allclose(fit.correlations, covariance / np.outer(errors, errors), atol=0.01)
    np.testing.assert_allclose(fit.model, decay(HOURS, *best), atol=1e-3)
    assert "data against model" in explain(result).left_out
    assert "misses something" not in str(explain(result))
    line = least_squares(
        lambda x: x[0] + x[1] * HOURS - SEEN, bounds=[(-5, 5)] * 2, budget=20, seed=1
    )
    assert "misses something" in str(explain(line))
    with pytest.raises(InputError, match="30 real numbers"):
        explain(result, data=[1, 2])
    with pytest.raises(InputError, match="goes with a fit"):
        explain(beam_run(), data=SEEN)


def test_a_front_has_its_rates_and_the_variables_that_move():
    def plate(p):
        return {"mass": 2 * p["t"] + p["waste"], "stiffness": p["t"] ** 0.5}

    x0 = [{"t": t, "waste": waste} for t in np.linspace(1, 9, 41) for waste in (0, 1)]
    aims = {"mass": "minimize", "stiffness": "maximize"}
    result = minimize(
        plate, bounds={"t": (1, 9), "waste": (0, 1)}, objective=aims, x0=x0, budget=82
    )
    why = explain(result)
    assert why.rates[0][:3] == ("mass", "stiffness", "at the knee")
    assert why.rates[0].value == pytest.approx(4 * result.pick().objectives["stiffness"], rel=0.05)
    assert re.search(
        r"more stiffness costs about [\d.]+ \(\+- \d+%\) more mass", " ".join(str(why).split())
    )
    assert why.along_front == {"t": "rises as mass rises", "waste": "stays"}
    assert "<table>" in result._repr_html_()


def test_a_journal_a_pickle_and_the_command_agree_and_make_no_call(tmp_path):
    calls, path = [], tmp_path / "beam.db"
    result = minimize(lambda p: calls.append(p) or beam(p), budget=30, journal=path, **BEAM)
    why = explain(result).to_dict()
    assert why["prices"]
    assert explain(path).to_dict() == explain(hybridplug.read_journal(path)).to_dict() == why
    assert explain(pickle.loads(pickle.dumps(beam_run()))).prices == explain(beam_run()).prices
    run = functools.partial(CliRunner().invoke, build_app())
    assert json.loads(run(["explain", str(path), "--json"]).output) == why
    assert str(explain(path)) in run(["explain", str(path)]).output
    assert len(calls) == 30
    with pytest.raises(InputError, match="takes a result"):
        explain(result.evaluations)


def test_a_result_prints_what_matters_and_no_bookkeeping(tmp_path):
    def table(p):
        stress = np.full(400, 5.0)
        stress[300] = -7.123456789
        return {"mass": 1 / 3 + p["day"] - 1e6, "stress": stress, "<b>": "$x$"}

    options = {
        "objective": "mass",
        "constraints": {"stress": (-9, 9)},
        "journal": tmp_path / "a.db",
    }
    bounds, x0 = {"day": (1e6, 1e6 + 1)}, {"day": 1e6 + 0.123456789}
    result = minimize(table, bounds=bounds, x0=x0, budget=1, **options)
    assert str(result).splitlines()[:3] == [
        "mass = 0.45679 after 1 evaluations",
        "day = 1000000.1235",
        "outputs: <b> = $x$, stress = -7.12346 (at [300], the worst of 400)",
    ]
    assert "start" not in str(result)
    page = result._repr_html_()
    assert "&lt;b&gt;" in page
    assert "$x$" not in page


def test_choices_alone_have_shares():
    costs = {"a": 1, "b": 4, 1: 0, 2: 1}
    bounds = {"kind": Choice(["a", "b"]), "size": Choice([1, 2])}
    result = minimize(lambda p: costs[p["kind"]] + costs[p["size"]], bounds=bounds, seed=1)
    assert explain(result).importance == {"kind": 0.75, "size": 0.25}


@pytest.mark.parametrize(
    "described",
    [
        "miss = { after = 'y', all = true, minus = [1.1, 2.9, 5.2, 6.9] }",
        "y = { after = 'y', all = true }\n[formulas]\nseen = [1.1, 2.9, 5.2, 6.9]\n"
        "miss = '(seen - y) / 0.1'",
    ],
)
def test_the_page_of_a_fit_has_its_job_its_data_and_its_errors(described, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solver = "for t in range(4): print('y', {{a}} + {{b}} * t)"
    Path("ramp.toml").write_text(
        f"format_version = 2\n[variables]\na = [0, 5]\nb = [0, 5]\n[program]\n"
        f'command = ["python", "-S", "-c", "{solver}"]\n[outputs]\n{described}\n'
        "[objective]\nleast_squares = 'miss'\n"
    )
    minimize("ramp.toml", budget=14, seed=1, journal="run.db")
    fit = explain("run.db").fit
    np.testing.assert_allclose(fit.data, [1.1, 2.9, 5.2, 6.9])
    np.testing.assert_allclose(
        fit.model, np.polyval(np.polyfit(range(4), fit.data, 1), range(4)), 1e-4
    )
    CliRunner().invoke(build_app(), ["report", "run.db"])
    page = Path("run.html").read_text("utf-8")
    assert "<h1>Run: ramp (run.db)</h1>" in page
    for text in ("standard error", "The data and the fitted model", "If only a moves"):
        assert page.index(text) < page.index("<h2>Result")


def test_a_refusal_names_each_option_once():
    with pytest.raises(InputError) as caught:
        minimize(sum, bounds=[(0, 1)], priorities=1)
    assert str(caught.value).count("seed") == 1


def test_an_equality_at_a_corner_has_the_price_of_raising_it():
    def ends(x):
        return {"f": 5 + 2 * x[0] + 3 * x[1], "gap": x[0] - x[1]}

    options = {"objective": "f", "constraints": {"gap": (0, 0)}, "budget": 25, "seed": 1}
    why = explain(minimize(ends, bounds=[(0, 1)] * 2, **options))
    assert why.prices["gap"] == pytest.approx(2, rel=0.02)
    assert "Moving the limit on gap alone gains next to nothing" in str(why)


def valley(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


@pytest.mark.parametrize(
    "disguised", [lambda x: 1e6 + valley(x), lambda x: 1e20 if x[1] > 1.5 else 5 + valley(x)]
)
def test_an_offset_or_a_penalty_does_not_make_gains_look_slight(disguised):
    x0 = [[x, 2.0] for x in np.linspace(-2, 2, 9)] + [[x, x**2] for x in np.linspace(-1.2, 0.5, 60)]
    result = minimize(disguised, bounds=[(-2, 2)] * 2, x0=x0, budget=len(x0))
    assert explain(result).verdict == "improving"


def test_a_search_has_not_settled_on_a_problem_that_has_just_changed(tmp_path):
    def run(high, options="ab"):
        bounds = {"x": (0, high), "kind": Choice(list(options))}
        posed = {"bounds": bounds, "budget": 60, "journal": tmp_path / "a.db", "seed": 1}
        result = minimize(lambda p: 10 + (p["x"] - 5) ** 2, **posed)
        assert explain(tmp_path / "a.db").verdict == explain(result).verdict
        return explain(result).verdict

    assert [run(2), run(8), run(2, "abc")] == ["bound", "unknown", "unknown"]


@pytest.mark.parametrize("beyond", [math.nan, 1e10])
def test_no_leeway_runs_through_calls_that_gave_no_usable_value(beyond):
    x0 = [[x] for x in (*np.linspace(0, 1, 12), 1.004, 1.01, 1.5, 2)]
    result = minimize(lambda x: beyond if x[0] > 1 else 9 - x[0], bounds=[(0, 2)], x0=x0, budget=16)
    assert explain(result).leeway["x0"][1::2] == (1, "failed or penalised calls")


def test_constraints_without_a_name_and_kept_rules():
    share = np.linspace(0, 1, 41)
    many = NonlinearConstraint(
        lambda x: x[0] * share + x[1] * (1 - share) - 2 * share * (1 - share), 1, np.inf
    )
    kept = LinearConstraint([[0, 0, 1, 1]], 1, 1, keep_feasible=True)
    posed = {"bounds": [(0, 5)] * 4, "constraints": [many, kept], "budget": 50, "seed": 1}
    why = explain(minimize(lambda x: 10 + x[0] + x[1] + (x[2] - 0.3) ** 2, **posed))
    assert why.prices == pytest.approx({"constraint 0": 2}, rel=0.02)
    assert why.leeway["x2"].low == why.leeway["x2"].high
    assert "the price of constraint 1" in why.left_out


def test_an_example_stays_where_its_price_holds():
    posed = {"objective": "cost", "constraints": {"purity": (0.999, None)}, "budget": 30, "seed": 1}
    result = minimize(
        lambda x: {"cost": x[0], "purity": 1 - 0.01 / x[0]}, bounds=[(1, 50)], **posed
    )
    level, saved = re.search(
        r"\((\S+) in place of 0.999\) saves about (\S+)", str(explain(result))
    ).groups()
    assert float(saved) == pytest.approx(10 - 0.01 / (1 - float(level)), rel=0.06)


def test_open_ranges_have_prices_too():
    bounds, x0 = {"width": (1, None), "height": (0.5, None)}, {"width": 2, "height": 3}
    why = explain(minimize(beam, budget=60, x0=x0, **BEAM | {"bounds": bounds}))
    assert why.prices == pytest.approx({"sag": -20 / 3, "width": 40 / 3}, rel=0.03)


def test_an_option_that_met_a_noisy_limit_by_luck_is_not_the_best():
    rng = np.random.default_rng(1)

    def noisy(p):
        cost, load = {"a": (1, 1.05), "b": (2, 0)}[p["kind"]]
        return {"cost": cost + p["x"], "load": load + 0.1 * rng.normal()}

    bounds = {"kind": Choice(["a", "b"]), "x": (0, 1)}
    posed = {"objective": "cost", "constraints": {"load": (None, 1)}, "noisy": True, "seed": 1}
    why = explain(result := minimize(noisy, bounds=bounds, budget=100, **posed))
    assert result.X["kind"] == "b"
    assert not why.options["kind"]["a"].best.feasible
    assert all(other.x["kind"] == "b" for other in why.alternatives)
    assert "e-1" not in result.findings()[0]
