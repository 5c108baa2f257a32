"""Locks a journal and writes to it, in ways that are safe on a network file system too."""

import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from hybridplug._base.errors import JournalError
from hybridplug._base.files import locked
from hybridplug._journal import store
from hybridplug._journal.encoding import as_stored
from hybridplug._journal.store import PATIENCE, Ask, Known, Launch, Row, Stated, explained, turn_at
from hybridplug._problem.identity import needs_format_4
from hybridplug._problem.points import Array

Vectors = dict[tuple[int, str], Array]
"""By the id of their call, and their name."""

# Forcing a call onto the disk, so that it survives a power cut, takes about 10 ms. It is done for
# a call that took this long, and for every call while their mean is that long.
SLOW_CALL, SLOW_MEAN = 0.05, 0.01

_INTO = (
    f"INTO evaluations ({', '.join(Row._fields)}, checksum) VALUES ({'?, ' * len(Row._fields)}?)"
)


class Writer:
    """Holds the journal's lock from its creation until `close`."""

    def __init__(self, path: Path, shared: bool = False) -> None:
        """With `shared`, writers take short turns, and force every change onto the disk."""
        self.path, self._shared = path, shared
        self._connection: sqlite3.Connection | None = None
        self._synced = True
        self._seconds, self._calls = 0.0, 0
        self._old_log, self._turn = Path(f"{path.resolve()}-wal"), turn_at(path)
        with explained(path, "lock"):
            self._lock = locked(path, "journal", "run", JournalError, PATIENCE if shared else 0)

    def read(self) -> store.Contents:
        return store.read_contents(self.path) if self.path.exists() else store.EMPTY

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All of the block's changes, or none."""
        with explained(self.path, "write"), self._turn:
            self._connection = connection = self._connection or self._connect()
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                yield connection

    def begin(
        self,
        problems: list[Stated],
        launch: Launch | None,
        known: list[Known] | None,
        amended: list[Row],
        vectors: Vectors,
        earlier: list[Row],
    ) -> None:
        """Migrate the file, note a new run, and replace the known points and the amended rows."""
        self._seconds, self._calls = sum(row.seconds for row in earlier), len(earlier)
        with self.transaction() as connection:
            store.migrate(connection)
            _describe(connection, problems)
            if launch:
                run = (launch.started, launch.algorithm, str(launch.seed), launch.identity)
                connection.execute("INSERT INTO runs VALUES (NULL, ?, ?, ?, ?)", run)
            if known is not None:
                connection.execute("DELETE FROM known")
                points = ((*one, store.checksum(one)) for one in known)
                connection.executemany("INSERT INTO known VALUES (?, ?, ?, ?, ?)", points)
            numbers = ([row.id] for row in amended)
            connection.executemany("DELETE FROM vectors WHERE evaluation = ?", numbers)
            _insert(connection, amended, vectors, "REPLACE")

    def append(
        self,
        rows: list[Row],
        vectors: Vectors,
        dropped: Sequence[tuple[int, str]] = (),
        problems: list[Stated] | None = None,
    ) -> None:
        """Add calls with their vectors, drop older vectors, and note what the calls showed."""
        seconds = sum(row.seconds for row in rows)
        self._seconds, self._calls = self._seconds + seconds, self._calls + len(rows)
        self._sync(self._shared or seconds >= SLOW_CALL or self._seconds >= SLOW_MEAN * self._calls)
        with self.transaction() as connection:
            for key in (key for key in dropped if vectors.pop(key, None) is None):
                connection.execute("DELETE FROM vectors WHERE evaluation = ? AND name = ?", key)
            _insert(connection, rows, vectors, "INSERT")
            if problems:
                _describe(connection, problems)

    def add_asks(self, asks: Iterable[Ask]) -> None:
        with self.transaction() as connection:
            connection.executemany("INSERT INTO asks VALUES (?, ?, ?, ?, ?, ?)", asks)

    def forgive(self, numbers: Iterable[int]) -> None:
        """Keep these failures on record, but neither charge nor replay them."""
        with self.transaction() as connection:
            connection.executemany(
                "UPDATE evaluations SET stopped_run = 1 WHERE id = ?", [[n] for n in numbers]
            )

    def close(self) -> None:
        connection, self._connection = self._connection, None
        try:
            if connection is not None:
                with suppress(sqlite3.Error, OSError), self._turn:  # tidying only
                    connection.execute("PRAGMA journal_mode = DELETE")
                    self._old_log.unlink(missing_ok=True)
                connection.close()
        finally:
            self._lock.release()

    def _sync(self, wanted: bool) -> None:
        if self._connection and wanted != self._synced:
            with self._turn:
                self._connection.execute(f"PRAGMA synchronous = {'FULL' if wanted else 'OFF'}")
            self._synced = wanted

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(self.path, timeout=PATIENCE, check_same_thread=False)
        try:
            # Alone in the file, SQLite folds in format 1's write-ahead log without shared memory.
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
            (mode,) = connection.execute("PRAGMA journal_mode = PERSIST").fetchone()
            connection.execute("PRAGMA locking_mode = NORMAL")
            if mode != "persist":
                raise sqlite3.OperationalError("another program has it open")
            Path(f"{self.path.resolve()}-shm").unlink(missing_ok=True)
            # Scripts written for format 1 copy this file along after a kill. It stays empty.
            self._old_log.touch()
        except BaseException:
            connection.close()
            raise
        return connection


def _insert(connection: sqlite3.Connection, rows: list[Row], vectors: Vectors, verb: str) -> None:
    connection.executemany(f"{verb} {_INTO}", [(*row, store.checksum(row)) for row in rows])
    for key, vector in vectors.items():
        data = as_stored(vector).tobytes()
        entry = (*key, json.dumps(vector.shape), data, zlib.crc32(data))
        connection.execute("INSERT INTO vectors VALUES (?, ?, ?, ?, ?)", entry)


def _describe(connection: sqlite3.Connection, problems: list[Stated]) -> None:
    connection.execute("DELETE FROM problem")
    stated = ((json.dumps(description), since) for description, since in problems)
    connection.executemany("INSERT INTO problem VALUES (?, ?)", stated)
    if any(needs_format_4(one.description) for one in problems):
        connection.execute(f"PRAGMA user_version = {store.NEWEST_VERSION}")
