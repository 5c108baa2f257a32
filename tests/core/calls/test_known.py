import csv

import numpy as np
import pandas as pd
import pytest
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.optimize import minimize as pymoo_minimize

from hybridplug import (
    Choice,
    InputError,
    Integer,
    RunWarning,
    least_squares,
    maximize,
    minimize,
    read_journal,
)
from tests.helpers import BOX, Bowl, bowl

PRICES = {"=steel": 1, "007": 2, "7": 3, "oak": 4}
BOUNDS = {"wall": (0, 4), "ribs": Integer(1, 5), "alloy": Choice(list(PRICES))}
BEAM = {"bounds": BOUNDS, "objective": "mass", "constraints": {"stress": (None, 5)}}
HEADINGS = ["Stress", "alloy", "MASS", "wall", "ribs", "note"]
ROWS = [
    [9.0, "oak", 0.5, 0.25, 1, "too weak"],
    [4.5, "007", 2.5, 1.5, 2, "good"],
    [None, "oak", 0.1, 1.0, 3, "no stress"],
    [1.0, "oak", None, 2.0, 3, "no mass"],
]


def beam(p):
    if p["ribs"] == 5:
        raise RuntimeError("no mesh")
    mass = p["wall"] * p["ribs"] + PRICES[p["alloy"]]
    return {"mass": mass, "stress": 20 / mass, "note": "-ok", "f": 3, "wall": [1.5, 2.0]}


def best_known(known, solve=minimize, **problem):
    """The best of the known points alone: the run's only call gives no value."""
    options = (problem or BEAM) | {"budget": 1, "seed": 1}
    return solve(lambda _: np.nan, "ga", known=known, **options)


def saved(path, rows, encoding="utf-8", **dialect):
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, **dialect).writerows(rows)
    return path


def with_commas(path):
    rows = [[str(c).replace(".", ",").replace("None", "#N/A") for c in row] for row in ROWS]
    return saved(path, [["Tests in May"], [], HEADINGS, *rows], "utf-16", delimiter=";")


@pytest.mark.parametrize(
    "form",
    [
        lambda _: pd.DataFrame(ROWS, columns=HEADINGS),
        lambda _: pd.DataFrame(ROWS, columns=HEADINGS).convert_dtypes().set_index("wall"),
        lambda _: dict(zip(HEADINGS, zip(*ROWS, strict=True), strict=True)),
        lambda _: (dict(zip(HEADINGS, row, strict=True)) for row in ROWS),
        lambda path: str(saved(path, [HEADINGS, *ROWS])),
        with_commas,
    ],
)
def test_a_table_is_read_by_its_headings_and_judged_by_the_limits(form, tmp_path):
    result = best_known(form(tmp_path / "known.csv"))
    assert result.X == {"wall": 1.5, "ribs": 2, "alloy": "007"}
    assert result.outputs == {"mass": 2.5, "stress": 4.5, "note": "good"}


@pytest.mark.parametrize("solve", [minimize, maximize])
def test_our_own_tables_come_back_as_they_were(solve, tmp_path):
    journal = tmp_path / "run.db"
    first = solve(beam, "ga", budget=40, seed=1, on_error="skip", journal=journal, **BEAM)
    assert first.n_failed
    read_journal(journal).to_csv(tmp_path / "run.csv")
    tables = (first.evaluations.to_pandas(), read_journal(journal).to_pandas())
    tables[0].to_csv(tmp_path / "pandas.csv")
    reordered = BEAM | {"bounds": dict(reversed(BOUNDS.items()))}
    reordered["bounds"]["alloy"] = Choice(list(PRICES)[::-1])
    for known in (*tables, tmp_path / "run.csv", tmp_path / "pandas.csv", journal, first):
        again = best_known(known, solve, **reordered)
        assert (again.X, again.F, again.outputs) == (first.X, first.F, first.outputs)


def test_a_tighter_limit_chooses_another_row(tmp_path):
    first = minimize(beam, "ga", budget=40, seed=1, on_error="skip", **BEAM)
    table = first.evaluations.to_pandas()
    again = best_known(table, **BEAM | {"constraints": {"stress": (None, 2)}})
    assert again.F[0] == table[table.stress <= 2].mass.min() > first.F[0]


@pytest.mark.parametrize(
    "known",
    [
        {"a": [0, 1], "b": [2, 3], "f": [5, 4]},
        {"F": [5, 4], "x1": [2, 3], "x0": [0, 1], "remark": ["", ""]},
        {"x2": [2, 3], "x1": [0, 1], "cost": [5, 4]},
        (pd.DataFrame({"a": [0, 1], "b": [2, 3]}), pd.Series([5, 4])),
        (pd.DataFrame({"x2": [2, 3], "x1": [0, 1]}), [5, 4]),
    ],
)
def test_variables_without_names(known):
    result = best_known(known, bounds=BOX)
    assert (result.X.tolist(), result.F[0]) == ([1, 3], 4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("wall,alloy,mass,stress\n1,oak,2,3", "no column for the variable 'ribs'"),
        ("wall (mm),ribs,alloy,mass,stress\n1,2,oak,2,3", "problem's own unit"),
        ("wall,ribs,alloy,Mass,MASS,stress\n1,2,oak,2,3,3", "could both be 'mass'"),
        ("wall,ribs,alloy,mass\n1,2,oak,2", "limited output 'stress'"),
        ("wall,ribs,alloy,cost,stress,f\n1,2,oak,2,3,2", "the objective 'mass'"),
        ("wall,ribs,alloy,mass,stress\n1,2,ash,2,3", "row 2, column C: 'ash' is no option"),
        ("wall,ribs,alloy,mass,stress\n1,2,7.0,2,3", "'007' or '7'"),
        ("wall,ribs,alloy,mass,stress\n,2,oak,2,3", "row 2, column A.*needs one number"),
        ("wall,ribs,alloy,mass,stress\n1,2,oak,2,5,3", "row 2, column F.*no heading"),
        ("wall;ribs;alloy;mass;stress\n1;2;oak;1,250;3", "1250 or 1.25"),
    ],
)
def test_an_unclear_table_gets_a_message(text, cause, tmp_path):
    (tmp_path / "known.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        best_known(tmp_path / "known.csv")


def test_a_fit_reads_residuals_from_a_table(tmp_path):
    (tmp_path / "fit.csv").write_text('a,miss\n1,"[3.0, -4.0]"\n2,"[6, 1]"')
    problem = {"bounds": {"a": (0, 5)}, "objective": "miss"}
    assert best_known(tmp_path / "fit.csv", least_squares, **problem).F[0] == 25
    assert best_known({"a": [1, 2], "miss": [3, -2]}, least_squares, **problem).F[0] == 4


def test_a_changed_constraint_function_judges_an_earlier_result():
    def below(total):
        return {"type": "ineq", "fun": lambda x: total - x.sum()}

    first = minimize(bowl, "ga", bounds=BOX, constraints=below(8), budget=60, seed=1)
    assert best_known(first, bounds=BOX, constraints=below(0)).X.sum() <= 0 < first.X.sum()


def test_pymoos_results_and_populations():
    problem = Bowl()
    done = pymoo_minimize(problem, DE(pop_size=8), ("n_gen", 4), seed=1)
    for known in (done, done.pop):
        assert minimize(problem, "ga", known=known, budget=1, seed=1).F == done.F
    highest = maximize(problem, "ga", known=done, budget=1, target=done.F[0])
    assert highest.F[0] == done.pop.get("F").max()
    with pytest.raises(InputError, match="its negative"):
        maximize(problem, known=done.pop, budget=1)


def test_a_result_that_kept_no_points_gives_its_best():
    first = maximize(bowl, "ga", bounds=BOX, budget=10, seed=1, keep_points=False)
    assert best_known(first, maximize, bounds=BOX).F == first.F


def test_a_point_outside_the_bounds_or_steps_never_wins():
    rows = [[9, 2, "oak", 1, 3], [1, 2.5, "oak", 1, 3], [1, 2, "oak", 2, 3]]
    result = best_known(pd.DataFrame(rows, columns=["wall", "ribs", "alloy", "mass", "stress"]))
    assert (result.F[0], "cannot win: 2." in result.message) == (2, True)


@pytest.mark.parametrize("order", [1, -1])
def test_several_sources_all_count(order, tmp_path):
    table = saved(tmp_path / "a.csv", [["x0", "x1", "f"], [1, 1, 4]])
    frame, pairs = pd.DataFrame({"x0": [2], "x1": [2], "f": [3]}), [([3, 3], 2)]
    for sources, least in (([table, frame], 3), ([frame, frame + 1], 3), ([frame, pairs], 2)):
        result = best_known(sources[::order], bounds=BOX)
        assert (result.F[0], len(result.evaluations.known)) == (least, 2)


@pytest.mark.parametrize("keep_points", [True, False])
def test_a_chain_of_results_keeps_its_best(keep_points):
    result = minimize(bowl, "ga", bounds=BOX, x0=[1.3, 1.3], budget=3)
    for seed in range(3):
        options = {"budget": 3, "seed": seed, "keep_points": keep_points}
        result = minimize(bowl, "ga", bounds=BOX, known=result, **options)
    assert result.F[0] == 0


def test_a_journal_keeps_its_known_points_until_they_are_given_again(tmp_path):
    options = {"bounds": BOX, "budget": 5, "seed": 1, "journal": tmp_path / "run.db"}
    minimize(bowl, "ga", known=[([4, 4], -1.0)], **options)
    assert minimize(bowl, "ga", **options).F[0] == -1
    read_journal(tmp_path / "run.db").to_csv(tmp_path / "run.csv")
    assert best_known(tmp_path / "run.csv", bounds=BOX).F[0] == -1
    corrected = minimize(bowl, "ga", known=[([4, 4], bowl([4, 4]))], **options)
    assert corrected.F[0] == bowl(corrected.X)


HOURS = np.linspace(0, 4, 200)
MEASURED = 2.5 * np.exp(-1.3 * HOURS) + np.random.default_rng(1).normal(0, 0.02, 200)
FIT = {"bounds": [(0, 9), (0, 9)], "seed": 1}


def decay(x):
    return x[0] * np.exp(-x[1] * HOURS) - MEASURED


@pytest.mark.parametrize("form", ["result", "journal", "frame", "csv"])
def test_an_earlier_fit_is_weighed_afresh_and_keeps_its_errors(form, tmp_path):
    first = least_squares(decay, budget=50, journal=tmp_path / "run.db", **FIT)
    read_journal(tmp_path / "run.db").to_csv(tmp_path / "run.csv")
    forms = {"result": first, "frame": first.evaluations.to_pandas(), "csv": tmp_path / "run.csv"}
    known = forms.get(form, tmp_path / "run.db")
    same = best_known(known, least_squares, **FIT)
    np.testing.assert_allclose(same.standard_errors, first.standard_errors, rtol=0.05)
    weighted = best_known(known, least_squares, weights=9 + HOURS, **FIT)
    sums = [np.sum(((9 + HOURS) * decay(x)) ** 2) for x in first.evaluations.X]
    assert weighted.F[0] == pytest.approx(min(sums))


def test_sums_without_their_residuals_do_not_pass_for_weighted_ones(tmp_path):
    first = least_squares(decay, "ga", budget=9, **FIT)
    table = first.evaluations.to_pandas()
    with pytest.warns(RunWarning, match="only if they were made with today's weights"):
        best_known(table.drop(columns="residuals"), least_squares, weights=HOURS, **FIT)
    table.loc[table.f.idxmin(), "residuals"] = None
    assert best_known(table, least_squares, **FIT).F == first.F
    weighted = best_known(table, least_squares, weights=9 + HOURS, **FIT)
    assert weighted.F[0] == pytest.approx(np.sum(((9 + HOURS) * decay(weighted.X)) ** 2))
    assert "cannot be judged" in weighted.message
