"""Density in both engines, against closed forms and a forward model written another way."""

import numpy as np
import pytest

from hybridplug import InputError
from hybridplug_problems.fwi import Layers, Ricker, Survey, simulate
from hybridplug_problems.fwi._model.density import Density

MARINE = Layers(
    [1500, 1800, 2500, 2100, 3500], [203, 331, 480, 700], densities=[1.03, 2.0, 2.2, 2.6, 2.1]
)


def shot(**changes):
    usual = {"source": 20, "receivers": [60], "wavelet": Ricker(10), "dt": 0.004, "samples": 250}
    return Survey(**usual | changes)


def error(traces, expected):
    return np.max(np.linalg.norm(traces - expected, axis=-1) / np.linalg.norm(expected, axis=-1))


@pytest.mark.parametrize(("engine", "tolerance"), [("layered", 1e-7), ("fd", 0.01)])
def test_a_change_of_density_alone_reflects(engine, tolerance):
    survey = shot(record="rate", receivers=[60, 500])
    wavelet, t = survey.wavelet, survey.times
    expected = [wavelet(t - 0.02) + wavelet(t - 0.26) / 9, 10 / 9 * wavelet(t - 0.24)]
    layers = Layers([2000, 2000], [300], densities=[2.0, 2.5])
    assert error(4000 * simulate(layers, survey, engine=engine), expected) < tolerance
    ignored = simulate(layers, survey, engine=engine, density="constant")
    assert error(4000 * ignored[0], wavelet(t - 0.02)) < tolerance


def test_the_exact_engine_agrees_with_waves_stepped_through_cells_of_equal_time():
    """Goupillaud's scheme: up- and downgoing waves, scattered at each boundary, under the sea."""
    step, cells = 0.002, [40, 25, 30, 35, 10]
    velocity, impedance = np.repeat(MARINE.velocities, cells), np.repeat(MARINE.impedances, cells)
    depth = np.r_[0, np.cumsum(velocity * step)]
    r = np.diff(impedance) / (impedance[1:] + impedance[:-1])
    wavelet, source, receivers = Ricker(10, delay=0.2), 50, [10, 100]
    down, up, recorded = np.zeros(velocity.size), np.zeros(velocity.size), []
    for n in range(600):
        push = wavelet(n * step) / (2 * velocity[source])
        scattered = r * (down[:-1] - up[1:])
        down, up = np.r_[-up[0], down[:-1] + scattered], np.r_[up[1:] + scattered, 0]
        down[source] += push
        up[source - 1] += push
        recorded.append([down[k] + up[k - 1] - scattered[k - 1] for k in receivers])
    layers = Layers(MARINE.velocities, depth[np.cumsum(cells)[:-1]], densities=MARINE.densities)
    survey = Survey(
        source=depth[source],
        receivers=depth[receivers],
        wavelet=wavelet,
        dt=step,
        samples=600,
        surface="free",
        record="rate",
    )
    assert error(simulate(layers, survey), np.transpose(recorded)) < 1e-6


@pytest.mark.parametrize(("surface", "source"), [("absorbing", 261.3), ("free", 202.9)])
def test_finite_differences_converge_with_stations_on_the_sea_floor(surface, source):
    survey = shot(source=source, receivers=[7.7, 203, 261.6, 900], surface=surface)
    exact = simulate(MARINE, survey)
    coarse, fine = (
        error(simulate(MARINE, survey, engine="fd", spacing=h), exact) for h in (4, 0.5)
    )
    assert fine < min(1.5e-3, coarse / 30)


def test_the_largest_step_is_stable_across_a_hundredfold_change_of_density():
    layers = Layers([2000] * 4, [102.5, 104, 301], densities=[1, 100, 1, 50])
    traces = simulate(layers, shot(dt=0.0025, samples=8000), engine="fd", spacing=5, courant=1)
    assert np.abs(traces[0, -1000:]).max() < 0.01 * np.abs(traces).max()


@pytest.mark.parametrize(
    ("velocities", "densities"),
    [([1500, 1520, 2401, 1500], [1.03, 1.03, 2.17, 1.929]), ([625, 1500], [1.55, 1.929])],
)
def test_gardners_rule_knows_water_only_at_the_top(velocities, densities):
    depths = [200, 300, 500][: len(velocities) - 1]
    ruled = simulate(Layers(velocities, depths), shot(), density="gardner")
    assert error(ruled, simulate(Layers(velocities, depths, densities=densities), shot())) < 1e-4


@pytest.mark.parametrize("velocities", [[1490, 1500, 1570, 1550, 1764, 1500], [1900, 1500, 3000]])
def test_velocities_follow_from_impedances(velocities):
    rule = Density("gardner")
    found = rule.velocities(rule.impedances(np.array(velocities, float)))
    np.testing.assert_allclose(found, velocities, rtol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Layers([1, 2], [5], densities=[1]), "need 2 densities"),
        (lambda: Layers([1, 2], [5], densities=[1, -999.25]), "layer 2 must be above zero"),
        (lambda: simulate(Layers([1500]), shot(), density="given"), "No densities"),
        (lambda: simulate(Layers([15_000]), shot(), density="gardner"), "m/s"),
        (lambda: simulate(Layers([1500]), shot(), density="heavy"), "constant, gardner, given"),
    ],
)
def test_bad_densities_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
