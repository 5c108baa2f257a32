"""The journal's file: without a write-ahead log, bounded, and readable after a kill."""

import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from hybridplug import Campaign, least_squares, minimize, read_journal
from hybridplug._journal import recorder, store
from hybridplug._journal.reading import opened_if_journal
from hybridplug._journal.writer import Writer
from hybridplug._study.store import kind_of
from tests.helpers import BOX, STORED_FILES, bowl, wait_until


def pragma(path, name):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(f"PRAGMA {name}").fetchone()[0]


def test_a_running_journal_needs_no_shared_memory(tmp_path):
    def look(x):
        assert pragma(tmp_path / "run.db", "journal_mode") == "delete"
        assert not (tmp_path / "run.db-shm").exists()
        return bowl(x)

    minimize(look, "ga", bounds=BOX, budget=3, journal=tmp_path / "run.db")
    assert {file.name for file in tmp_path.iterdir()} <= {"run.db", "run.db.lock"}


def test_the_file_is_opened_by_its_path_since_sqlite_refuses_the_uri_of_a_share(
    tmp_path, monkeypatch
):
    opened, connect = [], sqlite3.connect
    monkeypatch.setattr(
        sqlite3, "connect", lambda to, **k: opened.append(str(to)) or connect(to, **k)
    )
    path = tmp_path / ("100% sure#.db" if sys.platform == "win32" else "100% sure?#.db")
    minimize(bowl, "ga", bounds=BOX, budget=3, journal=path)
    assert len(read_journal(path)) == 3
    assert set(opened) == {str(path), ":memory:"}


def test_a_half_written_call_is_undone_on_a_copy_where_the_folder_is_read_only(
    tmp_path, monkeypatch
):
    path, archive = tmp_path / "run.db", tmp_path / "archive"
    minimize(bowl, "ga", bounds=BOX, budget=300, journal=path)
    archive.mkdir()
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA cache_size = 1")
        connection.execute("UPDATE evaluations SET message = zeroblob(2000), outputs = x")
        for file in tmp_path.glob("run.db*"):
            shutil.copy(file, archive)
    before = {file: file.read_bytes() for file in archive.iterdir()}
    assert before[archive / "run.db"] != path.read_bytes()
    connect = sqlite3.connect

    def read_only(to, **options):  # permissions do not bind root
        if Path(to).parent == archive:
            return connect(f"{to.as_uri()}?mode=ro", uri=True)
        return connect(to, **options)

    monkeypatch.setattr(sqlite3, "connect", read_only)
    np.testing.assert_array_equal(read_journal(archive / "run.db").F, read_journal(path).F)
    assert before == {file: file.read_bytes() for file in archive.iterdir()}


def test_reading_leaves_version_1_as_it_is_and_resuming_migrates_it(tmp_path):
    path = Path(shutil.copy(STORED_FILES / "journal-v1.db", tmp_path))
    before, old = path.read_bytes(), read_journal(path)
    assert (path.read_bytes(), len(list(tmp_path.iterdir()))) == (before, 1)
    limit = {"type": "ineq", "fun": lambda x: x[1] + 1}
    minimize(bowl, "ga", bounds=BOX, constraints=limit, budget=45, journal=path, journal_tag="kept")
    new = read_journal(path)
    assert (pragma(path, "user_version"), pragma(path, "journal_mode")) == (3, "delete")
    assert (new.X[:40].tolist(), new.messages[:40]) == (old.X.tolist(), old.messages)
    assert np.isnan(new.finished).tolist() == [True] * 40 + [False] * 5


def test_long_residuals_stay_within_their_room_and_the_run_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "VECTOR_BYTES", 400_000)
    t, path = np.linspace(0, 1, 5_000), tmp_path / "run.db"
    options = {"bounds": BOX, "seed": 1, "journal": path}
    first = least_squares(lambda x: x[0] * t + x[1] - t, "ga", budget=60, **options)
    assert path.stat().st_size < 600_000
    assert len(store.read_contents(path).vectors) == 10
    again = least_squares(lambda x: x[0] * t + x[1] - t, "ga", budget=60, **options)
    assert again.n_replayed == 60
    np.testing.assert_array_equal(again.residuals, first.residuals)


def test_slow_calls_are_forced_onto_the_disk_and_quick_ones_are_not(tmp_path):
    with closing(Writer(tmp_path / "run.db")) as writer:
        writer.begin([], None, None, [], {}, [])
        settings = []
        for number, seconds in enumerate([0.001, 0.2, 0.001], start=1):
            writer.append([store.Row(number, 0, b"", b"", "", "ok", seconds, "", False)], {})
            with writer.transaction() as connection:
                settings.append(connection.execute("PRAGMA synchronous").fetchone()[0])
    assert settings == [0, 2, 2]  # the last one by the mean


LOCKED = """
import sqlite3, sys
try:
    sqlite3.connect(sys.argv[1], timeout=0).execute("BEGIN IMMEDIATE")
except sqlite3.OperationalError:
    sys.exit(7)
"""


@pytest.mark.parametrize("look", [read_journal, opened_if_journal, kind_of])
def test_a_reader_in_another_thread_leaves_the_writer_its_lock(tmp_path, look):
    minimize(bowl, "ga", bounds=BOX, budget=3, journal=(path := tmp_path / "run.db"))
    with closing(Writer(path)) as writer, ThreadPoolExecutor(1) as thread:
        with writer.transaction():
            wait([reading := thread.submit(look, path)], timeout=0.3)
            assert subprocess.run([sys.executable, "-c", LOCKED, path]).returncode == 7
        assert reading.result()


def test_a_campaigns_result_can_be_read_while_a_run_holds_the_journal(tmp_path):
    def look(x):
        counts.append(Campaign(tmp_path / "run.db", bounds=BOX).result().n_eval)
        return bowl(x)

    counts = []
    minimize(look, "ga", bounds=BOX, budget=3, journal=tmp_path / "run.db")
    assert counts == [0, 1, 2]


def test_the_journal_names_the_runs_point_among_equals_that_finished_out_of_order(tmp_path):
    def flat(x):
        if x[0] == 1:
            wait_until(lambda: len(read_journal(path)))
        return 0.0

    path = tmp_path / "run.db"
    with ThreadPoolExecutor(2) as pool:
        result = minimize(
            flat, bounds=BOX, x0=[[1, 1], [2, 2]], budget=2, workers=pool, journal=path
        )
    assert read_journal(path).X.tolist() == [[2, 2], [1, 1]]
    assert read_journal(path).best_points(1)[0].tolist() == result.X.tolist() == [1, 1]


def test_a_journal_is_judged_by_its_own_tolerance_unless_told_another(tmp_path):
    options = {"constraints": {"type": "eq", "fun": lambda x: x[0] - 1}, "x0": [[0.8], [1]]}
    path = tmp_path / "run.db"
    minimize(sum, bounds=[(0, 2)], equality_tolerance=0.3, budget=2, journal=path, **options)
    assert read_journal(path).best_points(1)[0] == 0.8
    assert read_journal(path, equality_tolerance=0.1).best_points(1)[0] == 1
