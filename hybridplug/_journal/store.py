"""The journal file: its format, and reading it. See docs/journal.md."""

from __future__ import annotations

import json
import os
import shutil
import sqlite3
import tempfile
import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hybridplug._base.errors import JournalError
from hybridplug._problem.points import Array

FORMAT_VERSION = 3
# It has the same tables. Only journals that need it get it, so others stay open to older releases.
NEWEST_VERSION = 4
SQLITE_HEADER = b"SQLite format 3"
APPLICATION_ID = 0x48504A4C  # "HPJL"
MAX_ROWS = 20_000_000
FAILED = ("error", "crash", "timeout")

# How long a reader and a writer wait for each other, in seconds.
PATIENCE = 300.0

# The statements that lead to each version from the one before. A new file goes through all.
MIGRATIONS = (
    (
        "CREATE TABLE problem (description TEXT NOT NULL)",
        """CREATE TABLE runs (id INTEGER PRIMARY KEY, started REAL NOT NULL,
            algorithm TEXT NOT NULL, seed TEXT NOT NULL, identity TEXT NOT NULL)""",
        """CREATE TABLE evaluations (id INTEGER PRIMARY KEY, segment INTEGER NOT NULL,
            x BLOB NOT NULL, outputs BLOB NOT NULL, phase TEXT NOT NULL, status TEXT NOT NULL,
            seconds REAL NOT NULL, message TEXT NOT NULL, stopped_run INTEGER NOT NULL,
            checksum INTEGER NOT NULL)""",
        f"PRAGMA application_id = {APPLICATION_ID}",
    ),
    (
        "ALTER TABLE evaluations ADD COLUMN named TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE evaluations ADD COLUMN finished REAL",
        "ALTER TABLE evaluations ADD COLUMN ask INTEGER",
        """CREATE TABLE asks (id INTEGER PRIMARY KEY, x BLOB NOT NULL, phase TEXT NOT NULL,
            asked REAL NOT NULL, seen INTEGER NOT NULL, search INTEGER NOT NULL)""",
        """CREATE TABLE vectors (evaluation INTEGER NOT NULL, name TEXT NOT NULL,
            shape TEXT NOT NULL, data BLOB NOT NULL, checksum INTEGER NOT NULL)""",
        "CREATE INDEX vectors_by_evaluation ON vectors (evaluation)",
    ),
    # The rows themselves are rewritten in the same transaction: see old_formats.py.
    (
        "ALTER TABLE problem ADD COLUMN since INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE evaluations ADD COLUMN shapes TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE evaluations ADD COLUMN turn INTEGER",
        """CREATE TABLE known (x BLOB NOT NULL, outputs BLOB NOT NULL, named TEXT NOT NULL,
            shapes TEXT NOT NULL, checksum INTEGER NOT NULL)""",
    ),
)


class Row(NamedTuple):
    id: int
    segment: int
    x: bytes
    outputs: bytes
    phase: str
    status: str
    seconds: float
    message: str
    stopped_run: bool
    """A failure that is neither charged nor replayed."""
    named: str = ""
    finished: float | None = None
    ask: int | None = None
    shapes: str = ""
    turn: int | None = None
    """Its place in the order of asking. Workers finish in another."""


class Known(NamedTuple):
    """A point that a run was given with its values."""

    x: bytes
    outputs: bytes
    named: str
    shapes: str


class Stated(NamedTuple):
    """A question, and the id of the last call before it was asked."""

    description: dict[str, Any]
    since: int


class Ask(NamedTuple):
    """A point that a campaign has handed out."""

    id: int
    x: bytes
    phase: str
    asked: float
    seen: int
    """The id of the latest evaluation at that time."""
    search: int
    """The id of the first ask of the search that chose it."""


class Launch(NamedTuple):
    """One call of minimize() on this journal."""

    algorithm: str
    seed: int
    identity: str
    started: float


class Contents(NamedTuple):
    problems: list[Stated]
    """The latest comes last. A journal that is still empty has none."""
    launches: list[Launch]
    rows: list[Row]
    vectors: dict[int, dict[str, Array]]
    """By the row's id."""
    asks: list[Ask]
    known: list[Known]
    version: int
    """That of its tables."""


EMPTY = Contents([], [], [], {}, [], [], FORMAT_VERSION)

_turns: dict[str, threading.RLock] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_turns.clear)


def turn_at(path: Path) -> threading.RLock:
    """Held for each use of a journal's file within this process.

    On POSIX, closing any handle of a file cancels all of the process's locks on it. So no thread
    may open the file plainly while SQLite holds a lock for another.
    """
    return _turns.setdefault(os.path.realpath(path), threading.RLock())


def first_bytes(path: Path) -> bytes:
    """The one way to look into a file that may be a journal."""
    with turn_at(path), path.open("rb") as file:
        return file.read(200)


def is_database(path: Path) -> bool:
    return path.is_file() and first_bytes(path).startswith(SQLITE_HEADER)


def checksum(call: Row | Known) -> int:
    return zlib.crc32(call.x + call.outputs + (call.named + call.shapes).encode())


def table(blobs: Iterable[bytes], width: int) -> Array:
    """A call without a valid value may have been recorded before the width was known."""
    blank = np.full(width, np.nan, dtype="<f8").tobytes()
    data = b"".join(blob if len(blob) == len(blank) else blank for blob in blobs)
    return np.frombuffer(data, dtype="<f8").reshape(-1, width).astype(float)


def read_contents(path: Path) -> Contents:
    """Everything in the file. It is copied to memory first, so a writer waits only briefly."""
    with explained(path, "read"), closing(sqlite3.connect(":memory:")) as copy:
        if not path.is_file():
            raise JournalError(f"There is no journal file at {path}.")
        with turn_at(path):
            if (start := first_bytes(path)) and not start.startswith(SQLITE_HEADER):
                raise sqlite3.DatabaseError("file is not a database")
            try:
                # Format 1 has a write-ahead log, which needs shared memory and a writable folder.
                (_load_duplicate if start[18:19] == b"\2" else _load)(path, copy)
            except sqlite3.OperationalError:
                # After a kill, SQLite must undo a half-written call, and here it may not write.
                _load_duplicate(path, copy)
        return contents_of(copy, path)


def _load(path: Path, copy: sqlite3.Connection) -> None:
    # By path, not by URI: SQLite refuses the URI of a Windows network share.
    with closing(sqlite3.connect(path, timeout=PATIENCE)) as source:
        source.execute("BEGIN")
        source.execute("SELECT count(*) FROM sqlite_master").fetchall()
        source.backup(copy)


def _load_duplicate(path: Path, copy: sqlite3.Connection) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for ending in ("", "-wal", "-journal"):
            if (source := Path(f"{path.resolve()}{ending}")).is_file():
                shutil.copyfile(source, Path(folder, f"journal{ending}"))
        _load(Path(folder, "journal"), copy)


def contents_of(connection: sqlite3.Connection, path: Path) -> Contents:
    def single(query: str) -> Any:
        return connection.execute(query).fetchone()[0]

    application, version = single("PRAGMA application_id"), single("PRAGMA user_version")
    if application == 0 and single("SELECT count(*) FROM sqlite_master") == 0:
        return EMPTY
    if application != APPLICATION_ID:
        raise JournalError(f"{path} is a database, but not a hybridplug journal. It is unchanged.")
    if version > NEWEST_VERSION:
        raise JournalError(
            f"The journal {path} has format version {version}, and this release reads up to "
            f"{NEWEST_VERSION}. Upgrade hybridplug."
        )
    if (verdict := single("PRAGMA quick_check(1)")) != "ok":
        raise sqlite3.DatabaseError(" ".join(verdict.split()))
    if single("SELECT count(*) FROM evaluations") > MAX_ROWS:
        raise JournalError(f"The journal {path} holds more than {MAX_ROWS:,} calls, the limit.")
    migrate(connection)
    try:
        stated = connection.execute("SELECT * FROM problem ORDER BY rowid")
        if not (problems := [Stated(json.loads(text), since) for text, since in stated]):
            raise ValueError("it describes no problem")
        runs = connection.execute("SELECT algorithm, seed, identity, started FROM runs ORDER BY id")
        launches = [Launch(run[0], int(run[1]), run[2], run[3]) for run in runs]
        asks = [Ask(*ask) for ask in connection.execute("SELECT * FROM asks ORDER BY id")]
        rows, known = _checked(connection, "evaluations", Row), _checked(connection, "known", Known)
        version = min(version, FORMAT_VERSION)
        return Contents(problems, launches, rows, _vectors(connection), asks, known, version)
    except (TypeError, ValueError, AttributeError) as error:
        raise sqlite3.DatabaseError(str(error)) from None


def migrate(connection: sqlite3.Connection) -> None:
    """Bring the database to the current version, within the caller's transaction."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    for statements in MIGRATIONS[version:]:
        for statement in statements:
            connection.execute(statement)
    connection.execute(f"PRAGMA user_version = {max(version, FORMAT_VERSION)}")


def _checked(connection: sqlite3.Connection, name: str, kind: Any) -> list[Any]:
    calls = []
    query = f"SELECT {', '.join(kind._fields)}, checksum, rowid FROM {name} ORDER BY rowid"
    for *fields, stored, number in connection.execute(query):
        calls.append(kind(*fields))
        if checksum(calls[-1]) != stored:
            what = "evaluation" if kind is Row else "known point"
            raise ValueError(f"{what} {number} does not match its checksum")
    return calls


def _vectors(connection: sqlite3.Connection) -> dict[int, dict[str, Array]]:
    vectors: dict[int, dict[str, Array]] = {}
    for number, name, text, data, stored in connection.execute("SELECT * FROM vectors"):
        if zlib.crc32(data) != stored:
            raise ValueError(f"a vector of evaluation {number} does not match its checksum")
        kind = "<f8" if len(data) == 8 * np.prod(shape := json.loads(text)) else "<c16"
        vectors.setdefault(number, {})[name] = np.frombuffer(data, kind).reshape(shape)
    return vectors


@contextmanager
def explained(path: Path, verb: str) -> Iterator[None]:
    try:
        yield
    except (sqlite3.DatabaseError, OSError) as error:
        # SQLite also calls a missing table an operational error.
        if isinstance(error, sqlite3.OperationalError | OSError) and "no such" not in str(error):
            raise JournalError(
                f"Cannot {verb} the journal {path}: {error}. If the disk is full, the file is "
                "read-only or its file system has no locks, mend that and run again; what the "
                "journal holds is safe."
            ) from error
        raise JournalError(
            f"{path} is damaged or is not a journal: {error}. It is unchanged. Restore a copy, "
            "salvage it with the sqlite3 shell's .recover, or choose another file name."
        ) from error
