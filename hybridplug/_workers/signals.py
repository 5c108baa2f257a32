"""Lets a finished call reach the journal before Ctrl-C or a signal handler ends the run."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# The signal that ends a job reaches its workers and programs too, but not in the same instant.
# Their failure counts after this many seconds, by when the run knows whether it is ending.
GRACE = 0.25

# Those that a terminal or a batch system sends to end a job, or to warn of its end.
_ENDINGS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2")
    if hasattr(signal, name)
]


@contextmanager
def signals_held() -> Iterator[None]:
    """Python's handlers run after the block. A second signal does not wait, in case it hangs."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handlers: dict[int, Any] = {s: h for s in _ENDINGS if callable(h := signal.getsignal(s))}
    held: list[int] = []

    def release() -> None:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        while held:
            number = held.pop(0)
            handlers[number](number, None)

    def hold(number: int, frame: object) -> None:
        held.append(number)
        if len(held) > 1:
            release()

    try:
        for number in handlers:
            signal.signal(number, hold)
        yield
    finally:
        release()


@contextmanager
def grace_on_sigterm(halt: Callable[[], None]) -> Iterator[None]:
    """An unhandled SIGTERM still ends the process, once returned calls have had time to report."""
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return

    def end(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        halt()
        time.sleep(GRACE)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        os.kill(os.getpid(), signal.SIGTERM)

    signal.signal(signal.SIGTERM, end)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
