"""Studies of simulators as users describe them, for a hybrid and for plain pymoo alike."""

import csv
import errno
import json
import sys

import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.nelder import NelderMead
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.problem import ElementwiseProblem, Problem
from scipy.optimize import LinearConstraint

import hybridplug
from hybridplug import Choice, InputError, Integer, Real, compare
from tests import helpers
from tests.helpers import BOX, Bowl, bowl

VARIABLES = {
    "leak": Real(1e-12, 1e-3, log=True),
    "wall": Real(0.5, 4.0, step=0.1),
    "ribs": Integer(2, 8, step=2),
    "alloy": Choice(["steel", "=ti", "alu"]),
}


class Spy(helpers.Spy):
    def __deepcopy__(self, memo):
        return self  # each run gets a copy of its problem


@pytest.fixture(params=["pso-kmeans-anms", DE(pop_size=10)], ids=["hybrid", "pymoo"])
def algorithm(request):
    return request.param


def simulate(p):
    mass = p["wall"] + p["ribs"] + len(p["alloy"]) + (np.log10(p["leak"]) + 9) ** 2
    return {"mass": mass, "stress": [300 / p["wall"], 100 / p["wall"]], "mesh": "fine"}


@pytest.mark.parametrize(
    "algorithm", ["pso-classic", DE(pop_size=10), MixedVariableGA(pop_size=10)]
)
def test_named_variables_outputs_and_limits(algorithm, tmp_path):
    spy = Spy(simulate)
    options = {"objective": "mass", "constraints": {"stress": (None, 250)}, "budget": 60}
    study = compare(algorithm, {"wing": spy}, bounds=VARIABLES, seeds=1, **options)
    (run,) = study.runs
    assert (run["error"], run["n_eval"], len(spy)) == (None, 60, 60)
    assert all(p["wall"] == round(p["wall"], 1) and p["ribs"] in (2, 4, 6, 8) for p in spy.points)
    assert np.median([p["leak"] for p in spy.points[:10]]) < 1e-5
    assert run["f"] == min(v["mass"] for v in spy.values if v["stress"][0] <= 250)
    assert run["outputs"] == simulate(run["point"])

    study.to_csv(tmp_path / "runs.csv", table="runs")
    with open(tmp_path / "runs.csv", encoding="utf-8-sig") as file:
        (row,) = csv.DictReader(file)
    assert (row["alloy"].lstrip("'"), row["mesh"]) == (run["point"]["alloy"], "fine")


@pytest.mark.filterwarnings("ignore:None of the first")
def test_constraint_sizes_that_only_a_late_call_shows(algorithm):
    def late(x):
        if len(spy) <= 12:
            raise RuntimeError("warming up")
        return {"f": bowl(x), "g": x + 1}

    spy = Spy(late)
    options = {"objective": "f", "constraints": {"g": (None, 1)}, "on_error": "skip"}
    (run,) = compare(algorithm, spy, bounds=BOX, seeds=1, budget=200, **options).runs
    assert (run["error"], run["n_eval"], run["n_failed"], run["cv"]) == (None, 200, 12, 0)
    assert max(run["x"]) <= 0
    assert run["f"] < 1.5 * bowl([0, 0])


def test_maximize_in_the_users_sign(algorithm):
    def hill(x):
        return 7 - bowl(x)

    algorithms = {"good": algorithm, "blind": hybridplug.Hybrid(sampler="uniform", pop_size=3)}
    study = compare(algorithms, hill, bounds=BOX, goal="maximize", target=6.9, seeds=4, budget=150)
    good, blind = study.summary
    assert all(run["f"] == hill(run["x"]) for run in study.runs)
    assert (good["success_rate"], blind["success_rate"], good["rank"]) == (1, 0, 1)
    assert blind["worst"] < blind["median"] < blind["best"] < good["worst"]
    assert "f >= 6.9" in str(study)


def test_maximize_does_not_take_a_problems_minimum_for_its_optimum(algorithm):
    (run,) = compare(algorithm, "rosenbrock", goal="maximize", seeds=1, budget=60).runs
    assert run["success"] is None
    assert run["f"] > 1000


class Line(ElementwiseProblem):
    def _evaluate(self, x, out, *args, **kwargs):
        out["F"], out["residuals"] = 0.0, x[0] - np.array([0.0, 3.0])


def test_weighted_least_squares(algorithm):
    problems = {
        "function": {"problem": lambda x: x[0] - np.array([0.0, 3.0]), "bounds": [(-5, 5)]},
        "pymoo": Line(n_var=1, xl=-5, xu=5),
    }
    study = compare(algorithm, problems, goal="least_squares", weights=[1, 2], seeds=1, budget=150)
    for run in study.runs:
        assert (run["x"][0], run["f"]) == pytest.approx((2.4, 7.2), abs=0.02)


@pytest.mark.parametrize("algorithm", ["anms", DE(pop_size=10), NelderMead()])
def test_guesses_and_open_bounds(algorithm):
    spy = Spy()
    options = {"bounds": [(None, None), (0, None)], "x0": [3.0, 2.0], "seeds": 1, "budget": 200}
    (run,) = compare(algorithm, spy, **options).runs
    assert spy.points[0] == pytest.approx([3, 2])
    assert run["n_eval"] == len(spy) <= 200
    assert run["f"] < 0.5 * bowl([3, 2])


def test_excluded_points_never_reach_the_simulator(algorithm):
    spy = Spy()
    shares = LinearConstraint([[1, 1, 1]], 1, 1, keep_feasible=True)
    order = LinearConstraint([[1, -1, 0]], 0, np.inf, keep_feasible=True)
    options = {"bounds": [(0, 1)] * 3, "constraints": [shares, order], "seeds": 1, "budget": 25}
    (run,) = compare(algorithm, spy, **options).runs
    assert (run["n_eval"], len(spy), run["cv"]) == (25, 25, 0)
    assert spy.X.sum(axis=1) == pytest.approx(1)
    assert (spy.X[:, 0] >= spy.X[:, 1]).all()


def test_noisy_runs_are_judged_by_an_honest_estimate(algorithm, tmp_path):
    spy = Spy(lambda x: bowl(x) + np.random.normal())
    options = {"bounds": BOX, "seeds": 6, "budget": 150, "file": tmp_path / "study.jsonl"}
    study = compare(algorithm, spy, noisy=True, target=-0.9, **options)
    assert len(spy) == sum(run["n_eval"] for run in study.runs) <= 6 * 150
    errors = np.array([(run["f"] - bowl(run["x"])) / run["standard_error"] for run in study.runs])
    assert abs(errors.mean()) < 1.3
    assert min(spy.values) < -2
    assert study.summary[0]["success_rate"] == 0


def test_a_missing_value_never_wins_and_a_full_disk_is_not_skipped(algorithm):
    class Masked(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = np.ma.masked_where(x[:, 0] < 0, x[:, 0])

    def full(x):
        raise OSError(errno.ENOSPC, "No space left on device")

    problems = [Masked(n_var=2, xl=-5, xu=5), full]
    masked, disk = compare(
        algorithm, problems, bounds=BOX, seeds=1, budget=30, on_error="skip"
    ).runs
    assert masked["f"] == masked["x"][0] >= 0
    assert disk["error"].startswith("OSError")
    assert disk["n_eval"] <= 1


def test_a_problem_file_and_a_pipeline_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = [sys.executable, "-S", "-c", "print('h', 5 - ({{a}} - 1) ** 2)"]
    (tmp_path / "hill.toml").write_text(f"""
        format_version = 1
        variables = {{ a = [0, 3] }}
        program = {{ command = {json.dumps(command)} }}
        outputs = {{ height = 'h (\\S+)' }}
        objective = {{ maximize = "height" }}
        run = {{ budget = 4, target = 0.5, journal = "run.db" }}
    """)
    hybridplug.preset("anms").to_toml("mine.toml")
    study = compare(["mine.toml", DE(pop_size=4)], "hill.toml", seeds=1)
    for run in study.runs:
        assert (run["n_eval"], run["success"]) == (4, True)
        assert run["f"] == pytest.approx(5 - (run["point"]["a"] - 1) ** 2)
    assert "does not use these settings of hill.toml: journal" in str(study)
    with pytest.raises(InputError, match="says maximize"):
        compare("anms", "hill.toml", goal="least_squares")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"goal": "max"}, "goal must be"),
        ({"weights": [1]}, "go with goal="),
        ({"noisy": True, "budget": 10}, "at least 20"),
        ({"noisy": "maybe"}, "noisy='maybe'"),
        ({"objective": "mass"}, "go with a plain function"),
        ({"x0": [1, 2, 3]}, "Bowl: x0 has 3 values"),
        ({"problems": [{"problem": bowl, "bonds": BOX}]}, "Did you mean 'bounds'"),
        ({"problems": [{"problem": Bowl(), "retries": 1}]}, "plain pymoo algorithm DE"),
    ],
)
def test_what_cannot_take_effect_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        compare(**{"algorithms": DE(), "problems": Bowl(), "seeds": 1} | options)
