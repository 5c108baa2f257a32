"""Failures do not outlive their cause."""

import errno
import os
import subprocess

import pytest

from hybridplug import EvaluationError, RunWarning, StopReason, minimize, read_journal
from hybridplug._problem import outcome
from tests.helpers import BOX, Spy, assert_same_run, bowl


@pytest.fixture
def run(tmp_path):
    def solve(function, **options):
        usual = {"bounds": BOX, "budget": 200, "seed": 1, "journal": solve.path, "on_error": "skip"}
        return minimize(function, "pso-classic", **(usual | options))

    solve.path = tmp_path / "run.db"
    return solve


def wrapped_disk_error():
    error = RuntimeError("cannot write the mesh")
    error.__cause__ = OSError(errno.EMFILE, "?")
    return error


def windows_error(code):
    error = OSError(errno.EINVAL, "?")
    error.winerror = code
    return error


@pytest.mark.parametrize(
    "error",
    [
        OSError(errno.ENOSPC, "?"),
        wrapped_disk_error(),
        subprocess.CalledProcessError(1, "solver", stderr="write: No space left on device"),
        windows_error(39),
        windows_error(1295),
        subprocess.CalledProcessError(1, "copy", stderr=b"There is not enough space on the disk."),
        RuntimeError("ssh: cannot write: Disk quota exceeded"),
    ],
)
def test_a_fault_of_the_machine_stops_the_run_and_is_not_charged(run, error):
    def simulate(x):
        if len(spy) == 8:
            raise error
        return bowl(x)

    spy = Spy(simulate)
    with pytest.raises(EvaluationError, match="fault of the machine") as caught:
        run(spy, retries=3)
    assert (len(spy), caught.value.result.n_eval, caught.value.result.n_failed) == (8, 7, 0)
    assert_same_run(run(spy), run(bowl, journal=None))


@pytest.mark.parametrize("error", [RuntimeError("Unknown error 7 in ZGESV"), windows_error(87)])
def test_an_error_without_a_name_is_the_points_own(run, error, monkeypatch):
    def simulate(x):
        if len(spy) == 3:
            raise error
        return bowl(x)

    # As Windows does for the codes that its C library lacks.
    monkeypatch.setattr(os, "strerror", lambda code: "Unknown error")
    monkeypatch.setattr(outcome, "_MACHINE_WORDS", outcome._machine_words())
    result = run(spy := Spy(simulate), budget=5)
    assert (result.n_eval, result.n_failed) == (5, 1)


def test_a_typo_ends_the_run_early_and_is_forgiven(run):
    result = run(lambda x: nump.sum(x))  # noqa: F821
    assert (result.n_eval, result.stop_reason) == (10, StopReason.NO_VALID_VALUE)
    assert "nump" in result.message
    assert_same_run(run(bowl), run(bowl, journal=None))


def test_a_run_without_any_success_warns_early_and_spares_most_of_the_budget(run):
    with pytest.warns(RunWarning, match="first 10 calls.*licence"):
        result = run(lambda x: {}["licence"])
    assert result.n_eval == 50


def test_a_simulator_that_stops_working_is_told_from_bad_points(run):
    spy = Spy(lambda x: None if len(spy) > 30 and broken else bowl(x))
    broken = True
    result = run(spy)
    assert (result.stop_reason, result.success) == (StopReason.ERROR, False)
    assert result.n_eval < 80
    assert "had worked before" in result.message
    broken = False
    assert_same_run(run(spy), run(bowl, journal=None))


def test_many_bad_points_in_a_row_do_not_end_the_run(run):
    guesses = [[1, 1], *([-4, i / 10] for i in range(40))]
    result = run(lambda x: None if x[0] < -3 else bowl(x), x0=guesses)
    assert (result.n_eval, result.stop_reason) == (200, StopReason.BUDGET)


def half_broken(x):
    return bowl(x) if x[0] < 0 else 1 / 0


def test_mended_code_gets_its_failed_calls_back(run):
    first = run(half_broken)
    assert (run(half_broken).n_failed, first.F[0] > 1.6) == (first.n_failed, True)
    mended = run(bowl)
    assert (mended.n_failed, mended.n_eval, mended.F[0] < 1.6) == (0, 200, True)
    assert len(read_journal(run.path)) == 200 + first.n_failed


def test_retry_failed_calls_the_failed_points_again(run):
    first = run(half_broken, journal_tag="same")
    assert "retry_failed=True" in run(bowl, journal_tag="same").message
    spy = Spy()
    again = run(spy, journal_tag="same", retry_failed=True)
    failed = first.evaluations.X[first.evaluations.X[:, 0] >= 0]
    assert spy.X.tolist() == failed.tolist()
    assert (again.n_eval, again.n_failed) == (200, 0)


def test_a_point_that_has_worked_is_tried_ever_more_rarely(run):
    spy = Spy(lambda x: bowl(x) if x[0] == 1 else None)
    result = run(spy, x0=[1, 1], budget=400, journal=None)
    assert 2 <= (result.evaluations.X == 1).all(axis=1).sum() - 1 <= 5
