"""Proposers, and objectives that keep their own account of the calls."""

import os
import threading
import time

import hybridplug
from tests.helpers import BOX, append_line


class Anywhere(hybridplug.Proposer):
    def propose(self, search):
        while True:
            yield search.rng.random(search.dim)


def scatter(objective, proposer=None, **options):
    """An asynchronous run of one proposer."""
    hybrid = hybridplug.Hybrid(stages=[hybridplug.Propose(proposer or Anywhere())])
    options = {"bounds": BOX, "seed": 1, "asynchronous": True} | options
    return hybridplug.minimize(objective, hybrid, **options)


def in_batches(objective, **options):
    return hybridplug.minimize(objective, "pso-classic", bounds=BOX, seed=1, **options)


def proposing(generator):
    """A proposer from a generator function of the search."""

    class Given(hybridplug.Proposer):
        def propose(self, search):
            return generator(search)

    return Given()


class Counted:
    """For threads. `function(n, x)` answers the nth call to begin, counted from 1."""

    def __init__(self, function=lambda n, x: x @ x):
        self.function, self.lock = function, threading.Lock()
        self.points, self.starts, self.values = [], [], []

    def __call__(self, x):
        with self.lock:
            self.points.append(x.copy())
            self.starts.append(time.time())
            n = len(self.points)
        self.values.append(value := self.function(n, x))
        return value


def noting(folder, function=lambda x: x @ x):
    """For processes: each call leaves the time of its start in a file."""

    def objective(x):
        append_line(folder / "starts.txt", f"{time.time()} {os.getpid()}")
        return function(x)

    return objective


def starts(folder):
    log = folder / "starts.txt"
    return [float(line.split()[0]) for line in log.read_text().splitlines()] if log.exists() else []


def in_journal(path):
    return len(hybridplug.read_journal(path))


class Luggage:
    """Does something in the process that unpickles it."""

    def __init__(self, *action):
        self.action = action

    def __reduce__(self):
        return self.action[0], self.action[1:]
