"""Gets what a worker prints and logs to where the caller would have put it."""

import ctypes
import functools
import io
import logging
import logging.handlers
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from hybridplug._workers.post import UNREACHABLE, Address, Post

STREAMS = ("stdout", "stderr")


@functools.cache
def _address_of(pid: int) -> Address:
    """Where this process listens. A forked one has another `pid`, and so a post of its own."""
    return Post(lambda function, *args: function(*args)).address


def replaced_streams() -> dict[str, Address]:
    """Those that a child process does not inherit, as in a notebook, and where to send to."""
    replaced = (name for name in STREAMS if getattr(sys, name) is not getattr(sys, f"__{name}__"))
    return {name: _address_of(os.getpid()) for name in replaced}


def direct_prints(relayed: dict[str, Address]) -> None:
    # Fortran has no call that flushes from outside. This must be set before its library loads.
    os.putenv("GFORTRAN_UNBUFFERED_PRECONNECTED", "y")
    for name in STREAMS:
        stream, real = getattr(sys, name), getattr(sys, f"__{name}__")
        if name in relayed:
            relay = _Relay(name, relayed[name])
            setattr(sys, name, io.TextIOWrapper(relay, "utf-8", "replace", newline="\n"))
        elif isinstance(getattr(stream, "buffer", None), _Relay):
            setattr(sys, name, real)
        with suppress(AttributeError):  # whole lines, so that those of two workers do not mix
            getattr(sys, name).reconfigure(line_buffering=True, write_through=False)


def flush_streams() -> None:
    for name in STREAMS:
        with suppress(AttributeError, OSError, ValueError):
            getattr(sys, name).flush()


def flush_after_call() -> None:
    flush_streams()
    with suppress(OSError):
        _c_library().fflush(None)


def keep_flushing() -> None:
    """Saves the unfinished line of a call that hangs."""
    while True:
        time.sleep(0.2)
        flush_streams()


@functools.cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


class _Relay(io.RawIOBase):
    def __init__(self, name: str, caller: Address) -> None:
        self.name, self._caller = name, caller

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return STREAMS.index(self.name) + 1

    def write(self, data: Any) -> int:
        try:
            self._caller.send(_print, self.name, bytes(data).decode(errors="replace"))
        except UNREACHABLE:
            os.write(self.fileno(), data)
        return len(data)


def _print(name: str, text: str) -> None:
    print(text, end="", file=getattr(sys, name), flush=True)


def logger_settings() -> list[tuple[str, Callable[[bool], None]]]:
    """For each logger, the package that it waits for, and what sets it up in a worker."""
    found: list[tuple[str, Callable[[bool], None]]] = []
    for logger in [logging.root, *list(logging.root.manager.loggerDict.values())]:
        # Dask's workers keep their own log.
        if isinstance(logger, logging.Logger) and not logger.name.startswith("distributed"):
            package = logger.name.partition(".")[0]
            switches = {"propagate": logger.propagate, "disabled": logger.disabled}
            handled = any(type(one) is not logging.NullHandler for one in logger.handlers)
            caller = _address_of(os.getpid()) if handled else None
            setting = (logger.name, logger.level, switches, caller)
            awaited = package if package in sys.modules else "logging"
            found.append((awaited, functools.partial(_set_logger, *setting)))
    return found


def _set_logger(
    name: str, level: int, switches: dict[str, bool], caller: Address | None, nearby: bool
) -> None:
    logger = logging.getLogger(name)
    logger.setLevel(level)
    if nearby:
        vars(logger).update(switches)
        logger.handlers = [one for one in logger.handlers if type(one) is logging.NullHandler]
        if caller:
            logger.addHandler(_Forwarder(name, caller))


class _Forwarder(logging.handlers.QueueHandler):
    """Stands in for the handlers that a logger has in the caller."""

    def __init__(self, logger: str, caller: Address) -> None:
        logging.Handler.__init__(self)
        self._logger, self._caller = logger, caller

    def enqueue(self, record: logging.LogRecord) -> None:
        try:
            self._caller.send(_log, self._logger, record)
        except UNREACHABLE:
            print(record.getMessage(), file=sys.stderr)


def _log(logger: str, record: logging.LogRecord) -> None:
    for handler in logging.getLogger(logger).handlers:
        if record.levelno >= handler.level:
            handler.handle(record)
