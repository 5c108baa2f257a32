"""Kills runs with SIGKILL at random moments, resumes them, and checks that nothing is lost.

Each attempt is a fork of a small server that has done its imports, so a kill costs milliseconds.
"""

import multiprocessing
import os
import signal
import time
from collections import Counter
from functools import partial

import numpy as np

import hybridplug
from tests.helpers import BOX, assert_same_run, is_running, ripples, wait_until


def logged(log, x):
    """Notes each call that is about to return in a file of its own, apart from the journal."""
    time.sleep(0.003)
    with open(log, "a") as file:
        file.write(f"{os.getpid()} {x.tobytes().hex()}\n")
    return ripples(x)


def solve(objective, seed, **options):
    hybrid = hybridplug.Hybrid("hilbert", "rebel-pso", "share", "anms", pop_size=10)
    return hybridplug.minimize(objective, hybrid, bounds=BOX, budget=120, seed=seed, **options)


def attempt(folder, seed, workers):
    objective = partial(logged, folder / "calls.txt")
    return solve(objective, seed, workers=workers, journal=folder / "run.db")


def calls(folder):
    log = folder / "calls.txt"
    return [line.split() for line in log.read_text().splitlines()] if log.exists() else []


def killed_run(folder, seed, workers, kills):
    """Returns the number of kills in each phase, and of calls that were paid twice."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["hybridplug", "pydantic", "tests.helpers"])
    rng, phases = np.random.default_rng(seed), Counter()
    unbroken = solve(ripples, seed)
    recorded = np.empty((0, 2))
    for moment in np.sort(rng.choice(unbroken.n_eval - 10, kills, replace=False)):
        process = context.Process(target=attempt, args=(folder, seed, workers))
        process.start()
        wait_until(lambda: len({x for _, x in calls(folder)}) > moment)  # noqa: B023
        time.sleep(rng.uniform(0, 0.005))
        process.kill()
        process.join()
        wait_until(lambda: not any(is_running(int(pid)) for pid, _ in calls(folder)))
        journal = hybridplug.read_journal(folder / "run.db")
        np.testing.assert_array_equal(journal.X[: len(recorded)], recorded)
        assert len({x for _, x in calls(folder)}) - len(journal) <= workers
        recorded = journal.X
        if process.exitcode == -signal.SIGKILL:
            phases["global" if len(journal) < unbroken.phases[0].n_eval else "local"] += 1
    assert_same_run(attempt(folder, seed, workers), unbroken)
    repeats = len(calls(folder)) - unbroken.n_eval
    assert 0 <= repeats <= (workers + 1) * kills  # one more checks the journal
    return phases, repeats
