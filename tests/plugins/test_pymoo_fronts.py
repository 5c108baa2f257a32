from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymoo.optimize
import pytest
from pymoo.algorithms.moo.moead import MOEAD
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.problems import get_problem

from hybridplug import InputError, minimize
from tests.trade_offs import BOTH, MIXED, ribbed

LINE = np.column_stack([np.linspace(0, 1, 12), np.linspace(1, 0, 12)])
ALGORITHMS = {
    "nsga2": lambda: NSGA2(12),
    "nsga3": lambda: NSGA3(LINE),
    "moead": lambda: MOEAD(LINE, n_neighbors=5),
    "sms-emoa": lambda: SMSEMOA(12),
}


@pytest.mark.parametrize("name", ALGORITHMS)
def test_an_algorithm_breeds_what_it_breeds_in_pymoo_also_on_workers_and_resumed(name, tmp_path):
    problem = get_problem("zdt1", n_var=4) if name == "moead" else get_problem("tnk")
    theirs = pymoo.optimize.minimize(problem, ALGORITHMS[name](), ("n_gen", 6), seed=3)
    kept = {"seed": 3, "journal": tmp_path / "j.db"}
    with ThreadPoolExecutor(2) as pool:
        assert minimize(problem, ALGORITHMS[name](), budget=30, workers=pool, **kept).n_eval == 30
    ours = minimize(problem, ALGORITHMS[name](), ("n_gen", 6), **kept)
    np.testing.assert_array_equal(ours.pop.get("F"), theirs.pop.get("F"))
    assert all((row >= ours.F).all(axis=1).any() for row in theirs.F)
    assert ours.n_replayed == 30


@pytest.mark.parametrize("name", ALGORITHMS)
def test_by_name_each_takes_mixed_variables_limits_and_failures(name):
    def fragile(x):
        return ribbed(x) | {"sag": np.nan} if x["ribs"] == 3 else ribbed(x)

    limit = {"mass": (None, 12)}
    result = minimize(
        fragile, name, bounds=MIXED, objective=BOTH, constraints=limit, budget=150, seed=1
    )
    assert np.mean(result.evaluations.CV[-40:] == 0) > 0.5
    assert np.mean([x["alloy"] == "titanium" for x in result.X]) > 0.8


def test_directions_for_another_number_of_objectives_are_refused():
    with pytest.raises(InputError, match="ref_dirs are for 2 objectives, and there are 3"):
        minimize(get_problem("carside"), NSGA3(LINE), budget=20)
