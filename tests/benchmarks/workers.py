"""Speed-up of the global phase over a serial run, without the start of the workers.

python -m tests.benchmarks.workers
"""

import time
from functools import partial

import hybridplug
from tests.clusters import local_client


def busy(x):
    """50 ms of this process's CPU time."""
    end = time.process_time() + 0.05
    while time.process_time() < end:
        pass
    return x @ x


def asleep(seconds, x):
    time.sleep(seconds)
    return x @ x


def timed(objective, workers, pop_size, generations):
    """Seconds per call after the first generation, and over the whole run."""
    marks = []
    result = hybridplug.minimize(
        objective,
        hybridplug.preset("pso-modified", pop_size=pop_size),
        ("n_gen", generations),
        bounds=[(-5, 5)] * 5,
        seed=1,
        workers=workers,
        callback=lambda algorithm: marks.append((time.perf_counter(), algorithm.evaluator.n_eval)),
    )
    (began, first), (ended, last) = marks[0], marks[-1]
    return (ended - began) / (last - first), result.exec_time / result.n_eval


if __name__ == "__main__":
    serial, parallel = (timed(busy, workers, 36, 8) for workers in (1, 2))
    print(
        f"50 ms CPU-bound, two workers: {serial[0] / parallel[0]:.2f} times; "
        f"{serial[1] / parallel[1]:.2f} with their start, over 8 generations"
    )
    with local_client(32, processes=False) as client:
        for seconds in (0.2, 1.0):
            efficiency = seconds / 32 / timed(partial(asleep, seconds), client, 64, 5)[0]
            print(f"{seconds} s asleep, 32 Dask workers, 64 particles: {efficiency:.0%} efficient")
