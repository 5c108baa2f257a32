"""A study's tables, against values worked out by hand from scripted runs."""

import csv
import json
import math

import numpy as np
import pytest
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

import hybridplug
from hybridplug import InputError, compare


class Line(Problem):
    """f = x0 from 2 up, feasible where x1 <= 0. The optimum is at (2, 0)."""

    def __init__(self):
        super().__init__(n_var=2, n_ieq_constr=1, xl=np.array([2, -9]), xu=np.array([99, 9]))

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"], out["G"] = x[:, 0], x[:, 1]

    def _calc_pareto_front(self):
        return 2.0

    def _calc_pareto_set(self):
        return np.array([2.0, 0.0])


class Script(Algorithm):
    """Evaluates the listed points of its seed; a number stands for the point (number, 0)."""

    def __init__(self, *runs):
        super().__init__()
        self.script = runs

    def next(self):
        for x in self.script[self.seed]:
            self.problem.evaluate(np.array(x if isinstance(x, tuple) else (x, 0), dtype=float))
        self.termination.terminate()
        self.termination.update(self)


def scripted(seeds, options=None, **scripts):
    algorithms = {name: Script(*runs) for name, runs in scripts.items()}
    return compare(algorithms, Line(), seeds=seeds, **options or {})


def test_summary_by_hand():
    study = scripted(5, a=[[9, 2, 7], [2], [8, 5, 6, 7], [3, 3], [(2, 1), (4, 3)]])
    assert [run["n_eval_to_success"] for run in study.runs] == [2, 1, None, None, None]
    assert (study.runs[4]["f"], study.runs[4]["cv"]) == (2, 1)
    (row,) = study.summary
    assert (row["runs"], row["feasible"], row["success_rate"]) == (5, 4, 0.4)
    assert (row["best"], row["median"], row["worst"]) == (2, 3, None)
    assert row["mean_n_eval"] == 12 / 5
    assert row["n_eval_per_success"] == (2 + 1 + 4 + 2 + 2) / 2
    z, n, p = 1.959963985, 5, 0.4
    half = z * math.sqrt(p * (1 - p) / n + z**2 / (4 * n**2))
    wilson = [(p + z**2 / (2 * n) + side * half) / (1 + z**2 / n) for side in (-1, 1)]
    assert [row["success_low"], row["success_high"]] == pytest.approx(wilson)


@pytest.mark.parametrize(
    ("options", "reached"),
    [
        ({}, None),
        ({"tolerance": 0.01}, 5),  # up to 2 + 0.01 * 2
        ({"target": 2.07}, 2),
        ({"target": {"Line": 2.05}}, 3),
        ({"x_tolerance": 0.04}, 4),  # the second point is near, but the third leaves again
        ({"x_tolerance": 0.02}, None),  # 0.03 from a true value of zero
    ],
)
def test_success_criteria(options, reached):
    path = [9, 2.07, (2.05, -1), (2.03, -0.03), (2.015, -0.03)]
    (run,) = scripted(1, options, a=[path]).runs
    assert (run["success"], run["n_eval_to_success"]) == (reached is not None, reached)


def test_an_unknown_optimum_gives_no_success_rate():
    study = compare("anms", lambda x: x[0], bounds=[(0, 1)], seeds=2, budget=9)
    assert study.summary[0]["success_rate"] is None
    assert study.runs[0]["success"] is None
    assert "give a target" in str(study)


def test_rank_tests_by_hand():
    study = scripted(
        5,
        fast=[[9] * n + [2] for n in range(5)],
        slow=[[9] * n + [2] for n in range(5, 10)],
        stuck=[[x] for x in (3, 4, 5, 6, 7)],
    )
    # No overlap of five and five happens in 2 of the 252 orders. Holm multiplies by 3 tests.
    assert [test["winner"] for test in study.tests] == ["fast", "fast", "slow"]
    for test in study.tests:
        assert (test["p"], test["p_adjusted"]) == pytest.approx((2 / 252, 6 / 252))
        assert test["first_is_better"] == 1
    assert [row["wins"] for row in study.summary] == [2, 1, 0]
    assert "fast beats slow (p = 0.024), stuck (p = 0.024)." in str(study)


def test_the_correction_takes_away_a_marginal_win():
    runs = {"a": (3, 4, 5, 6), "b": (7, 8, 9, 10), "c": (3.5, 6.5, 6.6, 11)}
    scripts = {name: [[x] for x in values] for name, values in runs.items()}
    assert scripted(4, a=scripts["a"], b=scripts["b"]).tests[0]["winner"] == "a"
    ab, ac, bc = scripted(4, **scripts).tests
    assert (ab["p"], ac["p"], bc["p"]) == pytest.approx((2 / 70, 14 / 70, 24 / 70))
    adjusted = [test["p_adjusted"] for test in (ab, ac, bc)]
    assert adjusted == pytest.approx([6 / 70, 28 / 70, 28 / 70])
    assert ab["winner"] is None


def test_infeasible_runs_rank_last_and_last_digits_tie():
    study = scripted(
        8,
        infeasible=[[(2, 1 + n)] for n in range(8)],
        a=[[5 + 1e-14 * n] for n in range(8)],
        b=[[5 + 1e-14 * n] for n in range(8, 16)],
    )
    assert [test["winner"] for test in study.tests] == ["a", "b", None]
    assert study.tests[2]["p"] == 1


def test_csv_and_json_hold_the_tables_and_names_stay_text(tmp_path):
    study = scripted(2, **{"=cmd()": [[2], [3]], "[bold]矿井\x1b[2J": [[(2, 1)], []]})
    data = json.loads(json.dumps(study.to_dict(), allow_nan=False))
    assert (data["format_version"], data["targets"]) == (1, {"Line": 2.0002})
    for table in ("summary", "runs", "tests"):
        assert data[table] == getattr(study, table)
        study.to_csv(tmp_path / f"{table}.csv", table=table)
    with (tmp_path / "runs.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [(row["algorithm"], row["f"], row["x1"]) for row in csv.DictReader(file)]
    assert [row[1:] for row in rows] == [("2.0", "0.0"), ("3.0", "0.0"), ("2.0", "1.0"), ("", "")]
    assert rows[0][0] == "'=cmd()"
    assert "[bold]矿井 [2J" in str(study)
    with pytest.raises(InputError, match=r"must end in \.csv"):
        study.to_csv(tmp_path / "study.jsonl")
    with pytest.raises(InputError, match="Did you mean 'runs'"):
        study.to_csv(tmp_path / "a.csv", table="run")


def test_a_narrow_terminal_gets_every_column(monkeypatch):
    monkeypatch.setenv("COLUMNS", "72")
    text = str(scripted(2, **{"a-rather-long-name": [[2.000001], [33.33333333]]}))
    assert max(map(len, text.splitlines())) <= 72
    assert all(cell in text for cell in ("50%", "9-91%", "2.000001", "17.66667", "33.33333"))


def test_algorithms_are_listed_by_rank():
    scripts = {"poor": Script([9], [8]), "good": Script([3], [4]), "fair": Script([3.5], [7])}
    study = compare(scripts, {"a": Line(), "b": Line()}, seeds=2)
    assert [row["rank"] for row in study.summary] == [3, 1, 2] * 2
    listed = [line.split()[:2] for line in str(study).splitlines() if line[:4] in scripts]
    assert listed[:3] == [["good", "1.00"], ["fair", "2.00"], ["poor", "3.00"]]
    assert [name for name, _ in listed[3:]] == ["good", "fair", "poor"] * 2


def test_an_optimum_at_the_centre_is_warned_of():
    problems = {
        "known": "sphere",
        "shifted": hybridplug.get_problem("sphere", shift=1),
        "found": {"problem": lambda x: x[0] ** 2, "bounds": [(-1, 1)], "x0": [0]},
        "aside": {"problem": lambda x: x[0] ** 2, "bounds": [(-1, 2)], "x0": [0]},
    }
    study = compare("anms", problems, seeds=1, budget=3)
    known, found = study.to_dict()["warnings"]
    assert known.startswith("Warning: the optimum of known is the centre")
    assert found.startswith("Warning: the best point found on found is the centre")
    assert "says nothing about them" in str(study)


def test_like_errors_are_counted_together():
    def fragile(x):
        raise RuntimeError(f"diverged at {x[0]} in /tmp/call-{id(x):x}/log")

    text = str(compare("anms", fragile, bounds=[(-1, 1)], seeds=4))
    assert "4 runs of anms on fragile failed: RuntimeError: diverged at" in text
