"""Several objectives in `run` and `tell`."""

import csv
import json
import shlex
from pathlib import Path
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from hybridplug import InputError, RunWarning, read_journal, terminal
from hybridplug._cli.app import build_app

MODEL = """
from pymoo.problems.multi import ZDT1

bounds = {"a": (0, 1)}
objective = {"mass": "minimize", "lift": "maximize"}
zdt = ZDT1(n_var=2)

def f(p):
    return {"mass": p["a"], "lift": p["a"] ** 0.5, "cost": 1 - p["a"], "a=b": p["a"]}
"""
OVEN = """
format_version = 2
[variables]
heat = [150, 250]
[objective]
maximize = "strength"
minimize = "cost"
"""
RUN = "run model.py:f -a nsga2 --seed 1 --budget 14"
LOW, HIGH = "minimize", "maximize"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL)
    Path("oven.toml").write_text(OVEN)


def printed(words):
    return CliRunner().invoke(build_app(), shlex.split(words), catch_exceptions=False).stdout


def column(path, name):
    with open(path, encoding="utf-8-sig") as file:
        return [float(row[name]) for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("words", "objectives"),
    [
        ("", {"mass": LOW, "lift": HIGH}),
        ("--minimize", {"mass": LOW, "lift": LOW}),
        ("--objective lift --objective a=b", {"lift": HIGH, "a=b": LOW}),
        ("--objective cost=max --objective lift=minimise", {"cost": HIGH, "lift": LOW}),
        ("--maximize --objective cost --objective mass=min", {"cost": HIGH, "mass": LOW}),
    ],
)
def test_flags_choose_the_objectives_and_their_directions(words, objectives):
    assert json.loads(printed(f"{RUN} --budget 2 {words} --json"))["objectives"] == objectives


def test_a_run_prints_a_short_table_exports_all_and_picks():
    text = printed(f"{RUN} --front all.csv --pick lift=1 --journal run.db")
    assert column("all.csv", "lift") == read_journal("run.db").front.F[:, 1].tolist()
    assert text.startswith("a front of 14 designs")
    assert "on the front  why it ended" in text
    assert "Picked row 13: mass = " in text
    data = json.loads(printed(f"{RUN} --pick 1,0 --json"))
    assert (data["picked"]["index"], data["picked"]["f"]) == (0, data["f"][0])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--front nowhere/all.csv", "folder does not exist"),
        ("--front old.csv --known old.csv", "would overwrite"),
        ("--front all.csv --objective mass", "need several objectives"),
        ("--front all.csv --trial", "go with a search"),
        ("--pick 1", "weights must be numbers"),
        ("--pick mass=-1", "weights must be numbers"),
        ("--pick drag=1", "'drag'"),
        ("--objective mass --objective mass=max", "twice"),
        ("--least-squares", "A fit has one objective"),
        ("--least-squares --objective mass=max", "fits residuals"),
    ],
)
def test_what_cannot_work_is_refused_before_any_call(words, cause):
    with pytest.raises(InputError, match=cause):
        printed(f"{RUN} --journal run.db {words}")
    assert not Path("run.db").exists()


def test_a_trial_shows_every_objective():
    assert "f0 = 0.5\n  f1 = 3.84" in printed("run model.py:zdt --trial")


def test_progress_counts_the_front_and_names_no_best():
    run = SimpleNamespace(n_eval=9, n_failed=0, budget=None, fraction=None, best=1.5, n_front=4)
    run.feasible = False
    assert terminal._state(run, 1) == "9 calls, none feasible yet"
    run.feasible = True
    assert terminal._state(run, 1) == "9 calls, 4 on the front"
    run.n_front = 0
    assert terminal._state(run, 1) == "9 calls"


def test_a_campaign_shows_and_exports_its_front():
    with pytest.warns(RunWarning, match="not written"):
        printed("tell oven.toml heat=150 --failed burnt --front all.csv")
    printed("tell oven.toml heat=160 strength=3 cost=2")
    with pytest.raises(InputError, match="write cost=nan"):
        printed("tell oven.toml heat=170 strength=9")
    printed("tell oven.toml heat=170 strength=9 cost=nan")
    text = printed("tell oven.toml heat=200 strength=5 cost=3 --front all.csv --pick cost=1")
    assert text.startswith("From 4 told:\na front of 2 designs")
    assert "Picked row 1: strength = 3, cost = 2" in text
    assert column("all.csv", "heat") == [200, 160]
