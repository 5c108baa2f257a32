"""Runs an elementwise pymoo problem on its own runner, and hears of each call as it ends.

A runner returns nothing until its whole batch is done. So the function that it is given reports
back by itself: directly from a thread, and through a local socket from another process.
"""

from __future__ import annotations

import os
import secrets
import threading
import time
import weakref
from collections import defaultdict, deque
from contextlib import nullcontext, suppress
from typing import Any

from pymoo.parallelization import JoblibParallelization

from hybridplug._base.errors import HybridplugError, warn
from hybridplug._base.runners import without_runner
from hybridplug._problem.batch import Batch
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure, Outcome, failure_from
from hybridplug._problem.pymoo_calls import read_element
from hybridplug._workers.post import UNREACHABLE, Post
from hybridplug._workers.signals import grace_on_sigterm, signals_held
from hybridplug._workers.transport import portable

# A runner hands back a dict of outputs for each point. These keys carry the rest.
_NOT_CALLED, _FAILURE, _SECONDS = "hybridplug: not called", "hybridplug: failure", "hybridplug: s"
# A report that arrives after its batch has ended finds no entry here.
_rounds: weakref.WeakValueDictionary[str, _Round] = weakref.WeakValueDictionary()


def size_of(runner: Any) -> int | None:
    """How many calls the runner makes at once, if that can be told."""
    if isinstance(runner, JoblibParallelization):
        return int(runner.joblib.effective_n_jobs(runner.n_jobs))
    pool = getattr(getattr(runner, "starmap", None), "__self__", None)
    return getattr(pool, "_processes", None)


class OnRunner:
    def __init__(self, objective: Objective, journalled: bool) -> None:
        self._objective, self._journalled = objective, journalled
        self._size = size_of(objective.problem.elementwise_runner) or 1
        self._post: Post | None = None

    def capacity(self) -> int:
        return self._size

    def fill(self, batch: Batch) -> None:
        waiting = [index for index in batch.waiting() if batch.may_start(index)]
        if not waiting:
            return
        self._post = self._post or Post(_deliver)
        problem, X = self._objective.problem, self._objective.domain.decode(batch.X[waiting])
        this = _Round(self._objective, batch, waiting, X)
        # With a pool this thread only waits, so it can answer a signal at once.
        pooled = self._journalled and hasattr(problem.elementwise_runner, "starmap")
        try:
            with grace_on_sigterm(batch.halt) if pooled else nullcontext():
                returned = list(problem.elementwise_runner(_Reporter(problem, this, self._post), X))
        except Exception as error:
            raise HybridplugError(
                f"The problem's elementwise_runner failed: {type(error).__name__}: {error}"
            ) from error
        finally:
            this.end()
        if this.error:
            raise this.error
        if len(returned) != len(waiting):
            raise HybridplugError(
                f"The problem's elementwise_runner gave {len(returned)} results for "
                f"{len(waiting)} points."
            )
        self._enter_unreported(batch, dict(zip(waiting, returned, strict=True)))

    def close(self) -> None:
        if self._post:
            self._post.close()

    def _enter_unreported(self, batch: Batch, returned: dict[int, Any]) -> None:
        late = [i for i, out in returned.items() if not batch.done[i] and _NOT_CALLED not in out]
        with signals_held():
            for index in late:
                out = dict(returned[index])
                batch.finish(index, _outcome(self._objective, out, out.pop(_SECONDS, 0.0)))
        if late and self._journalled:
            self._journalled = False
            warn(
                "The workers of the problem's elementwise_runner cannot report each call as it "
                "ends, so a kill loses the finished calls of one batch. Give workers= in its "
                "place to avoid that."
            )


def _outcome(objective: Objective, out: dict[str, Any], seconds: float) -> Outcome:
    if _FAILURE in out:
        return Outcome(out[_FAILURE], seconds)
    try:
        raw, facts = read_element(objective.problem, out, objective.question)
    except Exception as error:  # noqa: BLE001 - the run's policy decides
        return Outcome(failure_from(error), seconds)
    return Outcome(raw[0], seconds, facts[0] if facts else None)


class _Round:
    """One batch in the runner's hands."""

    def __init__(self, objective: Objective, batch: Batch, waiting: list[int], X: Any) -> None:
        self._objective, self._batch = objective, batch
        self._lock = threading.Lock()
        self._places: dict[bytes, deque[int]] = defaultdict(deque)
        for index, x in zip(waiting, X, strict=True):
            self._places[self._key(x)].append(index)
        self.error: Exception | None = None
        self.name = secrets.token_hex(8)
        _rounds[self.name] = self

    def begin(self, x: Any) -> int | None:
        """The point's place in the batch, or None if it must not be called."""
        with self._lock:
            if not (places := self._places.get(self._key(x))):
                self.error = self.error or HybridplugError(
                    "The problem's elementwise_runner must call each point once, and unchanged."
                )
                return None
            index = places.popleft()
            return index if not self.error and self._batch.may_start(index) else None

    def finish(self, index: int, out: dict[str, Any], seconds: float) -> None:
        with signals_held(), self._lock:
            try:
                if self.name in _rounds:
                    self._batch.finish(index, _outcome(self._objective, out, seconds))
            except Exception as error:  # noqa: BLE001 - raised once the others have ended
                self.error = self.error or error

    def end(self) -> None:
        with signals_held(), self._lock:
            del _rounds[self.name]

    def _key(self, x: Any) -> bytes:
        return self._objective.domain.encode(x, "The runner's point").tobytes()


def _deliver(name: str, request: str, *args: Any) -> Any:
    return getattr(this, request)(*args) if (this := _rounds.get(name)) else None


class _Reporter:
    """Takes the place of pymoo's function of one point, and travels as that does."""

    def __init__(self, problem: Any, this: _Round, post: Post) -> None:
        self.problem = problem
        self._round, self._address = this.name, post.address
        self._home = os.getpid()
        self._copied = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"problem": without_runner(self.problem), "_copied": True}

    def __call__(self, x: Any) -> dict[str, Any]:
        index = None
        with suppress(*UNREACHABLE):  # on another machine, the runner alone brings the value
            if (index := self._send("begin", x)) is None:
                return {_NOT_CALLED: True}
        started = time.perf_counter()
        try:
            out = self.problem.elementwise_func(self.problem, (), {})(x)
        except (Exception, SystemExit) as error:  # noqa: BLE001 - the run's policy decides
            failure: Failure = failure_from(error)
            out = {_FAILURE: failure if self._at_home else portable(failure)}
        seconds = time.perf_counter() - started
        if index is not None:
            with suppress(*UNREACHABLE):
                self._send("finish", index, out, seconds)
        return {**out, _SECONDS: seconds}

    @property
    def _at_home(self) -> bool:
        return not self._copied and os.getpid() == self._home

    def _send(self, *request: Any) -> Any:
        if self._at_home:
            return _deliver(self._round, *request)
        return self._address.send(self._round, *request)
