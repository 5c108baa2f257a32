"""Dask clusters on the loopback interface."""

import logging
import threading
from concurrent.futures import Future
from contextlib import contextmanager
from unittest import mock

# A free port, since Dask warns if another cluster has its usual one.
SCHEDULER = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


@contextmanager
def local_client(workers, threads=1, allowed_failures=3, **options):
    import dask
    from distributed import Client, LocalCluster

    with (
        # A worker that is slow to restart on a busy machine must not be given up.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10m"}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            host="127.0.0.1",
            protocol="tcp://",
            silence_logs=logging.CRITICAL,
            scheduler_kwargs=SCHEDULER | {"allowed_failures": allowed_failures},
            **options,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def glance_often(monkeypatch):
    """Makes runs notice workers sooner, which is what most of these tests wait for."""
    for module in ("cluster", "dispatch", "stream"):
        monkeypatch.setattr(f"hybridplug._workers.{module}.GLANCE", 0.03)


def in_background(function, *args, **options):
    """A future of the call. A test that fails need not wait for it."""
    future = Future()

    def call():
        try:
            future.set_result(function(*args, **options))
        except BaseException as error:  # noqa: BLE001 - the test gets it
            future.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return future


def taken_for_dead(client, worker):
    """By Dask's periodic check, had the worker sent no heartbeat for an hour."""
    scheduler = client.cluster.scheduler

    async def check():
        worker.last_seen -= 3600
        with mock.patch.object(scheduler, "restart_workers") as restart:
            await scheduler.periodic_callbacks["worker-ttl"].callback()
        return restart.called

    return client.sync(check)


def traces_of_runs(client):
    """What runs have put on the cluster's scheduler and workers, and not taken away."""
    scheduler = client.cluster.scheduler
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    names = [*scheduler.plugins, *scheduler.handlers, *(n for on in plugins.values() for n in on)]
    names.append(scheduler.periodic_callbacks["worker-ttl"].callback.__module__)
    return [name for name in names if "hybridplug" in name]
