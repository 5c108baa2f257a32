"""Watches one run from outside, so that a part that hangs or will not stop becomes a Fault."""

import ctypes
import functools
import sys
import threading
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from hybridplug._pipeline.parts import Stage
from hybridplug._problem.points import Points
from hybridplug._search.budget import Unwind
from hybridplug._search.search import Search
from hybridplug.testing._faults import Fault, Stuck, place_in

ENDLESS = 50_000
"""Evaluations after which a run without a budget counts as never ending."""

# A library may swallow the end of the budget and ask on for a while, which costs nothing. After
# this many such requests the part will not let go, and after this many more its thread is parked.
MOST_AFTER_END, MOST_IGNORED = 20_000, 100

T = TypeVar("T")


class Guard:
    """Watches one run, which has a thread of its own so that it can be left behind."""

    def __init__(self, subject: object) -> None:
        self._subject = subject
        self._over = threading.Event()
        self._error: BaseException | None = None
        self._ending: Unwind | None = None
        self._after_end = self._ignored = 0

    def call(self, run: Callable[[], T], timeout: float) -> T:
        outcomes = []

        def work() -> None:
            try:
                outcomes.append(run())
            except BaseException as error:  # noqa: BLE001 - it is raised again below
                self._error = self._error or error
            self._over.set()

        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        try:
            if not self._ends_within(timeout):
                frames = traceback.extract_stack(sys._current_frames().get(thread.ident or 0))  # noqa: SLF001
                raise Stuck(
                    f"it was still running after {timeout:g} s.{place_in(self._subject, frames)}",
                    "A loop must also end when values are inf or equal and when the "
                    "population is tiny. Hold no lock while evaluating. If the part is merely "
                    "slow, raise `timeout`.",
                )
        finally:
            if not self._over.is_set():
                _interrupt(thread)
        if self._error:
            raise self._error
        return outcomes[0]

    def _ends_within(self, seconds: float) -> bool:
        # In short waits, so that the time for which the process is suspended does not count.
        while seconds > 0 and not self._over.wait(0.1):
            seconds -= 0.1
        return self._over.is_set()

    def evaluate(self, search: Search, X: ArrayLike) -> Points:
        if search.n_eval > ENDLESS:
            self._fail(Fault(f"it had not ended after {ENDLESS:,} evaluations."))
        if self._after_end > MOST_AFTER_END:
            place = place_in(self._subject, traceback.extract_stack())
            self._fail(
                Fault(
                    f"it went on after its budget was spent.{place}",
                    "search.evaluate() ends a part by raising a BaseException. In a loop, catch "
                    "`Exception` at most, never with a bare `except:`. If a library swallows it, "
                    "give that library search.remaining as its limit.",
                    "small budgets",
                )
            )
        try:
            return Search.evaluate(search, X)
        except Unwind as unwind:
            self._after_end = self._after_end + 1 if unwind is self._ending else 0
            # The same exception is raised each time, and its traceback would grow without end.
            self._ending = unwind.with_traceback(None)
            raise

    def _fail(self, fault: Fault) -> None:
        self._error = self._error or fault
        self._ignored += 1
        if self._ignored > MOST_IGNORED:
            self._over.set()
            threading.Event().wait()
        raise fault


class Guarded(Stage):
    inner: Stage
    guard: Any

    @property
    def uses_free_workers(self) -> bool:
        return self.inner.uses_free_workers

    @property
    def handles_fronts(self) -> bool:
        return self.inner.handles_fronts

    def run(self, search: Search) -> None:
        search.evaluate = functools.partial(self.guard.evaluate, search)  # type: ignore[method-assign]
        with search.limit(share=self.inner.share):
            self.inner.run(search)


def _interrupt(thread: threading.Thread) -> None:
    """End a loop that would otherwise spin through the rest of the test session."""
    raise_in = ctypes.pythonapi.PyThreadState_SetAsyncExc
    raise_in(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit))
    thread.join(1.0)
