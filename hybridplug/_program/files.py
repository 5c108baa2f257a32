"""The files that a program needs: where they are, and what they hold."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from hybridplug._base.errors import InputError

# Of a larger file, a fingerprint sees the size, the start and the end.
MOST_HASHED = 64 * 2**20
# A larger file is a mesh or a table, and is not searched for the names of other files.
MOST_SEARCHED = 2**20


def existing(file: str | os.PathLike[str], base: Path) -> Path:
    if not (path := base / Path(file).expanduser()).exists():
        raise InputError(f"The file {os.fspath(file)!r} does not exist: there is no {path}.")
    return path


def inside(name: str) -> str:
    # On Windows, "/out" and "C:out" are not absolute, and ".. " is "..".
    path = Path(name)
    if path.anchor or not path.parts or any(not part.strip(". ") for part in path.parts):
        raise InputError(f"{name!r} must name a file inside the call's own folder.")
    return name


def small_text(file: str | Path) -> str:
    """Empty for a large or binary file. Encoding the text again gives the same bytes."""
    with suppress(OSError):
        if os.path.isfile(file) and os.path.getsize(file) <= MOST_SEARCHED:
            data = Path(file).read_bytes()
            return "" if b"\0" in data else data.decode("utf-8", "surrogateescape")
    return ""


def content_hash(path: Path, whole_folder: bool = False) -> str:
    digest = hashlib.sha256()
    if whole_folder and path.is_dir():
        for file in sorted(path.rglob("*")):
            if "__pycache__" not in file.parts:
                digest.update(os.fsencode(f"{file.relative_to(path)} {content_hash(file)}"))
    elif not path.is_file():
        return path.name
    else:
        with suppress(OSError), path.open("rb") as stream:
            size = path.stat().st_size
            digest.update(b"%d " % size + stream.read(MOST_HASHED // 2))
            stream.seek(max(stream.tell(), size - MOST_HASHED // 2))
            digest.update(stream.read())
    return digest.hexdigest()
