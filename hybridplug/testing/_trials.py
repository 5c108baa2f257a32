"""Runs a part on one case, and turns whatever goes wrong, a hang included, into a Fault."""

from __future__ import annotations

import ctypes
import functools
import pickle
import random
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybridplug._base.errors import InputError, PluginError, RunWarning
from hybridplug._pipeline.parts import Part, Stage
from hybridplug._pipeline.registry import registry
from hybridplug._problem.points import Array, Points
from hybridplug._run.hybrid import Hybrid
from hybridplug._run.minimize import minimize
from hybridplug._search.budget import Unwind
from hybridplug._search.search import Search
from hybridplug.testing._cases import Case
from hybridplug.testing._faults import Fault, Stuck, place_in
from hybridplug.testing._harness import stage_around

ENDLESS = 50_000
"""Evaluations after which a run without a budget counts as never ending."""

# Requests after the run should have ended, beyond which the part will not let go of its thread.
DEAF = 100


@dataclass(frozen=True)
class Outcome:
    """All that a user could see of a run. Equal outcomes are the same run."""

    points: bytes
    reasons: list[object]
    X: Array = field(compare=False)
    F: Array = field(compare=False)
    best: float = field(compare=False)
    """The lowest feasible value."""


class Trials:
    def __init__(self, part: Part, timeout: float) -> None:
        self.part, self._timeout = part, timeout
        self.first: Outcome | None = None
        """The part's very first run, before any state can have been left behind."""
        self.state = _state_of(part)
        registry()  # a stranger's broken plugin warns here, and not inside a run

    def run(self, case: Case, *, may_refuse: bool = False) -> Outcome:
        """With `may_refuse`, an InputError from the part is a fair answer, and an empty outcome."""
        try:
            outcome, drew = self._run_once(case, may_refuse)
            # Importing a library may draw once; a part that is at fault draws again.
            if drew and self._run_once(case, may_refuse)[1]:
                raise Fault(
                    f"it used the global state of {drew}.",
                    "Draw from `search.rng` alone (a sampler: from `rng`), and seed any library "
                    "from it. A switch has no generator: give a library a fixed seed.",
                    "seeding",
                )
        except Fault as fault:
            fault.setting = case.description
            raise
        self.first = self.first or outcome
        return outcome

    def run_unguarded(self, case: Case, guard: _Guard | None = None) -> Outcome:
        """For a run inside another, whose guard covers both."""
        answers: list[object] = []
        stage = stage_around(self.part, case, answers)
        hybrid = Hybrid(stages=[_Guarded(inner=stage, guard=guard) if guard else stage])
        result = minimize(case.objective, hybrid, **case.keywords())
        assert result.evaluations is not None
        X, F, CV = result.evaluations.X, result.evaluations.F, result.evaluations.CV
        reasons = [*answers, *(phase.reason for phase in result.phases)]
        return Outcome(X.tobytes(), reasons, X, F, F[CV <= 0].min(initial=np.inf))

    def changed_attributes(self) -> list[str]:
        """Attributes of the part or its classes that differ from before the first run."""
        return [name for name, now in _state_of(self.part).items() if self.state.get(name) != now]

    def _run_once(self, case: Case, may_refuse: bool) -> tuple[Outcome, str]:
        guard = _Guard(self.part)
        random.seed(0xC0FFEE)
        np.random.seed(0xC0FFEE)
        before = _global_states()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                warnings.simplefilter("error", UserWarning)
                warnings.simplefilter("ignore", RunWarning)
                outcome = guard.call(lambda: self.run_unguarded(case, guard), self._timeout)
        except Fault:
            raise
        except Exception as error:
            if may_refuse and isinstance(error, InputError):
                return Outcome(b"", [], np.empty((0, case.dim)), np.empty(0), np.inf), ""
            raise self._fault_from(error) from error
        drew = (name for name, state in _global_states().items() if state != before[name])
        return outcome, " and ".join(drew)

    def _fault_from(self, error: Exception) -> Fault:
        place = place_in(self.part, traceback.extract_tb(error.__traceback__))
        if isinstance(error, PluginError):
            return Fault(f"{error}{place}")
        return Fault(f"{type(error).__name__}: {error}{place}")


class _Guard:
    """Watches one run, which has a thread of its own so that it can be left behind."""

    def __init__(self, part: Part) -> None:
        self._part = part
        self._over = threading.Event()
        self._error: BaseException | None = None
        self._ending: tuple[Unwind, str] | None = None
        self._ignored = 0

    def call(self, run: Callable[[], Outcome], timeout: float) -> Outcome:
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
                    f"it was still running after {timeout:g} s.{place_in(self._part, frames)}",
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
        self.check_ending(search)
        if search.n_eval > ENDLESS:
            self._fail(Fault(f"it had not ended after {ENDLESS:,} evaluations."))
        try:
            return Search.evaluate(search, X)
        except Unwind as unwind:
            self._ending = unwind, place_in(self._part, traceback.extract_stack())
            raise

    def check_ending(self, search: Search) -> None:
        """An allowance that is still open after its Unwind means that the part caught it."""
        if self._ending and not self._ending[0].allowance.closed:
            self._fail(
                Fault(
                    f"it went on after its budget was spent.{self._ending[1]}",
                    "search.evaluate() ends a part by raising a BaseException. Catch `Exception` "
                    "at most, never with a bare `except:`, and do not evaluate in `finally:`.",
                    "small budgets",
                )
            )

    def _fail(self, fault: Fault) -> None:
        self._error = self._error or fault
        self._ignored += 1
        if self._ignored > DEAF:
            self._over.set()
            threading.Event().wait()
        raise fault


class _Guarded(Stage):
    inner: Stage
    guard: Any

    def run(self, search: Search) -> None:
        search.evaluate = functools.partial(self.guard.evaluate, search)  # type: ignore[method-assign]
        with search.limit(share=self.inner.share):
            self.inner.run(search)
            self.guard.check_ending(search)


def _interrupt(thread: threading.Thread) -> None:
    """End a loop that would otherwise spin through the rest of the test session."""
    raise_in = ctypes.pythonapi.PyThreadState_SetAsyncExc
    raise_in(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit))
    thread.join(1.0)


@contextmanager
def own_global_random() -> Iterator[None]:
    saved = random.getstate(), np.random.get_state()
    try:
        yield
    finally:
        random.setstate(saved[0])
        np.random.set_state(saved[1])


def _global_states() -> dict[str, object]:
    return {"random": random.getstate(), "numpy.random": pickle.dumps(np.random.get_state())}


def _state_of(part: Part) -> dict[str, str]:
    owners = [cls for cls in type(part).__mro__ if issubclass(cls, Part)]
    return {
        name: repr(value.bit_generator.state if isinstance(value, np.random.Generator) else value)
        for owner in (*reversed(owners), part)
        for name, value in vars(owner).items()
        if not name.startswith("__")
    }
