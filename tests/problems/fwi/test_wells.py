"""Well ties, and noise in the wavelet's own band. The ground and the traces are made up."""

from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from hybridplug import InputError
from hybridplug_problems.fwi import Background, Ricker, invert_stack, read_background
from tests.benchmarks import fwi_ground as made_up

DT, FINER = 0.004, 4
TIMES = np.arange(1200) * DT / FINER
TWT = TIMES[::FINER]
PENOBSCOT = Path(__file__).parents[4] / "shared" / "cases" / "fwi"


def ground(seed=0):
    return made_up.ground("rough", TIMES, np.random.default_rng(seed))


def trace_of(logs, noise=1.0, phase=0.0, seed=0):
    clean = made_up.stack(logs, 25, DT / FINER, phase)[::FINER]
    hiss = made_up.noise("band", clean.size, 25, DT, np.random.default_rng([1, seed]))
    return 700 * (clean + noise * clean.std() * hiss)


def log_of(logs, late=0.0, **options):
    # A reflection lies at the first sample below it, so each value holds from there on.
    return Background(TIMES + DT / FINER / 2 + late, np.exp(logs), **options)


def smooth(logs):
    return gaussian_filter1d(logs, 0.03 * FINER / DT, mode="nearest")


def inverted(trace, background, **changes):
    usual = {"dt": DT, "background": background, "wavelet": Ricker(25, delay=0)}
    return invert_stack(trace, **usual | changes)


def scores(found, logs, rows=slice(None)):
    """The error over that of the background, and how often the band holds the truth."""
    truth = np.exp(gaussian_filter1d(logs, FINER / 2)[::FINER])
    after, before = (abs(one / truth - 1)[rows].mean() for one in (found.impedance[0], found.trend))
    return after / before, ((found.low[0] <= truth) & (truth <= found.high[0]))[rows].mean()


def said(found):
    return " ".join(found.notes + found.warnings)


def test_the_tie_measures_noise_that_the_spectrum_cannot_show():
    logs = ground()
    trace = trace_of(logs, noise=0.8)
    found, clean = inverted(trace, log_of(logs)), trace_of(logs, noise=0)
    assert found.tie.correlation == pytest.approx(np.corrcoef(trace, clean)[0, 1], abs=0.01)
    assert np.corrcoef(found.tie.synthetic[5:-5], clean[5:-5])[0, 1] > 0.995
    assert found.noise == pytest.approx(0.8, rel=0.25)
    assert found.gain == pytest.approx(700, rel=0.2)
    assert f"correlation of {found.tie.correlation:.2f}" in said(found)
    assert not [text for text in found.warnings if "band reaches" not in text]


def test_a_stretch_that_the_tie_did_not_see_gains_on_the_background():
    table = []
    for seed in range(4):
        logs = ground(seed)
        half = log_of(np.where(TIMES < 0.6, logs, smooth(logs)))
        found = inverted(trace_of(logs, seed=seed), half, wavelet=None)
        assert np.isnan(found.tie.synthetic[TWT > 0.7]).all()
        table.append(scores(found, logs, TWT > 0.6))
    gain, held = np.mean(table, axis=0)
    assert gain < 0.93
    assert held > 0.85


def test_the_band_widens_over_a_gap_in_the_log():
    logs, kept = ground(), (TIMES < 0.5) | (TIMES > 0.9)
    whole, gappy = (
        np.log(found.high / found.low)[0, (TWT > 0.6) & (TWT < 0.8)].mean()
        for background in (logs, np.interp(TIMES, TIMES[kept], logs[kept]))
        for found in [inverted(trace_of(logs), log_of(background))]
    )
    assert gappy > 1.15 * whole


def test_field_noise_does_not_become_a_trend_under_a_very_smooth_background():
    gains = []
    for seed in range(3):
        logs = ground(seed)
        trace = trace_of(logs, noise=0) + trace_of(ground(9 + seed), noise=0)  # as multiples do
        trend = log_of(gaussian_filter1d(logs, 150, mode="nearest"))
        gains.append(scores(inverted(trace, trend, wavelet=None), logs)[0])
    assert max(gains) < 1.05


def test_the_detail_comes_from_the_trace_and_not_from_the_log():
    logs, other = ground(), ground(1)
    found = inverted(trace_of(other, noise=0.3), log_of(logs), noise=0.3, gain=700)
    detail = np.diff(np.log(found.impedance[0]))
    with_trace, with_log = (
        np.corrcoef(detail, np.diff(gaussian_filter1d(one, FINER)[::FINER]))[0, 1]
        for one in (other, logs)
    )
    assert with_trace > 0.7
    assert abs(with_log) < 0.25


def test_a_clean_tie_keeps_the_detail_of_a_clean_trace():
    logs = ground()
    found = inverted(trace_of(logs, noise=0.05), log_of(logs))
    assert found.noise == pytest.approx(0.05, abs=0.03)
    assert scores(found, logs)[0] < 0.55


def test_without_a_log_the_noise_of_field_data_is_assumed_unless_it_is_given():
    logs = ground()
    trace, trend = trace_of(logs), log_of(smooth(logs))
    assumed, trusted = (inverted(trace, trend, gain=700, noise=noise) for noise in (None, 0.02))
    assert assumed.tie is None
    assert "assumed, as for field data" in said(assumed)
    assert "assumed, as for" not in said(trusted)
    gain, held = scores(assumed, logs)
    assert gain < 1 < scores(trusted, logs)[0]
    assert held > 0.85
    assert inverted(trace, trend, gain=700, noise=0.7).noise == pytest.approx(0.7)


def test_a_given_noise_replaces_that_of_the_tie_but_not_what_the_spectrum_shows():
    logs = ground()
    assert inverted(trace_of(logs), log_of(logs), noise=0.3).noise == pytest.approx(0.3)
    trace = trace_of(logs, noise=0)
    trace += 0.4 * trace.std() * np.random.default_rng(0).normal(size=trace.size)
    found = inverted(trace, log_of(logs), noise=0.01)
    assert found.noise == pytest.approx(0.4, rel=0.3)
    assert "although 0.01 was given" in said(found)


def test_a_few_clean_interfaces_rule_out_the_noise_of_field_data():
    logs = np.log([4000, 5200, 4600, 6500])[np.searchsorted([0.3, 0.55, 0.9], TIMES)]
    clean, noisy = (inverted(trace_of(logs, noise), log_of(smooth(logs))) for noise in (0.02, 1))
    assert clean.noise < 0.05
    assert "rules out" in said(clean)
    assert "assumed, as for field data" in said(noisy)


@pytest.mark.parametrize(("late", "phase"), [(0.012, 0), (0, 50), (-0.02, -60)])
def test_a_shift_and_a_phase_are_measured_and_named(late, phase):
    logs = ground()
    trace, log = trace_of(logs, noise=0.2, phase=phase), log_of(logs, late)
    found, fitted = inverted(trace, log), inverted(trace, log, fit_phase=True)
    assert found.tie.shift == pytest.approx(-late, abs=0.001)
    assert found.tie.phase == pytest.approx(phase, abs=8)
    assert (found.shift, found.phase, fitted.phase) == (0, 0, found.tie.phase)
    drawn = np.isfinite(found.tie.synthetic)
    as_drawn = np.corrcoef(found.tie.synthetic[drawn], trace[drawn])[0, 1]
    assert found.tie.correlation_used == pytest.approx(as_drawn, abs=0.03)
    warned = " ".join(found.warnings)
    assert (f"match the log at {round(fitted.phase)} degrees" in warned) == bool(phase)
    assert ("ties best if it begins at 0.00" in warned) == bool(late)


def test_a_small_shift_is_not_passed_off_as_a_phase():
    logs = ground()
    found = inverted(
        trace_of(logs, noise=1.3), log_of(logs, 0.005), fit_phase=True, window=(0.6, 1.2)
    )
    assert "The phase cannot be told from a shift" in said(found)


def test_field_traces_without_a_log_get_no_advice_on_phase_and_no_fitted_one():
    logs = ground()
    trace, trend = trace_of(logs, phase=50), log_of(smooth(logs))
    assert "phase" not in said(inverted(trace, trend))
    fitted = inverted(trace, trend, phase=10, fit_phase=True)
    assert fitted.phase == 10
    assert "phase cannot be told" in fitted.warnings[-1] + fitted.warnings[-2]


def test_a_misplaced_log_draws_a_warning_that_says_where_it_fits():
    logs = ground()
    found = inverted(trace_of(logs, noise=0.7), log_of(logs, 0.14))
    assert not found.tie.matches
    (warning,) = (text for text in found.warnings if "does not match" in text)
    assert "if it begins at 0.00" in warning


def test_the_log_of_another_well_draws_a_warning_and_does_little_harm():
    logs, trace = ground(), trace_of(ground(5))
    found = inverted(trace, log_of(logs))
    assert "does not match" in found.warnings[0]
    assert scores(found, logs)[0] < 1.1
    floating = inverted(trace, log_of(logs, floating=True))
    assert "does not match the traces at any time" in floating.warnings[0]
    assert floating.shift == 0


@pytest.mark.parametrize(
    ("given", "advice"),
    [({"gain": 700}, "Check the gain's sign"), ({"polarity": "normal"}, "--pol")],
)
def test_a_polarity_that_the_log_contradicts_is_named_as_it_was_given(given, advice):
    logs = ground()
    found = inverted(-trace_of(logs, noise=0.3), log_of(logs), **given)
    assert found.gain > 0
    assert found.warnings[0].startswith("The log matches the opposite polarity.")
    assert advice in found.warnings[0]


def test_a_line_is_tied_at_the_well():
    logs = ground()
    line = [trace_of(one, noise=0.5)[:120] for one in (ground(1), ground(2), logs, 0 * logs)]
    assert inverted(line, log_of(logs)).tie.trace == 2
    elsewhere = inverted(line, log_of(logs), well_trace=0).tie
    assert (elsewhere.trace, elsewhere.matches) == (0, False)
    with pytest.raises(InputError, match="cannot be tied: dead"):
        inverted(line, log_of(logs), well_trace=3)


def test_traces_that_give_no_wavelet_do_not_blame_one():
    across = np.cumsum(np.random.default_rng(0).normal(size=800))
    with pytest.raises(InputError, match=r"gives no usable wavelet.*--frequency"):
        invert_stack(across, dt=DT)


@pytest.mark.skipif(not PENOBSCOT.exists(), reason="needs the Penobscot data")
def test_at_a_real_well_the_result_is_nearer_the_log_than_its_background():
    pytest.importorskip("lasio")
    trace = np.loadtxt(PENOBSCOT / "penobscot_il1190_xl1155.csv", delimiter=",", skiprows=1)[:, 1]
    log = read_background(PENOBSCOT / "L-30_dt_rhob.las", start=0.412)
    found = invert_stack(trace, dt=DT, background=log, window=(0.95, 1.5))
    fine = np.arange(0, 3, 0.0002)
    logs = gaussian_filter1d(np.interp(fine, log.twt, np.log(log.impedance)), 12)
    truth = np.exp(np.interp(found.twt, fine, logs))
    assert abs(found.impedance / truth - 1).mean() < 0.9 * abs(found.trend / truth - 1).mean()
    assert ((found.low <= truth) & (truth <= found.high)).mean() > 0.85
    assert found.tie.correlation == pytest.approx(0.66, abs=0.03)
    assert found.warnings == ()
