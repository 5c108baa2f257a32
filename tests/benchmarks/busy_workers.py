"""Batches beside asynchronous=True on real workers, one of which is killed on the way.

python -m tests.benchmarks.busy_workers [processes] [dask]

The objective sleeps for a lognormal time, so two cores can stand in for eight workers. They count
as busy from when all have started until the last call begins. On processes the killed worker's
call fails, and on Dask it is repeated and charged once.
"""

import os
import sys
import tempfile
import threading
import time
import zlib
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from scipy.optimize import rosen

import hybridplug
from tests.clusters import local_client

WORKERS, DIM, BUDGET = 8, 4, 160
MEDIAN_SECONDS, SIGMA = 3.0, 0.7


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


def measure(label, algorithm, **options):
    """Prints a run's figures, and returns its best value and how long it took."""
    with tempfile.TemporaryDirectory() as folder:
        log, path = Path(folder, "calls.txt"), Path(folder, "run.db")
        log.touch()
        threading.Thread(target=kill_a_worker, args=(log,), daemon=True).start()
        result = hybridplug.minimize(
            partial(simulate, log),
            algorithm,
            bounds=[(-2, 3)] * DIM,
            seed=1,
            on_error="skip",
            journal=path,
            **options,
        )
        journal = hybridplug.read_journal(path)
        began, ended = entries(log, "began"), entries(log, "ended")
    assert result.n_eval == len(journal) <= options["budget"]
    # From when all workers have started, until the last call is handed out.
    first, last = began[WORKERS, 1], began[-1, 1]
    busy = np.ptp(ended[:, 1:].clip(first, last), axis=1).sum() / (WORKERS * (last - first))
    seconds = (
        journal.finished[journal.F.argmin()] if "target" in options else ended[-1, 2]
    ) - began[0, 1]
    print(
        f"  {label:13} {busy:.0%} busy, {seconds:.0f} s, f = {result.F[0]:.3g}; {result.n_eval} "
        f"calls charged, {len(began)} begun, {len(ended)} ended, {result.n_failed} failed",
        flush=True,
    )
    return result.F[0], seconds


if __name__ == "__main__":
    for kind in sys.argv[1:] or ("processes", "dask"):
        print(f"{WORKERS} workers, {kind}:")
        with local_client(WORKERS) if kind == "dask" else nullcontext(WORKERS) as workers:
            batches = hybridplug.preset("auto", batch_size=WORKERS)
            value, seconds = measure("batches", batches, workers=workers, budget=BUDGET)
            race = {"asynchronous": True, "target": value, "budget": 4 * BUDGET}
            own_value, own_seconds = measure("asynchronous", "auto", workers=workers, **race)
        reached = "reached" if own_value <= value else "had not reached"
        share = own_seconds / seconds
        print(f"  it {reached} the batches' last value after {share:.0%} of their time")
