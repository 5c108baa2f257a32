"""With the same journal, old calls answer a new question, and none is paid for twice."""

import shutil
import sqlite3
from contextlib import closing, suppress

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array

import hybridplug
from hybridplug import (
    Campaign,
    Choice,
    Hybrid,
    Interrupted,
    JournalError,
    Real,
    least_squares,
    maximize,
    minimize,
    read_journal,
)
from hybridplug._journal import recorder
from tests.helpers import BOX, STORED_FILES, Bowl, Spy, assert_same_run, bowl
from tests.stored import simulators


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


def beam(p):
    return {"mass": p["w"] * p["h"], "sag": 60 / (p["w"] * p["h"] ** 3), "cost": p["w"] + p["h"]}


BEAM = {"bounds": {"w": (1, 5), "h": (1, 4)}, "objective": "mass", "seed": 1}


def test_a_tighter_limit_goes_on_to_its_own_optimum(path):
    spy = Spy(beam)
    minimize(spy, constraints={"sag": (None, 0.8)}, budget=30, journal=path, **BEAM)
    result = minimize(spy, constraints={"sag": (None, 0.5)}, budget=50, journal=path, **BEAM)
    assert result.F[0] == pytest.approx(60 / 0.5 / 16, rel=1e-4)
    assert (result.n_eval, result.n_replayed, result.n_checks, len(spy)) == (50, 30, 1, 51)
    assert "the limit sag <= 0.8 has become sag <= 0.5" in result.message


@pytest.mark.parametrize(
    "cap",
    [
        lambda c: LinearConstraint([[1, 1]], ub=c),
        lambda c: LinearConstraint(csr_array([[1.0, 1.0]]), ub=c),
        lambda c: NonlinearConstraint(sum, -99, c),
    ],
)
@pytest.mark.parametrize("before", [8, None])
def test_a_changed_or_new_constraint_judges_the_old_calls(path, cap, before):
    spy, options = Spy(), {"bounds": BOX, "budget": 40, "journal": path, "journal_tag": "t"}
    minimize(spy, "ga", constraints=[cap(before)] if before else [], seed=1, **options)
    result = minimize(spy, "ga", constraints=cap(0), **options)
    assert len(spy) == 40
    assert result.F[0] == min(bowl(x) for x in spy.X if x.sum() <= 0)
    np.testing.assert_array_equal(read_journal(path).best_points(1)[0], result.X)


def test_constraint_functions_in_another_order_keep_their_own_values(path):
    limits = [
        NonlinearConstraint(lambda x: x[0], -9, -1),
        NonlinearConstraint(lambda x: x[1], 0, 9),
    ]
    options = {"bounds": BOX, "budget": 40, "seed": 1, "journal": path, "journal_tag": "t"}
    first = minimize(bowl, "ga", constraints=limits, **options)
    assert minimize(bowl, "ga", constraints=limits[::-1], **options).F == first.F
    assert read_journal(path).best_points(1)[0].tolist() == first.X.tolist()


def test_another_output_and_the_other_direction(path):
    spy = Spy(beam)
    minimize(spy, "ga", budget=30, journal=path, **BEAM)
    result = maximize(spy, "ga", budget=30, journal=path, **BEAM | {"objective": "cost"})
    assert result.F[0] == max(out["cost"] for out in spy.values) == read_journal(path).F.max()
    assert "the goal was minimize(mass) and is maximize(cost)" in result.message


def test_calls_outside_narrower_bounds_count_but_neither_win_nor_are_made_again(preset, path):
    spy, narrow = Spy(), [(2, 5), (-5, 5)]
    first = minimize(spy, "anms", bounds=BOX, budget=40, seed=1, journal=path)
    result = minimize(spy, preset, bounds=narrow, budget=60, journal=path)
    assert (spy.X[40:, 0] >= 2).all()
    assert result.F[0] == min(bowl(x) for x in spy.X if x[0] >= 2) == pytest.approx(0.49, abs=0.01)
    assert result.n_eval == len(result.evaluations) == 60
    calls = read_journal(path)
    assert np.isinf(calls.CV).tolist() == (calls.X[:, 0] < 2).tolist()
    assert minimize(spy, preset, bounds=BOX, budget=60, journal=path).F <= first.F


def test_a_pymoo_problem_may_change_its_bounds(path):
    minimize(Bowl(), "ga", budget=30, seed=1, journal=path)
    assert pytest.approx([2, 2]) == minimize(Bowl(xl=2), "anms", budget=70, journal=path).X


def test_parts_see_the_calls_outside_apart_from_the_others():
    seen = []

    class Look(hybridplug.Stage):
        def run(self, search):
            seen.extend([search.points.X.tolist(), search.outside.X.tolist()])
            seen.append(search.residuals(search.outside).tolist())

    known = [([1.0], [0.0, 1.0]), ([6.0], [5.0, 6.0])]
    least_squares(lambda x: [x[0] - 1, x[0]], Hybrid(stages=[Look()]), bounds=[(0, 4)], known=known)
    assert seen == [[[0.25]], [[1.5]], [[5.0, 6.0]]]


@pytest.mark.parametrize("solve", [minimize, least_squares])
def test_calls_outside_inform_the_models(solve):
    """Too few new calls for a model of their own, and none of the old ones lies inside."""
    mix = np.eye(5) + 0.4 * np.random.default_rng(1).normal(size=(5, 5))

    def function(x):
        residuals = mix @ (x - 0.6)
        return residuals if solve is least_squares else residuals @ residuals

    X = np.random.default_rng(2).uniform([-1, 0, 0, 0, 0], [0, 1, 1, 1, 1], (40, 5))
    options = {"bounds": [(0, 1)] * 5, "budget": 6, "seed": 1}
    informed = solve(function, known=[(x, function(x)) for x in X], **options)
    assert informed.F[0] < solve(function, **options).F[0] / 4


def test_a_dropped_option_and_a_new_step(path):
    def price(p):
        return {"oak": 0, "ash": 1}[p["wood"]] + (p["wall"] - 0.33) ** 2

    options = {"seed": 1, "journal": path}
    minimize(price, bounds={"wood": Choice(["oak", "ash"]), "wall": (0, 1)}, budget=20, **options)
    bounds = {"wood": Choice(["ash"]), "wall": Real(0, 1, step=0.25)}
    result = minimize(price, bounds=bounds, budget=40, **options)
    assert result.X == {"wood": "ash", "wall": 0.25}
    for calls in (result.evaluations, read_journal(path)):
        assert calls.F.tolist() == [price(point) for point in calls.points()]


HOURS = np.linspace(0, 1, 500)


def line(x):
    return x[0] * HOURS + x[1] - np.sqrt(HOURS)


def test_other_weights_give_numpys_weighted_fit(path):
    options = {"bounds": BOX, "seed": 1, "journal": path}
    least_squares(line, budget=15, **options)
    result = least_squares(line, weights=HOURS, budget=30, **options)
    np.testing.assert_allclose(result.X, np.polyfit(HOURS, np.sqrt(HOURS), 1, w=HOURS), atol=1e-6)
    assert read_journal(path).description["objectives"][0]["weights"] == HOURS.tolist()


def test_calls_whose_residuals_are_gone_are_set_aside_and_named(path, monkeypatch):
    monkeypatch.setattr(recorder, "VECTOR_BYTES", 10 * HOURS.nbytes)
    options = {"bounds": BOX, "seed": 1, "journal": path, "budget": 30}
    first = least_squares(line, "ga", **options)
    result = least_squares(line, "ga", weights=100 * HOURS, **options)
    assert result.F[0] == pytest.approx(np.sum((100 * HOURS * line(result.X)) ** 2))
    assert "may be better: 20. Its residuals are not on record" in result.message
    assert least_squares(line, "ga", **options).F == first.F


@pytest.mark.parametrize(
    "change", [{"objective": "weight"}, {"constraints": {"weight": (None, 1)}}]
)
def test_a_question_that_the_record_cannot_answer_is_refused_without_a_call(path, change):
    spy = Spy(beam)
    minimize(spy, "ga", budget=9, journal=path, **BEAM)
    before = path.read_bytes()
    with pytest.raises(JournalError, match=r"cannot answer.*Unknown output 'weight'"):
        minimize(spy, "ga", budget=20, journal=path, **BEAM | change)
    assert (len(spy), path.read_bytes()) == (9, before)


def test_a_call_that_lacked_the_old_objective_counts_for_the_new_one(path):
    def simulate(p):
        return {"cost": p["w"]} if p["w"] < 2 else beam(p)

    options = BEAM | {"budget": 30, "x0": {"w": 3, "h": 3}, "on_error": "skip", "journal": path}
    assert minimize(simulate, "ga", **options).n_failed
    result = minimize(simulate, "ga", **options | {"objective": "cost"})
    assert (result.n_failed, result.F[0] < 2) == (0, True)


def test_a_changed_run_that_is_stopped_resumes_exactly(path, tmp_path):
    def stopping(x):
        if len(spy) in (9, 25):
            raise KeyboardInterrupt
        return bowl(x)

    options = {"algorithm": "pso-classic", "seed": 1, "journal_tag": "t"}
    minimize(bowl, bounds=BOX, budget=40, journal=path, **options)
    twin, spy = shutil.copy(path, tmp_path / "twin.db"), Spy(stopping)
    options |= {"bounds": [(0, 7)] * 2, "budget": 90}
    for _ in range(3):
        with suppress(Interrupted):
            resumed = minimize(spy, journal=path, **options)
    unbroken = minimize(bowl, journal=twin, **options)
    assert_same_run(resumed, unbroken)
    assert resumed.message == unbroken.message


def test_a_campaign_takes_a_late_value_from_outside_its_new_bounds(path):
    trials = Campaign(path, bounds={"x": (0, 1)}, algorithm="ga", seed=1).ask(6)
    narrow = Campaign(path, bounds={"x": (0.5, 1)}, algorithm="ga")
    for trial in trials:
        narrow.tell(trial.id, trial.x["x"])
    assert narrow.result().F[0] == min(t.x["x"] for t in trials if t.x["x"] >= 0.5)
    wide = Campaign(path, bounds={"x": (0, 1)}).result()
    assert (wide.F[0] < 0.5, "lower bound of x was 0.5 and is 0" in wide.message) == (True, True)


def test_a_campaign_measures_a_changed_constraint_function_again(path):
    def campaign(least):
        rule = {"type": "ineq", "fun": lambda x: x[0] - least}
        return Campaign(path, bounds=[(0, 1)], constraints=rule)

    for x in (0.2, 0.4, 0.6):
        campaign(0.1).add([x], x)
    assert campaign(0.3).result().F[0] == 0.4


def test_the_file_holds_values_in_the_users_sign_and_no_verdict(path):
    options = {"bounds": BOX, "x0": [[1, 1], [-1, 1]], "budget": 2, "journal": path}
    maximize(lambda x: 7.0 if x[0] > 0 else np.nan, **options)
    with closing(sqlite3.connect(path)) as connection:
        rows = connection.execute("SELECT outputs, status FROM evaluations").fetchall()
    np.testing.assert_array_equal([np.frombuffer(row[0])[0] for row in rows], [7, np.nan])
    assert [row[1] for row in rows] == ["ok", "ok"]
    assert read_journal(path).status.tolist() == ["ok", "invalid"]


def stored(name, folder):
    return shutil.copy(STORED_FILES / f"journal-v2-{name}.db", folder)


def test_format_2_opens_whole_resumes_and_takes_other_limits(tmp_path):
    path, spy = stored("limits", tmp_path), Spy(simulators.beam)
    old = read_journal(path)
    assert (len(old), old.G.shape[1], set(old.status)) == (24, 113, {"ok", "error"})
    assert old.F[old.best] == pytest.approx(45.00016653)
    options = {"budget": 24, "journal": path, "on_error": "skip"}
    same = maximize(spy, "ga", **simulators.beam_options(), **options)
    assert (same.n_replayed, same.F[0], "changed" in same.message) == (24, old.F[old.best], False)
    np.testing.assert_array_equal(read_journal(path).G, old.G)
    tighter = maximize(spy, "ga", **simulators.beam_options(stress=(None, 5)), **options)
    met = [p for p, cv in zip(old.points(), old.CV, strict=True) if cv == 0]
    lives = [out["life"] for out in map(simulators.beam, met) if out["stress"].max() <= 5]
    assert tighter.F[0] == max(lives) < same.F[0]
    assert len(spy) == same.n_checks + tighter.n_checks


def test_a_weighted_fit_of_format_2_resumes_and_says_what_other_weights_lack(tmp_path):
    options = {"budget": 12, "journal": stored("fit", tmp_path)}
    result = least_squares(simulators.decay, "ga", **simulators.DECAY, **options)
    assert (result.n_replayed, result.F[0]) == (12, pytest.approx(5.823809999))
    np.testing.assert_allclose(
        result.residuals, simulators.DECAY["weights"] * simulators.decay(result.X)
    )
    with pytest.raises(JournalError, match="made with other weights"):
        least_squares(simulators.decay, "ga", bounds=simulators.DECAY["bounds"], **options)


def test_a_noisy_campaign_of_format_2_goes_on(tmp_path):
    options = {"bounds": [(0, 1)] * 2, "budget": 30, "noisy": True, "goal": "maximize"}
    campaign = Campaign(stored("campaign", tmp_path), algorithm="ga", **options)
    assert campaign.result().F[0] == pytest.approx(-0.07990884224)
    campaign.tell(campaign.pending()[0].id, -0.07990884224 + 0.6)
    assert campaign.result().F[0] == pytest.approx(-0.07990884224 + 0.1)
