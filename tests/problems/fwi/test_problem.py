"""The problem, its misfits, and inversions through the Python interface."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hybridplug
from hybridplug import InputError, get_problem
from hybridplug_problems.fwi import LayerBounds, Layers, Ricker, Survey, invert, simulate

TRUTH = Layers([1600, 2100, 1850, 2700, 3100], [310, 520, 760, 1050])
OPEN_BOUNDS = LayerBounds([(1400, 4000)] * 5, [(0, 1400)] * 4)


def shot(**changes):
    usual = {"source": 20, "receivers": [60], "wavelet": Ricker(12), "dt": 0.004, "samples": 350}
    return Survey(**usual | changes)


def own_problem(survey=None, *, gain=1, noise=0.0, bounds=OPEN_BOUNDS, **options):
    """Traces from finite differences, to be fitted with the other engine."""
    survey = survey or shot()
    traces = simulate(TRUTH, survey, engine="fd")
    traces += noise * traces.std() * np.random.default_rng(0).normal(size=traces.shape)
    return get_problem("fwi", observed=gain * traces, survey=survey, bounds=bounds, **options)


def assert_recovered(layers, tolerance):
    np.testing.assert_allclose(layers.velocities, TRUTH.velocities, rtol=tolerance)
    np.testing.assert_allclose(layers.interfaces, TRUTH.interfaces, rtol=tolerance)


@pytest.mark.parametrize("engine", ["layered", "fd", "fd-paper"])
@pytest.mark.parametrize(
    ("name", "options", "low", "high"),
    [
        ("fwi", {}, [1, 3, 0.3], [3, 5, 0.7]),
        ("fwi", {"variant": "wide"}, [1, 1, 0.2], [6, 6, 0.9]),
        ("fwi-wide", {}, [1, 1, 0.2], [6, 6, 0.9]),
    ],
)
def test_the_papers_experiment(name, options, low, high, engine):
    problem = get_problem(name, engine=engine, **options)
    assert (problem.xl.tolist(), problem.xu.tolist()) == (low, high)
    assert problem.pareto_set().tolist() == [[2, 4, 0.5]]
    assert problem.evaluate(problem.pareto_set()) == pytest.approx(
        problem.pareto_front(), abs=1e-25
    )
    # The closed form: V2 = 3 changes only the reflection, from 1/3 to 1/5 of the direct wave.
    expected = (1 / 3 - 1 / 5) ** 2 / (1 + 1 / 9)
    assert problem.evaluate(np.array([2, 3, 0.5])) == pytest.approx(expected, rel=0.02)


def test_the_papers_hybrid_finds_the_papers_model():
    hybrid = hybridplug.preset("pso-kmeans-anms", pop_size=20, iterations=54, step=0.5)
    result = hybridplug.minimize(get_problem("fwi"), hybrid, seed=1)
    np.testing.assert_allclose(result.X, [2, 4, 0.5], rtol=1e-3)


def test_the_envelope_has_one_valley_where_least_squares_has_three():
    depths = np.linspace(0.39, 0.61, 111)
    points = np.column_stack([np.full(111, 2), np.full(111, 4), depths])

    def valleys(misfit):
        f = np.r_[np.inf, get_problem("fwi", misfit=misfit).evaluate(points)[:, 0], np.inf]
        return depths[(f[1:-1] < f[:-2]) & (f[1:-1] < f[2:])]

    assert len(valleys("l2")) == 3
    assert valleys("envelope") == pytest.approx([0.5])


def test_the_envelope_is_scipys():
    from scipy.signal import hilbert

    from hybridplug_problems.fwi._shot.misfit import envelope

    traces = get_problem("fwi").observed
    np.testing.assert_allclose(envelope(traces), abs(hilbert(traces, 512))[:, :301], atol=1e-15)


@pytest.mark.parametrize("misfit", ["l2", "envelope"])
@pytest.mark.parametrize("gains", [(3e7, -0.2), (1e-200, 1e200)])
def test_each_traces_gain_is_fitted_out(misfit, gains):
    survey, point = shot(receivers=[60, 400]), np.r_[TRUTH.velocities, TRUTH.interfaces]
    observed = simulate(TRUTH, survey) * np.array(gains)[:, None]
    problem = get_problem(
        "fwi", observed=observed, survey=survey, bounds=OPEN_BOUNDS, misfit=misfit, fit_gain=True
    )
    assert problem.evaluate(point) < 1e-20
    assert 1e-3 < problem.evaluate(point * np.linspace(1, 1.1, 9)) <= 1
    ratio = problem.traces(point) / np.array(gains)[:, None]
    np.testing.assert_allclose(ratio, simulate(TRUTH, survey), atol=1e-15)


def test_only_the_window_is_fitted():
    observed = simulate(TRUTH, shot())
    observed[0, :50] = np.nan
    problem = get_problem(
        "fwi", observed=observed, survey=shot(), bounds=OPEN_BOUNDS, window=(0.2, 9)
    )
    assert problem.evaluate(np.r_[TRUTH.velocities, TRUTH.interfaces]) < 1e-20


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.floats(0, 1), min_size=9, max_size=9))
def test_interfaces_never_cross_or_leave_their_own_range(shares):
    ranges = [(100, 900), (0, 1200), 700, (300, 1000)]
    bounds = LayerBounds([1600] + [(1400, 4000)] * 4, ranges)
    problem = get_problem("fwi", observed=np.arange(350), survey=shot(), bounds=bounds)
    depths = problem.layers(problem.xl + shares * (problem.xu - problem.xl)).interfaces
    assert (np.diff(depths) >= 0).all()
    assert all(np.min(r) <= depth <= np.max(r) for depth, r in zip(depths, ranges, strict=True))


@pytest.mark.parametrize("surface", ["absorbing", "free"])
def test_five_layers_are_found_in_a_noisy_trace_of_unknown_gain(surface):
    found = invert(own_problem(shot(surface=surface), gain=-250, noise=0.02, fit_gain=True), seed=1)
    assert_recovered(found.layers, 0.02)
    assert found.gains == pytest.approx([-250], rel=0.02)
    assert found.misfit < 1.1 * 0.02**2
    assert found.warnings == ()


def test_receivers_down_a_well_are_fitted_nearest_first_within_the_budget():
    found = invert(own_problem(shot(receivers=[1100, 250, 650]), noise=0.02), seed=1, budget=30_000)
    assert_recovered(found.layers, 0.02)
    assert len(found.runs) == 3
    assert sum(run.n_eval for run in found.runs) <= 30_000


def test_fixed_values_stay_and_a_seed_repeats():
    bounds = LayerBounds(
        [1600, (1900, 2500), 1850, (2200, 3000), (2500, 3500)], [310, (400, 600), (600, 900), 1050]
    )
    first, second = (invert(own_problem(bounds=bounds), seed=3).layers for _ in range(2))
    assert_recovered(first, 0.005)
    assert (first.velocities[[0, 2]].tolist(), first.interfaces[[0, 3]].tolist()) == (
        [1600, 1850],
        [310, 1050],
    )
    assert repr(first) == repr(second)


@pytest.mark.parametrize("bounds", [LayerBounds([(1000, 3000)]), LayerBounds([1700])])
def test_one_layer(bounds):
    problem = get_problem("fwi", survey=shot(), bounds=bounds, truth=Layers([1700]))
    assert invert(problem, seed=1).layers.velocities == pytest.approx([1700], rel=1e-4)


def test_what_the_trace_cannot_tell_is_said():
    # At zero offset and unknown gain, scaling all velocities and depths changes nothing.
    scale_free = invert(
        own_problem(shot(source=0, receivers=[0]), fit_gain=True), seed=1, budget=5000
    )
    assert any("Not determined" in text and "velocity 1" in text for text in scale_free.warnings)
    wrong_gain = invert(own_problem(gain=1000), seed=1, budget=2000)
    assert any("fit the gain" in text for text in wrong_gain.warnings)
    capped = LayerBounds([1600, 2100, 1850, 2700, (2000, 2900)], TRUTH.interfaces)
    (at_bound,) = invert(own_problem(bounds=capped), seed=1).warnings
    assert at_bound == "At a bound, so the true value may lie beyond it: velocity 5."


def test_a_layer_far_thinner_than_a_wavelength_is_doubted():
    bounds = LayerBounds([1600, (2000, 3000), 1800], [300, (301, 305)])
    truth = Layers([1600, 2500, 1800], [300, 303])
    found = invert(
        get_problem("fwi", survey=shot(), bounds=bounds, truth=truth), budget=500, seed=1
    )
    assert "Too thin for the wavelet to tell velocity from thickness: layer 2." in found.warnings


def test_a_problem_can_be_sent_to_another_process():
    problem, x = get_problem("fwi", engine="fd"), np.array([2.2, 3.5, 0.4])
    assert pickle.loads(pickle.dumps(problem)).evaluate(x) == problem.evaluate(x)


def test_registering_loads_nothing_heavy():
    code = (
        "import sys, hybridplug_problems.fwi.hooks as hooks; hooks.hybridplug_commands();"
        "print({'numba', 'scipy', 'matplotlib', 'segyio', 'lasio'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observed": np.zeros(350)}, "Trace 1 is dead"),
        ({"observed": np.r_[1:350, np.nan]}, "NaN or infinite .* at 1.396 s"),
        ({"observed": np.ones((350, 2))}, r"shape \(350, 2\)"),
        ({"observed": np.arange(350), "window": (5, 6)}, "fewer than two samples"),
        ({"observed": np.arange(350), "survey": None}, "give their survey"),
        ({"observed": np.arange(350), "misfit": "l1"}, "l2, envelope"),
        ({"variant": "narrow"}, "paper, wide"),
        ({"bounds": [(1, 2)]}, "LayerBounds"),
        ({}, "No truth was given, and the paper's model, .* is not inside"),
    ],
)
def test_bad_problems_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        get_problem("fwi", **{"survey": shot(), "bounds": OPEN_BOUNDS} | options)


def test_bounds_that_cannot_hold_are_refused():
    with pytest.raises(InputError, match="cannot cross"):
        LayerBounds([1, 2, 3], [(500, 600), (100, 400)])
    with pytest.raises(InputError, match=r"layer 2 must be one value or \(low, high\)"):
        LayerBounds([1, (3, 2)], [5])
