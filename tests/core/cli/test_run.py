"""The flags of `run`, in this process, which is much quicker than a new one for each."""

import json
import re
import shlex
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

import hybridplug
from hybridplug import InputError, RunWarning, terminal
from hybridplug._cli.app import build_app
from hybridplug._program.problem_file import read_problem_file
from tests.helpers import ROOT

MODEL = """
import os
from hybridplug import Choice, Real

bounds = {"a": Real(0, 4, step=0.5), "kind": Choice(["007", "7"])}
objective = "cost"
constraints = {"size": (1, None)}
x0 = {"a": 3, "kind": "7"}

def f(p):
    if os.path.exists("broken") and p["a"] == 2:
        raise RuntimeError("no licence")
    return {"cost": p["a"] + len(p["kind"]), "size": p["a"], "miss": [p["a"] - 1, 2]}
"""
WING = shlex.quote(str(ROOT / "docs" / "examples" / "wing.toml"))


@pytest.fixture(autouse=True)
def in_a_folder_with_a_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    Path("model.py").write_text(MODEL)


def printed(words):
    run = CliRunner().invoke(build_app(), ["run", *shlex.split(words)], catch_exceptions=False)
    return run.stdout


def result_of(words):
    return json.loads(printed(f"{words} --json"))


@pytest.mark.parametrize(
    ("words", "a", "kind", "f"),
    [
        ("--budget 1", 3, "7", 4),
        ("--budget 1 --x0 KIND=007,a=1.5", 1.5, "007", 4.5),
        ("--budget 99", 1, "7", 2),
        ("--budget 99 --maximize", 4, "007", 7),
        ("--budget 99 --bounds a=2.5:3.5", 2.5, "7", 3.5),
        ("--budget 1 --least-squares --objective miss", 3, "7", 8),
    ],
)
def test_a_python_file_describes_the_problem_and_flags_change_it(words, a, kind, f):
    result = result_of(f"model.py:f -a ga --seed 1 {words}")
    assert (result["x"], result["f"]) == ({"a": a, "kind": kind}, f)


def test_open_bounds_and_names_that_mean_something_else():
    Path("old.py").write_text("x0 = 'mean'\ndef objective(x): return (x[0] - 7) ** 2")
    result = result_of("old.py:objective -a anms --bounds 0: --x0 5 --budget 80")
    assert result["x"] == pytest.approx([7], abs=0.01)
    with pytest.warns(RunWarning, match="guess is not used"):
        assert result_of("old.py:objective -a ga --bounds 0:1 --budget 2")["n_eval"] == 2


def test_the_result_has_names_active_limits_and_no_empty_phase():
    text = printed("model.py:f -a ga --x0 a=1,kind=7 --budget 3")
    assert text.startswith("cost = 2\na = 1, kind = 7\n")
    assert "size is at its lower limit 1" in text
    result = hybridplug.minimize(sum, "ga", bounds=[(0, 1)], budget=2)
    result.phases.append(hybridplug.Phase("idle", 0, 0.0, ""))
    with CliRunner().isolation() as (out, *_):
        terminal.print_result(result)
        assert b"ga" in out.getvalue()
        assert b"idle" not in out.getvalue()


def test_an_earlier_run_as_known_points_or_as_a_start():
    result_of("model.py:f -a ga --x0 a=1,kind=7 --budget 9 --journal old.db")
    hybridplug.read_journal("old.db").to_csv("old.csv")
    for file in ("old.db", "old.csv"):
        known = result_of(f"model.py:f -a ga --known {file} --target 2")
        assert (known["f"], known["n_eval"]) == (2, 0)
    with pytest.warns(RunWarning, match="other values of a"):
        moved = result_of("model.py:f -a ga --start-from old.db --bounds a=1.5:4 --budget 1")
    assert moved["x"] == {"a": 1.5, "kind": "7"}


def test_failed_calls_are_tried_again_on_request():
    words = "model.py:f -a ga --budget 4 --x0 a=2,kind=7 --journal run.db --on-error skip --seed 1"
    Path("broken").touch()
    failed = result_of(words)["n_failed"]
    Path("broken").unlink()
    assert result_of(words)["n_failed"] == failed > 0
    assert result_of(f"{words} --retry-failed")["n_failed"] == 0


def test_noisy_and_asynchronous_reach_the_run():
    assert result_of("model.py:f -a ga --budget 40 --noisy")["standard_error"] == 0
    with pytest.raises(InputError, match="needs workers"):
        printed("model.py:f --asynchronous")


def test_a_trial_shows_what_was_read_and_keeps_the_folder():
    text = printed(
        f"{WING} --trial --journal run.db --x0 height=60,width=30,wall=1,ribs=5,alloy=steel"
    )
    assert re.search(r"mass += 6.5264\n", text)  # 176 mm2 of steel over 4 m, and 1 kg of ribs
    assert "stress breaks its upper limit 250" in text
    assert "ALLOY  steel" in Path(text.split()[-1], "wing.in").read_text()
    assert not Path("run.db").exists()


def test_the_starter_is_valid_with_all_its_options_and_overwrites_nothing():
    printed("new.toml --init")
    text = Path("new.toml").read_text().replace("my-solver", "python")
    text = re.sub(r"^# (?=\w+ = |\[\[)", "", text, flags=re.M)
    text = text.replace("wall = 1.0", 'wall = 1.0\nribs = 2\nleak = 1e-9\nalloy = "steel"')
    Path("new.toml").write_text(text)
    Path("model.template").write_text("{{span}} {{wall}} {{ribs}} {{leak}} {{alloy}}")
    Path("mesh.dat").touch()
    file = read_problem_file("new.toml")
    assert (file.options["journal"].name, len(file.output_names)) == ("new.db", 4)
    with pytest.raises(InputError, match="already exists"):
        printed("new.toml --init")
    assert Path("new.toml").read_text() == text


def test_the_time_left_leaves_out_the_calls_that_a_journal_gave_back():
    run = SimpleNamespace(
        n_eval=110, n_replayed=100, n_failed=3, budget=200, best=1.5, n_front=None, feasible=True
    )
    run.fraction = 110 / 200
    assert terminal._state(run, 100) == "110 of 200 calls, 3 failed, best 1.5, about 15 min left"


def test_a_log_gets_lines_while_calls_are_slow(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "SHORTEST_PAUSE", 0.01)
    monkeypatch.setattr(terminal, "FAST_CALLS", 1e9)
    calls, log = [], []

    def slow(x):
        while calls and not any(log) and len(log) < 3000:
            time.sleep(0.01)
            log.append(capsys.readouterr().err)
        calls.append(x)
        return 1.0

    with terminal.progress("wing") as observer:
        hybridplug.minimize(slow, "ga", bounds=[(0, 1)], budget=2, observers=[observer])
    assert "wing: 1 of 2 calls" in "".join(log)
