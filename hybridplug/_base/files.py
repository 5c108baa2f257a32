"""Paths, locks, CSV exports, and what editors add to a text file."""

import codecs
import csv
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hybridplug._base.errors import HybridplugError, InputError
from hybridplug._base.text import plain, spreadsheet_text

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}


def marked_encoding(data: bytes) -> str | None:
    return next((name for marks, name in _BYTE_ORDER_MARKS.items() if data.startswith(marks)), None)


def tidied(text: str) -> str:
    """With \\n line ends, and without a byte-order mark or the 0x1a that ends a file under DOS."""
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def fixed_path(given: str | os.PathLike[str]) -> Path:
    """A path that names the same file after the objective has changed directory."""
    return Path(given).expanduser().absolute()


def check_place(path: Path, what: str, error: type[HybridplugError] = InputError) -> None:
    if path.is_dir() or not path.parent.is_dir():
        fault = "it is a folder" if path.is_dir() else "its folder does not exist"
        raise error(f"Cannot {what} {path}: {fault}.")


def locked(
    path: Path, kind: str, user: str, error: type[HybridplugError], patience: float = 0
) -> Any:
    """The lock of a file that only one `user` may write to at a time, acquired."""
    from filelock import FileLock, Timeout

    check_place(path, f"keep a {kind} at", error)
    # A lock that is only a file would outlive a run that is killed.
    lock = FileLock(f"{path.resolve()}.lock", thread_local=False, fallback_to_soft=False)
    try:
        lock.acquire(timeout=patience)
    except Timeout:
        raise error(
            f"The {kind} {path} is in use by another {user}. Wait for it to end, or give this one "
            "a file of its own."
        ) from None
    except (OSError, NotImplementedError) as fault:
        raise error(
            f"Cannot lock the {kind} {path}: {fault}. If its folder is read-only or its file "
            "system has no locks, keep it elsewhere."
        ) from fault
    return lock


def csv_path(given: str | os.PathLike[str]) -> Path:
    if (path := Path(given)).suffix.lower() != ".csv":
        raise InputError(f"{path} must end in .csv, so that no journal is overwritten.")
    return path


def write_csv(path: Path, rows: Iterable[Iterable[Any]]) -> None:
    """As UTF-8 that spreadsheets open, and in which text stays text."""
    with path.open("w", newline="", encoding="utf-8-sig", errors="replace") as file:
        csv.writer(file).writerows(
            [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in plain(list(row))]
            for row in rows
        )
