"""Studies with several objectives, against pymoo's indicator and brute force."""

import base64
import csv
import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymoo.optimize
import pytest
from matplotlib.figure import Figure
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.indicators.hv import HV
from pymoo.problems.many.dtlz import DTLZ2

from hybridplug import Hybrid, InputError, compare, plot, read_study
from tests.helpers import STORED_FILES

WING = {
    "bounds": {"a": (0, 1), "b": (0, 1)},
    "objective": {"drag": "minimize", "lift": "maximize"},
    "constraints": {"load": (None, 1.3)},
}


def wing(p):
    a, b = p["a"], p["b"]
    if b > 0.9:
        raise RuntimeError("no mesh")
    lift = 500 * np.sqrt(a) if a > 0.1 else np.nan
    return {"drag": a + (b - 0.4) ** 2, "lift": lift, "load": a + b}


class Sphere(DTLZ2):
    def _calc_pareto_front(self, *args, **kwargs):
        raise KeyboardInterrupt("pymoo would download it")

    _calc_pareto_set = _calc_pareto_front


def unbeaten(F):
    return F[[not ((row >= F).all(axis=1) & (row > F).any(axis=1)).any() for row in F]]


def indicator(F):
    """pymoo's hypervolume, on the scale of the front of these rows."""
    front = unbeaten(F[np.isfinite(F).all(axis=1)])
    low, span, volume = front.min(axis=0), np.ptp(front, axis=0), HV(np.full(F.shape[1], 1.1))
    return lambda rows: volume((rows[np.isfinite(rows).all(axis=1)] - low) / span)


def curves(study):
    return [line.get_xydata() for line in plot.median_convergence(study, Figure().gca()).lines]


def test_all_runs_share_one_scale_also_after_the_study_has_grown(tmp_path):
    calls = []

    def run(algorithms, seeds, function=wing):
        def noted(p):
            calls.append([np.nan] * 2)
            out = function(p)
            if out["load"] <= 1.3:
                calls[-1] = [out["drag"], -out["lift"]]
            return out

        options = {"seeds": seeds, "budget": 30, "on_error": "skip", "file": tmp_path / "s.jsonl"}
        return compare(algorithms, {"wing": noted}, **WING, **options)

    alone = run({"uniform": "uniform"}, 1)
    both = {"uniform": "uniform", "plain": NSGA2(10)}
    grown = run(both, 3)
    del calls[30:-150]  # those that checked the record
    by_run = np.reshape(calls, (3, 2, 30, 2)).swapaxes(0, 1)
    volume = indicator(np.array(calls))
    expected = np.array([[volume(F) for F in own] for own in by_run])
    assert [row["hypervolume"] for row in grown.runs] == pytest.approx(expected.ravel())
    assert alone.runs[0]["hypervolume"] != pytest.approx(expected[0, 0])
    assert read_study(tmp_path / "s.jsonl").runs == grown.runs
    assert sum(row["n_failed"] for row in grown.runs)

    first = by_run[0, 0][np.isfinite(by_run[0, 0]).all(axis=1)]
    assert grown.runs[0]["front"] == sorted((unbeaten(first) * [1, -1]).tolist())
    assert grown.runs[0]["f"] == [wing(grown.runs[0]["point"])[k] for k in ("drag", "lift")]
    for row, own, line, F in zip(grown.summary, expected, curves(grown), by_run, strict=True):
        assert [row["worst"], row["median"], row["best"]] == pytest.approx(sorted(own))
        medians = [np.median([volume(one[: int(n)]) for one in F]) for n in line[:, 0]]
        assert line[:, 1] == pytest.approx(medians)
    better = (expected[0][:, None] > expected[1]).mean()
    assert grown.tests[0]["first_is_better"] == pytest.approx(better)

    with pytest.raises(InputError, match=r"is another: at its best point.*lift = "):
        run(both, 3, lambda p: wing(p) | {"lift": 1.0})


def test_a_plain_algorithm_runs_as_in_pymoo_and_many_objectives_get_a_curve():
    batches = []
    problem = DTLZ2(n_var=7, n_obj=6, callback=lambda X, out: batches.append(out["F"]))
    pymoo.optimize.minimize(problem, NSGA2(20), ("n_eval", 60), seed=0)
    volume = indicator(F := np.vstack(batches))
    study = compare(NSGA2(20, verbose=True), Sphere(n_var=7, n_obj=6), seeds=1, budget=60)
    assert study.runs[0]["hypervolume"] == pytest.approx(volume(F))
    (line,) = curves(study)
    assert line[9::10, 1] == pytest.approx([volume(F[:n]) for n in range(10, 61, 10)], rel=0.05)


def test_under_noise_every_front_holds_means_of_as_many_fresh_calls():
    calls = []

    def noisy(p):
        drag, lift = p["a"] + np.random.normal(0, 1e-3, 2)
        calls.append([p["a"], drag, lift])
        return {"drag": drag, "lift": lift, "load": 0.0}

    study = compare(["nsga2", NSGA2(10)], noisy, **WING, noisy=True, seeds=1, budget=60)
    for run, own in zip(study.runs, np.reshape(calls, (2, 60, 3))[:, 48:], strict=True):
        means = [own[own[:, 0] == a, 1:].mean(axis=0) for a in np.unique(own[:, 0])]
        assert len(means) == 4
        np.testing.assert_allclose(run["front"], means)
    assert [line[0, 1] for line in curves(study)[1::2]] == [r["median"] for r in study.summary]


def test_a_stored_study_gains_a_front_and_tells_of_hypervolume(tmp_path):
    path = shutil.copy(STORED_FILES / "study_v2.jsonl", tmp_path / "s.jsonl")
    stored = read_study(path)
    algorithms, options = {"sample": Hybrid(sampler="uniform")}, {"budget": 20, "file": path}
    assert "hypervolume" not in str(compare(algorithms, "sphere", seeds=3, **options))
    assert b'"format_version": 2' in path.read_bytes()
    assert b"entered" not in path.read_bytes()

    problems = {"sphere": "sphere", "front": Sphere(n_var=3, n_obj=2)}
    with ThreadPoolExecutor(2) as threads:
        mixed = compare(algorithms, problems, seeds=3, x_tolerance=9, workers=threads, **options)
    assert b'"format_version": 3' in path.read_bytes()
    assert [run["f"] for run in mixed.runs[:2]] == [run["f"] for run in stored.runs]
    assert [(row["success_rate"], row.get("measure")) for row in mixed.summary] == [
        (1.0, None),
        (None, "hypervolume"),
    ]
    assert json.loads(json.dumps(mixed.to_dict()))["runs"][-1] == mixed.runs[-1]
    mixed.to_csv(tmp_path / "runs.csv", table="runs")
    *_, row = csv.DictReader((tmp_path / "runs.csv").read_text("utf-8-sig").splitlines())
    assert [float(row["f0"]), float(row["f1"])] == mixed.runs[-1]["f"]
    assert "median hypervolume" in str(mixed)
    with pytest.raises(InputError, match="Success needs one objective"):
        plot.run_lengths(mixed, problem="front")


def test_the_page_draws_fronts_and_an_infeasible_run_comes_last(tmp_path):
    algorithms = {"few": Hybrid(stages=[{"use": "sample", "count": 1}]), "many": "sobol"}
    options = WING | {"constraints": {"load": (None, 0.4)}, "on_error": "skip"}
    study = compare(algorithms, wing, **options, x0={"a": 0.6, "b": 0.6}, seeds=1, budget=64)
    assert [(row["rank"], row["best"] is None) for row in study.summary] == [(2, True), (1, False)]
    study.to_html(tmp_path / "s.html")
    page = (tmp_path / "s.html").read_text("utf-8")
    assert "Hypervolume: how much" in page
    volumes, fronts = (base64.b64decode(one) for one in re.findall(r'base64,([^"]*)', page))
    assert b"hypervolume (higher is better)" in volumes
    assert b"lift (maximize)" in fronts


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"target": 1}, "need one objective"),
        ({"tolerance": 1}, "need one objective"),
        ({"x_tolerance": 1}, "need one objective"),
        ({"target": {"len": 1}, "problems": [len, "sphere"]}, "'len' has several"),
        ({"algorithms": DE()}, "DE takes one. Give Hybrid"),
    ],
)
def test_what_needs_one_objective_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        compare(**{"algorithms": "sobol", "problems": len, "budget": 5} | WING | changes)
