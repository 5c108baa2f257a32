"""Runs the worked examples on the real solvers, where those are installed."""

import math
import re
import shutil
from pathlib import Path

import pytest

import hybridplug

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"


def needs(*programs):
    absent = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(absent), reason=f"needs {', '.join(absent)}")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_walk_through_quotes_the_example():
    page = (EXAMPLES.parent / "programs.md").read_text("utf-8")
    quotes = re.findall(r"<!-- from (\S+) -->\n```\w+\n(.*?)```", page, re.S)
    assert len(quotes) == 2
    for file, quote in quotes:
        lines = (EXAMPLES / file).read_text("utf-8").splitlines()
        assert set(quote.splitlines()) <= {line.split("  #")[0].rstrip() for line in lines}, file


@needs("ccx")
def test_calculix_agrees_with_statics_and_meets_the_limits():
    result = hybridplug.minimize(EXAMPLES / "calculix" / "hanger.toml", budget=25, seed=1)
    rise, tie, diameter, wall = result.X.values()
    length, tube = math.hypot(1200, rise), math.pi * wall * (diameter - wall)
    assert result.F[0] == pytest.approx(7.85e-6 * (length * tie**2 + 1200 * tube), rel=1e-3)
    # By virtual work, as if the bars were pinned.
    sag = 2500 / 210_000 / rise**2 * (length**3 / tie**2 + 1200**3 / tube)
    assert result.outputs["sag"] == pytest.approx(sag, rel=0.05)
    assert result.feasible
    assert result.F[0] < 1.5


@needs("ngspice")
def test_ngspice_finds_the_circuit_that_made_the_measurements():
    result = hybridplug.minimize(EXAMPLES / "ngspice" / "speaker.toml", budget=45, seed=1)
    made = {"R_coil": 5.8, "L_coil": 0.55, "R_cone": 32, "resonance": 46.41, "Q": 3.919}
    assert pytest.approx(made, rel=0.02) == result.X


@needs("xfoil", "xvfb-run")
def test_xfoil_gives_thin_airfoil_lift_and_a_stalled_call_fails():
    section = {"camber": 2, "place": 4, "thickness": 12}
    variables = {name: (value, value) for name, value in section.items()} | {"alpha": (0, 60)}
    guesses = [section | {"alpha": alpha} for alpha in (4, 60)]
    path = EXAMPLES / "xfoil" / "glider.toml"
    result = hybridplug.minimize(path, bounds=variables, x0=guesses, budget=2, journal="run.db")
    # A NACA 2412 gives no lift at -2.1 degrees.
    assert result.outputs["CL"] == pytest.approx(2 * math.pi * math.radians(4 + 2.1), rel=0.1)
    assert result.F[0] == result.outputs["CL"] / result.outputs["CD"]
    assert "Convergence failed" in hybridplug.read_journal("run.db").messages[1]
