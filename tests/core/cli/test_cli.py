import io
import json
import subprocess
import sys
import warnings

import pytest

import hybridplug
from hybridplug import terminal
from hybridplug._cli.app import _expanded, main
from tests.helpers import cli

MODEL = """
from pymoo.core.problem import Problem
import hybridplug
from neighbour import CENTRE

bounds = [(-5, 5), (-5, 5)]

def f(x):
    print("chatter")
    return float(((x - CENTRE) ** 2).sum())

def broken(x):
    raise RuntimeError("[bold]no licence")

def void(x):
    return float("nan")

class Plate(Problem):
    def __init__(self, n_var: int = 1):
        super().__init__(n_var=n_var, xl=0, xu=1)
    def _evaluate(self, x, out):
        out["F"] = x.sum(axis=1)

mine = hybridplug.Hybrid(refiner="powell")
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "neighbour.py").write_text("CENTRE = 2.0")
    (tmp_path / "bare.py").write_text("f = sum")
    (tmp_path / "faulty.py").write_text("\nimport no_such_module")
    return tmp_path


@pytest.fixture
def here(folder, monkeypatch, capfd):
    """Like `cli` in the folder, but spares the start of an interpreter."""
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["hybridplug", *map(str, words)])
        with warnings.catch_warnings(record=True) as warned, pytest.raises(SystemExit) as ending:
            main()
        out, err = capfd.readouterr()
        err += "".join(f"Warning: {warning.message}\n" for warning in warned)
        return subprocess.CompletedProcess(words, ending.value.code, out, err)

    return run


def test_a_registered_problem_gives_the_librarys_result(here):
    words = "run rosenbrock -p n_var=3 -a gapso -o pop-size=12 --budget 200 --seed 4 --json"
    run = here(*words.split())
    problem, hybrid = (
        hybridplug.get_problem("rosenbrock", n_var=3),
        hybridplug.preset("gapso", pop_size=12),
    )
    expected = hybridplug.minimize(problem, hybrid, budget=200, seed=4).to_dict()
    assert json.loads(run.stdout) | {"seconds": 0} == expected | {"seconds": 0}


def test_a_users_function_on_workers_resumes_from_its_journal(folder):
    words = "run model.py:f -a anms --budget 60 --workers 2 --journal run.db --json".split()  # noqa: SIM905
    first, again = (json.loads(cli(*words, cwd=folder).stdout) for _ in range(2))
    assert first["x"] == again["x"] == pytest.approx([2, 2], abs=0.05)
    assert again["n_replayed"] == 60


def test_a_users_problem_class_and_hybrid(here):
    run = here("run", "model.py:Plate", "-p", "n_var=2", "-a", "model.py:mine", "--budget", 90)
    assert run.returncode == 0
    assert all(piece in run.stdout for piece in ("f = ", "x = [", "powell", "evaluations"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run spere", "Did you mean 'sphere'"),
        ("run nowhere.py:f", "does not exist"),
        ("run model.py", "model.py:NAME"),
        ("run model.py:ff", "Did you mean 'f'"),
        ("run faulty.py:f", "no_such_module' (line 2)"),
        ("run bare.py:f", "--bounds"),
        ("run bare.py:f --bounds 0,5:1,5", "decimal points"),
        ("run sphere -o pop_size", "NAME=VALUE"),
    ],
)
def test_an_error_is_one_message(here, words, cause):
    run = here(*words.split())
    assert (run.returncode, run.stdout, len(run.stderr.splitlines())) == (1, "", 1)
    assert cause in run.stderr


def test_a_failing_objective_shows_its_own_traceback(folder):
    run = cli("run", "model.py:broken", cwd=folder)
    assert run.returncode == 1
    assert "in broken" in run.stderr
    assert "RuntimeError: [bold]no licence" in run.stderr


def test_a_run_without_a_valid_point_has_its_own_exit_code(here):
    run = here("run", "model.py:void", "--budget", 5)
    assert run.returncode == 3
    assert "No valid value" in run.stdout


def test_a_file_that_cannot_be_written_is_named_as_it_is_typed(here, monkeypatch):
    def in_excel(*_):
        raise PermissionError(13, "Permission denied", r"C:\runs\calls.csv")

    here("run", "sphere", "-a", "ga", "--budget", 2, "--journal", "run.db")
    monkeypatch.setattr(hybridplug.Journal, "to_csv", in_excel)
    said = here("report", "run.db", "--csv", "calls.csv").stderr
    assert said.startswith(r"Error: C:\runs\calls.csv: Permission denied.")
    assert ("Excel" in said) == (sys.platform == "win32")


def test_on_windows_only_wildcards_and_the_home_are_expanded(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("CASE", "1")
    for name in ("case 1.toml", "case [1].toml", "case [2].toml"):
        (folder / name).touch()
    plain = ["case [1].toml", "case $CASE.toml", "50%% of 100%", "why?"]
    assert _expanded(plain) == plain
    assert _expanded(["case [?].toml"]) == ["case [1].toml", "case [2].toml"]
    assert _expanded(["*1.toml", "~"]) == ["case 1.toml", str(folder.home())]


def test_a_name_with_brackets_is_no_pattern(here):
    for name in ("case [1]", "case 1"):
        here("run", "sphere", "-a", "ga", "--budget", 1, "--journal", f"{name}.db")
    assert json.loads(here("report", "case [1].db", "--json").stdout)["html"] == "case [1].html"


@pytest.mark.parametrize("width", ["200", "30"])
def test_a_result_is_printed_in_a_code_page_that_lacks_its_names(monkeypatch, width):
    named = {"bounds": {"höhe": (0, 1), "厚": (0, 1)}, "objective": "Δp"}
    result = hybridplug.minimize(lambda p: {"Δp": p["厚"]}, "ga", budget=2, **named)
    monkeypatch.setenv("COLUMNS", width)
    monkeypatch.setattr(sys, "stdout", log := io.TextIOWrapper(io.BytesIO(), "cp850"))
    terminal.print_result(result)
    log.seek(0)
    text = log.read()
    assert all(name in text for name in ("höhe = ", r"\u539a = ", r"\u0394p = "))


def test_plugins_lists_options_and_sources(here):
    text = here("plugins").stdout
    assert all(
        name in text for kind in ("refiner", "preset", "problem") for name in hybridplug.names(kind)
    )
    assert "x_tol=1e-08" in text
    assert "hybridplug_plugins.hooks" in text


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "hybridplug", "--help"]
    run = subprocess.run(command, capture_output=True, text=True)
    imported = {
        line.rpartition("|")[2].strip().partition(".")[0] for line in run.stderr.splitlines()
    }
    assert all(name in run.stdout for name in ("run", "plugins", "fwi", "mine-water"))
    assert "typer" in imported
    assert not imported & {"sklearn", "numba", "matplotlib", "scipy", "distributed", "openpyxl"}
