"""The files that a program needs: where they are, and what they hold."""

import hashlib
import os
import shutil
import sys
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from hybridplug._base.errors import InputError

SCRIPTS = (".py", ".sh", ".m", ".jl", ".r", ".pl", ".js", ".jar", ".tcl", ".ps1")
# Of a larger file, a fingerprint sees the size, the start and the end.
MOST_HASHED = 64 * 2**20


def existing(file: str | os.PathLike[str], base: Path) -> Path:
    if not (path := base / Path(file).expanduser()).exists():
        raise InputError(f"The file {os.fspath(file)!r} does not exist: there is no {path}.")
    return path


def inside(name: str) -> str:
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise InputError(f"{name!r} must name a file inside the call's own folder.")
    return name


def located(
    command: Sequence[str | os.PathLike[str]], local: Collection[str], base: Path
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The command as it runs in any folder, and the program and scripts that it must find.

    Other arguments stay as they are: one may name a result, which no call must write over.
    """
    if isinstance(command, str) or not command:
        raise InputError("command must be a list such as ['solver', '{{x}}']: no shell splits it.")
    words = [os.fspath(word) if isinstance(word, os.PathLike) else str(word) for word in command]
    words[0] = _program(words[0], base)
    scripts = [words[0]]
    for place, word in enumerate(words[1:], start=1):
        is_result = words[place - 1].startswith(("-o", "--out")) or len(scripts) > 1
        is_script = place == 1 or (word.lower().endswith(SCRIPTS) and not is_result)
        if is_script and word not in local and os.path.isfile(base / word):
            words[place] = os.path.abspath(base / word)
            scripts.append(words[place])
    return tuple(words), tuple(scripts)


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


def _program(word: str, base: Path) -> str:
    beside = str(base / os.path.expanduser(word))
    found = (None if os.path.dirname(word) else shutil.which(word)) or shutil.which(beside)
    if found:
        return os.path.abspath(found)
    if word in ("python", "python3"):  # many systems have only one of the two names
        return sys.executable
    raise InputError(f"The program {word!r} was not found, or is not executable.")
