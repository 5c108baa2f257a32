"""Runs a command in a folder, and says why it failed: by the machine's fault, or the point's."""

import errno
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from hybridplug._base.processes import kill_tree
from hybridplug._problem.facts import UnusableValue
from hybridplug._problem.outcome import MachineFault
from hybridplug._program.decoding import tail

STDOUT, STDERR = "stdout.txt", "stderr.txt"
PROBE_BYTES, QUOTED_BYTES = 8192, 16_384

_FILE_TOO_LARGE = getattr(signal, "SIGXFSZ", None)
# These count anywhere in a program's log. `failure_from` looks for more, but only in the message.
_NO_ROOM = re.compile(
    r".*(No space left on device|Disk quota exceeded|File size limit exc|not enough space on).*"
)
_NOT_THERE = re.compile(r"not found|No such file")
_TELLING = re.compile(
    r"(?i)^(?!.*(backtrace|error termination)).*(error|fatal|received signal|abort|fail).*"
)
# cmd.exe exits with 9009 if it cannot find a program, and Windows with these for a library.
_NOT_FOUND_ON_WINDOWS = {
    9009: "a program was not found",
    0xC0000135: "a DLL was not found",
    0xC0000139: "a DLL is of the wrong version",
    0xC000007B: "a DLL is for another processor",
}
_CRASHES_ON_WINDOWS = {
    0xC0000005: "an access violation",
    0xC0000017: "out of memory",
    0xC000008E: "a division by zero",
    0xC0000090: "an invalid floating-point operation",
    0xC0000094: "a division by zero",
    0xC00000FD: "a stack overflow",
    0xC0000409: "it aborted",
}


class ProgramFailure(Exception):
    """The program exited with an error, or gave no value."""


def launch(
    command: list[str], folder: Path, stdin: str | None, environment: Mapping[str, str]
) -> None:
    with (
        open(folder / stdin if stdin else os.devnull, "rb") as given,
        (folder / STDOUT).open("wb") as out,
        (folder / STDERR).open("wb") as err,
    ):
        process = _started(
            command, cwd=folder, env=environment, stdin=given, stdout=out, stderr=err
        )
        try:
            code = _waited_for(process)
        except BaseException:
            kill_tree(process.pid)
            process.wait()
            raise
    # On a full disk a program may end well, and leave 1.5 of 1.5e-9.
    with tempfile.TemporaryFile(dir=folder) as probe:
        probe.write(bytes(PROBE_BYTES))
    if code:
        raise _failure(Path(command[0]).name, code, folder)


def _started(command: list[str], **options: Any) -> "subprocess.Popen[bytes]":
    is_batch = sys.platform == "win32" and command[0].lower().endswith((".bat", ".cmd"))
    line = _for_cmd(command) if is_batch else command
    for _ in range(100):
        try:
            return subprocess.Popen(line, **options)
        except OSError as error:
            # A child of another thread may hold this fresh copy open for an instant.
            if error.errno != errno.ETXTBSY:
                raise
            time.sleep(0.02)
    return subprocess.Popen(line, **options)


def _waited_for(process: "subprocess.Popen[bytes]") -> int:
    """On Windows, Ctrl-C cannot end a wait that has no limit."""
    while True:
        with suppress(subprocess.TimeoutExpired):
            return process.wait(0.2 if sys.platform == "win32" else None)


def _for_cmd(command: list[str]) -> str:
    """Windows gives a batch file's arguments to cmd.exe, for which & or > would be commands."""
    for word in (word for word in command[1:] if re.search(r'["\r\n]|%.*%', word)):
        raise UnusableValue(
            f"A batch file cannot be given {word!r:.80}, since cmd.exe would not take it as text. "
            "Put the value into a template."
        )
    return " ".join(f'"{w}"' if not w or re.search(r"[\s&|<>^()]", w) else w for w in command)


def _failure(program: str, code: int, folder: Path) -> Exception:
    logs = [folder / name for name in (STDOUT, STDERR)]
    printed, errors = (tail(log, QUOTED_BYTES).strip() if log.is_file() else "" for log in logs)
    no_room = _NO_ROOM.search(f"{errors}\n{printed}")
    said = no_room[0] if no_room else _telling_line(errors, printed)
    message = f"{program} {_ending(code)}" + (f": {said:.300}" if said else "")
    # A shell adds 128 to its child's signal, and exits with 127 if it cannot find the child.
    if _FILE_TOO_LARGE and code in (-_FILE_TOO_LARGE, 128 + _FILE_TOO_LARGE):
        return MachineFault(f"{message} (a file grew past the limit of its size)")
    gone = code == 127 and _NOT_THERE.search(errors)
    gone_for_cmd = code in _NOT_FOUND_ON_WINDOWS or "is not recognized as an internal" in errors
    return (MachineFault if no_room or gone or gone_for_cmd else ProgramFailure)(message)


def _ending(code: int) -> str:
    if meaning := (_NOT_FOUND_ON_WINDOWS | _CRASHES_ON_WINDOWS).get(code):
        return f"exited with code {code if code < 2**16 else f'0x{code:X}'} ({meaning})"
    if code < 0:
        return f"was ended by signal {_signal(-code) or -code}"
    if sys.platform != "win32" and (name := _signal(code - 128)):
        return f"exited with code {code}, which a shell gives for the signal {name}"
    return f"exited with code {code}"


def _signal(number: int) -> str | None:
    with suppress(ValueError):
        name = signal.Signals(number).name
        described = str(signal.strsignal(number)).lower()
        cause = "killed, often for lack of memory" if name == "SIGKILL" else described
        return f"{name} ({number}, {cause})"
    return None


def _telling_line(errors: str, printed: str) -> str:
    """The last line is often that of a backtrace, or a farewell."""
    both = ([*filter(None, map(str.strip, text.splitlines()))] for text in (errors, printed))
    lines = [line[:1000] for own in both for line in reversed(own[-40:])]
    if "Traceback (most recent call last)" in errors:
        return lines[0]
    telling = (line for line in lines if _TELLING.match(line))
    line = next(telling, lines[0] if lines else "")
    return line if line.isprintable() else repr(line)[1:-1]
