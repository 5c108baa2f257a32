import shutil

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from hybridplug import InputError, Integer, Real, minimize
from tests.helpers import BOX, STORED_FILES, Spy, bowl

ORDER = LinearConstraint([[1, -1]], ub=0, keep_feasible=True)
MIX = np.array([0.5, 0.3, 0.2])


def test_a_point_out_of_order_never_reaches_the_simulator(preset):
    spy = Spy(lambda x: (x[0] - 1) ** 2 + x[1] ** 2)
    result = minimize(spy, preset, bounds=BOX, constraints=ORDER, x0=[3, 1], budget=80, seed=1)
    assert len(spy) == result.n_eval
    assert (spy.X[:, 0] <= spy.X[:, 1]).all()
    np.testing.assert_allclose(spy.X[0], 2)
    assert result.F[0] < 1


def test_weights_sum_to_one_in_every_call(preset):
    spy = Spy(lambda x: np.sum((x - MIX) ** 2))
    whole = LinearConstraint([[1, 1, 1]], 1, 1, keep_feasible=True)
    result = minimize(spy, preset, bounds=[(0, 1)] * 3, constraints=whole, budget=80, seed=1)
    np.testing.assert_allclose(spy.X.sum(axis=1), 1, atol=1e-9)
    assert result.F[0] < 0.02


@pytest.mark.parametrize(("variable", "total"), [(Integer(0, 40), 30), (Real(0, 1, step=0.05), 1)])
def test_discrete_variables_keep_their_sum(variable, total):
    spy = Spy(lambda p: p["a"] ** 2)
    kept = {"type": "eq", "fun": lambda p: sum(p.values()) - total, "keep_feasible": True}
    minimize(spy, "ga", bounds=dict.fromkeys("abc", variable), constraints=kept, budget=25, seed=1)
    assert [sum(p.values()) for p in spy.points] == pytest.approx([total] * 25)


def test_a_constraint_that_is_only_yes_or_no_is_kept():
    spy = Spy()
    inside = NonlinearConstraint(lambda x: float(x @ x > 4), -1, 0.5, keep_feasible=True)
    result = minimize(spy, "pso-classic", bounds=BOX, constraints=inside, budget=40, seed=1)
    assert (spy.X**2).sum(axis=1).max() <= 4
    assert result.F[0] < 0.5


def test_constraints_that_exclude_everything_are_refused_before_any_call():
    spy, far = Spy(), LinearConstraint([[1, 1]], 11, keep_feasible=True)
    with pytest.raises(InputError, match="keep_feasible"):
        minimize(spy, "ga", bounds=BOX, constraints=far, budget=9)
    assert not len(spy)


def test_a_known_point_off_a_kept_equality_does_not_win():
    line = LinearConstraint([[1, 1]], 1, 1, keep_feasible=True)
    result = minimize(bowl, "ga", bounds=BOX, constraints=line, known=[([1.3, 1.3], 0)], budget=5)
    assert result.X.sum() == pytest.approx(1)


def test_an_active_rule_of_a_problem_file_is_named_by_its_text(tmp_path):
    file = shutil.copy(STORED_FILES / "problem_v1.toml", tmp_path)
    guess = {"inner": 2.5, "outer": 3, "leak": 1e-6, "ribs": 4, "alloy": "007", "shift": 1}
    result = minimize(file, x0=guess | {"length": 2.5}, timeout=None)
    assert "the rule 'inner + 0.5 <= outer' is active" in result.active
