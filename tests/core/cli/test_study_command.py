"""`hybridplug compare`."""

import csv
import json
import signal

import pytest
from typer.testing import CliRunner

from hybridplug import InputError, preset, read_study
from hybridplug._cli.app import build_app
from tests.helpers import cli

MODEL = """
import pathlib, signal
from pymoo.algorithms.soo.nonconvex.de import DE

bounds = [(-5, 5)] * 2

def loud(x):
    print("solver output")
    return float(x @ x)

def broken(x):
    raise RuntimeError("no licence")

def stopped(x):
    study = pathlib.Path("study.jsonl")
    if study.read_text().count('"run"') == 2 and pathlib.Path("stop").exists():
        signal.raise_signal(signal.SIGINT)
    return float(x @ x)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "model.py").write_text(MODEL)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def invoke(words):
    return CliRunner().invoke(build_app(), ["compare", *words.split()], catch_exceptions=False)


def test_json_stays_clean_and_a_failed_run_sets_the_exit_code(folder):
    words = (
        "model.py:loud model.py:broken -a ga -a model.py:DE --pop-sizes 6,8 --seeds 2 --budget 20"
    )
    done = cli("compare", *words.split(), "--target=50", "--json", "--csv=runs.csv", "--table=runs")
    assert done.returncode == 3, done.stderr
    data = json.loads(done.stdout)
    assert [(row["problem"], row["success_rate"], row["errors"]) for row in data["summary"]] == [
        *[("model.py:loud", 1, 0)] * 4,
        *[("model.py:broken", 0, 2)] * 4,
    ]
    assert [row["pop_size"] for row in data["summary"][:4]] == [6, 6, 8, 8]
    with open("runs.csv", encoding="utf-8-sig") as file:
        assert len(list(csv.DictReader(file))) == 16


def test_options_and_pipeline_files(folder):
    done = invoke("sphere -p n_var=3 -a pso-classic -o pop_size=4 -o iterations=1 --file a.jsonl")
    assert "1 algorithm x 1 problem x 20 seeds" in done.output
    assert {(run["n_eval"], len(run["x"])) for run in read_study("a.jsonl").runs} == {(4, 3)}

    preset("anms").to_toml("mine.toml")
    invoke("sphere -a mine.toml -a anms --seeds 1 --budget 30 --file b.jsonl")
    from_file, by_name = read_study("b.jsonl").runs
    assert (from_file["algorithm"], from_file["x"]) == ("mine.toml", by_name["x"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-a anms", "given twice"),
        ("--csv out.txt", r"must end in \.csv"),
        ("--csv nowhere/out.csv", "folder does not exist"),
        ("--csv a.csv --file a.csv", "different files"),
        ("--csv a.csv --table run", "Did you mean 'runs'"),
        ("--pop-sizes 4,5.5", "whole numbers"),
        ("--pop-sizes 4 -o pop_size=4", "not both"),
        ("--bounds=0:1", "has its own"),
    ],
)
def test_bad_words_stop_before_any_run(folder, words, message):
    with pytest.raises(InputError, match=message):
        invoke(f"sphere -a anms --file study.jsonl {words}")
    assert not (folder / "study.jsonl").exists()


def test_ctrl_c_shows_the_runs_so_far_and_the_same_command_goes_on(folder):
    words = "model.py:stopped -a anms --seeds 4 --budget 5 --file study.jsonl"
    (folder / "stop").touch()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        stopped = invoke(words)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert "Unfinished" in stopped.stdout
    assert stopped.exit_code == 130

    (folder / "stop").unlink()
    before = read_study("study.jsonl").runs
    assert len(before) == 2
    assert invoke(words).exit_code == 0
    after = read_study("study.jsonl").runs
    assert (after[:2], len(after)) == (before, 4)


def test_the_goal_and_the_guess_are_flags(folder):
    (folder / "wing.py").write_text("def wing(x):\n    return {'lift': 3 - (x[0] - 1) ** 2}\n")
    flags = "--bounds=0:inf --x0 2 --objective lift --maximize --noisy --seeds 1 --budget 60"
    assert "Higher lift is better" in invoke(f"wing.py:wing -a anms {flags} --file a.jsonl").output
    (run,) = read_study("a.jsonl").runs
    assert (run["f"], run["standard_error"]) == pytest.approx((3, 0), abs=1e-3)


def test_a_problem_with_several_objectives_is_compared_by_hypervolume(folder):
    (folder / "two.py").write_text("from pymoo.problems.multi import BNH\nproblem = BNH()\n")
    printed = invoke("two.py:problem -a sobol -a nsga2 --seeds 2 --budget 20").stdout
    assert "Higher hypervolume is better" in printed
