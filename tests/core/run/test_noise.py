from contextlib import suppress

import numpy as np
import pytest

from hybridplug import (
    Campaign,
    Hybrid,
    InputError,
    Integer,
    Interrupted,
    Stage,
    maximize,
    minimize,
    read_journal,
)
from tests.helpers import BOX, Spy, assert_same_run, bowl


def with_noise(function, seed, size=1.0):
    rng = np.random.default_rng(seed)
    return lambda x: function(x) + size * rng.normal()


def test_the_estimate_is_unbiased_and_its_standard_error_is_right():
    runs = [
        minimize(
            with_noise(bowl, seed), "pso-classic", bounds=BOX, budget=200, seed=seed, noisy=True
        )
        for seed in range(40)
    ]
    errors = np.array([(run.F[0] - bowl(run.X)) / run.standard_error for run in runs])
    assert abs(errors.mean()) < 0.5
    assert 0.7 < errors.std() < 1.4
    lucky = [bowl(run.evaluations.X[run.evaluations.F.argmin()]) for run in runs]
    assert np.median([bowl(run.X) for run in runs]) < np.median(lucky)


def test_every_preset_keeps_the_budget_and_reports_a_mean(preset):
    spy = Spy(with_noise(lambda x: -bowl(x), 1))
    result = maximize(spy, preset, bounds=BOX, budget=60, seed=1, noisy=True)
    fresh = result.phases[-1].n_eval
    assert len(spy) == result.n_eval <= 60
    assert (spy.X[-fresh:] == result.X).all()
    assert result.F[0] == pytest.approx(np.mean(spy.values[-fresh:]))


def test_a_small_grid_is_called_again_and_again():
    noisy = with_noise(lambda x: abs(x[0] - 2), 1, size=0.5)
    result = minimize(noisy, "ga", bounds=[Integer(0, 4)], budget=150, seed=1, noisy=True)
    assert (result.X[0], result.n_eval) == (2, 150)


def test_a_noisy_limit_is_judged_by_its_mean():
    rng = np.random.default_rng(1)

    def simulate(x):
        return {"cost": x[0], "strength": x[0] + 0.1 * rng.normal()}

    options = {"objective": "cost", "constraints": {"strength": (1, None)}, "noisy": True}
    runs = [
        minimize(simulate, "pso-classic", bounds=[(0, 5)], budget=200, seed=s, **options)
        for s in range(7)
    ]
    assert 0.98 < np.median([run.X[0] for run in runs]) < 1.5
    assert all(run.outputs["strength"] == pytest.approx(1 - run.G[0]) for run in runs)


def test_a_noisy_run_resumes_to_the_same_estimate(tmp_path):
    def stopping(x):
        if len(spy) in (30, 96):
            raise KeyboardInterrupt
        return noisy(x)

    options = {"bounds": BOX, "budget": 100, "seed": 1, "noisy": True, "journal_tag": "t"}
    noisy, spy = with_noise(bowl, 1), Spy(stopping)
    for _ in range(3):
        with suppress(Interrupted):
            resumed = minimize(spy, "ga", journal=tmp_path / "run.db", **options)
    whole = minimize(with_noise(bowl, 1), "ga", **options)
    assert_same_run(resumed, whole)
    other_way = minimize(spy, "anms", journal=tmp_path / "run.db", **options)
    assert (resumed.F, resumed.standard_error) == (whole.F, whole.standard_error)
    assert other_way.standard_error is not None


def test_a_run_without_calls_for_an_estimate_says_so():
    result = minimize(with_noise(bowl, 1), "ga", bounds=BOX, budget=3, noisy=True)
    assert (result.standard_error, "lucky draw" in result.message) == (None, True)
    with pytest.raises(InputError, match="lucky call"):
        minimize(bowl, bounds=BOX, noisy=True, target=0)


@pytest.mark.parametrize("budget", [15, 60])
def test_a_models_favourite_that_breaks_a_limit_is_not_the_result(budget):
    class Misled(Stage):
        def run(self, search):
            search.notes["estimated_best"] = np.ones(2)
            search.evaluate(search.rng.random((99, 2)))

    left = {"type": "ineq", "fun": lambda x: -x[0]}
    options = {"bounds": BOX, "constraints": left, "budget": budget, "seed": 1, "noisy": True}
    result = minimize(with_noise(bowl, 1), Hybrid(stages=[Misled()]), **options)
    assert result.feasible
    assert result.standard_error is not None


def gain_and_load(seed):
    rng = np.random.default_rng(seed)
    return lambda x: {"gain": x.sum() + 0.05 * rng.normal(), "load": x @ x + 0.05 * rng.normal()}


LOADED = {"bounds": [(0, 1)] * 2, "objective": "gain", "constraints": {"load": (None, 0.6)}}


def test_a_run_under_a_noisy_limit_ends_inside_it():
    runs = [
        maximize(gain_and_load(seed), "pso-classic", budget=60, seed=seed, noisy=True, **LOADED)
        for seed in range(30)
    ]
    assert sum(run.feasible for run in runs) >= 28
    assert sum(run.X @ run.X <= 0.6 for run in runs) >= 27
    assert np.median([run.X.sum() for run in runs]) > 0.9 * 1.2**0.5
    errors = [run.output_errors["load"] for run in runs if run.output_errors]
    assert np.median(errors) == pytest.approx(0.05 / 6**0.5, rel=0.4)


def test_a_mean_that_breaks_a_limit_gives_way_to_a_point_clearly_inside():
    def simulate(x):
        drift = 0.3 * (len(spy) > 36)
        return {"gain": x.sum(), "load": x @ x + drift + 0.01 * np.sin(len(spy))}

    spy = Spy(simulate)
    result = maximize(spy, "ga", budget=40, seed=1, noisy=True, x0=[0, 0], **LOADED)
    assert (result.feasible, "broke a limit" in result.message) == (True, True)


@pytest.mark.parametrize("size", [1, 4, 7, 20])
def test_a_campaign_in_batches_ends_with_a_mean(size, tmp_path):
    options = {"bounds": BOX, "budget": 40, "seed": 1, "noisy": True, "algorithm": "ga"}
    campaign, noisy = Campaign(tmp_path / "lab.db", **options), with_noise(bowl, 1)
    told = []
    while trials := campaign.ask(size):
        assert len(trials) == min(size, 40 - len(told))
        for trial in trials:
            told.append((trial.x, noisy(trial.x)))
            campaign.tell(trial.id, told[-1][1])
    result = campaign.result()
    last = told[-result.phases[-1].n_eval :]
    assert len(last) >= 4
    assert all((x == result.X).all() for x, _ in last)
    assert result.F[0] == pytest.approx(np.mean([f for _, f in last]))


@pytest.mark.parametrize("budget", [None, 1000])
def test_a_run_under_a_time_limit_ends_with_a_mean(budget, monkeypatch):
    spy = Spy(with_noise(bowl, 1))
    monkeypatch.setattr("time.monotonic", lambda: 60.0 * len(spy))  # each call takes a minute
    result = minimize(spy, "ga", bounds=BOX, time_limit=3000, budget=budget, seed=1, noisy=True)
    assert len(spy) == 50
    assert result.F[0] == pytest.approx(np.mean(spy.values[-result.phases[-1].n_eval :]))
    assert result.standard_error > 0


def test_a_limit_on_generations_leaves_room_for_the_mean():
    noisy = with_noise(bowl, 1)
    result = minimize(noisy, "ga", ("n_gen", 5), bounds=BOX, seed=1, noisy=True)
    assert result.phases[-1].n_eval >= 30


def test_an_earlier_estimate_at_the_same_point_stays_out_of_the_mean(tmp_path):
    spy = Spy(with_noise(lambda x: 9 * x[0], 1))
    options = {"bounds": [Integer(0, 1)], "noisy": True, "seed": 1, "journal_tag": "t"}
    for budget in (30, 60):
        result = minimize(spy, "ga", budget=budget, journal=tmp_path / "run.db", **options)
    assert result.F[0] == pytest.approx(np.mean(spy.values[-result.phases[-1].n_eval :]))
    assert read_journal(tmp_path / "run.db").estimate.f == result.F[0]


def test_a_lucky_draw_of_rounded_values_does_not_pass_for_another_simulator(tmp_path):
    spy = Spy(lambda x: 0.0 if len(spy) == 3 else 1.0)
    options = {"bounds": BOX, "budget": 30, "seed": 1, "noisy": True, "journal": tmp_path / "a.db"}
    minimize(spy, "ga", **options)
    assert minimize(spy, "ga", **options).n_replayed == 30
