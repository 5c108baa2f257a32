"""Against a real Dask cluster of two processes on the loopback interface."""

import ctypes
import os
import sys
import time

import numpy as np
import psutil
import pytest

from hybridplug import HybridplugError, minimize
from tests.clusters import glance_often, in_background, local_client, taken_for_dead, traces_of_runs
from tests.core.workers.support import noting, scatter, starts
from tests.core.workers.test_workers import hangs_on_the_left, noted_pids
from tests.helpers import BOX, assert_same_run, is_running, wait_until

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    with local_client(2, threads=2, allowed_failures=1) as client:
        yield client


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    glance_often(monkeypatch)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a named pipe and the C library")
def test_a_worker_that_holds_the_gil_is_spared_and_a_frozen_one_is_not(client, tmp_path):
    os.mkfifo(gate := tmp_path / "gate")

    def like_fortran(x):
        os.close(ctypes.PyDLL(None).open(bytes(gate), os.O_RDONLY))
        return distributed.get_worker().state.nthreads

    run = in_background(scatter, noting(tmp_path, like_fortran), workers=client, budget=1)
    wait_until(lambda: starts(tmp_path))
    (worker,) = (w for w in client.cluster.scheduler.workers.values() if w.processing)
    process = psutil.Process(worker.pid)
    try:
        assert not taken_for_dead(client, worker)
        process.suspend()
        wait_until(lambda: taken_for_dead(client, worker), 20)
    finally:
        worker.last_seen = time.time()
        process.resume()
        gate.write_bytes(b"")
    assert (run.result(60).F[0], len(starts(tmp_path))) == (2, 1)
    wait_until(lambda: not traces_of_runs(client))


def test_workers_that_lack_the_package_say_so_and_live(client):
    name, workers = "hybridplug._workers.cluster", client.nthreads()
    client.run(lambda: sys.modules.update({name: None}))
    try:
        with pytest.raises(HybridplugError, match=r"ModuleNotFoundError.*is installed"):
            scatter(sum, workers=client, budget=1, time_limit=60)
        assert client.nthreads() == workers
    finally:
        client.run(lambda: sys.modules.pop(name, None))


def test_a_worker_killed_mid_run_changes_nothing(client, tmp_path):
    options = {"bounds": BOX, "budget": 80, "seed": 1}
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(algorithm):
        if algorithm.n_gen == 2:
            psutil.Process(victims.pop()).kill()

    result = minimize(lambda x: x @ x, "pso-classic", workers=client, callback=kill_one, **options)
    assert not victims
    assert_same_run(result, minimize(lambda x: x @ x, "pso-classic", **options))


def test_a_timeout_works_on_the_cluster(client, tmp_path):
    objective = hangs_on_the_left(tmp_path)
    result = minimize(
        objective, "anms", bounds=BOX, x0=[[-5, 0], [1, 1]], budget=8, workers=client, timeout=2
    )
    assert (result.n_eval, result.n_failed) == (8, 1)
    (child,) = noted_pids(tmp_path)
    wait_until(lambda: not is_running(child), 5)


def test_a_point_that_kills_its_worker_fails_and_its_neighbours_do_not(solve, client):
    def crashing(x):
        time.sleep(0.1 if x[0] == -5 else 0.4)
        return os._exit(1) if x[0] == -5 else x @ x

    client.wait_for_workers(2)
    x0 = [[-5, 0], *([i, 1] for i in range(5))]
    result = solve(crashing, x0=x0, budget=6, workers=client, on_error="skip")
    assert result.n_eval == 6
    assert result.evaluations.X[np.isinf(result.evaluations.F)].tolist() == [[-5, 0]]
