"""Post-stack inversion, on made-up traces that are convolved without the package."""

import numpy as np
import pytest
from scipy.linalg import cholesky_banded

from hybridplug import InputError
from hybridplug_problems.fwi import Background, Ricker, invert_stack
from hybridplug_problems.fwi._stack.banded import gram, inverse_band
from tests.benchmarks import fwi_ground as made_up

DT = 0.004
TWT = DT * np.arange(200)
BLOCKS = np.log([4000, 5200, 4600, 6500, 5600, 7000])[
    np.searchsorted([0.13, 0.25, 0.41, 0.5, 0.65], TWT)
]
ROUGH = made_up.ground("rough", TWT, np.random.default_rng(3))


def trace_of(logs, phase=0.0, noise=0.05, seed=0):
    clean = made_up.stack(logs, 25, DT, phase)
    return clean + noise * clean.std() * np.random.default_rng(seed).normal(size=clean.size)


def smooth(logs):
    return Background(TWT, np.exp(made_up.smoothed("gaussian", logs, DT, 0.08)))


def inverted(trace, logs=BLOCKS, **changes):
    usual = {"dt": DT, "background": smooth(logs), "wavelet": Ricker(25, delay=0), "gain": 1}
    return invert_stack(trace, **usual | changes)


def error(found, logs=BLOCKS):
    return np.nanmean(np.abs(found.impedance / np.exp(logs) - 1))


def best_damped_error(trace, logs):
    """Damped least squares around the background, at the damping that suits the truth best."""
    wavelet, trend = made_up.ricker(25, DT), np.log(smooth(logs).impedance)
    forward = np.transpose(
        [np.convolve(np.gradient(row) / 2, wavelet, "same") for row in np.eye(200)]
    )
    normal, right = forward.T @ forward, forward.T @ (trace - forward @ trend)
    solved = [
        trend + np.linalg.solve(normal + d * np.eye(200), right) for d in np.logspace(-5, 0, 6)
    ]
    return np.abs(np.exp(solved - logs) - 1).mean(axis=1).min()


@pytest.mark.parametrize(
    ("logs", "share"), [(BLOCKS, 0.4), (BLOCKS + 0.4 * TWT, 0.5), (ROUGH, 1.15)]
)
@pytest.mark.parametrize("noise", [0, 0.1])
def test_it_is_level_with_damped_least_squares_and_ahead_on_blocks(logs, share, noise):
    trace = trace_of(logs, noise=noise)
    found = inverted(trace, logs, noise=noise)
    assert error(found, logs) < share * best_damped_error(trace, logs)
    assert found.misfit < 1.2 * noise**2 + 2e-3
    assert found.warnings == ()


def test_the_band_covers_made_up_ground_about_nine_times_in_ten():
    covered = []
    for seed in range(12):
        logs = made_up.ground(made_up.GROUNDS[seed % 4], TWT, np.random.default_rng(seed))
        found = inverted(trace_of(logs, noise=0.1, seed=seed), logs)
        covered.append((found.low <= np.exp(logs)) & (np.exp(logs) <= found.high))
    assert 0.8 < np.mean(covered) < 0.97


def test_a_backgrounds_error_widens_the_band_by_as_much():
    found = inverted(trace_of(BLOCKS), background_error=0.05)
    assert np.median(np.log(found.high / found.low)) / 2 == pytest.approx(1.645 * 0.05, rel=0.3)


def test_units_of_amplitude_and_impedance_do_not_matter():
    trace, trend = trace_of(BLOCKS), smooth(BLOCKS)
    scaled = inverted(-3e9 * trace, gain=-3e9, background=Background(TWT, 1e3 * trend.impedance))
    np.testing.assert_allclose(scaled.impedance, 1e3 * inverted(trace).impedance, rtol=1e-3)


def steady(traces, ends, **changes):
    """The result under a straight background, which must not change with the twelfth digits."""
    rng, results = np.random.default_rng(0), []

    def nudged(values):
        return values * (1 + 1e-12 * rng.normal(size=np.shape(values)))

    for _ in range(6):
        line = Background(nudged(TWT[[0, np.shape(traces)[-1] - 1]]), nudged(ends))
        results.append(inverted(nudged(traces), background=line, dt=nudged(DT), **changes))
    assert np.nanmax(np.ptp(np.log([[one.low, one.high] for one in results]), axis=0)) < 1e-6
    assert len({(one.warnings, one.phase) for one in results}) == 1
    return results[0]


def echo(size, sample, samples):
    return size * Ricker(25, delay=sample * DT)(TWT[:samples])


@pytest.mark.parametrize(
    ("size", "sample", "samples", "ends"),
    [
        (0.08, 22, 50, (4000, 4900)),  # the widest smoothings are as straight as the background
        (-0.15, 30, 64, (4000, 4000)),
        (0.02, 70.3, 150, (4000, 4150)),  # so weak that steps beyond the trace are all rounding
        (0.02, 49.75, 100, (4000, 4000)),
        (0.1, 40.25, 81, (4000, 4000)),
    ],
)
def test_rounding_does_not_move_a_step(size, sample, samples, ends):
    found = steady(echo(size, sample, samples), ends)
    above, below = found.impedance[0, [round(sample) - 4, round(sample) + 4]]
    assert below / above == pytest.approx((1 + size) / (1 - size), rel=0.015)
    assert found.warnings == ()


def test_rounding_does_not_choose_between_mirror_images():
    # The reflection is midway along the trace, and midway between two cells' edges.
    steady(0.02 * Ricker(10, delay=49.5 * DT)(TWT[:100]), (4000, 4000), wavelet=Ricker(10, delay=0))


def test_rounding_does_not_choose_the_traces_that_count():
    line = np.array([echo(0.04, 30, 60), echo(0.04, 30, 60), echo(0.16, 30, 60), np.full(60, 0.01)])
    assert steady(line, (4000, 4400)).skipped == {3: "dead"}


def test_a_wavelet_out_of_phase_is_named_and_can_be_fitted():
    trace = trace_of(BLOCKS, phase=-20)
    assert "out of phase" in inverted(trace).notes[-1]
    found = inverted(trace_of(BLOCKS, phase=55), fit_phase=True)
    advice = inverted(trace_of(BLOCKS, phase=55)).warnings[0]
    assert f"out of phase: the traces are blockiest at {found.phase:.0f} degrees" in advice
    assert found.phase == pytest.approx(55, abs=4)
    assert error(found) < 0.01


def test_the_wrong_polarity_or_frequency_is_named():
    assert "polarity agrees better with the background. Check the gain's sign." in " ".join(
        inverted(-trace_of(BLOCKS)).warnings
    )
    assert "--polarity reverse would" in inverted(-trace_of(BLOCKS), gain=None).warnings[1]
    assert "may not suit" in inverted(trace_of(BLOCKS), wavelet=Ricker(45, delay=0)).warnings[0]


def test_the_wavelet_is_estimated_from_the_trace():
    found, lags = inverted(trace_of(BLOCKS), wavelet=None), DT * np.arange(-20, 21)
    assert np.corrcoef(found.wavelet(lags), Ricker(25, delay=0)(lags))[0, 1] > 0.97
    assert error(found) < 0.02


def test_a_log_gives_its_own_time_the_gain_the_polarity_and_the_phase():
    log = Background(TWT[20:] + 0.1, np.exp(ROUGH[20:]), floating=True)
    found = inverted(-800 * trace_of(ROUGH, phase=35), background=log, gain=None, fit_phase=True)
    assert found.shift == pytest.approx(-0.1 + DT / 2, abs=0.001)
    assert found.gain == pytest.approx(-800, rel=0.15)
    assert found.phase == pytest.approx(35, abs=6)


def test_without_a_gain_the_polarity_decides_and_the_guess_is_said():
    found = inverted(-70 * trace_of(BLOCKS), gain=None, polarity="reverse")
    assert found.gain == pytest.approx(-70, rel=0.3)
    assert "gain is unknown" in found.warnings[0]


def test_beyond_the_background_the_band_widens_and_that_is_said():
    found = inverted(trace_of(ROUGH), background=Background(TWT[:80], smooth(ROUGH).impedance[:80]))
    reach = np.log(found.high / found.low)[0]
    assert reach[180] > 2 * reach[40]
    assert "covers 40% of the trace" in found.warnings[0]


def test_a_muted_top_is_not_fitted():
    trace = trace_of(ROUGH)
    trace[: 30 + np.abs(trace[30:50]).argmax()] = 0
    found = inverted(trace, ROUGH, noise=0.05)
    assert found.misfit < 0.01
    assert not found.modelled[0, :30].any()


def test_bad_traces_of_a_line_are_skipped_and_workers_change_nothing():
    line = np.array([trace_of(BLOCKS, seed=seed)[:90] for seed in range(8)])
    line[1], line[4, 7], line[6] = 0, np.nan, 1e6 * line[6]
    calls = []
    found = inverted(line, workers=2, progress=lambda *counts: calls.append(counts))
    assert found.skipped == {
        1: "dead",
        4: "NaN or infinite samples",
        6: "too loud for any reflection",
    }
    assert np.isnan(found.impedance).any(axis=1).nonzero()[0].tolist() == [1, 4, 6]
    assert calls == [(n, 6) for n in range(1, 7)]
    assert error(found, BLOCKS[:90]) < 0.03
    np.testing.assert_allclose(found.impedance, inverted(line, workers=1).impedance, rtol=1e-6)


def test_the_banded_kernels_agree_with_dense_algebra():
    rows, starts = np.random.default_rng(0).normal(size=(40, 5)), np.arange(40) // 4
    dense = np.array(
        [np.pad(row, (start, 9 - start)) for row, start in zip(rows, starts, strict=True)]
    )
    factor = cholesky_banded(gram(rows, starts, 14).T, lower=True)
    band, inverse = inverse_band(np.ascontiguousarray(factor.T)), np.linalg.inv(dense.T @ dense)
    for k in range(5):
        np.testing.assert_allclose(band[: 14 - k, k], np.diag(inverse, k), rtol=1e-8)


@pytest.mark.parametrize(
    ("trace", "changes", "message"),
    [
        (np.zeros(200), {}, "No trace can be inverted: dead"),
        (np.arange(9), {}, "At least 16 samples"),
        (3e4 * trace_of(BLOCKS), {}, "which no ground gives"),
        (trace_of(BLOCKS), {"dt": 4}, "Times are in seconds"),
        (trace_of(BLOCKS), {"gain": 0}, "cannot be zero"),
        (trace_of(BLOCKS), {"polarity": "normal"}, "not both"),
        (trace_of(BLOCKS), {"background_error": 5}, "0.05 for 5%"),
        (trace_of(BLOCKS), {"window": (3, 4)}, "fewer than two samples"),
        (trace_of(BLOCKS), {"noise": 30}, "0.05 for 5%"),
        (trace_of(BLOCKS), {"well_trace": 0}, "no log to tie"),
        (trace_of(BLOCKS), {"well_trace": 1}, "well_trace"),
        (trace_of(BLOCKS), {"background": "well.las"}, "Background"),
    ],
)
def test_bad_input_is_named(trace, changes, message):
    with pytest.raises(InputError, match=message):
        inverted(trace, **changes)
