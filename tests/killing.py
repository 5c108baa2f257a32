"""Ends runs by a signal at random moments, resumes them, and checks that nothing is lost.

Each attempt is a fork of a small server that has done its imports, so a kill costs milliseconds.
The objective keeps its own log of the calls, apart from the journal.
"""

import itertools
import multiprocessing
import os
import signal
import sys
import time
import warnings
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial

import loky
import numpy as np

import hybridplug
from tests.helpers import (
    BOX,
    append_line,
    assert_same_run,
    is_running,
    ripples,
    wait_until,
)

BUDGET, WORKERS = 60, 2
PATIENCE = 300  # seconds, for a busy machine
# On Windows all three are the same hard kill.
ENDINGS = ("SIGKILL", "SIGTERM", "SIGTERM with a handler")
KILLED = (-signal.SIGTERM,) if sys.platform == "win32" else (143, -signal.SIGKILL, -signal.SIGTERM)


@dataclass(frozen=True)
class Setup:
    preset: str
    place: str = "serial"
    """serial, processes, or the address of a Dask scheduler."""
    asynchronous: bool = False

    @property
    def workers(self):
        return 1 if self.place == "serial" else WORKERS


@dataclass
class Kill:
    ending: str
    unrecorded: list[float] = field(default_factory=list)
    """For each call that is not in the journal, how long before the signal it had returned."""


def forks():
    if sys.platform == "win32":
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.warmed_up"])
    return context


def logged(log, x):
    time.sleep(0.015)
    value = ripples(x)
    append_line(log, f"{os.getpid()} {x.tobytes().hex()} {time.time()}")
    return value


def calls(log):
    lines = log.read_text().split("\n")[:-1] if log.exists() else []
    return [(int(pid), x, float(end)) for pid, x, end in map(str.split, lines)]


def solve(objective, preset, seed, **options):
    return hybridplug.minimize(objective, preset, bounds=BOX, budget=BUDGET, seed=seed, **options)


def attempt(setup, seed, log, ending=None):
    if sys.platform != "win32":
        # A worker that is forked needs no imports, which would take most of the time.
        warnings.filterwarnings("ignore", "`fork` start method")
        loky.backend.context.set_start_method("fork", force=True)
    warnings.simplefilter("ignore", hybridplug.RunWarning)  # most presets leave workers idle
    if ending == "SIGTERM with a handler":
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    if setup.place in ("serial", "processes"):
        connection = nullcontext(setup.workers)
    else:
        from distributed import Client

        connection = Client(setup.place)
    options = {"journal": log.parent / "run.db", "asynchronous": setup.asynchronous}
    with connection as workers:
        result = solve(partial(logged, log), setup.preset, seed, workers=workers, **options)
    if ending is None:
        check_the_end(setup, seed, result, hybridplug.read_journal(options["journal"]))


def check_the_end(setup, seed, result, journal):
    assert result.n_eval == len(journal) == len(np.unique(journal.X, axis=0)) <= BUDGET
    assert result.F[0] == journal.F.min()
    if not setup.asynchronous:
        assert_same_run(result, solve(ripples, setup.preset, seed))


def killed_run(folder, setup, seed, kills):
    """Returns the kills that hit the run before its end."""
    context, rng, hits = forks(), np.random.default_rng(seed), []
    recorded, endings = np.empty((0, 2)), itertools.cycle(np.roll(ENDINGS, seed).tolist())
    for number, moment in enumerate(np.sort(rng.choice(BUDGET - 5, kills, replace=False))):
        log, ending = folder / f"calls-{number}.txt", next(endings)
        process = context.Process(target=attempt, args=(setup, seed, log, ending))
        process.start()
        due = max(1, moment - len(recorded))
        wait_until(lambda: len(calls(log)) >= due or not process.is_alive(), PATIENCE)  # noqa: B023
        time.sleep(rng.uniform(0, 0.02))
        sent = time.time()
        process.kill() if ending == "SIGKILL" else process.terminate()
        process.join(PATIENCE)
        if setup.place == "processes":
            wait_until(lambda: not any(is_running(pid) for pid, _, _ in calls(log)))  # noqa: B023
        assert process.exitcode in (0, *KILLED), process.exitcode

        journal = hybridplug.read_journal(folder / "run.db")
        np.testing.assert_array_equal(journal.X[: len(recorded)], recorded)
        np.testing.assert_array_equal(journal.F, [ripples(x) for x in journal.X])
        recorded, known = journal.X, {x.tobytes().hex() for x in journal.X}
        unrecorded = [sent - end for _, x, end in calls(log) if x not in known]
        # Only the call that a worker had in hand can be missing.
        assert len(unrecorded) <= setup.workers
        if process.exitcode == 0:
            break
        hits.append(Kill(ending, unrecorded))
    process = context.Process(target=attempt, args=(setup, seed, folder / "calls.txt"))
    process.start()
    process.join(PATIENCE)
    assert process.exitcode == 0
    return hits
