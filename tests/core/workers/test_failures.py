import signal
import sys
import traceback

import numpy as np
import pytest

from hybridplug import EvaluationError, Interrupted, StopReason, minimize
from tests.helpers import BOX, Bowl, Spy, bowl


def test_an_exception_stops_the_run_with_the_point_and_the_best_so_far(preset):
    seen = []

    def simulator(x):
        seen.append(x)
        return bowl(x) + 0 / (13 - len(seen))

    with pytest.raises(EvaluationError, match=r"ZeroDivisionError.*\nBest so far") as caught:
        minimize(simulator, preset, bounds=BOX, seed=1)
    error = caught.value
    assert len(seen) == error.result.n_eval == 13
    assert (error.x == seen[-1]).all()
    assert error.result.F[0] == min(map(bowl, seen[:-1]))
    assert error.result.stop_reason is StopReason.ERROR
    assert traceback.extract_tb(error.__cause__.__traceback__)[-1].name == "simulator"


@pytest.mark.parametrize("failure", [lambda: None, lambda: 1 / 0], ids=["none", "raises"])
def test_skip_records_failures_and_goes_on(preset, failure):
    seen = []

    def simulator(x):
        seen.append(x)
        return failure() if x[0] < 0.5 else bowl(x)

    result = minimize(
        simulator, preset, bounds=BOX, x0=[-1, 0], budget=300, seed=1, on_error="skip"
    )
    assert result.n_failed == sum(x[0] < 0.5 for x in seen) > 0
    assert result.F[0] == min(bowl(x) for x in seen if x[0] >= 0.5) < 2


@pytest.mark.parametrize("workers", [1, 2])
def test_a_simulator_that_exits_is_a_failed_call(workers):
    def simulator(x):
        return sys.exit("diverged") if x[0] < 0 else x @ x

    options = {"bounds": BOX, "budget": 30, "seed": 1, "workers": workers}
    result = minimize(simulator, "pso-classic", on_error="skip", **options)
    assert result.n_failed == (result.evaluations.X[:, 0] < 0).sum() > 0
    with pytest.raises(EvaluationError, match="SystemExit: diverged"):
        minimize(simulator, "pso-classic", **options)


def test_a_signal_handler_that_exits_ends_even_a_run_that_skips_failures():
    spy = Spy(lambda x: signal.raise_signal(signal.SIGTERM) if len(spy) == 5 else bowl(x))
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        with pytest.raises(SystemExit) as caught:
            minimize(spy, bounds=BOX, budget=30, on_error="skip")
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert caught.value.result.n_eval == 4


def test_a_run_of_failures_says_what_failed():
    result = minimize(lambda x: {}["licence"], bounds=BOX, budget=9, on_error="skip")
    assert result.stop_reason is StopReason.NO_VALID_VALUE
    assert "KeyError: 'licence'" in result.message


def test_a_retry_mends_a_call_that_fails_once(preset):
    spy = Spy(lambda x: None if len(spy) == 5 else bowl(x))
    result = minimize(spy, preset, bounds=BOX, budget=40, seed=1, retries=1)
    assert (result.n_eval, result.n_failed, len(spy)) == (40, 1, 40)
    assert (spy.X[4] == spy.X).all(axis=1).sum() == 2


def test_retries_are_bounded_and_never_exceed_the_budget():
    spy = Spy(lambda x: None)
    with pytest.raises(EvaluationError):
        minimize(spy, "anms", bounds=BOX, retries=3)
    assert len(spy) == 4

    spy = Spy(lambda x: None)
    assert (
        minimize(spy, "ga", bounds=BOX, budget=25, retries=3, on_error="skip").n_eval
        == len(spy)
        == 25
    )


def test_one_bad_point_does_not_fail_a_vectorised_batch():
    class Picky(Bowl):
        def _evaluate(self, x, out, *args, **kwargs):
            super()._evaluate(x, out)
            assert (x[:, 0] > -3).all()

    problem = Picky()
    result = minimize(problem, "ga", budget=60, seed=1, on_error="skip")
    assert problem.rows == 60
    np.testing.assert_array_equal(np.isinf(result.evaluations.F), result.evaluations.X[:, 0] <= -3)


def test_ctrl_c_keeps_the_best_so_far(preset):
    def interrupt_late(x):
        if len(spy) == 18:
            raise KeyboardInterrupt
        return bowl(x)

    spy = Spy(interrupt_late)
    with pytest.raises(Interrupted) as caught:
        minimize(spy, preset, bounds=BOX, seed=1)
    result = caught.value.result
    assert (result.n_eval, result.F[0]) == (17, min(spy.values))
    assert (result.stop_reason, result.success) == (StopReason.INTERRUPTED, False)
