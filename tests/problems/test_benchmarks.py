import numpy as np
import pytest
from scipy.optimize import minimize as scipy_minimize

from hybridplug import InputError, get_problem
from hybridplug_problems.benchmarks._functions import FUNCTIONS


@pytest.mark.parametrize("shift", [None, 1, 2])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_stated_optimum_is_the_lowest_point_of_the_box(name, shift):
    problem = get_problem(name, shift=shift)
    x, f = problem.pareto_set()[0], problem.pareto_front()[0, 0]
    assert ((problem.xl < x) & (x < problem.xu)).all()
    assert problem.evaluate(x)[0] == pytest.approx(f, abs=1e-12)
    axis = np.linspace(problem.xl[0], problem.xu[0], 300)
    assert problem.evaluate(np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2)).min() >= f - 1e-12
    polished = scipy_minimize(lambda x: problem.evaluate(x)[0], x, method="Nelder-Mead", tol=1e-10)
    assert polished.fun >= f - 1e-10


@pytest.mark.parametrize(
    ("name", "n_var", "published"),
    [
        ("michalewicz", 2, -1.8013),
        ("michalewicz", 10, -9.66015),
        ("peaks", 2, -6.5511),
        ("shekel", 4, -10.4029),
        ("styblinski-tang", 3, 3 * -39.16617),
        ("penalized", 30, 0),
    ],
)
def test_minima_match_the_literature(name, n_var, published):
    assert get_problem(name, n_var=n_var).pareto_front()[0, 0] == pytest.approx(published, abs=1e-4)


def test_a_shift_is_seeded():
    a, again, b = (get_problem("sphere", shift=seed).pareto_set() for seed in (0, 0, 1))
    assert (a == again).all()
    assert (a != b).all()
    assert (a != 0).all()


def test_a_dimension_that_the_function_lacks_is_refused():
    with pytest.raises(InputError, match="n_var 2, not 3"):
        get_problem("beale", n_var=3)
