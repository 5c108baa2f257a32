"""Writing files without losing any."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from hybridplug import InputError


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
