"""Dask clusters on the loopback interface."""

import logging
from contextlib import contextmanager


@contextmanager
def local_client(workers, threads=1, allowed_failures=3, **options):
    import dask
    from distributed import Client, LocalCluster

    # A free port, since Dask warns if another cluster has its usual one.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        # A worker that is slow to restart on a busy machine must not be given up.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10m"}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            host="127.0.0.1",
            protocol="tcp://",
            silence_logs=logging.CRITICAL,
            scheduler_kwargs=scheduler | {"allowed_failures": allowed_failures},
            **options,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client
