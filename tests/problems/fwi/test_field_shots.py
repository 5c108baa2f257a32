"""Shots with what field data has: density, gradients, coloured noise and a wrong wavelet."""

import numpy as np
import pytest

import hybridplug
from hybridplug_problems.fwi import (
    Background,
    LayerBounds,
    Layers,
    Ricker,
    SampledWavelet,
    Survey,
    invert,
    simulate,
)
from hybridplug_problems.fwi._shot import rounds
from tests.benchmarks import fwi_ground as made_up
from tests.benchmarks.fwi_search import case

GROUND = Layers([1800, 2200, 1950, 2400], [250, 480, 700])
SEA = Layers([1500, 1764, 2100], [300, 620], densities=[1.03, 2.009, 2.099])


def shot(**changes):
    usual = {"source": 10, "receivers": [60], "wavelet": Ricker(15), "dt": 0.004, "samples": 250}
    return Survey(**usual | changes)


def inverted(truth, *, made_with=None, survey=None, colour="white", gain=1, bounds=None, **options):
    survey = survey or shot()
    traces = simulate(truth, made_with or survey)
    noise = made_up.noise(colour, traces.size, 15, survey.dt, np.random.default_rng(1))
    traces = gain * (traces + 0.02 * traces.std() * noise.reshape(traces.shape))
    count = options.pop("count", truth.velocities.size)
    bounds = bounds or LayerBounds([(1000, 5000)] * count, [(0, 1500)] * (count - 1))
    budget = options.pop("budget", None)
    known = {} if gain == 1 or options.get("fit_gain") else {"gain": gain}
    problem = hybridplug.get_problem(
        "fwi", observed=traces, survey=survey, bounds=bounds, **known, **options
    )
    return invert(problem, seed=1, budget=budget)


def test_sediments_under_water_need_density_and_that_is_said():
    assumed = inverted(SEA)
    assert assumed.layers.velocities[1] == pytest.approx(1764 * 2.009 / 1.03, rel=0.02)
    assert "--density gardner" in assumed.warnings[0]
    assert "assumed to be constant" in assumed.notes[0]
    # The impedance against time is right all the same.
    np.testing.assert_allclose(assumed.layers.impedances * 1.03, SEA.impedances, rtol=0.02)
    np.testing.assert_allclose(assumed.layers.twt, SEA.twt, atol=0.001)
    given = LayerBounds([(1400, 5000)] * 3, [(0, 1500)] * 2, densities=SEA.densities)
    for found in (inverted(SEA, density="gardner"), inverted(SEA, bounds=given)):
        np.testing.assert_allclose(found.layers.velocities, SEA.velocities, rtol=0.02)
        np.testing.assert_allclose(found.layers.interfaces, SEA.interfaces, rtol=0.02)
        assert found.warnings == ()


def test_gardners_rule_on_slow_dry_ground():
    velocities = np.array([1100, 1500, 2000])
    truth = Layers(velocities, [150, 400], densities=0.31 * velocities**0.25)
    np.testing.assert_allclose(
        inverted(truth, density="gardner").layers.velocities, velocities, rtol=0.02
    )


@pytest.mark.parametrize(("count", "most"), [(8, 3000), (12, 5000)])
def test_many_layers_take_few_models_also_on_clean_data(count, most):
    models = []
    for noise in (0.03, 0):
        problem, floor = case(0, count, noise=noise)
        found = invert(problem, seed=0)
        assert found.misfit <= 1.05 * floor
        models.append(sum(run.n_eval for run in found.runs))
    assert max(models) <= most
    assert models[1] <= 1.3 * models[0]  # one case may take a few more steps by chance


def test_the_problem_gives_its_residuals_to_least_squares_alone():
    problem, x0 = hybridplug.get_problem("fwi"), [2.02, 3.8, 0.5]
    fit = hybridplug.least_squares(
        problem, hybridplug.Hybrid(refiner="gauss-newton"), x0=x0, budget=60
    )
    np.testing.assert_allclose(fit.X, [2, 4, 0.5], rtol=1e-4)
    assert fit.residuals.shape == (301,)
    assert not hybridplug.minimize(problem, x0=x0, budget=3).outputs


@pytest.mark.parametrize("dt", [0.001, 0.004])
@pytest.mark.parametrize("colour", made_up.NOISES)
def test_noise_of_any_colour_at_any_rate_is_no_reason_to_warn(colour, dt):
    found = inverted(GROUND, survey=shot(dt=dt, samples=round(1 / dt)), colour=colour)
    np.testing.assert_allclose(found.layers.velocities, GROUND.velocities, rtol=0.03)
    assert found.warnings == ()


def test_a_wavelet_out_of_phase_is_blamed_and_not_the_layers():
    samples = made_up.ricker(15, 0.002, phase=15)
    wavelet = SampledWavelet(samples, dt=0.002, start=1 / 15 - 0.002 * (samples.size // 2))
    warnings = inverted(GROUND, made_with=shot(wavelet=wavelet)).warnings
    assert float(warnings[0].split("Turn it by ")[1].split()[0]) == pytest.approx(15, abs=3)
    assert not any("not white" in warning for warning in warnings)


def test_a_missed_reflection_is_placed_and_a_spare_layer_is_named():
    assert "from about 0.49 s" in " ".join(inverted(GROUND, count=3).warnings)
    assert "fewer would do" in inverted(GROUND, count=5).notes[-1]


def test_the_band_allows_for_a_gradient_and_a_background_mends_it():
    depths = np.arange(10.0, 1100, 10)
    steps = GROUND.velocities[np.searchsorted(GROUND.interfaces, np.r_[0, depths], "right")]
    truth = Layers(steps + 0.7 * np.maximum(np.r_[0, depths] - 250, 0), depths)
    alone = inverted(truth, count=4)
    true = truth.velocities[np.searchsorted(truth.twt, alone.twt)]
    deep = alone.twt > 0.4
    assert np.abs(alone.impedance / true - 1)[deep].mean() > 0.08
    assert ((alone.low <= true) & (true <= alone.high))[deep].mean() > 0.8
    trend = np.exp(made_up.smoothed("gaussian", np.log(true), 0.004, 0.04))
    helped = inverted(truth, count=8, background=Background(alone.twt, trend, velocity=trend))
    assert np.abs(helped.impedance / true - 1)[deep].mean() < 0.04


def sediments(seed):
    """Made-up ground under 0.3 s of water. It stiffens in small steps and softens in sharp ones."""
    rng = np.random.default_rng(seed)
    steps = rng.exponential(0.016, 50) - 0.07 * (rng.random(50) < 0.14)
    velocities = np.r_[1500, 1850 * np.exp(steps.cumsum())]
    return Layers(velocities, np.cumsum(velocities * np.r_[0.15, np.full(50, 0.007)])[:-1])


def judged(found, truth):
    """Below the sea floor: the mean error, how often the band holds the truth, and its width."""
    true, rock = truth.impedances[np.searchsorted(truth.twt, found.twt)], found.twt > 0.31
    held = (found.low <= true) & (true <= found.high)
    widths = np.log(found.high / found.low)
    return np.abs(found.impedance / true - 1)[rock].mean(), held[rock].mean(), widths[rock].mean()


def test_the_band_allows_for_the_drift_of_many_small_steps_and_a_warning_names_the_remedy():
    scores = []
    for truth in map(sediments, range(3)):
        found = inverted(truth, count=7, budget=800)
        scores.append(judged(found, truth))
        assert any("holds the trend" in text and "--background" in text for text in found.warnings)
        water, shallow, deep = np.interp([0.25, 0.4, 0.9], found.twt, found.high / found.low - 1)
        assert 5 * water < shallow < deep / 2
    error, held, width = np.mean(scores, axis=0)
    assert error > 0.1
    assert held > 0.75
    assert width < 3 * error


@pytest.mark.parametrize("hold", ["background", "receiver", "bounds"])
def test_what_holds_the_trend_narrows_the_band_and_ends_the_warning(hold):
    truth = sediments(0)
    twt, tops = np.r_[0, truth.twt], [1, 11, 21, 31, 41]
    trend = np.exp(
        np.r_[np.log(1500), made_up.smoothed("line", np.log(truth.velocities[1:]), 1, 1)]
    )
    means = [part.mean() for part in np.split(truth.velocities, tops)]
    depths = np.add.outer(truth.interfaces[np.subtract(tops, 1)], [-60, 60])
    given = {
        "background": Background(twt, trend, velocity=trend),
        "survey": shot(receivers=[60, 800]),
        "bounds": LayerBounds(np.outer(means, [0.93, 1.07]), depths),
    }
    name = "survey" if hold == "receiver" else hold
    found = inverted(truth, count=7, budget=1500, **{name: given[name]})
    _, held, width = judged(found, truth)
    assert held > 0.8
    assert width < 0.2
    assert not any("holds the trend" in text for text in found.warnings)


def test_a_message_asks_to_mend_only_what_was_given():
    missed = invert(hybridplug.get_problem("fwi"), "de", budget=5, seed=1).warnings[0]
    assert "larger budget" in missed
    assert "wavelet" not in missed
    samples = made_up.ricker(14.5, 0.002)
    wavelet = SampledWavelet(samples, dt=0.002, start=1 / 15 - 0.002 * (samples.size // 2))
    fixed = LayerBounds(GROUND.velocities, GROUND.interfaces)
    own = inverted(GROUND, made_with=shot(), survey=shot(wavelet=wavelet), bounds=fixed)
    assert "Check its shape and timing" in own.warnings[0]


def test_without_the_direct_wave_a_given_gain_or_polarity_stops_the_mirror():
    bounds = LayerBounds([1800] + [(1000, 5000)] * 3, [(0, 1500)] * 3)
    late = {"window": (0.22, 1), "bounds": bounds, "gain": -40}
    np.testing.assert_allclose(
        inverted(GROUND, **late).layers.velocities, GROUND.velocities, rtol=0.03
    )
    found = inverted(GROUND, **late, fit_gain=True, polarity="reverse")
    assert np.sign(np.diff(found.layers.velocities)).tolist() == [1, -1, 1]
    assert "Without the direct wave" in " ".join(found.warnings)


def test_envelopes_are_fitted_too():
    assert inverted(GROUND, misfit="envelope").layers.twt == pytest.approx(GROUND.twt, abs=0.005)


def test_a_large_survey_is_sought_with_some_receivers_and_polished_with_all(monkeypatch):
    monkeypatch.setattr(rounds, "MOST_RESIDUALS", 500)
    found = inverted(GROUND, survey=shot(receivers=[60, 100, 140, 180]))
    np.testing.assert_allclose(found.layers.velocities, GROUND.velocities, rtol=0.02)
    assert found.runs[-1].F[0] == pytest.approx(found.misfit)
