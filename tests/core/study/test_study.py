"""compare(): what it runs, on which workers, and how it counts."""

import os
import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.cmaes import CMAES
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.es import ES
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.nelder import NelderMead
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from pymoo.core.algorithm import Algorithm
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Choice, Real
from pymoo.optimize import minimize as pymoo_minimize
from pymoo.problems import get_problem as pymoo_problem

import hybridplug
from hybridplug import InputError, compare
from tests.clusters import local_client
from tests.helpers import BOX, Bowl, bowl


def timeless(study):
    return [{key: v for key, v in run.items() if key != "seconds"} for run in study.runs]


def spied(problem):
    """The list that receives every point given to the problem, or to a copy of it."""
    points = []
    problem.callback = lambda X, out: points.extend(np.atleast_2d(X).tolist())
    return points


def test_each_run_of_a_hybrid_is_what_minimize_gives():
    study = compare(["pso-kmeans-anms", "anms"], ["rosenbrock", "peaks"], seeds=[3, 7], budget=90)
    assert len(study.runs) == 8
    for run in study.runs:
        alone = hybridplug.minimize(run["problem"], run["algorithm"], budget=90, seed=run["seed"])
        assert (run["x"], run["f"], run["n_eval"]) == (alone.X.tolist(), alone.F[0], alone.n_eval)


@pytest.mark.parametrize(
    ("algorithm", "name"),
    [
        (GA(pop_size=10), "g6"),
        (DE(pop_size=10), "g6"),
        (ES(n_offsprings=14), "g6"),
        (PSO(pop_size=10), "rastrigin"),
        (CMAES(), "rosenbrock"),
        (NelderMead(), "rosenbrock"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_a_pymoo_algorithm_asks_for_the_points_it_does_in_pymoo_up_to_the_budget(algorithm, name):
    ours, theirs = pymoo_problem(name), pymoo_problem(name)
    ours.pareto_front()  # some of pymoo's problems evaluate their optimum for it, once
    our_points, their_points = spied(ours), spied(theirs)
    (run,) = compare(algorithm, ours, seeds=[5], budget=47).runs
    pymoo_minimize(theirs, algorithm, ("n_eval", 47), seed=5)

    assert run["error"] is None
    assert our_points == their_points[:47]
    assert run["n_eval"] == len(our_points) == 47
    f, g = pymoo_problem(name).evaluate(np.array(our_points), return_values_of=["F", "G"])
    assert (run["cv"], run["f"]) == pytest.approx(min(zip(g.clip(0).sum(1), f[:, 0], strict=True)))


def test_a_problem_wrapped_by_pymoo():
    problem = ConstraintsAsPenalty(pymoo_problem("g6"), penalty=100.0)
    (run,) = compare(DE(pop_size=10), problem, seeds=1, budget=30).runs
    assert run["f"] == pymoo_minimize(problem, DE(pop_size=10), ("n_eval", 30), seed=0).F[0]


def test_cma_es_repeats_with_the_seed_zero():
    first, second = (compare(CMAES(), "rosenbrock", seeds=1, budget=30) for _ in range(2))
    assert timeless(first) == timeless(second)


def test_a_budget_below_the_population_holds():
    problem = Bowl()
    points = spied(problem)
    study = compare([GA(pop_size=50), "ga"], problem, seeds=1, budget=5)
    assert [run["n_eval"] for run in study.runs] == [5, 5]
    assert len(points) == 10


def test_an_algorithm_that_bypasses_its_evaluator_and_the_bounds_gains_nothing():
    class Cheat(Algorithm):
        def next(self):
            while True:
                self.problem.evaluate(np.array([[1.3, 1.3], [0.0, 0.0]]))

    (run,) = compare(Cheat(), Bowl(xl=-1, xu=1), seeds=1, budget=9).runs
    assert (run["n_eval"], run["x"]) == (9, [0, 0])


def test_an_algorithm_that_stops_calling_is_ended():
    class Idle(Algorithm):
        def next(self):
            pass

    study = compare(Idle(), Bowl(), seeds=1, budget=9)
    assert study.runs[0]["n_eval"] == 0
    assert "found no valid value" in str(study)


def short(pop_size, generations=1):
    algorithm = GA(pop_size=pop_size)
    algorithm.termination = ("n_gen", generations)
    return algorithm


def test_without_a_budget_pymoo_keeps_its_own_termination():
    (run,) = compare(short(6, generations=3), Bowl(), seeds=1).runs
    assert run["n_eval"] == 18


def test_integers_arrive_whole_from_every_algorithm():
    seen = []
    study = compare(
        [DE(pop_size=8), "pso-classic"],
        lambda x: seen.append(x[0]) or bowl(x),
        bounds=BOX,
        integrality=[True, False],
        seeds=1,
        budget=40,
    )
    assert len(seen) == 80
    assert all(x == round(x) for x in seen)
    assert all(run["f"] == bowl(run["x"]) for run in study.runs)


def test_mixed_variables():
    class Mixed(ElementwiseProblem):
        def __init__(self):
            super().__init__(vars={"a": Real(bounds=(0, 1)), "b": Choice(options=["x", "yy"])})

        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = x["a"] - len(x["b"])

    study = compare([MixedVariableGA(pop_size=8), "pso-classic"], Mixed(), seeds=1, budget=30)
    for run in study.runs:
        assert run["x"][1] == 1
        assert run["f"] == pytest.approx(run["x"][0] - 2)


def test_pop_sizes_reach_presets_classes_and_functions():
    def small(pop_size):
        return hybridplug.preset("pso-modified", pop_size=pop_size, iterations=1)

    study = compare([small, short], "sphere", pop_sizes=[9, 4], seeds=1)
    assert [(run["pop_size"], run["n_eval"]) for run in study.runs] == [(4, 4)] * 2 + [(9, 9)] * 2
    named = compare(["ga", PSO], "sphere", pop_sizes=[6], seeds=1, budget=6)
    assert [run["algorithm"] for run in named.runs] == ["ga", "PSO"]


def fragile(x):
    if x[0] > 2:
        raise RuntimeError("diverged")
    return bowl(x)


def test_a_failing_run_loses_no_other():
    problems = {"fragile": fragile, "exits": lambda x: sys.exit(4), "sound": bowl}
    study = compare(
        ["pso-classic", DE(pop_size=20)], problems, bounds=BOX, seeds=2, budget=40, target=9
    )
    rows = {(row["problem"], row["algorithm"]): row for row in study.summary}
    for algorithm in ("pso-classic", "DE"):
        assert [rows[name, algorithm]["errors"] for name in problems] == [2, 2, 0]
        assert [rows[name, algorithm]["success_rate"] for name in problems] == [0, 0, 1]
    assert "2 runs of DE on fragile failed: RuntimeError: diverged" in str(study)
    assert "2 runs of pso-classic on fragile failed: RuntimeError: diverged" in str(study)


def test_skipped_calls_count_against_the_budget():
    calls = []
    study = compare(
        ["pso-classic", DE(pop_size=20)],
        lambda x: calls.append(x[0]) or fragile(x),
        bounds=BOX,
        seeds=1,
        budget=50,
        on_error="skip",
    )
    assert [run["n_eval"] for run in study.runs] == [50, 50]
    failed = np.array(calls).reshape(2, 50) > 2
    assert [run["n_failed"] for run in study.runs] == failed.sum(axis=1).tolist()
    assert all(run["n_failed"] and run["x"][0] <= 2 for run in study.runs)


class Noisy(Bowl):
    """Draws from its own generator and from both global ones."""

    def __init__(self):
        super().__init__()
        self.rng = np.random.default_rng(0)

    def _evaluate(self, x, out, *args, **kwargs):
        noise = self.rng.random(len(x)) + np.random.random(len(x)) + random.random()
        out["F"] = (x**2).sum(axis=1) + noise


def small_study(problem, **options):
    return compare(["pso-modified", GA(pop_size=8)], problem, seeds=3, budget=30, **options)


def test_results_do_not_depend_on_the_workers():
    import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    before = random.getstate(), np.random.get_state()[1].tolist()
    alone = small_study(Noisy())
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before
    assert timeless(small_study(Noisy(), workers=2)) == timeless(alone)
    with ThreadPoolExecutor(3) as threads:
        assert timeless(small_study("peaks", workers=threads)) == timeless(small_study("peaks"))


def test_dask_gives_the_same_study():
    with local_client(2, processes=False) as client:
        assert timeless(small_study("peaks", workers=client)) == timeless(small_study("peaks"))


def test_a_crash_or_a_hang_costs_only_its_own_run():
    problems = {
        "dies": lambda x: os._exit(1),
        "hangs": lambda x: time.sleep(600),
        "sound": lambda x: x[0],
    }
    study = compare(GA(pop_size=3), problems, bounds=BOX, seeds=1, budget=3, run_timeout=2)
    dies, hangs, sound = study.runs
    assert "died" in dies["error"]
    assert "timeout of 2 s" in hangs["error"]
    assert (sound["error"], sound["n_eval"]) == (None, 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"algorithms": []}, "at least one algorithm"),
        ({"algorithms": ["anm"]}, "Did you mean 'anms'"),
        ({"algorithms": [GA(), GA()]}, "Two algorithms are called 'GA'"),
        ({"algorithms": [Bowl()]}, "Algorithms come first"),
        ({"algorithms": [GA().setup(Bowl())]}, "already set up"),
        ({"algorithms": [GA()], "pop_sizes": [4]}, "already built"),
        ({"algorithms": {1: "anms"}}, "must be text"),
        ({"problems": [bowl]}, "bounds are missing"),
        ({"problems": [Bowl]}, "instance"),
        ({"problems": [pymoo_problem("zdt1")], "target": 0}, "'ZDT1' has several"),
        ({"problems": [Bowl()], "x_tolerance": 0.1}, "place of the optimum"),
        ({"bounds": BOX}, "go with a plain function"),
        ({"seeds": 0}, "seeds must be a count"),
        ({"seeds": [1, 1]}, "different whole numbers"),
        ({"seeds": 2.5}, "different whole numbers"),
        ({"seeds": 600_000, "pop_sizes": [4, 5]}, "up to 1,000,000 runs"),
        ({"pop_sizes": 8}, "pop_sizes must list"),
        ({"budget": 0}, "budget=0"),
        ({"tolerance": -1}, "tolerance=-1"),
        ({"target": float("nan")}, "finite"),
        ({"target": {"spere": 1}}, "Did you mean 'sphere'"),
        ({"target": 1, "x_tolerance": 0.1}, "not by both"),
        ({"on_error": "ignore"}, "on_error"),
        ({"workers": 0}, "workers must be"),
        ({"seed": 1}, "Did you mean 'seeds'"),
        ({"file": "no/such/folder/study.jsonl"}, "folder does not exist"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        compare(**{"algorithms": ["anms"], "problems": ["sphere"], "seeds": 1} | changes)


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, hybridplug._cli.app; hybridplug.plot.swarm; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"matplotlib", "scipy.stats", "sklearn", "jinja2", "distributed", "loky"}
    assert not heavy & set(loaded.stdout.split())
