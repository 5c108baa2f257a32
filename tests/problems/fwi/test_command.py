"""`hybridplug fwi`, from its arguments to its files."""

import itertools
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from hybridplug._cli.app import main
from hybridplug_problems.fwi import Ricker
from hybridplug_problems.fwi._shot.problem import FwiProblem
from hybridplug_problems.fwi._stack import profile
from tests.benchmarks import fwi_ground as made_up

SHOT = "--source 20 --receiver 60 --frequency 12"
SEEK = "--layers 3 --velocity 1400 3500"
STACK = "--post-stack --frequency 25 --delay 0 --gain 1 --background"
MARMOUSI = Path(__file__).parents[4] / "shared" / "data" / "marmousi2_profile.csv"
F3 = MARMOUSI.with_name("f3.sgy")
STORED = Path(__file__).parent / "inversion-v1.json"


@pytest.fixture
def fwi(tmp_path, monkeypatch, capsys):
    """Runs the command beside a made-up layer table and its trace; gives the exit code and text."""
    monkeypatch.chdir(tmp_path)
    Path("layers.csv").write_text("top,velocity\n0,1500\n300,2200\n600,1900\n")
    t = 0.004 * np.arange(251)
    r1, r2 = 700 / 3700, -300 / 4100
    arrivals = [(1, 40 / 1500), (r1, 520 / 1500), ((1 - r1**2) * r2, 520 / 1500 + 600 / 2200)]
    lags = [(size, t - 1 / 12 - time) for size, time in arrivals]
    trace = sum(size * lag * np.exp(-((np.pi * 12 * lag) ** 2)) for size, lag in lags) / 3000
    np.savetxt("trace.csv", np.c_[t, trace], delimiter=",", header="time,amplitude", comments="")

    def run(arguments, *more):
        monkeypatch.setattr(sys, "argv", ["hybridplug", "fwi", *arguments.split(), *more])
        with pytest.raises(SystemExit) as ending:
            main()
        printed = capsys.readouterr()
        return ending.value.code, printed.err if ending.value.code else printed.out

    return run


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def test_with_no_file_it_runs_the_papers_case(fwi):
    code, printed = fwi("--json")
    summary = json.loads(printed)
    assert code == 0
    assert summary == json.loads(Path("fwi-results/inversion.json").read_text())
    assert [phase["name"] for phase in summary["runs"][0]["phases"]] == ["rebel-pso", "anms"]
    np.testing.assert_allclose(table("fwi-results/layers.csv"), [[0, 2], [0.5, 4]], rtol=0.01)
    assert imread("fwi-results/inversion.png").std() > 0.05
    stored = json.loads(STORED.read_text())
    assert {key: type(summary[key]) for key in stored} == {k: type(v) for k, v in stored.items()}


def test_it_models_the_trace_that_rays_give(fwi):
    code, _ = fwi(f"--model layers.csv {SHOT} --duration 0.8 --dt 0.004 --engine fd --out .")
    expected = table("trace.csv")[:201]
    assert code == 0
    np.testing.assert_allclose(table("traces.csv"), expected, atol=0.01 * expected[:, 1].max())
    assert imread("traces.png").std() > 0.05


def test_it_inverts_an_npy_trace_with_a_wavelet_and_bounds_from_files(fwi):
    np.save("trace.npy", -4e9 * table("trace.csv")[:, 1])
    phase = (np.pi * 12 * (0.004 * np.arange(60) - 1 / 12)) ** 2
    np.savetxt("wavelet.txt", (1 - 2 * phase) * np.exp(-phase))
    Path("bounds.csv").write_text(
        "top_min,top_max,v_min,v_max\n0,,1500,\n100,500,1500,3000\n400,900,1500,3000\n"
    )
    code, printed = fwi(
        "trace.npy --dt 0.004 --source 20 --receiver 60 --wavelet wavelet.txt --bounds bounds.csv "
        "--fit-gain --window 0 0.85 --model layers.csv --out found"
    )
    assert code == 0
    assert "Gain: -4e+09" in printed
    assert "Warning" not in printed
    np.testing.assert_allclose(table("found/layers.csv"), table("layers.csv"), rtol=0.005)
    _, observed, modelled, residual = table("found/fit.csv").T
    np.testing.assert_allclose(observed - modelled, residual, atol=1e-6)


def test_its_own_noisy_traces_from_several_receivers_give_the_layers_back(fwi):
    shot = f"{SHOT} --receiver 700 --surface free --record rate"
    assert fwi(f"--model layers.csv {shot} --duration 1 --noise 0.05 --out made")[0] == 0
    summary = json.loads(fwi(f"made/traces.csv {shot} {SEEK} --budget 8000 --json")[1])
    assert summary["misfit"] == pytest.approx(0.05**2, rel=0.25)
    assert summary["n_eval"] <= 8000
    np.testing.assert_allclose(table(summary["files"]["layers"]), table("layers.csv"), rtol=0.02)


def test_ctrl_c_keeps_the_best_layers_so_far(fwi, monkeypatch):
    evaluate, calls = FwiProblem._evaluate, itertools.count()

    def interrupted(*args, **kwargs):
        if next(calls) == 20:
            raise KeyboardInterrupt
        evaluate(*args, **kwargs)

    monkeypatch.setattr(FwiProblem, "_evaluate", interrupted)
    assert fwi(f"trace.csv {SHOT} {SEEK}")[0] != 0
    summary = json.loads(Path("fwi-results/inversion.json").read_text())
    assert summary["runs"][0]["stop_reason"] == "interrupted"
    assert summary["layers"][0]["velocity"] == pytest.approx(1500, rel=0.05)


@pytest.mark.skipif(not MARMOUSI.exists(), reason="the Marmousi2 profile is not distributed")
def test_the_sea_floor_of_marmousi_is_found_and_the_rest_is_doubted(fwi):
    shot = "--source 10 --receiver 60 --frequency 10"
    fwi(f"{shot} --duration 1.2 --engine fd --noise 0.02 --out . --model", str(MARMOUSI))
    summary = json.loads(fwi(f"traces.csv {shot} --layers 5 --velocity 1400 3500 --json")[1])
    assert summary["layers"][0]["velocity"] == pytest.approx(1500, rel=0.005)
    assert summary["layers"][1]["top"] == pytest.approx(440, abs=10)
    assert any("not white noise" in warning for warning in summary["warnings"])


def test_a_models_density_reflects_and_units_that_cannot_fit_are_named(fwi):
    Path("dense.csv").write_text("top,vp,density\n0,2000,2.0\n300,2000,2.5\n")
    fwi(f"--model dense.csv {SHOT} --duration 0.6 --dt 0.001 --record rate --out .")
    trace = table("traces.csv")[:, 1]
    assert trace[250:].max() / trace.max() == pytest.approx(1 / 9, rel=0.01)
    Path("slow.csv").write_text("depth,vp\n0,1.5\n300,2.1\n")
    printed = fwi("--model slow.csv --source 0 --receiver 0 --frequency 12 --duration 1")[1]
    assert "one unit of length" in printed


def test_a_stack_is_modelled_and_inverted_for_a_profile(fwi):
    fwi("--post-stack --model layers.csv --frequency 25 --duration 0.9 --dt 0.004 --out made")
    twt, trace = table("made/traces.csv").T
    assert trace[100] == pytest.approx(700 / 3700)
    Path("trend.csv").write_text("twt,vp,density\n0,1400,2\n0.9,2150,2\n")
    code, printed = fwi(f"made/traces.csv {STACK} trend.csv --model layers.csv --window 0.1 0.9")
    found = np.genfromtxt("fwi-results/profile.csv", delimiter=",", names=True)
    assert (code, found["twt"].tolist()) == (0, twt[25:].tolist())
    assert found["impedance"][[25, 100, 170]] == pytest.approx([3000, 4400, 3800], rel=0.05)
    assert found["velocity"] == pytest.approx(found["impedance"] / 2)
    assert found["depth"][75] == pytest.approx(300, rel=0.05)
    assert (found["impedance_low"] < found["impedance"]).all()
    assert (found["impedance_high"] > found["impedance"]).all()
    assert imread("fwi-results/inversion.png").std() > 0.05
    assert "Inverted 1 of 1" in printed


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_line_becomes_a_section_under_its_own_headers(fwi, monkeypatch, interrupted):
    import segyio

    twt = 0.1 + 0.004 * np.arange(60)
    line = np.array([0.1 * Ricker(25, delay=0.2 + 0.01 * n)(twt) for n in range(5)], np.float32)
    line[1] = 0
    segyio.tools.from_array2D("line.sgy", line, dt=4000, delrt=100)
    Path("trend.csv").write_text("twt,impedance\n0.1,3900\n0.34,5000\n")
    if interrupted:
        solve = profile.profiles

        def stop(rows, *rest):
            if rows[0][0] == 4:
                raise KeyboardInterrupt
            return solve(rows, *rest)

        monkeypatch.setattr(profile, "profiles", stop)
    code, _ = fwi(f"line.sgy {STACK} trend.csv --window 0.12 0.4")
    skipped = json.loads(Path("fwi-results/inversion.json").read_text())["skipped"]
    assert (bool(code), [one["trace"] for one in skipped]) == (
        interrupted,
        [2, 5][: 1 + interrupted],
    )
    with segyio.open("fwi-results/impedance.sgy", ignore_geometry=True) as section:
        assert section.samples == pytest.approx(1e3 * twt[5:])
        assert section.attributes(segyio.su.xline)[:].tolist() == [1, 2, 3, 4, 5]
        assert section.header[1][segyio.su.trid] == 2
        assert not section.trace[1].any()
        assert section.trace[2][30] / section.trace[2][20] == pytest.approx(1.1 / 0.9, rel=0.03)
    assert imread("fwi-results/section.png").std() > 0.05


@pytest.mark.skipif(not MARMOUSI.exists(), reason="the F3 survey is not distributed")
def test_a_real_stack_is_fitted_only_as_far_as_its_noise_allows(fwi):
    assumed, told = (
        json.loads(fwi(f"--post-stack --trace 200 --json {more}", str(F3))[1])
        for more in ("", "--noise 0.05")
    )
    assert told["misfit"] < 0.1 < assumed["misfit"]
    assert told["gain"] > 0


def test_the_tie_is_reported_and_drawn_for_a_trace_and_for_a_line(fwi):
    twt = 0.004 * np.arange(120)
    logs = [made_up.ground("rough", twt, np.random.default_rng(seed)) for seed in range(3)]
    np.savetxt("line.csv", np.c_[twt, *(made_up.stack(one, 25, 0.004) for one in logs)])
    log = np.c_[twt + 0.012, np.exp(logs[2])]
    np.savetxt("log.csv", log, delimiter=",", header="twt,impedance", comments="")
    for more, picture in (("--trace 3", "inversion"), ("--trace 3 --trace 1", "section")):
        summary = json.loads(fwi(f"line.csv {STACK} log.csv --json --well-trace 3 {more}")[1])
        tie = summary["tie"]
        assert (tie["trace"], tie["matches"]) == (3, True)
        assert tie["phase"] == pytest.approx(0, abs=3)
        assert (tie["correlation"], tie["shift"]) == pytest.approx((1, -0.01), abs=1e-3)
        pixels = imread(f"fwi-results/{picture}.png")[..., :3]
        assert (abs(pixels - to_rgb("#009e73")).sum(axis=2) < 0.1).sum() > 500
    assert "none of the traces" in fwi(f"line.csv {STACK} log.csv --trace 1 --well-trace 3")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (f"missing.csv {SHOT} {SEEK}", "no file missing.csv"),
        (f"trace.csv {SEEK}", "Missing --source, --receiver"),
        (f"trace.csv --source 20 --receiver 60 {SEEK}", "Give the wavelet"),
        (f"trace.csv {SHOT}", "--layers N with --velocity"),
        (f"trace.csv {SHOT} {SEEK} --receiver 90", "but 2 receiver"),
        (f"trace.csv {SHOT} {SEEK} --dt 4", "Times are in seconds"),
        (f"trace.csv {SHOT} {SEEK} --noise 0.1", "--noise cannot be used"),
        (f"trace.csv {SHOT} {SEEK} --algorithm reflector", "Choices: reflectors"),
        (f"trace.csv {SHOT} {SEEK} --budget 0", "budget"),
        (f"trace.csv {SHOT} --layers 3 --velocity 1.4 3.5", "one unit of length"),
        (f"trace.csv {SHOT} --layers 3 --velocity 3500 1400", "(low, high)"),
        (f"trace.csv {SHOT} {SEEK} --model layers.csv --out .", "would be overwritten"),
        (f"trace.csv {SHOT} {SEEK} --out trace.csv", "Cannot write"),
        (f"--model layers.csv {SHOT} --duration 1 --receiver -5", "outside the model"),
        (f"--model layers.csv {SHOT} --duration 1 --receiver 9000", "no wave reaches it"),
        (f"--model layers.csv {SHOT} --duration 1 --engine fd --spacing 50", "too coarse"),
        (f"--model layers.csv {SHOT} --duration 1 --engine fd --courant 1.2", "unstable"),
        (f"--model layers.csv {SHOT} --duration 1 --layers 3", "--layers cannot be used"),
        (f"trace.csv {SHOT} --post-stack", "--source, --receiver cannot be used with --post-stack"),
        (f"trace.csv {SHOT} {SEEK} --noise 0.1", "--noise cannot be used when a shot"),
        (f"trace.csv {SHOT} {SEEK} --fit-phase", "without --post-stack"),
        (f"trace.csv {SHOT} {SEEK} --gain 2 --fit-gain", "not both"),
        (f"trace.csv {SHOT} {SEEK} --density given", "No densities"),
        ("trace.csv --post-stack --background-error 0.1", "without --background"),
        ("trace.csv --post-stack --background trace.csv", "twt and impedance"),
        ("--source 0", "--source cannot be used in the paper's case"),
    ],
)
def test_a_mistake_is_named_and_no_file_is_touched(fwi, arguments, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, printed = fwi(arguments)
    assert code == 1
    assert message in printed
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before
