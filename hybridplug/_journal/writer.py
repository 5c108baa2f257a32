"""Locks a journal and writes to it, in ways that are safe on a network file system too."""

import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hybridplug._base.errors import JournalError
from hybridplug._journal.store import (
    EMPTY,
    PATIENCE,
    Ask,
    Contents,
    Launch,
    Row,
    explained,
    migrate,
    read_contents,
)
from hybridplug._problem.points import Array

# Forcing a call onto the disk, so that it survives a power cut, takes about 10 ms. It is done for
# a call that took this long, and for every call while their mean is that long.
SLOW_CALL, SLOW_MEAN = 0.05, 0.01

_INSERT = (
    f"INSERT INTO evaluations ({', '.join(Row._fields)}, checksum) "
    f"VALUES ({'?, ' * len(Row._fields)}?)"
)


class Writer:
    """Holds the journal's lock from its creation until `close`."""

    def __init__(self, path: Path, shared: bool = False) -> None:
        """With `shared`, writers take short turns, and force every change onto the disk."""
        from filelock import FileLock, Timeout

        self.path, self._shared = path, shared
        self._connection: sqlite3.Connection | None = None
        self._synced = True
        self._seconds, self._calls = 0.0, 0
        if path.is_dir() or not path.parent.is_dir():
            fault = "it is a folder" if path.is_dir() else "its folder does not exist"
            raise JournalError(f"Cannot keep a journal at {path}: {fault}.")
        self._lock = FileLock(f"{path.resolve()}.lock", thread_local=False)
        self._old_log = Path(f"{path.resolve()}-wal")
        with explained(path, "lock"):
            try:
                self._lock.acquire(timeout=PATIENCE if shared else 0)
            except Timeout:
                raise JournalError(
                    f"The journal {path} is in use by another run. Wait for that run to end, or "
                    "give this one a journal of its own."
                ) from None

    def read(self) -> Contents:
        return read_contents(self.path) if self.path.exists() else EMPTY

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All of the block's changes, or none. The first one also migrates the file."""
        with explained(self.path, "write"):
            connection, first = self._connection or self._connect(), not self._connection
            self._connection = connection
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                if first:
                    migrate(connection)
                yield connection

    def begin(self, problem: Mapping[str, Any], launch: Launch, earlier: list[Row]) -> None:
        """Note a new run."""
        self._seconds, self._calls = sum(row.seconds for row in earlier), len(earlier)
        with self.transaction() as connection:
            _describe(connection, problem)
            connection.execute(
                "INSERT INTO runs VALUES (NULL, ?, ?, ?, ?)",
                (launch.started, launch.algorithm, str(launch.seed), launch.identity),
            )

    def append(
        self,
        rows: list[Row],
        vectors: Mapping[int, Mapping[str, Array]],
        dropped: Iterable[int] = (),
        problem: Mapping[str, Any] | None = None,
    ) -> None:
        """Add calls with their vectors, drop older vectors, and note what the calls showed."""
        seconds = sum(row.seconds for row in rows)
        self._seconds, self._calls = self._seconds + seconds, self._calls + len(rows)
        self._sync(self._shared or seconds >= SLOW_CALL or self._seconds >= SLOW_MEAN * self._calls)
        with self.transaction() as connection:
            connection.executemany(_INSERT, [(*row, row.checksum) for row in rows])
            for number in dropped:
                connection.execute("DELETE FROM vectors WHERE evaluation = ?", [number])
            for number, by_name in vectors.items():
                for name, vector in by_name.items():
                    data = vector.astype("<f8").tobytes()
                    entry = (number, name, json.dumps(vector.shape), data, zlib.crc32(data))
                    connection.execute("INSERT INTO vectors VALUES (?, ?, ?, ?, ?)", entry)
            if problem is not None:
                _describe(connection, problem)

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
                with suppress(sqlite3.Error, OSError):  # tidying only
                    connection.execute("PRAGMA journal_mode = DELETE")
                    self._old_log.unlink(missing_ok=True)
                connection.close()
        finally:
            self._lock.release()

    def _sync(self, wanted: bool) -> None:
        if self._connection and wanted != self._synced:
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


def _describe(connection: sqlite3.Connection, problem: Mapping[str, Any]) -> None:
    connection.execute("DELETE FROM problem")
    connection.execute("INSERT INTO problem VALUES (?)", [json.dumps(problem)])
