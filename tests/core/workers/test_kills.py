"""Runs that are killed. tests/benchmarks/kills.py does the same a thousand times."""

import itertools
import shutil
import signal
import sqlite3
import sys
from contextlib import closing

import numpy as np
import psutil
import pytest

from hybridplug import maximize, minimize, read_journal
from tests.helpers import BOX, STORED_FILES
from tests.killing import ENDINGS, Setup, forks, killed_run
from tests.stored import simulators

# Without fork each kill costs a new interpreter, so there are fewer.
KILLS, STRIDE = (3, 4) if sys.platform == "win32" else (6, 1)
needs_limits = pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on a file's size")


@pytest.mark.parametrize(
    "setup",
    [Setup("pso-kmeans-anms"), Setup("ga", "processes"), Setup("auto", "processes", True)],
    ids=["serial", "processes", "asynchronous"],
)
def test_a_killed_run_loses_nothing(tmp_path, setup):
    kills = killed_run(tmp_path, setup, seed=3, kills=KILLS)
    assert {kill.ending for kill in kills} == set(ENDINGS)


def resume(path):
    """The journals of format 1 are both of the second problem, at their best points."""
    options = {"budget": len(read_journal(path)) + 1, "journal": path, "journal_tag": "stored"}
    if "v2" in path.name:
        return maximize(simulators.beam, "anms", **simulators.beam_options(), **options)
    return minimize(
        lambda x: x[0] ** 2 + x[1],
        "anms",
        bounds=BOX,
        constraints={"type": "ineq", "fun": lambda x: x[1] + 1},
        **options,
    )


def die_at_statement(path, number):
    connect, count = sqlite3.connect, itertools.count()

    def traced(database, **options):
        connection = connect(database, **options)
        if database == path:
            connection.set_trace_callback(
                lambda _: next(count) == number and psutil.Process().kill()
            )
        return connection

    sqlite3.connect = traced
    resume(path)


def die_in_a_write(path, number):
    """The system ends the process in the midst of the first write that passes this size."""
    import resource

    connect, size = sqlite3.connect, 1000 + 3000 * number

    def limited(database, **options):
        if database == path:
            signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
        return connect(database, **options)

    sqlite3.connect = limited
    resume(path)


def version_of(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.parametrize(
    "die", [die_at_statement, pytest.param(die_in_a_write, marks=needs_limits)]
)
@pytest.mark.parametrize(
    ("name", "n_calls"),
    [("journal-v1.db", 40), ("journal-v1-killed.db", 8), ("journal-v2-limits.db", 24)],
)
def test_a_kill_during_the_migration_of_an_old_journal(tmp_path, name, n_calls, die):
    """Release 0.1.0 was killed as it wrote the second, whose calls are in its write-ahead log."""
    stored, versions = read_journal(STORED_FILES / name), []
    assert len(stored) == n_calls
    # Each call that is rewritten is a statement, and a few of those will do.
    for number in itertools.chain(range(0, 12, STRIDE), itertools.count(12, 5 * STRIDE)):
        (folder := tmp_path / str(number)).mkdir()
        for file in STORED_FILES.glob(f"{name}*"):
            shutil.copy(file, folder)
        process = forks().Process(target=die, args=(path := folder / name, number))
        process.start()
        process.join()
        if process.exitcode == 0:
            break
        # On Windows, psutil's kill leaves the number of SIGTERM as the exit code.
        assert process.exitcode < 0 or process.exitcode == signal.SIGTERM
        versions.append(version_of(shutil.copytree(folder, tmp_path / f"{number}-copy") / name))
        left = read_journal(path)
        assert resume(path).n_replayed == len(left)
        for journal, column in itertools.product((left, read_journal(path)), "XFG"):
            np.testing.assert_array_equal(
                getattr(journal, column)[:n_calls], getattr(stored, column)
            )
        if versions[-1] == 3:
            break
    assert sum(version < 3 for version in versions) >= 3
