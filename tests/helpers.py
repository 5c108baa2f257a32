"""Objectives that keep their own count, and a runner for the command line."""

import os
import runpy
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import psutil
from filelock import FileLock
from pymoo.core.problem import Problem

ROOT = Path(__file__).parents[1]
STORED_FILES = ROOT / "tests" / "stored"
BOX = [(-5, 5)] * 2


def bowl(x):
    return float(np.sum((np.asarray(x) - 1.3) ** 2))


def ripples(x):
    return float(np.sum((x - 1.3) ** 2 - 3 * np.cos(4 * (x - 1.3))))


class Spy:
    """Records every call, independently of the optimiser."""

    def __init__(self, function=bowl):
        self.function, self.points, self.values = function, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(self.function(x))
        return self.values[-1]

    def __len__(self):
        return len(self.points)

    @property
    def X(self):
        return np.array(self.points)

    def has_repeats(self):
        return len({x.tobytes() for x in self.points}) < len(self.points)


class Bowl(Problem):
    """Vectorised, and counts its rows."""

    def __init__(self, n_var=2, **options):
        super().__init__(n_var=n_var, **({"xl": -5, "xu": 5} | options))
        self.rows = 0

    def _evaluate(self, x, out, *args, **kwargs):
        self.rows += len(x)
        out["F"] = ((x - 1.3) ** 2).sum(axis=1)


def assert_same_run(a, b):
    np.testing.assert_array_equal(a.evaluations.X, b.evaluations.X)
    np.testing.assert_array_equal(a.evaluations.F, b.evaluations.F)
    np.testing.assert_array_equal(a.X, b.X)
    assert (a.n_eval, a.phases, a.stop_reason) == (b.n_eval, b.phases, b.stop_reason)


def cli(*words, cwd=None, **env):
    return subprocess.run(
        [sys.executable, "-m", "hybridplug", *map(str, words)],
        cwd=cwd,
        env=os.environ | {"COLUMNS": "200"} | env,
        capture_output=True,
        text=True,
        timeout=300,
    )


def command_in(folder, words, log):
    """The body of a process that runs the command line."""
    os.chdir(folder)
    with open(log, "w") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    sys.argv = ["hybridplug", *words]
    runpy.run_module("hybridplug", run_name="__main__", alter_sys=True)


def append_line(log, line):
    """On Windows, two processes that append at once can overwrite each other."""
    lock = FileLock(f"{log}.lock") if sys.platform == "win32" else nullcontext()
    with lock, open(log, "a") as file:
        file.write(f"{line}\n")


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
