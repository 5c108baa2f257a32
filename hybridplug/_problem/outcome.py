"""How a call ended."""

import errno
import os
import signal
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
# A program can only say it in words.
_MACHINE_WORDS = [os.strerror(code) for code in _MACHINE_ERRORS if code != errno.EIO]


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
    message = f"{type(error).__name__}: {error}{others}"
    return Failure("error", message, error, "machine" if _is_machines(error) else "point")


def _is_machines(error: BaseException | None, depth: int = 10) -> bool:
    if error is None or not depth:
        return False
    said = f"{error} {getattr(error, 'stderr', '')}"
    return (
        isinstance(error, MachineFault)
        or (isinstance(error, OSError) and error.errno in _MACHINE_ERRORS)
        or any(words in said for words in _MACHINE_WORDS)
        or _is_machines(error.__cause__ or error.__context__, depth - 1)
    )


def _came_from_signal_handler(error: BaseException) -> bool:
    handlers = [getattr(signal.getsignal(s), "__code__", None) for s in signal.valid_signals()]
    return any(frame.f_code in handlers for frame, _ in traceback.walk_tb(error.__traceback__))
