"""A solver in C wraps or swallows what its callback raises. Runs must end as they would without."""

import numpy as np
import pytest

from hybridplug import EvaluationError, Hybrid, Interrupted, Refine, Refiner, Sample, minimize
from hybridplug.testing import check_part
from tests.helpers import BOX, Spy, bowl


class Library(Refiner):
    """A compass search that meets an exception as NLopt, ctypes or a Fortran code would."""

    manner: str

    def refine(self, search, start, scale):
        x, best = start.x, start.score
        for _ in range(40):
            steps = scale * np.vstack([np.eye(search.dim), -np.eye(search.dim)])
            scores = [self.callback(search, x + step) for step in steps]
            if min(scores) < best:
                x, best = x + steps[np.argmin(scores)], min(scores)
            else:
                scale /= 2
        return "converged"

    def callback(self, search, x):
        try:
            return search.objective(x)
        except BaseException as error:
            if self.manner == "wraps":
                raise SystemError("returned a result with an exception set") from error
            if self.manner == "replaces":
                raise RuntimeError("forced stop") from None
            return np.inf


@pytest.fixture(params=["wraps", "replaces", "swallows"])
def library(request):
    return Library(manner=request.param)


def test_a_share_and_the_budget_end_it(library):
    spy, hybrid = Spy(), Hybrid(stages=[Refine(library, share=0.5), Sample(count=3), library])
    result = minimize(spy, hybrid, bounds=BOX, budget=20, seed=1)
    assert ([phase.n_eval for phase in result.phases], len(spy)) == ([10, 3, 7], 20)
    assert result.phases[0].reason == "used its share of the evaluations"


@pytest.mark.parametrize(
    ("error", "seen"), [(KeyboardInterrupt, Interrupted), (ValueError, EvaluationError)]
)
def test_ctrl_c_and_a_failed_call_come_through(library, error, seen):
    def simulator(x):
        if len(spy) == 7:
            raise error
        return bowl(x)

    spy = Spy(simulator)
    with pytest.raises(seen) as caught:
        minimize(spy, Hybrid(stages=[library, Sample()]), bounds=BOX, budget=50, seed=1)
    assert (len(spy), caught.value.result.F[0]) == (7, min(spy.values))


def test_a_ctrl_c_inside_the_library_is_unwrapped():
    class Wraps(Refiner):
        def refine(self, search, start, scale):
            raise SystemError from KeyboardInterrupt()

    with pytest.raises(Interrupted):
        minimize(bowl, Hybrid(refiner=Wraps()), bounds=BOX, budget=9)


def test_a_solver_that_has_gone_to_nan_is_ended_and_the_run_goes_on(library):
    class Lost(Refiner):
        def refine(self, search, start, scale):
            for _ in range(1000):
                assert library.callback(search, np.full(search.dim, np.nan)) == np.inf

    result = minimize(bowl, Hybrid(stages=[Lost(), Sample()]), bounds=BOX, budget=9, seed=1)
    assert [phase.n_eval for phase in result.phases] == [1, 8]
    assert "NaN" in result.phases[0].reason


def test_the_suite_passes_such_wrappers():
    check_part(Library(manner="wraps"))
