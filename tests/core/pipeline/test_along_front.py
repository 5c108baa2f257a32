import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.ga import GA

import hybridplug
from hybridplug import AlongFront, Hybrid, InputError, Memetic, Stage, minimize
from tests.trade_offs import Noted, arc, unbeaten


def run(algorithm, function=arc, **options):
    defaults = {"bounds": [(0, 1)] * 2, "objective": ["a", "b"], "budget": 200, "seed": 1}
    return minimize(function, algorithm, **defaults | options)


def on_arc(result, within=1e-3):
    """The angles of the designs that lie on the true front, with its ends."""
    near = np.linalg.norm(result.F, axis=1) < 1 + within
    return np.sort([0, *result.X[near, 0], 1])


def doing(work):
    class Doing(Stage):
        handles_fronts = True

        def run(self, search):
            work(search)

    return Doing()


@pytest.mark.parametrize("algorithm", ["slsqp", "anms", "pso-kmeans-anms", "tsa-gapso", GA(10)])
def test_a_part_for_one_objective_covers_a_concave_front(algorithm):
    result = run(algorithm, noted := Noted(arc), budget=400)
    np.testing.assert_array_equal(result.F, unbeaten(noted.table("a", "b")))
    assert np.diff(on_arc(result, 0.01)).max() < 0.25


def test_a_refiner_after_nsga2_brings_the_whole_front_home(tmp_path):
    Hybrid(stages=[hybridplug.Explore("nsga2", share=0.25), AlongFront("slsqp", calls=25)]).to_toml(
        tmp_path / "p.toml"
    )
    assert np.diff(on_arc(run(tmp_path / "p.toml"), 1e-7)).max() < 0.45
    assert np.diff(on_arc(run("nsga2"), 1e-7)).max() > 0.45


def test_a_memetic_stage_writes_back_members_that_are_no_worse_in_any_objective():
    result = run(Memetic("nsga2", refiner="slsqp", every=1, pop_size=10), budget=150)
    assert (np.linalg.norm(result.pop.get("F"), axis=1) < 1 + 1e-6).any()


def test_stagnation_watches_the_hypervolume():
    def settled_at_once_in_the_first(x):
        return {"a": round(x[0]), "b": x[1] ** 2 - round(x[0])}

    hybrid = Hybrid(
        global_phase="nsga2", pop_size=10, switch={"use": "stagnation", "iterations": 3}
    )
    result = run(hybrid, settled_at_once_in_the_first, budget=2000)
    assert 40 < result.n_eval < 2000


def test_a_task_with_weights_and_limits_sees_one_objective_and_its_owner_all():
    seen = {}

    def inside(search):
        points = search.evaluate([[0.2, 0.3], [0.8, 0.3]])
        seen.update(sizes=(search.n_obj, search.n_ieq), points=points, best=search.best)
        seen.update(known=search.points, outputs=search.outputs(points))

    def outside(search):
        search.evaluate([[0, 0.3], [1, 0.3]])  # the front's range is now 1 in a and 1000 in b
        task = search.spawn(inside, weights=[1, 3], limits=[0.5, np.inf])
        task.advance()
        seen.update(theirs=task.best, n_obj=search.n_obj)
        with pytest.raises(InputError, match="each of the 2 objectives"):
            search.spawn(inside, weights=[1, 2, 3])

    run(doing(outside), lambda x: {"a": 1 - x[0], "b": 1000 * x[0] ** 2})
    assert (seen["sizes"], seen["n_obj"]) == ((1, 1), 2)
    assert seen["points"].f == pytest.approx([0.8 + 3 * 0.04, 0.2 + 3 * 0.64])
    assert seen["points"].cv == pytest.approx([0.3, 0])
    assert seen["known"].f[:2] == pytest.approx([1, 3])
    assert seen["best"].x[0] == seen["theirs"].x[0] == 0.8
    assert pytest.approx([0.2, 640]) == seen["theirs"].F
    assert [outputs["b"] for outputs in seen["outputs"]] == pytest.approx([40, 640])


def test_runs_on_single_objectives_resume_from_a_journal_and_end_without_a_budget(tmp_path):
    kept = {"journal": tmp_path / "j.db", "journal_tag": "arc", "budget": None}
    first = run("slsqp", **kept)
    again = run("slsqp", noted := Noted(arc), **kept)
    np.testing.assert_array_equal(again.F, first.F)
    assert not noted.points
