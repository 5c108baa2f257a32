"""A stored study never answers for a problem that has changed."""

import os

import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.de import DE
from scipy.optimize import LinearConstraint

from hybridplug import Choice, InputError, Real, compare, read_study
from tests.helpers import BOX, bowl

PRICE = {"steel": 5.0, "alu": 1.0, "ti": 9.0, "wood": 20.0}


@pytest.fixture
def run(tmp_path):
    def go(function, **changes):
        options = {"bounds": BOX, "seeds": 2, "budget": 40, "file": tmp_path / "study.jsonl"}
        return compare(["anms", DE(pop_size=8)], {"f": function}, **options | changes)

    return go


def test_a_data_file_that_no_fingerprint_sees(run, tmp_path):
    data = tmp_path / "k.txt"

    def fit(x):
        return bowl(x - float(data.read_text()))

    data.write_text("1")
    run(fit)
    data.write_text("2")
    with pytest.raises(InputError, match=r"(?s)at its best point.*now gives f = .*another file"):
        run(fit)


def test_a_change_only_near_the_best_point(run):
    run(bowl)
    with pytest.raises(InputError, match="at its best point"):
        run(lambda x: bowl(x) + 100 * (bowl(x) < 0.5))


def test_a_constraint_that_still_holds_at_the_best_point(run):
    run(bowl, constraints={"type": "ineq", "fun": lambda x: 9 - x[0]})
    with pytest.raises(InputError, match="with the constraint values"):
        run(bowl, constraints={"type": "ineq", "fun": lambda x: 4 - x[0]})


def test_a_point_that_worked_and_fails(run):
    run(bowl)
    with pytest.raises(InputError, match=r"now fails \(ZeroDivisionError"):
        run(lambda x: 1 / 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"constraints": LinearConstraint([[1, 1]], ub=2)}, "the limit .*8.0 has become .*2.0"),
        ({"goal": "maximize"}, r"was minimize\(\)"),
        ({"goal": "least_squares"}, r"is least_squares\(\)"),
        ({"noisy": True}, "noisy=False"),
        ({"x0": [2, 2]}, "x0 is None"),
        ({"bounds": [Real(1, 5, log=True), (1, 5)]}, "log=False"),
        ({"bounds": [Real(1, 5, step=0.5), (1, 5)]}, "the step of x0"),
    ],
)
def test_another_description(run, changes, message):
    first = {"bounds": [(1, 5)] * 2, "constraints": LinearConstraint([[1, 1]], ub=8), "seeds": 1}
    run(bowl, **first)
    with pytest.raises(InputError, match=message):
        run(bowl, **first | changes)


def test_choices_are_known_by_their_labels(run, tmp_path):
    def price(p):
        return PRICE[p["m"]] + (p["w"] - 0.3) ** 2

    def with_options(*options, seeds):
        bounds = {"m": Choice(options), "w": (0, 1)}
        return run(price, bounds=bounds, x0={"m": "ti", "w": 1}, seeds=seeds)

    first = with_options("steel", "alu", "ti", seeds=1)
    order = ["ti", "steel", "alu"]
    grown = with_options(*order, seeds=2)
    assert [r["point"] for r in grown.runs if r["seed"] == 0] == [r["point"] for r in first.runs]
    assert read_study(tmp_path / "study.jsonl").runs == grown.runs
    for one in grown.runs:
        assert (one["f"], order[int(one["x"][0])]) == (price(one["point"]), one["point"]["m"])
    with pytest.raises(InputError, match="has lost the option 'alu'"):
        with_options("steel", "wood", "ti", seeds=2)
    with pytest.raises(InputError, match="has gained the option 'wood'"):
        with_options(*PRICE, seeds=2)


@pytest.mark.filterwarnings("ignore:None of the first")
def test_failures_do_not_outlive_their_cause(run):
    options = {"on_error": "skip", "budget": 20}
    assert all(r["f"] is None for r in run(lambda x: np.nan, **options).runs)
    partly = run(lambda x: 1 / 0 if x[1] > 4 or x[1] < -4.9 else bowl(x), **options)
    assert 0 < sum(bool(r["n_failed"]) for r in partly.runs) < 4
    mended = run(lambda x: bowl(x) if x[1] < 9 else 0.0, **options)
    assert not any(r["n_failed"] or r["error"] for r in mended.runs)
    assert all(r in mended.runs for r in partly.runs if not r["n_failed"])


def test_the_check_runs_on_the_workers(run, tmp_path):
    here, data = os.getpid(), tmp_path / "k.txt"

    def only_there(x):
        assert os.getpid() != here
        return float(x @ x) + float(data.read_text())

    options = {"seeds": 1, "budget": 5, "run_timeout": 300}
    data.write_text("1")
    assert not any(r["error"] for r in run(only_there, **options).runs)
    data.write_text("2")
    with pytest.raises(InputError, match="now gives f = "):
        run(only_there, **options)
