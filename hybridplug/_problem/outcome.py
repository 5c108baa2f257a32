"""How a call ended."""

import errno
import os
import signal
import sys
import traceback
from dataclasses import dataclass
from typing import Literal

from hybridplug._problem.facts import Facts, MissingOutput, UnusableValue
from hybridplug._problem.points import Array

_MACHINE_ERRORS = [
    getattr(errno, name)
    for name in ("ENOSPC", "EDQUOT", "EFBIG", "EROFS", "EMFILE", "ENFILE", "ESTALE", "EIO")
    if hasattr(errno, name)
]
# Windows' own codes for the same faults. Python gives most of them no errno but EINVAL or EACCES.
_WINDOWS_WORDS = {
    19: "The media is write protected",
    39: "The disk is full",
    112: "There is not enough space on the disk",
    223: "The file size exceeds the limit allowed",
    1295: "the storage quota was exceeded",
}
_WINDOWS_ERRORS = {*_WINDOWS_WORDS, 23, 29, 30, 1117}  # with those of input and output


def _machine_words() -> set[str]:
    """A program can only say it in words, and may run on another system than this one."""
    words = [os.strerror(code) for code in _MACHINE_ERRORS if code != errno.EIO]
    words += ["Disk quota exceeded", "Stale file handle", *_WINDOWS_WORDS.values()]
    if sys.platform == "win32":
        import ctypes

        words += [ctypes.FormatError(code).rstrip(".") for code in _WINDOWS_WORDS]  # translated
    # These stand for a code that the system has no words for.
    return {text for text in words if not text.startswith(("Unknown error", "<no description>"))}


_MACHINE_WORDS = _machine_words()


class MachineFault(Exception):
    """The call failed for a reason that has nothing to do with its point."""


@dataclass(frozen=True)
class Failure:
    status: Literal["error", "crash", "timeout"]
    message: str
    cause: BaseException | None = None
    blame: Literal["point", "machine", "description", "output"] = "point"
    """Only a point's failure can be skipped. A missing "output" is one once it has been seen."""


@dataclass(frozen=True)
class Outcome:
    value: Array | Failure
    """The row [f, g..., h...], or what went wrong."""
    seconds: float
    facts: Facts | None = None


def failure_from(error: BaseException, shared_with: int = 0) -> Failure:
    """A simulator's sys.exit() is a failed call. A signal handler's is meant for the whole run."""
    if isinstance(error, SystemExit) and _came_from_signal_handler(error):
        raise error
    if isinstance(error, UnusableValue):
        blame = "output" if isinstance(error, MissingOutput) else "description"
        return Failure("error", str(error), error, blame)  # type: ignore[arg-type]
    others = f" (in one vectorised call with {shared_with} more points)" if shared_with else ""
    notes = "".join(f"\n{note}" for note in getattr(error, "__notes__", ()))
    message = f"{type(error).__name__}: {error}{others}{notes}"
    return Failure("error", message, error, "machine" if _is_machines(error) else "point")


def _is_machines(error: BaseException | None, depth: int = 10) -> bool:
    if error is None or not depth:
        return False
    said = f"{error} {getattr(error, 'stderr', '')}"
    return (
        isinstance(error, MachineFault)
        or (isinstance(error, OSError) and error.errno in _MACHINE_ERRORS)
        or (isinstance(error, OSError) and getattr(error, "winerror", None) in _WINDOWS_ERRORS)
        or any(words in said for words in _MACHINE_WORDS)
        or _is_machines(error.__cause__ or error.__context__, depth - 1)
    )


def _came_from_signal_handler(error: BaseException) -> bool:
    handlers = [getattr(signal.getsignal(s), "__code__", None) for s in signal.valid_signals()]
    return any(frame.f_code in handlers for frame, _ in traceback.walk_tb(error.__traceback__))
