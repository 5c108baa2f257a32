"""Runs a command in a folder, and tells the machine's faults from the point's."""

import os
import re
import signal
import subprocess
import tempfile
from pathlib import Path

from hybridplug._base.processes import kill_tree
from hybridplug._problem.outcome import MachineFault
from hybridplug._program.templates import encoding_of

STDOUT, STDERR = "stdout.txt", "stderr.txt"
# Only the end of a longer output is searched for a value.
MAX_OUTPUT_BYTES = 16 * 2**20
PROBE_BYTES = 8192

_FILE_TOO_LARGE = getattr(signal, "SIGXFSZ", None)
_NO_ROOM = re.compile(r".*(No space left on device|Disk quota exceeded|File size limit exc).*")
_NOT_THERE = re.compile(r"not found|No such file")


class ProgramFailure(Exception):
    """The program exited with an error, or gave no value."""


def launch(command: list[str], folder: Path, stdin: str | None) -> None:
    with (
        open(folder / stdin if stdin else os.devnull, "rb") as given,
        (folder / STDOUT).open("wb") as out,
        (folder / STDERR).open("wb") as err,
    ):
        process = subprocess.Popen(command, cwd=folder, stdin=given, stdout=out, stderr=err)
        try:
            code = process.wait()
        except BaseException:
            kill_tree(process.pid)
            process.wait()
            raise
    # On a full disk a program may end well, and leave 1.5 of 1.5e-9.
    with tempfile.TemporaryFile(dir=folder) as probe:
        probe.write(bytes(PROBE_BYTES))
    if code:
        raise _failure(Path(command[0]).name, code, folder)


def tail(file: Path, most: int = MAX_OUTPUT_BYTES) -> str:
    with file.open("rb") as stream:
        encoding = encoding_of(stream.read(4096))
        stream.seek(max(0, file.stat().st_size - most))
        text = stream.read().decode(encoding, "replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n")


def _failure(program: str, code: int, folder: Path) -> Exception:
    logs = [folder / name for name in (STDOUT, STDERR)]
    printed, errors = (tail(log, 4096).strip() if log.is_file() else "" for log in logs)
    no_room = _NO_ROOM.search(f"{errors}\n{printed}")
    said = no_room[0] if no_room else (errors or printed).rpartition("\n")[2]
    ending = f"was ended by signal {-code}" if code < 0 else f"exited with code {code}"
    message = f"{program} {ending}" + (f": {said.strip()[:300]}" if said else "")
    # A shell adds 128 to its child's signal, and exits with 127 if it cannot find the child.
    if _FILE_TOO_LARGE and code in (-_FILE_TOO_LARGE, 128 + _FILE_TOO_LARGE):
        return MachineFault(f"{message} (a file grew past the limit of its size)")
    if no_room or (code == 127 and _NOT_THERE.search(errors)):
        return MachineFault(message)
    return ProgramFailure(message)
