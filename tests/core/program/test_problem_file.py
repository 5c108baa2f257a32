import math
import re
import shutil

import numpy as np
import pytest

import hybridplug
from hybridplug import Choice, Hybrid, InputError, Integer, Real
from hybridplug._program.linear_rules import linear_rows
from hybridplug._program.problem_file import read_problem_file
from tests.helpers import STORED_FILES

SMALL = """
format_version = 1
[variables]
a = [0, 1]
b = [0, 1]
[program]
command = ["python", "-S", "-c", "print('f', {{a}} - {{b}})"]
[outputs]
f = { after = "f" }
[objective]
maximize = "f"
"""


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "project").mkdir(exist_ok=True)
    (path := tmp_path / "project" / "problem.toml").write_text(text, encoding)
    return path


def test_a_file_of_version_1_means_what_it_meant(tmp_path):
    path = saved(tmp_path, (STORED_FILES / "problem_v1.toml").read_text())
    assert read_problem_file(path).options["bounds"] == {
        "inner": Real(0, 4),
        "outer": Real(0, 4, step=0.5),
        "leak": Real(1e-9, 1e-3, log=True),
        "ribs": Integer(2, 8, step=2),
        "alloy": Choice(["007", "steel"]),
        "shift": Real(0),
        "length": Real(2.5, 2.5),
    }
    result = hybridplug.minimize(path)
    assert (result.n_eval, result.seed, result.F[0]) == (1, 3, 0.5**2 + 10**2)
    assert (result.outputs["grade"], result.G.tolist()) == ("007", [-2, -0.5, 0, -4])
    assert (path.parent / "calls").is_dir()


def test_arguments_replace_the_settings_also_with_their_defaults(tmp_path):
    failing = SMALL.replace("print", "1 / 0; print") + '[run]\non_error = "skip"\nbudget = 9'
    path = str(saved(tmp_path, failing))
    assert hybridplug.minimize(path, "ga", budget=2).n_failed == 2
    with pytest.raises(hybridplug.EvaluationError):
        hybridplug.maximize(path, "ga", on_error="raise")
    with pytest.raises(InputError, match="says maximize"):
        hybridplug.least_squares(path)


def test_rules_goal_and_paths_take_effect(tmp_path):
    more = (
        '[Keep-Feasible]\nsum = "a + 2 * b = 1"\n[RUN]\nalgorithm = "mine.toml"\njournal = "j.db"'
    )
    path = saved(tmp_path, SMALL.replace("maximize =", "Maximise\xa0=") + more, "utf-16")
    Hybrid(global_phase="classic-pso").to_toml(path.parent / "mine.toml")
    result = hybridplug.minimize(path, budget=6, seed=1)
    X = hybridplug.read_journal(path.parent / "j.db").X
    np.testing.assert_allclose(X @ [1, 2], 1, atol=1e-8)
    assert result.F[0] == max(X @ [1, -1])
    assert result.phases[-1].name == "classic-pso"


def test_a_file_without_a_command_describes_calls_made_by_hand(tmp_path):
    text = re.sub(r"\[program\].*(?=\[objective)", "", SMALL, flags=re.S) + "[limits]\nph.min = 6"
    file = read_problem_file(saved(tmp_path, text))
    assert (file.program, file.goal.kind, file.output_names) == (None, "maximize", ("f", "ph"))
    with pytest.raises(InputError, match="hybridplug ask"):
        hybridplug.minimize(saved(tmp_path, text))


def test_each_kind_of_file_is_told_from_the_other(tmp_path):
    with pytest.raises(InputError, match=r"is a pipeline file.*--algorithm"):
        hybridplug.minimize(STORED_FILES / "pipeline_v1.toml")
    with pytest.raises(InputError, match="is a problem file"):
        Hybrid.from_toml(saved(tmp_path, SMALL))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 3", "Upgrade"),
        ("version = 1", "version = 1\nbudget = 5", r"under the heading \[run\]"),
        ("[outputs]", "[output]", r"\[outputs\]|'outputs'"),
        ("a = [0, 1]", "a = [0,5, 1,5]", "decimal points"),
        ("a = [0, 1]", 'a = "0 to 1"', "range"),
        ("a = [0, 1]", "a = { low = 0, high = 1, log = true }", r"\[variables\] a.*logarithmic"),
        ("a = [0, 1]", "a = { low = 0, high = 1, step = 0.3 }", "does not fit"),
        ("a = [0, 1]", "a = { low = 0, hihg = 1 }", "Did you mean 'high'"),
        ("a = [0, 1]", "a = [0, 1]\nc = [0, 1]", "'c' never reaches"),
        ('["python", "-S",', '"python > out" #', "No shell"),
        ('{ after = "f" }', '"f ="', "after="),
        ('{ after = "f" }', '{ after = "f", text = true }', "'f' is text"),
        ('maximize = "f"', 'maximize = "f"\nweights = [1]', "go with least_squares"),
        ('maximize = "f"', 'maximize = "f"\n[limits]\ng.high = 1', "Unknown output 'g'"),
        ('maximize = "f"', 'maximize = "f"\n[limits]\nf = 1', "high = 250"),
        ('maximize = "f"', 'maximize = "f"\n[[guesses]]\na = 0', "lacks the variable 'b'"),
        ('maximize = "f"', 'maximize = "f"\n[run]\nbudget = 0', r"\[run\].*budget"),
    ],
)
def test_a_faulty_file_says_where_and_why(old, new, cause, tmp_path):
    with pytest.raises(InputError, match=f"problem.toml: .*{cause}"):
        read_problem_file(saved(tmp_path, SMALL.replace(old, new)))


def test_rules_are_rows_of_a_matrix():
    matrix, lower, upper = linear_rows("-a/4 + 1e-1 <= 2*a-b + b*3 = 5 - a", ["a", "b", "a-b"])
    assert matrix.tolist() == [[-0.25, -3, -2], [1, 3, 2]]
    assert (lower.tolist(), upper.tolist()) == ([-math.inf, 5], [-0.1, 5])


@pytest.mark.parametrize(
    "rule", ["a * b <= 1", "1 / a <= 1", "a ** 2 <= 1", "abs(a) <= 1", "a < b"]
)
def test_a_rule_that_is_not_linear_is_refused(rule):
    with pytest.raises(InputError):
        linear_rows(rule, ["a", "b"])


CIRCUIT = """A low-pass filter
V1 in 0 DC 0 AC 1
R1 in out {{r}}
C1 out 0 {{c}}
.control
ac dec 200 10 1meg
meas ac gain FIND vdb(out) AT=1k
meas ac stop FIND vdb(out) AT=100k
wrdata curve.dat vdb(out)
quit
.endc
.end
"""
FILTER = """
format_version = 1
[variables]
r = { low = 100, high = 1e5, log = true }
c = 1e-8
[program]
command = "ngspice -b filter.cir"
templates = ["filter.cir"]
[outputs]
gain = { after = "gain" }
stop = 'stop += +(\\S+)'
last = { file = "curve.dat", column = 2 }
[objective]
minimize = "stop"
[limits]
gain = { low = -1 }
"""


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_ngspice_finds_the_filter_that_theory_gives(tmp_path):
    path = saved(tmp_path, FILTER)
    (path.parent / "filter.cir").write_text(CIRCUIT)
    result = hybridplug.minimize(path, budget=40, seed=1)
    # The gain is -10 log10(1 + (w r c)^2), and the best filter just meets its limit.
    exact = math.sqrt(10**0.1 - 1) / (2 * math.pi * 1e3 * 1e-8)
    assert result.X["r"] == pytest.approx(exact, rel=0.01)
    at_the_end = -10 * math.log10(1 + (2 * math.pi * 1e6 * result.X["r"] * 1e-8) ** 2)
    assert result.outputs["last"] == pytest.approx(at_the_end, abs=1e-3)


def test_measured_values_come_from_a_file_beside_the_problem(tmp_path):
    text = SMALL.replace("'f', {{a}} - {{b}}", "{{a}}, {{b}}").replace("maximize", "least_squares")
    path = saved(tmp_path, text.replace('after = "f"', 'all = true, minus = "measured.csv"'))
    (path.parent / "measured.csv").write_text("height\n0,25\n0,5\n")
    result = hybridplug.minimize(path, "ga", x0={"a": 1, "b": 1}, budget=1)
    assert result.residuals.tolist() == [0.75, 0.5]
