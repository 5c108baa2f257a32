"""Both engines against closed forms, and against each other."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hybridplug import InputError
from hybridplug_problems.fwi import LayerBounds, Layers, Ricker, SampledWavelet, Survey, simulate
from hybridplug_problems.fwi._engines.modelling import make_engine

TWO_LAYERS = Layers([2, 4], [0.5], bottom=1)
FIVE_LAYERS = Layers([1500, 2500, 1800, 3500, 2200], [203, 331, 480, 700])


def survey(**changes):
    paper = {"source": 0.1, "receivers": [0.15], "wavelet": Ricker(10), "dt": 0.005, "samples": 301}
    return Survey(**paper | changes)


def pulse(t):
    """The time integral of a 10 Hz Ricker wavelet that peaks at 0.1 s."""
    return (t - 0.1) * np.exp(-((np.pi * 10 * (t - 0.1)) ** 2))


def two_layer_trace(t):
    return (pulse(t - 0.05 / 2) + pulse(t - 0.75 / 2) / 3) / (2 * 2)


def error(traces, expected):
    return np.max(np.linalg.norm(traces - expected, axis=-1) / np.linalg.norm(expected, axis=-1))


EXACT_AND_FINE = pytest.mark.parametrize(
    ("engine", "tolerance"),
    [({"engine": "layered"}, 1e-7), ({"engine": "fd", "spacing": 0.0005}, 2e-3)],
    ids=["layered", "fd"],
)


@pytest.mark.parametrize(
    ("engine", "spacing", "tolerance"),
    [("layered", None, 1e-9), ("fd", 0.005, 0.011), ("fd-paper", 0.005, 0.012), ("fd", None, 0.01)],
)
def test_the_papers_trace_matches_its_closed_form(engine, spacing, tolerance):
    traces = simulate(TWO_LAYERS, survey(), engine=engine, spacing=spacing)
    assert error(traces, two_layer_trace(survey().times)) < tolerance


def test_the_default_scheme_is_as_accurate_as_the_papers_in_a_fifth_of_the_steps():
    bounds = LayerBounds([(1, 6), (1, 6)], [(0.2, 0.9)], bottom=1)
    default, paper = (make_engine(e, survey(), bounds, spacing=0.005) for e in ("fd", "fd-paper"))
    assert (paper.nodes, paper.step) == (201, pytest.approx(1.5 / 10_800))
    assert 5 * default.steps < paper.steps
    errors = [
        error(engine.traces([[2, 4]], [[0.5]])[0], two_layer_trace(survey().times))
        for engine in (default, paper)
    ]
    assert errors[0] <= errors[1]


@EXACT_AND_FINE
def test_a_fast_bed_rings_as_the_sum_over_its_multiples(engine, tolerance):
    shot = survey(receivers=[0.15, 0.8])
    t, r, n = shot.times, (6 - 2) / (6 + 2), np.arange(60)[:, None]
    crossing = 0.3 / 6
    inside = (1 - r * r) * r ** (2 * n)
    reflected = pulse(t - 0.025) + r * pulse(t - 0.275)
    reflected += (-r * inside * pulse(t - 0.275 - 2 * (n + 1) * crossing)).sum(axis=0)
    transmitted = (inside * pulse(t - 0.2 - (2 * n + 1) * crossing)).sum(axis=0)
    traces = simulate(Layers([2, 6, 2], [0.4, 0.7]), shot, **engine)
    assert error(traces, np.array([reflected, transmitted]) / 4) < tolerance


@EXACT_AND_FINE
def test_a_free_surface_gives_ghosts_and_multiples_that_do_not_wrap_around(engine, tolerance):
    # With this contrast the layer rings for many times the length of the record.
    shot, r, n = survey(surface="free", samples=201), 38 / 42, np.arange(30)[:, None]
    t = shot.times - n * 2 * 0.5 / 2
    rays = pulse(t - 0.025) - pulse(t - 0.125) + r * (pulse(t - 0.375) - pulse(t - 0.475))
    traces = simulate(Layers([2, 40], [0.5]), shot, **engine)
    assert error(traces, ((-r) ** n * rays).sum(axis=0) / 4) < tolerance


def test_a_reflection_from_after_the_record_is_not_in_it():
    for depth in np.linspace(1.8, 12, 70):
        traces = simulate(Layers([2, 20], [depth]), survey())
        assert error(traces, pulse(survey().times - 0.025) / 4) < 2e-8


@pytest.mark.parametrize("surface", ["absorbing", "free"])
def test_finite_differences_converge_to_the_exact_engine_at_second_order(surface):
    # Off the nodes, above and below the source, in its cell, and on an interface.
    receivers = [7.7, 261.3, 900, 331, 261.6]
    shot = survey(source=261.3, receivers=receivers, dt=0.004, start=0.013, surface=surface)
    exact = simulate(FIVE_LAYERS, shot)
    errors = [
        error(simulate(FIVE_LAYERS, shot, engine="fd", spacing=h), exact) for h in (4, 1, 0.25)
    ]
    assert np.log(np.divide(errors[:-1], errors[1:])) / np.log(4) == pytest.approx(2, abs=0.15)
    assert errors[-1] < 3e-4


def test_the_papers_scheme_is_the_one_written_out_plainly():
    shot = survey(wavelet=Ricker(10, delay=0.2), start=0.005, samples=200)
    dx, dt = 0.005, 0.005 / 24
    c = np.where(np.arange(201) < 100, 2.0, 4.0)
    c[100] = (0.5 / 2**2 + 0.5 / 4**2) ** -0.5
    a, slope = c * dt / dx, np.array([-25, 48, -36, 16, -3]) / 12
    before, now, trace = np.zeros(201), np.zeros(201), []
    for step in range(24 * 200):
        new = 2 * now - before
        new[1:-1] += a[1:-1] ** 2 * np.diff(now, 2)
        new[20] += dt**2 / dx * shot.wavelet(step * dt)
        new[0] = now[0] + a[0] * slope @ now[:5]
        new[-1] = now[-1] + a[-1] * slope @ now[:-6:-1]
        before, now = now, new
        trace.append(now[30])
    assert error(simulate(TWO_LAYERS, shot, engine="fd-paper", spacing=dx), trace[23::24]) < 1e-8


@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    velocities=st.lists(st.floats(1500, 5000), min_size=5, max_size=5),
    interfaces=st.lists(st.floats(0, 600), min_size=4, max_size=4),
    source=st.floats(0, 700),
    receivers=st.lists(st.floats(0, 700), min_size=1, max_size=3),
    record=st.sampled_from(["field", "rate"]),
)
def test_the_engines_agree_anywhere(velocities, interfaces, source, receivers, record):
    layers = Layers(velocities, sorted(interfaces))
    shot = survey(source=source, receivers=receivers, record=record, samples=200)
    assert error(simulate(layers, shot, engine="fd", spacing=0.5), simulate(layers, shot)) < 0.02


@EXACT_AND_FINE
def test_the_rate_has_the_wavelets_shape(engine, tolerance):
    shot = survey(record="rate", wavelet=Ricker(10, delay=0), start=-0.1)
    traces = simulate(Layers([2]), shot, **engine)
    assert error(traces, shot.wavelet(shot.times - 0.025) / 4) < tolerance


@EXACT_AND_FINE
def test_a_sampled_wavelet_with_a_mean_leaves_a_step(engine, tolerance):
    from scipy.special import erf

    gaussian = np.exp(-((np.arange(-40, 41) * 0.003 / 0.02) ** 2))
    shot = survey(wavelet=SampledWavelet(gaussian, dt=0.003, start=0.08))
    step = 0.02 * np.sqrt(np.pi) / 2 * (1 + erf((shot.times - 0.225) / 0.02))
    assert error(simulate(Layers([2]), shot, **engine), step / 4) < max(tolerance, 1e-6)


@EXACT_AND_FINE
@pytest.mark.parametrize(("dt", "start", "samples"), [(0.04, 0.3517, 9), (1e-4, -0.2, 3500)])
def test_any_time_axis_samples_the_same_field(engine, tolerance, dt, start, samples):
    shot = survey(dt=dt, start=start, samples=samples)
    assert error(simulate(TWO_LAYERS, shot, **engine), two_layer_trace(shot.times)) < tolerance


def test_the_trace_changes_smoothly_as_an_interface_crosses_cells():
    bounds = LayerBounds([2, 4], [(0.3, 0.7)])
    depths = np.linspace(0.5, 0.51, 21)[:, None]
    traces = make_engine("fd", survey(), bounds, spacing=0.005).traces([[2, 4]] * 21, depths)
    changes = np.linalg.norm(np.diff(traces[:, 0], axis=0), axis=1)
    assert changes.max() < 1.3 * changes.min()


@pytest.mark.parametrize("name", ["layered", "fd"])
def test_threads_and_batches_do_not_change_a_trace(name):
    bounds = LayerBounds([(1, 6)] * 2, [(0.2, 0.9)])
    models = np.random.default_rng(0).uniform([1, 1, 0.2], [6, 6, 0.9], (41, 3))
    serial, threaded = (make_engine(name, survey(), bounds, threads=n) for n in (1, 3))
    threaded.seconds_per_model = 1
    one_by_one = [serial.traces(model[None, :2], model[None, 2:])[0] for model in models]
    np.testing.assert_array_equal(threaded.traces(models[:, :2], models[:, 2:]), one_by_one)


def test_memory_does_not_grow_with_the_steps():
    def peak(dt):
        tracemalloc.start()
        simulate(TWO_LAYERS, survey(dt=dt), engine="fd", spacing=0.005)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(0.005)
    assert peak(0.5) < 1.2 * peak(0.005)


@pytest.mark.parametrize(("engine", "limit"), [("fd", 1.0), ("fd-paper", 0.7)])
def test_the_largest_step_allowed_is_stable_and_a_larger_one_is_refused(engine, limit):
    shot = survey(dt=limit * 0.005 / 2, samples=20_000)
    traces = simulate(Layers([2], bottom=1), shot, engine=engine, spacing=0.005, courant=limit)
    assert np.abs(traces[0, -1000:]).max() < 1e-3 * np.abs(traces).max()
    with pytest.raises(InputError, match=f"unstable.*Use at most {limit:g}"):
        simulate(TWO_LAYERS, survey(), engine=engine, courant=limit + 0.05)


def test_a_coarse_grid_is_refused_with_a_spacing_that_works():
    with pytest.raises(InputError, match="too coarse") as refusal:
        simulate(TWO_LAYERS, survey(), engine="fd", spacing=0.05)
    remedy = float(str(refusal.value).split("under ")[1].split()[0])
    traces = simulate(TWO_LAYERS, survey(), engine="fd", spacing=remedy)
    assert error(traces, two_layer_trace(survey().times)) < 0.15


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate(TWO_LAYERS, survey(receivers=[1.2])), "Receiver 1 .* outside the model"),
        (lambda: simulate(TWO_LAYERS, survey(source=2)), "source .* outside the model"),
        (lambda: simulate(Layers([2, 40], [3.5]), survey(receivers=[4])), "no wave reaches it"),
        (lambda: simulate(TWO_LAYERS, survey(wavelet=Ricker(10, delay=100))), "before the wavelet"),
        (lambda: simulate(TWO_LAYERS, survey(), spacing=0.005), "no grid"),
        (lambda: simulate(TWO_LAYERS, survey(), engine="fem"), "Choices: layered, fd"),
        (lambda: simulate(TWO_LAYERS, survey(), engine="fd", spacing=1e-7), "limits are"),
        (lambda: simulate(TWO_LAYERS, survey(dt=1e4)), "times are in seconds"),
        (lambda: survey(receivers=[0.1, -1]), "Receiver 2 .* outside the model"),
        (lambda: survey(source=0, surface="free"), "always zero"),
        (lambda: survey(dt=float("nan")), "finite"),
        (lambda: survey(samples=10**7), "from 2 to 1,000,000"),
        (lambda: Layers([1, 2, 3], [5, 4]), "cannot cross"),
        (lambda: Layers([1, 0], [5]), "layer 2 must be above zero"),
        (lambda: Layers([1, 2]), "but 0 were given"),
        (lambda: Layers(["fast"]), "real numbers"),
        (lambda: SampledWavelet([0, 0, 0], dt=1), "dead"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
