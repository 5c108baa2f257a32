"""Finds a command's program and scripts, and says why one cannot be started."""

import os
import re
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from hybridplug._base.errors import InputError
from hybridplug._program.files import small_text

SCRIPTS = (".py", ".sh", ".m", ".jl", ".r", ".pl", ".js", ".jar", ".tcl", ".ps1")
_STARTED_BY_WINDOWS = (".com", ".exe", ".bat", ".cmd")
_LINE_ENDS = "has Windows line ends (CRLF), which {} cannot read. Save it with Unix line ends (LF)."


def located(
    command: Sequence[str | os.PathLike[str]], base: Path, is_local: Callable[[str], bool]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The command as it runs in any folder, and the program and scripts that it must find.

    Other arguments stay as they are: one may name a result, which no call must write over.
    """
    if isinstance(command, str) or not command:
        raise InputError("command must be a list such as ['solver', '{{x}}']: no shell splits it.")
    words = [os.fspath(word) if isinstance(word, os.PathLike) else str(word) for word in command]
    words[0] = _program(words[0], base, is_local)
    scripts = words[:1]
    for place, word in enumerate(words[1:], start=1):
        is_result = words[place - 1].startswith(("-o", "--out")) or len(scripts) > 1
        is_script = place == 1 or (word.lower().endswith(SCRIPTS) and not is_result)
        if is_script and not is_local(word) and os.path.isfile(base / word):
            words[place] = os.path.abspath(base / word)
            scripts.append(words[place])
    return tuple(words), tuple(filter(os.path.isabs, scripts))


def check_start(name: str, text: str) -> None:
    """The system would say of such a script only that it does not exist."""
    if sys.platform == "win32" or not text:
        return
    first = text.partition("\n")[0]
    if not first.startswith("#!"):
        what = "a byte-order mark" if first.startswith("\ufeff") else "no line such as #!/bin/sh"
        raise InputError(
            f"The script {name} begins with {what}, so it cannot be started by itself. Mend that, "
            f"or put its interpreter first in the command, as in ['sh', {Path(name).name!r}]."
        )
    if first.endswith("\r"):
        raise InputError(f"The script {name} {_LINE_ENDS.format('this system')}")
    if (words := first[2:].split()) and os.path.isabs(words[0]) and not os.path.exists(words[0]):
        raise InputError(f"The first line of {name} names {words[0]}, which does not exist here.")


def line_end_hints(command: Sequence[str], folder: Path) -> Iterator[str]:
    """For a call that has failed. A shell takes the carriage return for a part of each line."""
    if sys.platform == "win32":
        return
    by_shell = re.fullmatch(r"(ba|da|z|k|t?c)?sh", Path(command[0]).name)
    named = [folder / word for word in command[1:] if not word.startswith("-")][:1]
    for script in [*(named if by_shell else ()), *sorted(folder.glob("*.sh"))]:
        if "\r\n" in small_text(script):
            yield f"{script.name} {_LINE_ENDS.format('a shell')}"
            return


def _program(word: str, base: Path, is_local: Callable[[str], bool]) -> str:
    beside = str(base / os.path.expanduser(word))
    if not os.path.dirname(word) and (found := _executable(word, None)):
        return found
    endings = ["", *(_STARTED_BY_WINDOWS if sys.platform == "win32" else ())]
    for name in (word + ending for ending in endings if is_local(word + ending)):
        return name
    if found := _executable(beside, endings):
        return found
    if word in ("python", "python3"):  # many systems have only one of the two names
        return sys.executable
    if os.path.isfile(beside):
        cure = "Put" if sys.platform == "win32" else f"Run chmod +x {word}, or put"
        raise InputError(
            f"The program {word!r} is not executable. {cure} its interpreter first in the command."
        )
    raise InputError(f"The program {word!r} was not found, on the PATH or in {base}.")


def _executable(word: str, endings: list[str] | None) -> str | None:
    """Before Python 3.12, `which` adds no ending to a name with a folder."""
    for found in filter(None, (shutil.which(word + ending) for ending in endings or [""])):
        if sys.platform != "win32" or found.lower().endswith(_STARTED_BY_WINDOWS):
            return os.path.abspath(found)
    return None
