"""Writing files without losing any. Only an untouched earlier plan may be replaced."""

from __future__ import annotations

import csv
import hashlib
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hybridplug import InputError
from hybridplug_problems.mine_water._model.names import listed
from hybridplug_problems.mine_water._output.plan_sheets import ALLOCATION_HEADER

DIGEST_PREFIX = "hybridplug "
"""With a sheet's title, the name of the workbook's property that holds the sheet's digest."""

# Release 0.1.0 kept no digests, so its workbooks are known by their headings.
_UNSEALED_HEADINGS = {
    "allocation": "period|pool|point|tonnes",
    "by period": r"period|quarter|(inflow|reuse|discharge|from .+) \(t\)|cost \(.+\)"
    r"|(reuse rate|gap to exact) \(%\)|running time \(h\)",
    "comparison": r"figure|[a-z0-9-]+",
}
_ATTACHMENT = re.compile(r"xl/(?:\w*comments|charts|media|pivot|drawings/drawing)", re.IGNORECASE)
_EMPTY_DRAWING_BYTES = 1000  # some programs attach an empty one to every sheet


def require_writable(path: Path, suffixes: Sequence[str]) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: the name must end in {' or '.join(suffixes)}.")
    with _scratch_beside(path):
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder.")
        if path.exists():
            path.open("r+b").close()  # fails while a spreadsheet program holds the file


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A place to write to, which takes the place of `path` only once it is complete."""
    with _scratch_beside(path) as scratch:
        yield scratch
        os.replace(scratch, path)


@contextmanager
def _scratch_beside(path: Path) -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".hybridplug-") as folder:
            yield Path(folder, path.name)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def digest(rows: Iterable[Sequence[Any]]) -> str:
    """Of the values alone, so that it survives being formatted and saved again."""
    hashed = hashlib.sha256()
    for line, row in enumerate(rows):
        cells = [
            (line, column, f"{value + 0.0:.12g}" if isinstance(value, int | float) else str(value))
            for column, value in enumerate(row)
            if value not in (None, "")
        ]
        hashed.update(repr(cells).encode() if cells else b"")
    return hashed.hexdigest()[:32]


def require_plan_destination(path: Path) -> None:
    require_writable(path, (".xlsx", ".csv"))
    if not path.exists() or not path.stat().st_size:
        return
    added = _added_to_csv(path) if path.suffix.lower() == ".csv" else _added_to_workbook(path)
    if added is None:
        raise InputError(f"{path} exists and is not an earlier plan. Choose another name.")
    if added:
        raise InputError(
            f"{path} is an earlier plan, but replacing it would erase {added}. "
            "Choose another name, or move that file away."
        )


def _added_to_csv(path: Path) -> str | None:
    """What the planner added: "" if nothing, and None if this is no plan."""
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        try:
            rows = csv.reader(file)
            header = next(rows, [])
            if not set(ALLOCATION_HEADER) <= set(header):
                return None
            if columns := [name for name in header if name and name not in ALLOCATION_HEADER]:
                return f"your column {listed(columns)}"
            for line, row in enumerate(rows, start=2):
                is_flow = len(row) >= 4 and all(row[:4]) and re.fullmatch(r"[\d.e+-]+", row[3])
                if any(row[4:]) or (any(row) and not is_flow):
                    return f"what you added in row {line}"
        except csv.Error:
            return None
    return ""


def _added_to_workbook(path: Path) -> str | None:
    from hybridplug_problems.mine_water._reading.workbook import opened

    try:
        with opened(path) as reader:
            book = reader.wb
            if not {"allocation", "by period"} <= set(book.sheetnames):
                return None
            for member in reader.archive.infolist():
                is_blank = "drawing" in member.filename and member.file_size < _EMPTY_DRAWING_BYTES
                if _ATTACHMENT.match(member.filename) and not is_blank:
                    return "your comments, charts or pictures"
            digests = {one.name: one.value for one in book.custom_doc_props}
            sealed = DIGEST_PREFIX + "allocation" in digests
            for sheet in book.worksheets:
                title, written = sheet.title, digests.get(DIGEST_PREFIX + sheet.title)
                if not (written if sealed else title in _UNSEALED_HEADINGS):
                    return f"your sheet {title!r}"
                if not (digest(sheet.values) == written if sealed else _is_as_in_0_1(sheet)):
                    return f"the columns or cells that you added or changed in the sheet {title!r}"
    except InputError:
        return None
    return ""


def _is_as_in_0_1(sheet: Any) -> bool:
    """Known headings, above full rows of names and then numbers."""
    header, *rows = [row for row in sheet.values if any(cell is not None for cell in row)] or [()]
    headings = [str(cell) for cell in header if cell is not None]
    names = {"allocation": 3, "by period": 2}.get(sheet.title, 1)
    return all(re.fullmatch(_UNSEALED_HEADINGS[sheet.title], text) for text in headings) and all(
        sum(cell is not None for cell in row) == len(headings)
        and all(isinstance(cell, int | float) for cell in row[names : len(headings)])
        for row in rows
    )
