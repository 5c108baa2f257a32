"""asynchronous=True on threads and processes. Events, not sleeps, decide the order of arrival."""

import os
import signal
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import hybridplug
from hybridplug import EvaluationError, InputError, Interrupted, StopReason
from tests.core.workers.support import (
    Anywhere,
    Counted,
    in_journal,
    noting,
    proposing,
    scatter,
    starts,
)
from tests.helpers import BOX, wait_until
from tests.killing import forks


def run_stage(body, objective, **options):
    class Body(hybridplug.Stage):
        uses_free_workers = True

        def run(self, search):
            body(search)

    hybrid = hybridplug.Hybrid(stages=[Body()])
    return hybridplug.minimize(objective, hybrid, bounds=BOX, seed=1, asynchronous=True, **options)


def test_one_slow_call_holds_up_no_other(threads):
    def first_is_last(n, x):
        if n == 1:
            wait_until(lambda: len(objective.values) == 29)
        return x @ x

    objective = Counted(first_is_last)
    result = scatter(objective, workers=threads, budget=30)
    assert result.n_eval == len(objective.points) == 30
    np.testing.assert_array_equal(result.evaluations.F, [x @ x for x in result.evaluations.X])
    assert result.F[0] == min(objective.values)


def test_a_point_is_chosen_only_for_a_free_worker_and_knows_all_others(threads):
    seen = []

    def watching(search):
        while True:
            seen.append((len(search.points), len(search.pending), search.workers))
            yield search.rng.random(2)

    together = threading.Barrier(3, timeout=60)
    objective = Counted(lambda n, x: (together.wait(), x @ x)[1])
    scatter(objective, proposing(watching), workers=threads, budget=30)
    finished, pending, workers = np.transpose(seen)
    assert (finished + pending).tolist() == list(range(30))
    assert (pending.max(), set(workers)) == (2, {3})


def test_a_call_reaches_the_journal_while_the_proposer_thinks(threads, tmp_path):
    path, thinking = tmp_path / "run.db", threading.Event()

    def slow_witted(search):
        while not len(search.points):
            yield np.zeros(2)
        yield from search.rng.random((2, 2))
        thinking.set()
        wait_until(lambda: in_journal(path) == 3, 20)

    def objective(n, x):
        assert n == 1 or thinking.wait(60)
        return None if n == 2 else x @ x

    options = {"workers": threads, "journal": path, "on_error": "skip", "budget": 9}
    result = scatter(Counted(objective), proposing(slow_witted), **options)
    assert (result.n_eval, result.n_failed, in_journal(path)) == (3, 1, 3)


@pytest.mark.parametrize("budget", [1, 7, 40])
@pytest.mark.parametrize("retries", [0, 2])
def test_the_budget_is_exact_with_failures_and_retries(threads, budget, retries):
    objective = Counted(lambda n, x: (time.sleep(1e-3 * (n % 3)), None if n % 4 == 0 else x @ x)[1])
    result = scatter(objective, workers=threads, budget=budget, retries=retries, on_error="skip")
    assert result.n_eval == len(objective.points) == len(result.evaluations) == budget
    assert (result.n_failed, result.stop_reason) == (budget // 4, StopReason.BUDGET)
    if budget == 40:
        assert (len(np.unique(objective.points, axis=0)) < budget) == bool(retries)


def test_calls_that_probe_a_streak_of_failures_stay_within_the_budget(threads):
    for budget in range(21, 27):
        objective = Counted(lambda n, x: x @ x if n == 1 else None)
        result = scatter(objective, workers=threads, budget=budget, on_error="skip")
        assert result.n_eval == len(objective.points) <= budget


def test_a_failure_whose_retry_others_have_spent_stops_the_run(threads):
    def first_fails_last(n, x):
        if n == 1:
            wait_until(lambda: len(objective.points) == 6)
            return None
        return x @ x

    objective = Counted(first_fails_last)
    with pytest.raises(EvaluationError) as caught:
        scatter(objective, workers=threads, budget=6, retries=1)
    assert caught.value.result.n_eval == 6


def test_an_error_lets_the_other_calls_finish(threads, tmp_path):
    together = threading.Barrier(3, timeout=60)

    def objective(n, x):
        together.wait()
        time.sleep(0.3 * (n > 1))
        return 1 / (n - 1)

    with pytest.raises(EvaluationError, match="ZeroDivision") as caught:
        scatter(Counted(objective), workers=threads, budget=50, journal=tmp_path / "run.db")
    assert caught.value.result.n_eval == in_journal(tmp_path / "run.db") == 3


def test_a_run_that_ends_for_its_failures_is_charged_for_none(threads, tmp_path):
    options = {"workers": threads, "budget": 100, "on_error": "skip", "journal": tmp_path / "j.db"}
    broken = Counted(lambda n, x: x @ x if n == 1 else (time.sleep(0.02 * (n % 3)), None)[1])
    first = scatter(broken, **options)
    assert (first.stop_reason, first.n_eval) == (StopReason.ERROR, len(broken.points))
    assert scatter(Counted(), journal_tag="mended", **options).n_replayed == 1


@pytest.mark.parametrize("limit", [{"time_limit": 0.5}, {"target": -1}], ids=str)
def test_a_point_chosen_too_late_is_not_called(threads, limit):
    chosen = threading.Event()

    def late(search):
        yield search.rng.random(2)
        chosen.set()
        wait_until(lambda: objective.values)
        time.sleep(0.6)
        yield search.rng.random(2)

    objective = Counted(lambda n, x: (chosen.wait(60), -2.0)[1])
    result = scatter(objective, proposing(late), workers=threads, **limit)
    assert result.n_eval == len(objective.points) == 1
    assert result.stop_reason is (StopReason.TARGET if "target" in limit else StopReason.TIME)


def test_a_target_met_by_the_last_calls_is_the_reason(threads):
    objective = Counted(lambda n, x: (time.sleep(0.2), -float(n))[1])
    result = scatter(objective, workers=threads, budget=3, target=-3)
    assert (result.stop_reason, result.n_eval) == (StopReason.TARGET, 3)


def test_a_request_does_not_pay_again_for_a_point_that_was_under_way():
    first, second = [0.1, 0.1], [0.2, 0.2]

    def body(search):
        search.follow(proposing(lambda search: iter([first])))
        assert search.evaluate([second, first]).f.tolist() == [18.0, 32.0]

    objective = Counted(lambda n, x: (time.sleep(0.1), x @ x)[1])
    with ThreadPoolExecutor(1) as thread:
        assert run_stage(body, objective, workers=thread, budget=9).n_eval == 2


def test_a_filler_takes_the_workers_that_a_serial_stage_leaves(threads):
    def body(search):
        with search.filling(Anywhere()), search.limit(1):
            search.evaluate([0.5, 0.5])

    def waits_for_the_others(n, x):
        if not x.any():
            wait_until(lambda: len(objective.values) == 11)
        return x @ x

    objective = Counted(waits_for_the_others)
    result = run_stage(body, objective, workers=threads, budget=12)
    assert sorted(phase.n_eval for phase in result.phases) == [1, 11]


def test_ctrl_c_keeps_what_has_finished_and_the_run_goes_on_from_it(threads, tmp_path):
    over, options = threading.Event(), {"workers": threads, "journal": tmp_path / "run.db"}

    def interrupting(n, x):
        if n == 13:
            signal.raise_signal(signal.SIGINT)
        return x @ x if n <= 10 else over.wait(60)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(Interrupted) as caught:
            scatter(Counted(interrupting), budget=30, journal_tag="bowl", **options)
    finally:
        over.set()
        signal.signal(signal.SIGINT, previous)
    assert caught.value.result.n_eval == in_journal(options["journal"]) == 10
    rest = Counted()
    result = scatter(rest, budget=30, journal_tag="bowl", **options)
    assert (result.n_eval, result.n_replayed, len(rest.points)) == (30, 10, 20)


def test_processes_are_replaced_after_a_crash_and_a_timeout(tmp_path):
    def fragile(x):
        if x[0] == -5:
            os._exit(1)
        time.sleep(600 * (x[0] == 5))
        return x @ x

    def corners_first(search):
        yield from ([0, 0], [1, 1])
        yield from Anywhere().propose(search)

    options = {"workers": 2, "timeout": 2, "on_error": "skip", "journal": tmp_path / "run.db"}
    result = scatter(noting(tmp_path, fragile), proposing(corners_first), budget=12, **options)
    assert (result.n_eval, result.n_failed, len(starts(tmp_path))) == (12, 2, 12)
    assert set(hybridplug.read_journal(options["journal"]).status) == {"ok", "crash", "timeout"}


def test_an_executor_of_processes_makes_each_call_once(tmp_path):
    with ProcessPoolExecutor(2, forks()) as executor:
        result = scatter(noting(tmp_path), workers=executor, budget=25)
    assert result.n_eval == len(starts(tmp_path)) == 25


def test_an_executor_must_say_how_many_workers_it_has(threads):
    class Opaque(Executor):
        submit = threads.submit

    with pytest.raises(InputError, match="max_workers"):
        scatter(lambda x: x @ x, workers=Opaque(), budget=5)
    Opaque.max_workers = 3
    assert scatter(lambda x: x @ x, workers=Opaque(), budget=5).n_eval == 5
