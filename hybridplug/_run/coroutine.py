"""Runs a straight-line pipeline in a greenlet, so that a caller can step it."""

import sys
import threading
from collections.abc import Callable
from typing import Any

from greenlet import GreenletExit, getcurrent, greenlet

from hybridplug._base.errors import HybridplugError


def pause(event: object) -> None:
    """Inside a pipeline: hand `event` to the caller, and wait to be resumed."""
    caller = getcurrent().parent
    assert caller is not None
    caller.switch(event)


class Coroutine:
    """Runs `body` up to each `pause`. Dropping it unwinds the body, if the body holds no
    reference back to it."""

    def __init__(self, body: Callable[[], None]) -> None:
        self._greenlet = greenlet(body)
        self._thread = threading.get_ident()

    def resume(self, error: BaseException | None = None) -> Any:
        """The next event, or None once the body has ended. `error` is raised where it paused."""
        if self._greenlet.dead:
            return None
        if threading.get_ident() != self._thread:
            raise HybridplugError("Call next(), ask() and tell() of one run from one thread.")
        self._greenlet.parent = getcurrent()
        return self._greenlet.throw(error) if error else self._greenlet.switch()

    def __del__(self) -> None:
        # Its paused tasks refer to the greenlet, so that would never be freed by itself.
        if self._greenlet and threading.get_ident() == self._thread and not sys.is_finalizing():
            self.resume(GreenletExit())

    def abort(self, error: BaseException) -> None:
        """Unwind a body that is paused."""
        if self._greenlet:
            self.resume(error)
