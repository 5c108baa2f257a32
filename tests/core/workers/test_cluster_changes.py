"""Dask workers that come and go. They are threads of this process, on the loopback interface."""

import asyncio
import pickle
import threading
import time
from contextlib import nullcontext

import pytest
from pymoo.parallelization import DaskParallelization

from hybridplug import HybridplugError, InputError, RunWarning, StopReason, minimize
from tests.clusters import glance_often, in_background, local_client, taken_for_dead, traces_of_runs
from tests.core.workers.support import Luggage, in_journal, noting, proposing, scatter, starts
from tests.core.workers.test_pymoo_runner import SHORT, Cliff, places
from tests.helpers import assert_same_run, wait_until

distributed = pytest.importorskip("distributed")


@pytest.fixture
def client(monkeypatch):
    glance_often(monkeypatch)
    with local_client(0, processes=False) as client:
        yield client


def test_without_workers_the_time_limit_ends_the_wait(solve, client, monkeypatch):
    monkeypatch.setattr("hybridplug._workers.cluster.PATIENCE", 0.1)
    with pytest.warns(RunWarning, match="no worker"):
        result = solve(lambda x: x @ x, workers=client, time_limit=0.5)
    assert result.n_eval == 0
    assert StopReason.TIME.summary in result.message
    wait_until(lambda: not client.cluster.scheduler.tasks)


def test_no_call_starts_after_the_time_limit(solve, client, tmp_path):
    client.cluster.scale(1)
    client.wait_for_workers(1)
    other_work = client.submit(time.sleep, 0.8)
    wait_until(lambda: any(client.processing().values()))
    result = solve(noting(tmp_path), workers=client, time_limit=0.2)
    other_work.result()
    assert (result.n_eval, starts(tmp_path)) == (0, [])


def test_points_are_chosen_as_workers_join_and_leave(client, tmp_path):
    cluster, seen = client.cluster, []

    def steering(search):
        for workers in (3, 1):
            cluster.scale(workers)
            while search.workers != workers:
                yield search.rng.random(2)
            for _ in range(10):
                seen.append((workers, len(search.pending)))
                yield search.rng.random(2)

    threading.Timer(0.3, cluster.scale, [1]).start()
    objective = noting(tmp_path, lambda x: (time.sleep(0.1), x @ x)[1])
    result = scatter(objective, proposing(steering), workers=client, time_limit=40)
    assert result.n_failed == 0
    assert 0 <= len(starts(tmp_path)) - result.n_eval <= 2
    assert max(pending for workers, pending in seen if workers == 3) == 2
    assert max(pending for workers, pending in seen if workers == 1) == 0


def test_a_call_under_a_timeout_does_not_fail_for_a_worker_that_is_retired(client, tmp_path):
    def retire_the_busy_one():
        wait_until(lambda: starts(tmp_path))
        client.retire_workers([worker for worker, tasks in client.processing().items() if tasks])

    client.cluster.scale(2)
    client.wait_for_workers(2)
    threading.Thread(target=retire_the_busy_one).start()
    log = tmp_path / "starts.txt"
    objective = noting(tmp_path, lambda x: time.sleep(60 * (log.read_text().count("\n") == 1)) or 1)
    result = scatter(objective, workers=client, budget=1, timeout=100)
    assert (result.n_eval, result.n_failed, len(starts(tmp_path))) == (1, 0, 2)


def test_workers_that_cannot_load_the_objective_charge_nothing(solve, client):
    client.cluster.scale(1)
    luggage = Luggage(__import__, "a_module_that_the_workers_lack")
    with pytest.raises(InputError, match="cannot load") as caught:
        solve(lambda x: (luggage, x @ x)[1], workers=client, budget=9, on_error="skip")
    assert caught.value.result.n_eval == 0


def test_workers_that_die_together_at_the_start_do_not_stop_the_run(solve, monkeypatch):
    from hybridplug._workers.cluster import _fetch as fetch

    glance_often(monkeypatch)
    monkeypatch.setattr("hybridplug._workers.cluster._loading", nullcontext())  # as if apart
    with local_client(3, processes=False, allowed_failures=1) as client:
        scheduler, asked = client.cluster.scheduler, []
        doomed = set(list(scheduler.workers)[:2])

        async def die_once_both_are_loading(worker, run):
            if worker.address not in doomed:
                return await fetch(worker, run)
            asked.append(True)
            while len(asked) < 2:
                await asyncio.sleep(0.01)
            for address in doomed:
                await scheduler.remove_worker(address, stimulus_id="wall-time")
            raise OSError("the job has ended")

        monkeypatch.setattr("hybridplug._workers.cluster._fetch", die_once_both_are_loading)
        result = solve(lambda x: x @ x, workers=client, budget=6)
        assert (result.n_eval, result.n_failed, len(asked)) == (6, 0, 2)


def test_workers_that_never_get_the_objective_stop_the_run(client, monkeypatch):
    monkeypatch.setattr("hybridplug._workers.scheduler_plugin._Runs._objective", lambda *_: 1 / 0)
    client.cluster.scale(1)
    with pytest.raises(HybridplugError, match="load the objective") as caught:
        scatter(lambda x: x @ x, workers=client, budget=1, time_limit=60)
    assert caught.value.result.n_eval == 0


def test_a_run_whose_client_is_gone_leaves_nothing_behind_and_spares_another(client, tmp_path):
    client.cluster.scale(2)
    client.wait_for_workers(2)
    other = distributed.Client(client.scheduler.address, set_as_default=False)
    lost = in_background(scatter, noting(tmp_path), workers=other, budget=10**6)
    wait_until(lambda: starts(tmp_path))
    assert scatter(lambda x: x @ x, workers=client, budget=2).n_eval == 2
    assert "hybridplug" in traces_of_runs(client)
    other.close()
    assert isinstance(lost.exception(60), HybridplugError)
    wait_until(lambda: not traces_of_runs(client))


def test_an_idle_worker_in_the_process_of_a_busy_one_is_not_taken_for_dead(client, tmp_path):
    client.cluster.scale(2)
    client.wait_for_workers(2)
    objective = noting(tmp_path, lambda x: wait_until((tmp_path / "go").exists) or 1)
    run = in_background(scatter, objective, workers=client, budget=1)
    wait_until(lambda: starts(tmp_path))
    (idle,) = (w for w in client.cluster.scheduler.workers.values() if not w.processing)
    try:
        assert not taken_for_dead(client, idle)
    finally:
        (tmp_path / "go").touch()
    run.result(60)


def test_demand_outlasts_dasks_patience_and_stays_within_the_budget(client):
    def pondering(search):
        while True:
            time.sleep(0.1)
            yield search.rng.random(2)

    scheduler = client.cluster.scheduler
    run = in_background(scatter, sum, proposing(pondering), workers=client, budget=3)
    scheduler.no_workers_timeout = 1e-6
    wait_until(lambda: "no-workers-timeout-exceeded" in str(client.get_events("scheduler")))
    scheduler.no_workers_timeout = None
    wait_until(lambda: len(scheduler.unrunnable) == 3, 20)
    client.cluster.scale(3)
    assert run.result(60).n_eval == 3
    assert max(calls for _, (_, calls) in client.get_events("hybridplug")) == 3


def test_an_adaptive_cluster_grows_from_nothing(solve, client, tmp_path):
    def needs_company(x):
        (tmp_path / f"{distributed.get_worker().name}.worker").touch()
        wait_until(lambda: len(list(tmp_path.glob("*.worker"))) >= 3)
        return x @ x

    client.cluster.adapt(maximum=3, interval="50ms", target_duration="1s", wait_count=100)
    result = solve(needs_company, workers=client, budget=20)
    assert (result.n_eval, result.n_failed) == (20, 0)


def test_a_cluster_that_closes_leaves_the_run_so_far(solve, client, tmp_path):
    client.cluster.scale(1)
    path = tmp_path / "run.db"
    objective = noting(tmp_path, lambda x: (time.sleep(0.05), x @ x)[1])
    closing = threading.Thread(
        target=lambda: (wait_until(lambda: len(starts(tmp_path)) > 3), client.close())
    )
    closing.start()
    with pytest.raises(HybridplugError, match="cluster cannot be used") as caught:
        solve(objective, workers=client, budget=5000, journal=path, on_error="skip")
    closing.join()
    assert caught.value.result.n_eval == in_journal(path) >= 3
    assert caught.value.result.n_failed == 0


def test_pymoos_dask_runner_and_dasks_executor_use_the_cluster(client):
    client.cluster.scale(2)
    client.wait_for_workers(2)
    result = minimize(Cliff(DaskParallelization(client)), save_history=True, **SHORT)
    assert_same_run(result, minimize(Cliff(), **SHORT))
    assert len(places(result)) == 2
    assert pickle.loads(pickle.dumps(result)).F == result.F
    assert scatter(lambda x: x @ x, workers=client.get_executor(), budget=6).n_eval == 6
