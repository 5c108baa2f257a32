"""Ordered choices, logarithmic integers, and variables that exist only for some options."""

import csv
import json
import shutil
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from pymoo.core.mixed import MixedVariableGA
from scipy.optimize import LinearConstraint
from typer.testing import CliRunner

import hybridplug
from hybridplug import Campaign, Choice, Hybrid, InputError, Integer, JournalError, Real, minimize
from hybridplug._cli.app import build_app
from tests.helpers import STORED_FILES, Spy
from tests.stored.simulators import SHELF, shelf

CORE = Choice(["foam", "wood", "air"])
FEW = {
    "n": Integer(1, 5, log=True, when={"grade": "b"}),
    "grade": Choice(["a", "b"], when={"core": "foam"}),
    "core": CORE,
    "size": Choice([1.5, 2.5, 4], ordered=True),
}
KINDS = [{"core": "wood"}, {"core": "air"}, {"core": "foam", "grade": "a"}]
KINDS += [{"core": "foam", "grade": "b", "n": n} for n in range(1, 6)]
ALL = [kind | {"size": size} for kind in KINDS for size in (1.5, 2.5, 4)]
PANEL = {"core": CORE, "t": Real(1, 2, when={"core": "foam"}), "skin": Real(0, 3)}


def weight(p):
    return p["size"] + p.get("n", 7)


def panel(p):
    return (p["skin"] - 1) ** 2 + p.get("t", 0) + (p["core"] == "air")


def same_points(a, b):
    return sorted(sorted(p.items()) for p in a) == sorted(sorted(p.items()) for p in b)


def version_of(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def command(*words):
    done = CliRunner().invoke(build_app(), list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        (lambda: {"t": Real(0, 1, when={"cor": "foam"})}, "'cor'.*core"),
        (lambda: {"t": Real(0, 1, when={"core": ["foam", "fom"]})}, "'fom' is no option"),
        (lambda: {"t": Real(0, 1, when={"core": []})}, "lists no option"),
        (lambda: {"t": Real(0, 1, when={"n": 1}), "n": Integer(0, 1)}, "no Choice"),
        (lambda: {a: Choice([0, 1], when={b: 1}) for a, b in ("ab", "ba")}, "circle"),
        (lambda: {"t": Real(0, 1, when="foam")}, "Write when as"),
        (lambda: {"n": Integer(0, 9, log=True)}, "from 1 to"),
        (lambda: {"n": Integer(1, 9, log=True, step=2)}, "not both"),
        (lambda: {"c": Choice([1, 2], ordered="yes")}, "True or False"),
    ],
)
def test_faulty_variables_are_refused(bounds, message):
    with pytest.raises(InputError, match=message):
        minimize(len, bounds={"core": CORE} | bounds(), budget=1)


def test_what_parts_see():
    def in_use(p):
        assert list(p) == list(FEW)
        gone = ["n", "grade"] if p["core"] != "foam" else ["n"] * (p["grade"] == "a")
        return {name: value for name, value in p.items() if name not in gone}

    def look(search):
        X = np.vstack([search.rng.random((500, 4)), np.full(4, 0.5), np.zeros(4), np.ones(4)])
        points, rows = list(map(in_use, search.decode(X))), search.centred(X)
        assert search.unordered.tolist() == [False, False, True, False]
        assert search.used(X).tolist() == [[name in p for name in FEW] for p in points]
        assert list(map(in_use, search.decode(rows))) == points
        assert len(np.unique(rows, axis=0)) == len({str(p) for p in points}) == len(ALL)
        np.testing.assert_allclose(search.encode(points), rows)
        along = search.encode([p for p in ALL if "n" in p and p["size"] == 4])
        widths = np.array([search.cells(x)[0] for x in along])
        assert along[:, 0] == pytest.approx(widths.cumsum() - widths / 2)
        assert (widths.sum(), widths.min()) == pytest.approx((1, search.steps[0]))
        assert widths[0] > 3 * widths[-1]
        looked.append(search.evaluate(X[0]))

    class Look(hybridplug.Stage):
        def run(self, search):
            look(search)

    looked = []
    minimize(weight, Hybrid(stages=[Look()]), bounds=FEW, budget=5, seed=1)
    assert looked


@pytest.mark.parametrize("algorithm", ["ga", Hybrid(stages=[MixedVariableGA(pop_size=60)])])
def test_a_logarithmic_integer_gives_each_decade_its_share(algorithm):
    spy = Spy(lambda p: 0.0)
    minimize(spy, algorithm, bounds={"n": Integer(1, 10**6, log=True)}, budget=30, seed=1)
    assert all(type(p["n"]) is int for p in spy.points)
    assert 7 < sum(p["n"] < 1000 for p in spy.points) < 23


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_discrete_space_is_used_up_once(asynchronous, tmp_path):
    spy, given = Spy(weight), {"core": "air", "size": 4}
    options = {"bounds": FEW, "seed": 1, "journal": tmp_path / "run.db"}
    options["known"] = [(given | {"n": 3}, weight(given))]
    options["x0"] = [{"core": "wood", "size": 4} | more for more in ({}, {"grade": "b", "n": 2})]
    with ThreadPoolExecutor(3) as pool:
        options |= {"workers": pool, "asynchronous": asynchronous}
        minimize(spy, budget=9, journal_tag="one", **options)
        result = minimize(spy, budget=99, journal_tag="one", **options)
    assert same_points([given, *spy.points], ALL)
    assert result.stop_reason is hybridplug.StopReason.EXHAUSTED
    assert version_of(tmp_path / "run.db") == 4


def test_a_campaign_asks_for_each_point_once(tmp_path):
    asked = []
    while trials := (lab := Campaign(tmp_path / "a.db", bounds=FEW, algorithm="ga", seed=1)).ask(9):
        for trial in trials:
            lab.tell(trial.id, weight(trial.x))
        asked += [trial.x for trial in trials]
    assert same_points(asked, ALL)
    assert lab.result().stop_reason is hybridplug.StopReason.EXHAUSTED


def test_a_used_variable_needs_a_value():
    with pytest.raises(InputError, match=r"lacks the variable 't'.*when core is foam"):
        minimize(panel, bounds=PANEL, x0={"core": "foam", "skin": 1})
    with pytest.raises(InputError, match=r"row 0 lacks the variable 't'"):
        minimize(panel, bounds=PANEL, known=[{"core": "foam", "t": None, "skin": 1, "f": 0}])
    open_ended = PANEL | {"t": Real(1, None, when={"core": "foam"})}
    with pytest.raises(InputError, match=r"'t' are missing a side"):
        minimize(panel, bounds=open_ended, x0={"core": "air", "skin": 1})


def test_a_journal_follows_new_sizes_and_refuses_what_it_cannot_follow(tmp_path):
    def run(budget, **changed):
        spy = Spy(weight)
        options = {"budget": budget, "seed": 1, "journal": tmp_path / "a.db", "journal_tag": "a"}
        minimize(spy, bounds=FEW | changed, **options)
        return spy.points

    assert same_points(run(99), ALL)
    with pytest.raises(JournalError, match="have the order"):
        run(99, size=Choice([2.5, 1.5, 4], ordered=True))
    with pytest.raises(JournalError, match="lacks the variable 'n'"):
        run(99, n=Integer(1, 5))
    fresh = run(99, size=Choice([1.5, 2, 2.5, 4], ordered=True))
    assert same_points(fresh, [kind | {"size": 2} for kind in KINDS])


def test_files_without_these_kinds_resume_and_keep_their_version(tmp_path):
    journal, study = (
        shutil.copy(STORED_FILES / name, tmp_path) for name in ("journal-v3.db", "study_v3.jsonl")
    )
    options = {"bounds": SHELF, "objective": ["mass", "sag"]}
    result = minimize(shelf, "ga", budget=14, journal=journal, **options)
    assert (result.n_replayed, version_of(journal)) == (12, 3)
    assert "changed" not in result.message
    assert len(hybridplug.read_study(study).runs) == 1


@pytest.mark.parametrize(
    ("row", "low", "high", "holds"),
    [
        ([0, 1, 1, 0], -np.inf, 2.5, lambda p: p.get("t", 0) + p["skin"] <= 2.5),
        ([0, 1, -1, 0], 0, np.inf, lambda p: p.get("t", 9) >= p["skin"]),
        ([0, 0, 1, 1], -np.inf, 4.5, lambda p: p["skin"] + p["size"] <= 4.5),
    ],
)
def test_linear_rules_add_up_sizes_and_leave_unused_variables_out(row, low, high, holds):
    spy, rule = Spy(lambda p: -p["skin"]), LinearConstraint([row], low, high, keep_feasible=True)
    far = {"core": "air", "skin": 2.4, "size": 1.5}
    guesses = [far, {"core": "foam", "t": 1, "skin": 3, "size": 4}]
    bounds = PANEL | {"size": FEW["size"]}
    minimize(spy, "ga", bounds=bounds, constraints=rule, x0=guesses, budget=12, seed=1)
    assert spy.points[0] == far
    assert all(map(holds, spy.points))


def test_a_rule_that_reads_an_unused_variable_does_not_silently_exclude_options():
    rule = {"type": "ineq", "fun": lambda p: p["t"], "keep_feasible": True}
    with pytest.raises(InputError, match="'t' at a point where it is unused"):
        minimize(panel, "ga", bounds=PANEL, constraints=rule, budget=20, seed=1)


def test_nothing_is_said_of_an_unused_variable():
    hours = np.linspace(0, 1, 20)

    def miss(p):
        return (p["skin"] - 1) * hours + p.get("t", p["core"] == "air") + 0.01 * np.sin(40 * hours)

    result = hybridplug.least_squares(miss, bounds=PANEL, budget=60, seed=1)
    why = hybridplug.explain(result)
    assert list(result.X) == list(result.standard_errors) == ["core", "skin"]
    slope, rest = np.linalg.lstsq(hours[:, None], 0.01 * np.sin(40 * hours))[:2]
    error = np.sqrt(rest[0] / 18 / (hours @ hours))  # the first residual is always 0
    assert (result.X["skin"], result.standard_errors["skin"]) == pytest.approx(
        (1 - slope[0], error), rel=1e-3
    )
    assert (result.active, result.undetermined, why.prices) == ([], [], {})
    assert list(why.leeway) == list(why.fit.standard_errors) == ["skin"]


def test_the_leeway_of_a_logarithmic_integer():
    def cost(p):
        return 10 + np.log(p["n"] / 30) ** 2 + (p["a"] - 0.4) ** 2

    bounds = {"n": Integer(1, 10**4, log=True), "a": (0, 1)}
    result = minimize(cost, "ga", bounds=bounds, x0={"n": 30, "a": 0.4}, budget=80, seed=1)
    within = [n for n in range(1, 99) if cost({"n": n, "a": 0.4}) <= 10.1]
    leeway = hybridplug.explain(result).leeway["n"]
    assert (leeway.low, leeway.high) == pytest.approx((within[0], within[-1]), abs=3)


def test_a_front_and_a_study(tmp_path):
    def both(p):
        return {"a": p["skin"] + (p["core"] != "foam"), "b": p.get("t", 0) * 9 - p["skin"]}

    result = minimize(both, "ga", bounds=PANEL, objective=["a", "b"], budget=40, seed=1)
    assert {("t" in p, p["core"] == "foam") for p in result.X} == {(True, True), (False, False)}
    assert "None" not in repr(result)
    assert "t" in hybridplug.explain(result).along_front

    options = {"bounds": PANEL, "seeds": 1, "budget": 30, "file": tmp_path / "study.jsonl"}
    for _ in range(2):  # the second one checks the record
        study = hybridplug.compare(["ga", MixedVariableGA(pop_size=10)], panel, **options)
    assert [list(run["point"]) for run in study.runs] == [["core", "skin"]] * 2
    assert '"format_version": 4' in options["file"].read_text()


PROBLEM = """format_version = 2
[variables]
core = { choices = ["foam", "wood"] }
t = { low = 1, high = 2, integer = true, log = true, when = { core = "foam" } }
size = { choices = [1.5, 2.5], ordered = true }
[program]
command = ['PYTHON', "-S", "solver.py", "{{t}}", "{{t * 2:4}}", "{{where(core == 'foam', t, 9)}}"]
[outputs]
line = { after = "got", text = true }
base = { after = "base" }
[formulas]
mass = "base + size + where(core == 'foam', t, 0)"
[objective]
minimize = "mass"
[keep_feasible]
thin = "t + size <= 4"
""".replace("PYTHON", sys.executable)


def test_a_problem_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "solver.py").write_text(
        "import sys; print('base', len(sys.argv[1]), 'got', sys.argv[1:])"
    )
    (file := tmp_path / "p.toml").write_text(PROBLEM)
    with pytest.warns(hybridplug.RunWarning, match="Only formulas use 'size'"):
        said = json.loads(command("run", file, "--budget", 9, "--journal", "a.db", "--json"))
    assert (said["x"], said["n_eval"]) == ({"core": "wood", "size": 1.5}, 5)
    assert said["outputs"]["line"] == "['', '    ', '9']"
    command("report", "a.db", "--csv", "a.csv")
    with open("a.csv", encoding="utf-8-sig") as table:
        cells = {(row["core"], row["t"]) for row in csv.DictReader(table)}
    assert cells == {("foam", "1"), ("foam", "2"), ("wood", "")}

    file.write_text(PROBLEM.replace("where(core == 'foam', t, 0)", "t"))
    with pytest.warns(hybridplug.RunWarning), pytest.raises(InputError, match="t, which is unused"):
        minimize(file, budget=9)
