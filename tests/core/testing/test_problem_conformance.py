"""Problems with one deliberate fault each fail the suite, and the built-in ones pass."""

import threading

import numpy as np
import pytest
from pymoo.core.problem import Problem

import hybridplug
from hybridplug.testing import ConformanceError, check_part


def problem(evaluate=None, front=None, places=None, **options):
    class Mine(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = (x**2).sum(axis=1)
            if evaluate:
                evaluate(x, out)

        def _calc_pareto_front(self):
            return front

        def _calc_pareto_set(self):
            return places

    return Mine(**{"n_var": 2, "xl": -1, "xu": 2} | options)


def scatter(x, out):
    out["F"] = out["F"] + np.random.random(len(x))


@pytest.mark.parametrize(
    ("faulty", "check", "words"),
    [
        (problem(xu=None), "contract", "finite bounds"),
        (problem(lambda x, out: 1 / float(x[0, 0] + 1)), "contract", "ZeroDivisionError"),
        (problem(lambda x, out: out.update(G=x)), "contract", "Pass n_ieq_constr=2"),
        (problem(n_ieq_constr=1), "contract", "all declared constraints"),
        (problem(lambda x, out: x.fill(0)), "contract", "changed the point"),
        (problem(scatter), "repeats", "noisy=True"),
        (problem(lambda x, out: out.update(F=out["F"] + x.mean())), "batches", "axis=1"),
        (problem(lock=threading.Lock()), "workers", "cannot be sent"),
        (problem(front=3.0), "optimum", "a feasible point has 0.5"),
        (problem(front=0.0, places=np.ones(2)), "optimum", "gives f = 2"),
    ],
)
def test_a_faulty_problem_is_told_what_to_fix(faulty, check, words):
    with pytest.raises(ConformanceError) as caught:
        check_part(faulty)
    assert list(caught.value.faults) == [check]
    assert words in str(caught.value)


def test_declared_noise_is_no_fault():
    check_part(problem(scatter), noisy=True)
    with pytest.raises(hybridplug.InputError, match="goes with a problem"):
        check_part("anms", noisy=True)


@pytest.mark.parametrize("name", [n for n in hybridplug.names("problem") if "fwi" not in n])
def test_a_registered_problem_conforms(name):
    check_part(name)
