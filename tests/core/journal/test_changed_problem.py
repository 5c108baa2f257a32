"""A result is never reported on recorded values alone."""

import types
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import NonlinearConstraint

from hybridplug import Choice, Interrupted, JournalError, minimize, read_journal
from tests.helpers import BOX, Spy, assert_same_run, bowl


@pytest.fixture
def run(tmp_path):
    def solve(function, algorithm="anms", how=minimize, **options):
        options = {"bounds": BOX, "budget": 40, "seed": 1, "journal": tmp_path / "run.db"} | options
        return how(function, algorithm, **options)

    solve.path = tmp_path / "run.db"
    return solve


def test_a_change_that_no_fingerprint_can_see_is_refused(run, tmp_path):
    data = tmp_path / "centre.txt"

    def misfit(x):
        return bowl(x - float(data.read_text()))

    data.write_text("1")
    first = run(misfit)
    data.write_text("2")
    before = run.path.read_bytes()
    with pytest.raises(JournalError, match=r"(?s)its best point.*now gives.*best_points") as caught:
        run(misfit)
    assert caught.value.result.X is None
    assert run.path.read_bytes() == before
    spy = Spy(misfit)
    minimize(spy, "anms", bounds=BOX, budget=5, x0=read_journal(run.path).best_points(3))
    np.testing.assert_array_equal(spy.X[0], first.X)


def with_wall(x, data):
    """The same near the optimum whatever the data, so only a distant point tells."""
    return bowl(x) + data.height[0] * max(0.0, np.abs(x - 1.3).max() - 0.5)


@pytest.mark.parametrize("holder", [pd.DataFrame, lambda d: types.SimpleNamespace(**d)])
def test_a_change_far_from_the_best_point_is_found_by_the_fingerprint(run, holder):
    run(with_wall, args=(holder({"height": np.ones(1)}),))
    assert run(with_wall, args=(holder({"height": np.ones(1)}),)).n_checks == 1
    with pytest.raises(JournalError, match="another of its points"):
        run(with_wall, args=(holder({"height": np.zeros(1)}),))


def test_a_changed_constraint_function_is_refused(run):
    cap = [8]
    constraint = {"type": "ineq", "fun": lambda x: cap[0] - x.sum()}
    run(bowl, constraints=constraint)
    cap[0] = 2
    with pytest.raises(JournalError, match="constraint values"):
        run(bowl, constraints=constraint)


def test_an_unchanged_noisy_objective_resumes_and_a_shifted_one_does_not(run):
    rng, shift = np.random.default_rng(0), [0]

    def noisy(x):
        return bowl(x) + 0.01 * rng.normal() + shift[0]

    run(noisy)
    for _ in range(20):
        again = run(noisy)
        assert (again.n_replayed, again.n_checks >= 2) == (40, True)
    assert "noisy=True" in again.message
    shift[0] = 5
    with pytest.raises(JournalError, match="different problem"):
        run(noisy)


def test_a_tag_spares_the_checks(run):
    spy = Spy()
    assert [run(spy, journal_tag="wing").n_checks for _ in range(2)] == [0, 0]
    assert len(spy) == 40


def test_one_failed_check_is_forgiven_and_two_are_not(run):
    failures = [0]

    def fragile(x):
        failures[0] -= 1
        return None if failures[0] >= 0 else bowl(x)

    run(fragile)
    failures[0] = 1
    assert run(fragile).n_checks == 2
    failures[0] = 2
    with pytest.raises(JournalError, match="now fails"):
        run(fragile)


PRICE = {"steel": 5.0, "alu": 1.0, "ti": 9.0, "wood": 0.5}


def price(p):
    return PRICE[p["metal"]] + (p["wall"] - 0.3) ** 2


def materials(*options):
    return {"metal": Choice(options), "wall": (0, 1)}


def test_choices_are_stored_by_label(run):
    first = run(price, "ga", bounds=materials("steel", "alu", "ti"))
    wider = materials("ti", "wood", "alu", "steel")
    resumed = run(price, "ga", bounds=wider, budget=90)
    told = minimize(price, "ga", bounds=wider, known=first, budget=1, seed=1)
    assert (resumed.n_replayed, resumed.X["metal"]) == (40, "wood")
    assert told.F[0] == price(told.X)
    for calls in (read_journal(run.path), resumed.evaluations):
        assert calls.F.tolist() == [price(point) for point in calls.points()]


def test_a_run_that_departs_from_the_record_goes_on_as_known_points_would(run):
    options = {"bounds": BOX * 2, "seed": 2}
    first = run(bowl, "pso-classic", **options, budget=100)
    told = minimize(bowl, "anms", known=first, budget=60, **options)
    resumed = run(bowl, "anms", **options, budget=160)
    assert resumed.F[0] == told.F[0] < first.F[0] / 10


def test_constraint_sizes_that_a_call_shows_are_replayed(run, tmp_path):
    def stop_late(x):
        if len(spy) == 25:
            raise KeyboardInterrupt
        return None if len(spy) == 1 else bowl(x)

    options = {"constraints": NonlinearConstraint(lambda x: x, -np.inf, 1), "on_error": "skip"}
    spy = Spy(stop_late)
    with suppress(Interrupted):
        run(spy, "pso-classic", **options)
    resumed = run(spy, "pso-classic", **options)
    spy = Spy(lambda x: None if len(spy) == 1 else bowl(x))
    assert_same_run(resumed, run(spy, "pso-classic", **options, journal=tmp_path / "whole.db"))
    assert read_journal(run.path).G.shape == (40, 2)


def test_a_swarm_that_departs_from_the_record_starts_with_its_best_points(run):
    first = run(bowl)
    resumed = run(bowl, "pso-classic", budget=100)
    swarm = resumed.phases[-1].first_population
    assert np.abs(swarm - first.X).max(axis=1).min() < 1e-12


def test_a_change_in_the_seventh_digit_is_refused(run):
    run(lambda x: 1 + bowl(x))
    with pytest.raises(JournalError, match="now gives"):
        run(lambda x: 1.0000001 + bowl(x))


def test_variables_in_another_order_are_refused(run):
    run(lambda p: p["a"], bounds={"a": (0, 1), "b": (0, 1)}, journal_tag="same")
    with pytest.raises(JournalError, match="its variables are"):
        run(lambda p: p["a"], bounds={"b": (0, 1), "a": (0, 1)}, journal_tag="same")
