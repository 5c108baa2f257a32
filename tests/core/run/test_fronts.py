import json
import pickle
import sys

import numpy as np
import pymoo.optimize
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.evaluator import Evaluator
from pymoo.problems import get_problem

import hybridplug
from hybridplug import Campaign, Hybrid, InputError, Integer, StopReason, minimize, read_journal
from hybridplug._calls import record
from tests.trade_offs import BEAM, BOTH, Noted, beam, unbeaten


def run(function=beam, algorithm="uniform", **options):
    defaults = {"bounds": BEAM, "objective": BOTH, "budget": 40, "seed": 1}
    return minimize(function, algorithm, **defaults | options)


def given(F):
    """The result of calls that gave these rows."""
    known = [([i], row) for i, row in enumerate(np.array(F, dtype=float))]
    names = list("abc"[: len(F[0])])
    return minimize(
        lambda x: np.nan, "uniform", bounds=[(0, 99)], objective=names, known=known, budget=1
    )


def test_the_result_is_the_front_of_the_feasible_calls_in_pymoos_shapes():
    result = run(noted := Noted(beam), constraints={"stress": (None, 0.5)})
    calls = noted.table("mass", "sag", "stress")
    np.testing.assert_array_equal(result.F, unbeaten(calls[calls[:, 2] <= 0.5, :2]))
    assert len(result.F) < len(unbeaten(calls[:, :2]))
    count = len(result.F)
    assert (result.CV.shape, result.G.shape, result.H.shape) == ((count, 1), (count, 1), (count, 0))
    assert [beam(x) for x in result.X] == result.outputs
    np.testing.assert_array_equal(result.opt.get("F"), result.F)
    np.testing.assert_array_equal(
        result.evaluations.F[list(result.evaluations.front_rows)], result.F
    )
    assert sum(phase.n_improved for phase in result.phases) == count
    assert json.loads(json.dumps(result.to_dict()))["f"] == result.F.tolist()
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert result.success


def test_a_maximised_objective_keeps_its_sign():
    result = run(noted := Noted(beam), objective={"stiffness": "maximize", "mass": "minimize"})
    np.testing.assert_array_equal(
        result.F * [-1, 1], unbeaten(noted.table("stiffness", "mass") * [-1, 1])
    )
    assert result.pick({"stiffness": 1}).F[0] == noted.table("stiffness").max()
    both = hybridplug.maximize(
        noted := Noted(beam), "uniform", bounds=BEAM, objective=BOTH, budget=30
    )
    np.testing.assert_array_equal(-both.F, unbeaten(-noted.table(*BOTH)))


@pytest.mark.parametrize("objective", [["mass"], {"mass": "minimize"}])
def test_a_list_of_one_objective_is_that_objective(objective):
    listed, plain = (run(objective=one).to_dict() | {"seconds": 0} for one in (objective, "mass"))
    assert listed == plain


def test_without_a_feasible_call_the_front_is_the_least_violating_and_says_so():
    def stepped(x):
        return beam(x) | {"fault": 1 + (x["width"] > 2)}

    result = run(noted := Noted(stepped), constraints={"fault": (None, 0)})
    calls = noted.table("mass", "sag", "fault")
    np.testing.assert_array_equal(result.F, unbeaten(calls[calls[:, 2] == 1, :2]))
    assert (result.feasible, result.success, result.pick().feasible) == (False, False, False)
    assert result.stop_reason is StopReason.INFEASIBLE
    assert "infeasible" in repr(result).splitlines()[0]
    assert "infeasible" in repr(result.pick())


@pytest.mark.parametrize("gap", [{"sag": None}, {"sag": np.nan}, {}])
def test_a_call_with_only_some_objectives_keeps_them_and_is_not_on_the_front(gap, tmp_path):
    def partial(x):
        return {"mass": beam(x)["mass"], **gap} if x["width"] < 1.5 else beam(x)

    options = {"x0": {"width": 2, "height": 2}, "journal": tmp_path / "j.db"}
    result = run(noted := Noted(partial), **options)
    calls = noted.table(*BOTH)
    whole = np.isfinite(calls[:, 1])
    for table in (result.evaluations, read_journal(tmp_path / "j.db")):
        np.testing.assert_array_equal(table.F[:, 0], calls[:, 0])
        np.testing.assert_array_equal(np.isfinite(table.CV), whole)
        np.testing.assert_array_equal(table.front.F, unbeaten(calls[whole]))
    assert (
        f"only some objectives, and so cannot be on the front: {(~whole).sum()}" in result.message
    )


def test_a_run_without_a_valid_call_has_no_front():
    result = run(lambda x: {"mass": 1.0, "sag": np.nan}, budget=5)
    assert (result.X, result.F, result.to_dict()["f"]) == (None, None, None)
    assert result.stop_reason is StopReason.NO_VALID_VALUE
    with pytest.raises(InputError, match="no design"):
        result.pick()


def test_a_small_grid_gives_the_exact_front():
    result = run(algorithm=None, bounds={"width": Integer(1, 3), "height": Integer(1, 3)})
    every = [[w * h, 1 / (w * h**3)] for w in (1, 2, 3) for h in (1, 2, 3)]
    np.testing.assert_array_equal(result.F, unbeaten(every))
    assert (result.n_eval, result.stop_reason) == (9, StopReason.EXHAUSTED)


def test_the_front_outlives_the_points_that_are_dropped(monkeypatch):
    monkeypatch.setattr(record, "WINDOW", 20)
    result = run(noted := Noted(beam), "nsga2", budget=300, keep_points=False)
    np.testing.assert_array_equal(result.F, unbeaten(noted.table(*BOTH)))
    later = run(known=result, budget=1, x0={"width": 4, "height": 0.5})
    np.testing.assert_array_equal(later.F, result.F)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_weight_is_the_inverse_of_the_share_of_its_range_that_is_given_up(unit):
    line = np.linspace(0, 1, 31)
    result = given(np.column_stack([5 + line, unit * (1 - line)]))
    assert pytest.approx([5 + 1 / 3, unit * 2 / 3]) == result.pick({"a": 2, "b": 1}).F
    assert result.pick([0, 1]).index == 30
    assert result.pick().index == 15  # a straight front has no knee


def test_the_knee_is_where_the_front_bends_and_weights_reach_a_hollow():
    bent = given([[0, 100], [0.1, 30], [0.3, 27], [0.6, 15], [1, 0]])
    assert bent.pick().objectives == {"a": 0.1, "b": 30}
    assert given([[0, 1], [0.7, 0.7], [1, 0]]).pick([1, 1]).index == 1


@pytest.mark.parametrize("weights", [{"z": 1}, [1], [0, 0], [-1, 2], [np.nan, 1], "ab"])
def test_weights_that_mean_nothing_are_refused(weights):
    with pytest.raises(InputError, match=r"weights|objective"):
        given([[0, 1], [1, 0]]).pick(weights)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"target": 1}, "target"),
        ({"termination": ("fmin", 1)}, "target"),
        ({"objective": [f"y{i}" for i in range(11)]}, "from 1 to 10"),
        ({"objective": ["mass", "mass"]}, "twice"),
        ({"objective": []}, "list of such names"),
        ({"objective": {"mass", "sag"}}, "list of such names"),
        ({"objective": {"mass": "low", "sag": "minimize"}}, "'low'"),
        ({"algorithm": Hybrid(global_phase="nsga2", switch="spread")}, "one objective"),
    ],
)
def test_what_needs_one_objective_is_refused_before_any_call(options, cause):
    with pytest.raises(InputError, match=cause):
        run(noted := Noted(beam), **options)
    assert not noted.points


def test_a_misspelt_objective_and_a_fit_are_refused():
    with pytest.raises(InputError, match=r"'sagg'.*'sag'"):
        run(noted := Noted(beam), objective=["mass", "sagg"], on_error="skip")
    assert len(noted.points) == 1
    with pytest.raises(InputError, match="A fit has one objective"):
        hybridplug.least_squares(beam, bounds=BEAM, objective=BOTH)
    with pytest.raises(InputError, match="With one objective"):
        run(objective="mass").pick()


def test_an_objective_is_added_to_a_journal_and_taken_away_without_paying_again(tmp_path):
    noted, kept = Noted(beam), {"journal": tmp_path / "j.db", "journal_tag": "beam"}
    run(noted, objective="mass", budget=20, **kept)
    front = run(noted, budget=30, seed=2, **kept)
    assert len(noted.points) == 30
    np.testing.assert_array_equal(front.F, unbeaten(noted.table(*BOTH)))
    np.testing.assert_array_equal(read_journal(tmp_path / "j.db").front.F, front.F)
    assert "minimize(mass), minimize(sag)" in front.message
    one = run(noted, objective="mass", constraints={"sag": (None, 0.05)}, budget=30, **kept)
    assert len(noted.points) == 30
    assert one.F[0] == front.F[front.F[:, 1] <= 0.05, 0].min()


@pytest.mark.parametrize("problem", ["function", "pymoo"])
def test_a_front_is_known_in_every_form(problem, tmp_path):
    def solve(**options):
        if problem == "function":
            return run(objective={"mass": "minimize", "stiffness": "maximize"}, **options)
        return minimize(get_problem("bnh"), "uniform", **{"budget": 40, "seed": 1} | options)

    first = solve(journal=tmp_path / "j.db")
    read_journal(tmp_path / "j.db").to_csv(tmp_path / "all.csv")
    first.front.to_csv(tmp_path / "front.csv")
    columns = (first.X, first.F, first.G)[: 2 + (problem == "pymoo")]
    forms = [first, first.front.to_pandas(), columns, list(zip(*columns, strict=True))]
    for known in [*forms, *(tmp_path / name for name in ("j.db", "all.csv", "front.csv"))]:
        worst = {"width": 4, "height": 0.5} if problem == "function" else [0.0, 3.0]
        np.testing.assert_array_equal(solve(known=known, budget=1, x0=worst).F, first.F)
    if problem == "function":
        assert run(objective="sag", known=tmp_path / "front.csv", budget=1).F[0] == min(
            outputs["sag"] for outputs in first.outputs
        )


def test_a_campaign_gives_the_front_of_what_was_told(tmp_path):
    told = []
    for _ in range(3):
        campaign = Campaign(tmp_path / "c.db", bounds=BEAM, objective=BOTH, seed=1)
        for trial in reversed(campaign.ask(3)):
            told.append(beam(trial.x))
            campaign.tell(trial.id, told[-1])
    result = campaign.result()
    np.testing.assert_array_equal(result.F, unbeaten([[o["mass"], o["sag"]] for o in told]))
    assert [(p.name, p.n_improved) for p in result.phases] == [("front-search", len(result.F))]


def test_a_noisy_front_holds_means_of_fresh_calls(tmp_path):
    rng = np.random.default_rng(0)

    def noisy(x):
        return {"a": x[0] + rng.normal(0, 0.1), "b": 1 - x[0] + rng.normal(0, 0.1)}

    options = {"bounds": [(0, 1)], "objective": ["a", "b"], "budget": 600}
    result = run(noisy, noisy=True, journal=tmp_path / "j.db", **options)
    assert run(noisy, **options).F.sum(axis=1).mean() < 0.75  # what luck alone gives
    assert result.F.sum(axis=1).mean() == pytest.approx(1, abs=0.1)
    calls = result.evaluations
    fresh = calls.phase == calls.phase_names.index("estimate")
    for x, F, errors in zip(result.X, result.F, result.standard_error, strict=True):
        draws = calls.F[fresh & (calls.X[:, 0] == x[0])]
        assert pytest.approx(draws.mean(axis=0)) == F
        assert errors == pytest.approx(draws.std(axis=0, ddof=1) / len(draws) ** 0.5)
    np.testing.assert_array_equal(read_journal(tmp_path / "j.db").front.F, result.F)


def test_a_problem_file_lists_its_objectives(tmp_path):
    script = "import sys; w = float(sys.argv[1]); print('mass', w, 'glide', w * (3 - w))"
    (tmp_path / "wing.toml").write_text(f"""format_version = 2
        variables.w = [0, 3]
        program.command = {json.dumps([sys.executable, "-S", "-c", script, "{{w}}"])}
        outputs = {{ mass = {{ after = "mass" }}, glide = {{ after = "glide" }} }}
        objective = {{ minimize = ["Mass"], maximize = "glide" }}""")
    result = minimize(tmp_path / "wing.toml", "uniform", budget=6, seed=1)
    assert result.objectives == {"mass": "minimize", "glide": "maximize"}
    np.testing.assert_array_equal(result.F * [1, -1], unbeaten(result.evaluations.F * [1, -1]))


def test_pymoos_own_ways_to_drive_a_hybrid_give_the_same_front(capsys):
    problem, limit = get_problem("bnh"), ("n_eval", 60)

    def hybrid():
        return Hybrid(global_phase=NSGA2(10))

    result = pymoo.optimize.minimize(problem, hybrid(), limit, seed=1, verbose=True)
    assert "n_nds" in capsys.readouterr().out
    asking = hybrid().setup(problem, termination=limit, seed=1)
    while (members := asking.ask()) is not None:
        asking.tell(Evaluator().eval(problem, members))
    np.testing.assert_array_equal(asking.result().F, result.F)
    asking.termination = ("n_eval", 80)
    longer = asking.run()
    calls = longer.evaluations
    np.testing.assert_array_equal(longer.F, unbeaten(calls.F[calls.CV == 0]))
    assert (longer.n_eval, sum(p.n_improved for p in longer.phases)) == (80, len(longer.F))
