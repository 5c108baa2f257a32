"""The study file: JSON Lines, only ever appended to. See docs/studies.md."""

import codecs
import dataclasses
import json
import os
import re
import zlib
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple

from hybridplug._base.errors import InputError
from hybridplug._base.files import locked
from hybridplug._journal.store import SQLITE_HEADER, first_bytes, turn_at
from hybridplug._problem.identity import needs_format_4
from hybridplug._study.records import Key, RunRecord, StudyPlan, carried_over

FORMAT, FORMAT_VERSION = "hybridplug-study", 4
_OF_FRONTS = ("entered_at", "entered")
MAX_BYTES = 2 * 1024**3

# A run at least this slow is forced onto the disk, so that it survives a power cut too.
SYNC_SECONDS = 0.5


class StoredStudy(NamedTuple):
    plan: StudyPlan | None
    """None for a file that is still empty."""
    records: dict[Key, RunRecord]
    size: int
    """The bytes that hold whole entries. What follows is a line that a crash cut off."""


def kind_of(path: Path) -> Literal["study", "journal"] | None:
    """What the file holds, by its first bytes."""
    start = first_bytes(path).partition(b"\n")[0]
    if start.startswith(SQLITE_HEADER):
        return "journal"
    return "study" if FORMAT.encode() in start.replace(b"\0", b"") else None


def read_contents(path: Path) -> StoredStudy:
    """Everything in the file, which is not changed. A study may be writing to it."""
    if not path.is_file():
        raise InputError(f"There is no study file at {path}.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES >> 30} GiB, the limit for a study.")
    with turn_at(path), path.open("rb") as file:  # it may turn out to be a journal
        header = file.readline(200)
        if not header:
            return StoredStudy(None, {}, 0)
        _check_header(header, path)
        return _read_entries(file, path)


class StudyWriter:
    """Holds the file's lock from its creation until `close`."""

    def __init__(self, path: Path) -> None:
        self.path, self._lock = path, locked(path, "study", "study", InputError)
        self._file: BinaryIO | None = None

    def begin(self, stored: StoredStudy, plan: StudyPlan) -> None:
        # The lowest version that holds the study keeps it open to earlier releases.
        version = 3 if any(problem.objectives for problem in plan.problems) else 2
        version = 4 if any(needs_format_4(one.description) for one in plan.problems) else version
        header = json.dumps({"format": FORMAT, "format_version": version}).encode()
        if stored.size:
            self._raise_version(version)
        self._file = file = self.path.open("a+b")
        file.truncate(stored.size)
        file.seek(max(stored.size - 1, 0))
        if (last := file.read(1)) != b"\n":
            file.write(b"\n" if last else header + b"\n")
        if plan != stored.plan:
            self._append("plan", plan, sync=True)

    def append(self, record: RunRecord) -> None:
        self._append("run", record, sync=record.seconds >= SYNC_SECONDS)

    def close(self) -> None:
        try:
            if self._file:
                self._file.close()
        finally:
            self._lock.release()

    def _raise_version(self, version: int) -> None:
        """Earlier formats' lines stay valid, so migrating changes one byte of the header."""
        with self.path.open("r+b") as file:
            found = re.search(rb'"format_version"\s*:\s*(\d)\b', file.readline(200))
            if found and int(found[1]) < version:
                file.seek(found.start(1))
                file.write(str(version).encode())
                file.flush()
                os.fsync(file.fileno())

    def _append(self, kind: str, entry: StudyPlan | RunRecord, sync: bool) -> None:
        assert self._file is not None
        fields = dataclasses.asdict(entry) if isinstance(entry, StudyPlan) else vars(entry)
        fields = {name: own for name, own in fields.items() if own or name not in _OF_FRONTS}
        self._file.write(json.dumps({kind: fields, "crc": _checksum(fields)}).encode() + b"\n")
        self._file.flush()
        if sync:
            os.fsync(self._file.fileno())


def _checksum(fields: Any) -> int:
    return zlib.crc32(json.dumps(fields, sort_keys=True).encode())


def _check_header(line: bytes, path: Path) -> None:
    try:
        header = json.loads(line.removeprefix(codecs.BOM_UTF8).decode())
        version = header["format_version"] if header["format"] == FORMAT else None
    except (ValueError, TypeError, KeyError):
        version = None
    if not isinstance(version, int) or version < 1:
        recoded = line.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        hint = " If an editor saved one as UTF-16, save it as UTF-8." if recoded else ""
        raise InputError(f"{path} is not a hybridplug study. It is unchanged.{hint}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"The study {path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade hybridplug."
        )


def _read_entries(file: BinaryIO, path: Path) -> StoredStudy:
    from pydantic import TypeAdapter

    adapters: dict[str, TypeAdapter[Any]] = {
        "plan": TypeAdapter(StudyPlan),
        "run": TypeAdapter(RunRecord),
    }
    plan: StudyPlan | None = None
    records: dict[Key, RunRecord] = {}
    size = file.tell()
    for number, line in enumerate(file, start=2):
        if line.strip():
            try:
                entry = _entry(line, adapters)
            except (ValueError, RecursionError):
                if not line.endswith(b"\n") and _was_cut_off(line):
                    break
                raise _damaged(path, f"line {number} cannot be read or fails its check") from None
            if isinstance(entry, StudyPlan):
                try:
                    plan, records = entry, carried_over(records, plan or entry, entry)
                except (ValueError, LookupError):
                    raise _damaged(path, f"the plan in line {number} lacks a choice") from None
            elif plan is None:
                raise _damaged(path, f"line {number} holds a run, but no plan comes before it")
            else:
                records[entry.key] = entry
        size += len(line)
    if plan and not records.keys() <= set(plan.keys()):
        raise _damaged(path, "it holds runs that are not in its plan")
    return StoredStudy(plan, records, size)


def _entry(line: bytes, adapters: dict[str, Any]) -> StudyPlan | RunRecord:
    match json.loads(line):
        case {"crc": checksum, **rest} if len(rest) == 1:
            ((kind, fields),) = rest.items()
            if kind in adapters and checksum == _checksum(fields):
                return adapters[kind].validate_python(fields)
    raise ValueError


def _was_cut_off(line: bytes) -> bool:
    """Whether this is the start of an entry, or the zeros that a power cut leaves."""
    start = line.rstrip(b"\0")
    return any(opening.startswith(start[: len(opening)]) for opening in (b'{"run"', b'{"plan"'))


def _damaged(path: Path, fault: str) -> InputError:
    return InputError(
        f"The study {path} is damaged: {fault}. It is unchanged. Restore a copy; or delete a "
        "damaged run's line, and that run is done again."
    )
