"""Batches beside asynchronous=True on real workers, one of which is killed on the way.

python -m tests.benchmarks.busy_workers [processes] [dask]

The objective sleeps for a lognormal time, so two cores can stand in for eight workers.
"""

import logging
import os
import sys
import tempfile
import threading
import time
import zlib
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from scipy.optimize import rosen

import hybridplug

WORKERS, DIM, BUDGET = 8, 5, 240
MEDIAN_SECONDS, SIGMA = 1.0, 0.7


def simulate(log, x):
    """Keeps its own account of when it ran, and where."""
    began = time.time()
    with open(log, "a") as file:
        file.write(f"began {os.getpid()} {began} 0\n")
    time.sleep(MEDIAN_SECONDS * np.random.default_rng(zlib.crc32(x)).lognormal(0, SIGMA))
    with open(log, "a") as file:
        file.write(f"ended {os.getpid()} {began} {time.time()}\n")
    return rosen(x)


def entries(log, kind):
    lines = [line.split() for line in log.read_text().split("\n")[:-1]]
    return np.array([line[1:] for line in lines if line[0] == kind], dtype=float).reshape(-1, 3)


def kill_a_worker(log):
    while len(began := entries(log, "began")) < BUDGET // 3:
        time.sleep(0.1)
    psutil.Process(int(began[-1, 0])).kill()


def measure(workers, asynchronous, seed):
    """Prints a run's figures, and returns its best value so far against the time."""
    with tempfile.TemporaryDirectory() as folder:
        log, path = Path(folder, "calls.txt"), Path(folder, "run.db")
        log.touch()
        threading.Thread(target=kill_a_worker, args=(log,), daemon=True).start()
        result = hybridplug.minimize(
            partial(simulate, log),
            hybridplug.preset("auto", batch_size=1 if asynchronous else WORKERS),
            bounds=[(-2, 3)] * DIM,
            budget=BUDGET,
            seed=seed,
            workers=workers,
            asynchronous=asynchronous,
            on_error="skip",
            journal=path,
        )
        journal = hybridplug.read_journal(path)
        began, ended = entries(log, "began"), entries(log, "ended")
    assert result.n_eval == len(journal) == BUDGET
    # From when all workers have started, until the budget has no call left to hand out.
    first, last = began[WORKERS, 1], began[-1, 1]
    busy = np.ptp(ended[:, 1:].clip(first, last), axis=1).sum() / (WORKERS * (last - first))
    times = journal.finished - began[0, 1]
    print(
        f"  {'asynchronous' if asynchronous else 'batches':13} {busy:.0%} busy, {times[-1]:.0f} s, "
        f"f = {result.F[0]:.3g}; {len(began)} calls began, {len(ended)} ended, "
        f"{result.n_failed} failed. {result.message}",
        flush=True,
    )
    return times, np.minimum.accumulate(journal.F)


def dask_client(stack):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    cluster = LocalCluster(n_workers=WORKERS, threads_per_worker=1, **options)
    return stack.enter_context(Client(stack.enter_context(cluster)))


if __name__ == "__main__":
    for kind in sys.argv[1:] or ("processes", "dask"):
        print(f"{WORKERS} workers, {kind}:")
        with ExitStack() as stack:
            workers = dask_client(stack) if kind == "dask" else WORKERS
            (batch_times, batch_best), (times, best) = (
                measure(workers, a, 1) for a in (False, True)
            )
        reached = times[best <= batch_best[-1]]
        share = f"in {reached[0] / batch_times[-1]:.0%} of their time" if len(reached) else "never"
        print(f"  asynchronous reached the batches' last value {share}")
