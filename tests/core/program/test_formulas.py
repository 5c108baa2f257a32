import math
import pickle
import sqlite3
import sys
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import hybridplug
from hybridplug import Campaign, InputError, Program, RunWarning, minimize, read_journal
from hybridplug._cli.app import build_app
from hybridplug._journal import recorder
from hybridplug._problem.arithmetic import Unworkable
from hybridplug._problem.expression import Expression
from hybridplug._program.problem_file import read_problem_file

VALUES = {"a": 2, "v": [3.0, -4.0, 1.0], "t": [0, 1, 3], "alloy": "steel", "gap": math.nan}
VALUES |= {"flow-rate": 5, "lambda": 7, "µ": 0.5, "m": [[1, 2], [3, 4]]}


def value(text):
    return Expression.read(text, VALUES).value(VALUES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2 + 2^3^2 * 1.5D-1", -4 + 512 * 0.15),
        ("a**-1 − 7 % a × 7 // a", 0.5 - 3),
        ("2 * flow-rate + lambda / µ + `flow-rate`", 29),
        ("MAX(abs(v)) + min(v) + max(a, 3, 1)", 3),
        ("max(v, 0)", [3, 0, 1]),
        ("[sum(v), mean(t), median(v), len(v), norm(v[:2]), rms([3, -3])]", [0, 4 / 3, 1, 3, 5, 3]),
        ("[v[0], v[-1], t[argmin(v)], m[1, 0], sum(m[:, 1]), sum(v[t > 0])]", [3, 1, 1, 3, 6, -3]),
        ("[mean(v[(t > 0) * (t < 3)]), v[[1, 0, 1]][0]]", [-4, -4]),
        (
            "[floor(0.3 / 0.1), ceil(2.1 / 0.3), 1 // 0.1, 1 % 0.1, round(1.005, 2)]",
            [3, 7, 10, 0, 1.01],
        ),
        ("interp([0.5, 2], t, v)", [-0.5, -1.5]),
        ("interp(2, t[::-1], v[::-1]) + trapezoid(v, t)", -1.5 - 3.5),
        ("degrees(atan2(1, 1)) + cos(pi) + log(e) + log10(100) + hypot(3, 4)", 52),
        (
            "[round(2.5), round(-0.125, 2), clip(a, 0, 1), 1 < a < 3, 1 < a < 2]",
            [3, -0.13, 1, 1, 0],
        ),
        ("where(alloy == 'steel', 7850, gap) + (\"a^b\" != alloy)", 7851),
        ("[sqrt(-1), gap > 0, max([1, gap]), argmax([gap, 1]), where(gap, 1, 2)]", [math.nan] * 5),
        ("[1 / 0, 9^9^9^9]", [math.inf] * 2),
    ],
)
def test_what_a_formula_gives(text, expected):
    np.testing.assert_allclose(value(text), expected, atol=1e-12)


@settings(max_examples=60, derandomize=True, database=None)
@given(
    st.recursive(
        st.sampled_from(["a", "1.5", "3.0"]),
        lambda part: st.builds(
            str.format,
            st.sampled_from(["{} + {}", "({} - {})", "{} * -{}", "{} / 3.0 / abs(1e3 + {})"]),
            part,
            part,
        ),
        max_leaves=6,
    )
)
def test_arithmetic_agrees_with_python(text):
    assert value(text) == pytest.approx(eval(text, {"a": 2.0}))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').system('x')", "Unknown function"),
        ("a.real", "no meaning"),
        ("[k for k in v]", "cannot be read"),
        ("(a)(1)", "cannot be read"),
        ("max(v, key=a)", "cannot be read"),
        ("'x' * 9", "cannot be read"),
        ("a # b", "no meaning"),
        ("a * 1,5", "decimal point"),
        ("2a", "cannot be read"),
        ("", "cannot be read"),
        ("max(v", "brackets"),
        ("sqrt(a, a)", "takes 1 argument"),
        ("aloy", "Did you mean 'alloy'"),
        ("1e999", "too large"),
        pytest.param("(" * 2000 + "a" + ")" * 2000, "brackets", id="nested"),
        pytest.param("-" * 4000 + "a", "Split it", id="signs"),
        pytest.param("a+" * 2000 + "a", "Split it", id="terms"),
        pytest.param("a+" * 10**6, "5,000 characters", id="huge"),
    ],
)
def test_what_is_no_formula_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        Expression.read(text, VALUES)


def test_a_name_with_two_readings_is_refused():
    with pytest.raises(InputError, match="backticks"):
        Expression.read("2 / L/D", ["L", "D", "L/D"])
    with pytest.raises(InputError, match="Unknown name 'e'"):
        Expression.read("2 * e", ["E"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("v - [1]", "1 and 3 values"),
        ("v[3]", "the first is"),
        ("v[0.5]", "whole number"),
        ("max(v[t > 9])", "without values"),
        ("interp(4, t, v)", "runs from 0 to 3"),
        ("interp(1, v, t)", "rise or fall"),
        ("alloy + 1", "no real number"),
    ],
)
def test_values_that_do_not_suit_are_never_stretched(text, cause):
    with pytest.raises(Unworkable, match=cause):
        value(text)


def given_to_solver(*words, point, **options):
    return Program(["python", *words], **options).written(point)[0].text.split(" ", 1)[1]


def test_marks_hold_arithmetic_and_exact_names_win():
    point = {"L": 0.3, "D": 0.1, "L/D": 7, "flow-rate": 4}
    marks = ["{{L/D}}", "{{L / D}}", "{{flow-rate}}", "{{2*flow-rate:.1f}}", "{{ max(L, D) :5}}"]
    assert given_to_solver(*marks, point=point) == "7 3 4 8.0   0.3"
    area = {"formulas": {"area": "L * D"}, "point": point}
    assert given_to_solver("{{area}}", "{{area * 100:d}}", **area) == "0.03 3"


def test_the_bounds_tell_what_a_mark_means():
    program = Program([sys.executable, "-S", "-c", "print({{L/D}})"])
    assert minimize(program, bounds={"L": (6, 6), "D": (2, 2)}).F[0] == 3
    assert minimize(program, bounds={"L/D": (5, 5)}).F[0] == 5
    with pytest.raises(hybridplug.EvaluationError, match="is inf here"):
        minimize(program, bounds={"L": (6, 6), "D": (0, 0)})


def test_braces_of_the_solvers_own_language_stay():
    own = "{{a, 1}} {{1, 2}} {{ page | title }} {{1 + 2}}"
    assert given_to_solver(own, "{{a}}", point={"a": 4}, names=["a"]) == f"{own} 4"


SOLVER = """import sys
a = float(sys.argv[1])
open(sys.argv[2], "a").write("x")
print("lift", 1 + a, "\\ndrag", 1 + a * a, "\\nmode bent")
for i in range(200):
    print("stress", -a * i)
"""
START = """format_version = {version}
[variables]
a = [0, 2]
alloy = {{ choices = ["steel"] }}
[program]
command = ['{python}', "-S", "solver.py", "{mark}", '{log}', "{{{{alloy}}}}"]
[outputs]
lift = {{ after = "lift" }}
drag = {{ after = "drag" }}
mode = {{ after = "mode", text = true }}
rare = {{ after = "rare", optional = true }}
stress = {{ after = "stress", all = true }}
"""
POINTS = [{"a": a, "alloy": "steel"} for a in (0.0, 0.5, 1.0, 2.0)]


def problem(formulas="", objective="minimize = 'drag'", mark="{{a}}", version=2):
    Path("solver.py").write_text(SOLVER)
    start = START.format(
        python=sys.executable, log=Path("log").absolute(), mark=mark, version=version
    )
    Path("p.toml").write_text(f"{start}[formulas]\n{formulas}\n[objective]\n{objective}\n", "utf-8")
    return "p.toml"


def n_calls():
    return len(Path("log").read_text())


def test_a_formula_added_or_changed_later_applies_to_the_calls_on_record():
    run = {"x0": POINTS, "budget": 4, "journal": "run.db", "journal_tag": "wing"}
    assert minimize(problem(), **run).X["a"] == 0
    glide = "glide = 'lift / drag'\npeak = 'max(abs(stress))'\ncost = 'price * a'\nprice = 3"
    result = minimize(problem(glide, "maximize = 'glide'"), **run)
    assert (result.X["a"], result.F[0], result.outputs["peak"]) == (0.5, 1.2, 99.5)
    assert (result.outputs["cost"], "price" in result.outputs) == (1.5, False)
    assert "the formula glide is new" in result.message
    assert pickle.loads(pickle.dumps(result)).F[0] == 1.2

    edited = glide.replace("/ drag", "/ sqrt(drag)").replace("cost", "spent")
    result = minimize(problem(edited, "maximize = 'glide'\n[limits]\npeak = {high = 300}"), **run)
    assert (result.X["a"], n_calls()) == (1, 4)
    journal = read_journal("run.db")
    np.testing.assert_allclose(journal.F, [(1 + a) / math.hypot(1, a) for a in (0, 0.5, 1, 2)])
    assert (journal.best, "cost" in journal.outputs[0], journal.outputs[3]["spent"]) == (
        2,
        False,
        6,
    )
    with closing(sqlite3.connect("run.db")) as file:
        assert not any(
            "glide" in named for (named,) in file.execute("SELECT named FROM evaluations")
        )


@pytest.mark.parametrize("kind", ["minimize", "least_squares"])
def test_what_came_of_a_dropped_vector_serves_only_its_own_formula(kind, monkeypatch):
    monkeypatch.setattr(recorder, "VECTOR_BYTES", 0)
    points = [{"a": a, "alloy": "steel"} for a in (2.0, 1.5, 1.0, 0.5, 0.25, 0.125)]
    run = {"x0": points, "budget": 6, "journal": "run.db", "journal_tag": "wing"}
    text = "max(abs(stress))" if kind == "minimize" else "stress"
    first = minimize(problem(f"f = '{text}'", f"{kind} = 'f'"), **run).evaluations.F
    np.testing.assert_array_equal(read_journal("run.db").F, first)
    result = minimize(problem(f"f = '2 * {text}'", f"{kind} = 'f'"), **run)
    assert "cannot be judged, of which one may be better: 4" in result.message
    factor = 2 if kind == "minimize" else 4
    np.testing.assert_array_equal(read_journal("run.db").F[4:], factor * first[4:])
    minimize(problem(f"f = '{text}'", f"{kind} = 'f'"), **run)
    np.testing.assert_array_equal(read_journal("run.db").F, first)


def test_known_tables_and_results_are_judged_by_todays_formulas():
    Path("old.csv").write_text("A;alloy;Lift;drag\n1;steel;9;2\n1,5;steel;;\n")
    Path("direct.csv").write_text("a,alloy,glide\n1.9,steel,7\n")
    path = problem("glide = 'lift / drag'", "maximize = 'glide'")
    first = minimize(path, known="old.csv", x0=POINTS[:1], budget=1)
    assert first.F[0] == 4.5
    assert minimize(path, known="direct.csv", budget=1).F[0] == 7
    path = problem("glide = 'lift - drag'", "maximize = 'glide'")
    assert minimize(path, known=first, budget=1).F[0] == 7


def test_formulas_serve_fronts_workers_and_studies():
    path = problem("glide = 'lift / drag'", "maximize = ['glide', 'lift']")
    front = minimize(path, x0=POINTS, budget=4, workers=2)
    assert sorted(front.F.tolist()) == [[0.6, 3], [1, 2], [1.2, 1.5]]
    path = problem("twice = '2 * drag'", "minimize = 'twice'")
    study = {"seeds": 1, "budget": 2, "x0": POINTS[:1], "file": "study.db", "progress": False}
    assert [run.f for run in hybridplug.compare(["de"], [path], **study).records.values()] == [2]
    with pytest.raises(hybridplug.HybridplugError, match="the formula twice was"):
        hybridplug.compare(["de"], [problem("twice = '3 * drag'", "minimize = 'twice'")], **study)


def test_a_campaign_is_told_what_a_formula_needs():
    Path("lab.toml").write_text(
        "format_version = 2\n[variables]\na = [0, 1]\n[formulas]\nrate = 'made / hours - a'\n"
        "[objective]\nmaximize = 'rate'\n"
    )
    campaign = Campaign("lab.db", "lab.toml")
    with pytest.raises(InputError, match="'rate' has no value: the call has no 'hours'"):
        campaign.add({"a": 0.5}, {"made": 6})
    campaign.add({"a": 0.5}, {"made": 6, "hours": 2})
    assert campaign.result().F[0] == read_journal("lab.db").F[0] == 2.5


def test_measured_data_comes_from_a_file_as_people_save_it():
    Path("data.csv").write_text("Rig 2\n\nPlatz;Höhe\n1;-0,5\n2,5;-1,25\n", "cp1252")
    formulas = """at = { file = 'data.csv', column = 1 }
    seen = { file = 'data.csv', column = 'Höhe' }
    miss = 'interp(at, [0, 199], stress[[0, -1]]) - seen'"""
    path = problem(formulas, "least_squares = 'miss'")
    assert minimize(path, budget=10, seed=1).X["a"] == pytest.approx(0.5)


def test_only_a_formula_that_is_needed_fails_its_call():
    formulas = "odd = 'stress[999]'\nmaybe = '2 * rare'"
    assert minimize(problem(formulas), budget=1).success
    assert not any(Path("hybridplug-calls").iterdir())
    with pytest.raises(InputError, match="The formula 'odd' has no value: the place"):
        minimize(problem(formulas, "minimize = 'odd'"), budget=5, on_error="skip")
    assert n_calls() == 2


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"formulas": "p = 'q'\nq = 'p + a'"}, "circle"),
        ({"formulas": "lift = 'a'"}, "has this name"),
        ({"formulas": "p = 'lifft'"}, "Did you mean 'lift'"),
        ({"formulas": "p = 'alloy * 2'"}, "alloy is text"),
        ({"formulas": "p = 'alloy == \"stell\"'"}, "Did you mean 'steel'"),
        ({"formulas": "p = 'lift == \"steel\"'"}, "never the text"),
        ({"formulas": "p = true"}, "formula in quotes"),
        ({"formulas": "p = 'rare'\nq = 'p'", "objective": "minimize = 'q'"}, "'rare' is optional"),
        ({"formulas": "p = 'lift'", "mark": "{{a + p}}"}, "needs the output 'lift'"),
        ({"mark": "{{a}} {{aa / 2}}"}, "Did you mean 'a'"),
        ({"mark": "{{a}} {{a / }}"}, "cannot be read"),
        ({"mark": "{{a}} {{open('x')}}"}, "Unknown function"),
    ],
)
def test_a_file_with_a_wrong_formula_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        read_problem_file(problem(**changes))


def test_version_1_keeps_braces_with_spaces_and_says_so():
    def command(version):
        program = read_problem_file(problem(mark="{{a}} {{a / 2}}", version=version)).program
        return program.written(POINTS[2])[0].text

    with pytest.warns(RunWarning, match="format_version = 2"):
        assert " 1 {{a / 2}} " in command(1)
    with warnings.catch_warnings(action="error"):
        assert " 1 0.5 " in command(2)


def test_a_variable_that_only_a_formula_uses_is_pointed_out():
    with pytest.warns(RunWarning, match="Only formulas use 'a'"):
        read_problem_file(problem("cost = '2 * a'", mark="1"))


def test_a_command_as_one_text_keeps_a_mark_whole():
    text = Path(problem()).read_text()
    line = next(line for line in text.splitlines() if line.startswith("command"))
    command = """command = "python {{where(alloy == 'steel', a / 2, a)}} x" """
    Path("p.toml").write_text(text.replace(line, command))
    assert read_problem_file("p.toml").program.written(POINTS[2])[0].text.endswith(" 0.5 x")


def test_a_trial_shows_what_was_written_and_sums_up_a_long_vector():
    limit = "minimize = 'drag'\n[limits]\nstress = { low = -50 }"
    path = problem("odd = 'stress[999]'", limit, mark="{{a * 7.999999999999999e-09 / a}}")
    shown = CliRunner().invoke(build_app(), ["run", path, "--trial"]).output
    assert "solver.py 8e-09 " in shown
    assert "The formula 'odd' has no value" in shown
    shown = CliRunner().invoke(build_app(), ["run", problem("", limit), "--trial"]).output
    assert "149 of 200 values of stress break their lower limit (the worst: stress[199]" in shown
    assert len(shown) < 1500
