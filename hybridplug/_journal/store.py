"""The journal file: its format, its lock, and reading and writing rows. See docs/journal.md."""

import json
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from hybridplug._base.errors import JournalError

FORMAT_VERSION = 1
APPLICATION_ID = 0x48504A4C  # "HPJL"
MAX_ROWS = 20_000_000

# A call at least this slow is forced onto the disk, so that it survives a power cut too.
SYNC_SECONDS = 0.05

_TABLES = (
    "CREATE TABLE problem (description TEXT NOT NULL)",
    """CREATE TABLE runs (id INTEGER PRIMARY KEY, started REAL NOT NULL, algorithm TEXT NOT NULL,
        seed TEXT NOT NULL, identity TEXT NOT NULL)""",
    """CREATE TABLE evaluations (id INTEGER PRIMARY KEY, segment INTEGER NOT NULL,
        x BLOB NOT NULL, outputs BLOB NOT NULL, phase TEXT NOT NULL, status TEXT NOT NULL,
        seconds REAL NOT NULL, message TEXT NOT NULL, stopped_run INTEGER NOT NULL,
        checksum INTEGER NOT NULL)""",
)


class Row(NamedTuple):
    segment: int
    x: bytes
    outputs: bytes
    phase: str
    status: str
    seconds: float
    message: str
    stopped_run: bool


class Launch(NamedTuple):
    """One call of minimize() on this journal."""

    algorithm: str
    seed: int
    identity: str


class Contents(NamedTuple):
    problem: dict[str, Any] | None
    """None for a journal that is still empty."""
    launches: list[Launch]
    rows: list[Row]


def read_contents(path: Path) -> Contents:
    """Everything in the file, which is not changed. A run may be writing to it."""
    with _explained(path, "read"):
        if not path.is_file():
            raise JournalError(f"There is no journal file at {path}.")
        connection = _connect_to_read(path)
        try:
            connection.execute("BEGIN")
            return _read(connection, path)
        finally:
            connection.close()


class Writer:
    """Holds the journal's lock from its creation until `close`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._connection: sqlite3.Connection | None = None
        self._synced = False
        if path.is_dir() or not path.parent.is_dir():
            fault = "it is a folder" if path.is_dir() else "its folder does not exist"
            raise JournalError(f"Cannot keep a journal at {path}: {fault}.")
        self._lock = FileLock(f"{path.resolve()}.lock", thread_local=False)
        with _explained(path, "lock"):
            try:
                self._lock.acquire(timeout=0)
            except Timeout:
                raise JournalError(
                    f"The journal {path} is in use by another run. Wait for that run to end, or "
                    "give this one a journal of its own."
                ) from None

    def begin(self, problem: dict[str, Any] | None, launch: Launch) -> None:
        """Note a new run. `problem` is given if the tables do not exist yet."""
        with _explained(self.path, "write"):
            self._connection = connection = sqlite3.connect(self.path, check_same_thread=False)
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = NORMAL")
            with connection:
                connection.execute("BEGIN")
                if problem is not None:
                    for table in _TABLES:
                        connection.execute(table)
                    connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
                    connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                    connection.execute("INSERT INTO problem VALUES (?)", [json.dumps(problem)])
                connection.execute(
                    "INSERT INTO runs VALUES (NULL, ?, ?, ?, ?)",
                    (time.time(), launch.algorithm, str(launch.seed), launch.identity),
                )

    def append(self, rows: list[Row]) -> None:
        connection = self._connection
        assert connection is not None
        with _explained(self.path, "write"):
            if (slow := rows[0].seconds * len(rows) >= SYNC_SECONDS) != self._synced:
                connection.execute(f"PRAGMA synchronous = {'FULL' if slow else 'NORMAL'}")
                self._synced = slow
            with connection:
                connection.executemany(
                    "INSERT INTO evaluations VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                    [(*row, zlib.crc32(row.x + row.outputs)) for row in rows],
                )

    def close(self) -> None:
        try:
            if self._connection is not None:
                self._connection.close()
        finally:
            self._connection = None
            self._lock.release()


def _connect_to_read(path: Path) -> sqlite3.Connection:
    # Without a log beside it the file is complete. Saying so spares SQLite from creating one,
    # which would litter, or fail in a read-only folder.
    has_wal, has_rollback = (Path(f"{path.resolve()}-{log}").exists() for log in ("wal", "journal"))
    mode = "mode=rw" if has_rollback else "mode=ro" if has_wal else "immutable=1"
    return sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)


def _read(connection: sqlite3.Connection, path: Path) -> Contents:
    def single(query: str) -> Any:
        return connection.execute(query).fetchone()[0]

    application, version = single("PRAGMA application_id"), single("PRAGMA user_version")
    if application == 0 and single("SELECT count(*) FROM sqlite_master") == 0:
        if path.stat().st_size % 512:  # SQLite takes a file of one byte for an empty database
            raise sqlite3.DatabaseError("file is not a database")
        return Contents(None, [], [])
    if application != APPLICATION_ID:
        raise JournalError(f"{path} is a database, but not a hybridplug journal. It is unchanged.")
    if version > FORMAT_VERSION:
        raise JournalError(
            f"The journal {path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade hybridplug."
        )
    if (verdict := single("PRAGMA quick_check(1)")) != "ok":
        raise sqlite3.DatabaseError(" ".join(verdict.split()))
    if single("SELECT count(*) FROM evaluations") > MAX_ROWS:
        raise JournalError(f"The journal {path} holds more than {MAX_ROWS:,} calls, the limit.")
    try:
        problem = json.loads(single("SELECT description FROM problem"))
        runs = connection.execute("SELECT algorithm, seed, identity FROM runs ORDER BY id")
        launches = [Launch(algorithm, int(seed), identity) for algorithm, seed, identity in runs]
        rows = []
        for number, *fields, checksum in connection.execute(
            "SELECT * FROM evaluations ORDER BY id"
        ):
            rows.append(row := Row(*fields))
            if zlib.crc32(row.x + row.outputs) != checksum:
                raise ValueError(f"evaluation {number} does not match its checksum")
    except (TypeError, ValueError) as error:
        raise sqlite3.DatabaseError(str(error)) from None
    return Contents(problem, launches, rows)


@contextmanager
def _explained(path: Path, verb: str) -> Iterator[None]:
    try:
        yield
    except (sqlite3.DatabaseError, OSError) as error:
        # SQLite also calls a missing table an operational error.
        if isinstance(error, sqlite3.OperationalError | OSError) and "no such" not in str(error):
            raise JournalError(
                f"Cannot {verb} the journal {path}: {error}. If the disk is full or the file is "
                "read-only, mend that and run again; what the journal holds is safe."
            ) from error
        raise JournalError(
            f"{path} is damaged or is not a journal: {error}. It is unchanged. Restore a copy, "
            "salvage it with the sqlite3 shell's .recover, or choose another file name."
        ) from error
