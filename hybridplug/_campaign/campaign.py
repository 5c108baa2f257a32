"""Ask and tell in any order, across processes, through a journal."""

import dataclasses
import os
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np

from hybridplug._base.errors import InputError, JournalError
from hybridplug._base.options import check_names
from hybridplug._base.result import Result
from hybridplug._base.run_options import RunOptions, whole_seed
from hybridplug._campaign.asking import Asker
from hybridplug._campaign.campaign_result import result_of
from hybridplug._journal.opening import settings_of
from hybridplug._journal.recorder import Recorder
from hybridplug._journal.store import Ask, Contents, Launch
from hybridplug._journal.writer import Writer
from hybridplug._problem import identity
from hybridplug._problem.batch import Batch
from hybridplug._problem.function import FunctionProblem
from hybridplug._problem.goal import Goal
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure, Outcome
from hybridplug._problem.values import RESIDUALS, UnusableValue
from hybridplug._program.problem_file import read_problem_file
from hybridplug._run.minimize import as_hybrid

MAX_ASK = 10_000
_FOR_PROBLEM = ("bounds", "objective", "constraints", "integrality")
_FOR_RUN = ("budget", "x0", "known", "noisy", "equality_tolerance")


@dataclasses.dataclass(frozen=True)
class Trial:
    """A point to evaluate. `x` is a dict if the variables have names, and else an array."""

    id: int
    x: Any


class Campaign:
    """An optimisation whose calls happen elsewhere, such as in a lab or a batch queue.

    Everything is kept in `journal`, so any number of processes can ask and tell at any time.
    The problem is described by a problem file, or by `minimize`'s options `bounds`, `objective`,
    `constraints`, `integrality`, `budget`, `x0`, `known`, `noisy` and `equality_tolerance`.
    """

    def __init__(
        self,
        journal: str | os.PathLike[str],
        problem: str | os.PathLike[str] | None = None,
        *,
        algorithm: Any = None,
        goal: Literal["minimize", "maximize", "least_squares"] | None = None,
        weights: Any = None,
        seed: Any = None,
        **options: Any,
    ) -> None:
        check_names("Campaign", options, (*_FOR_PROBLEM, *_FOR_RUN))
        wanted = Goal.named(goal, weights)
        if problem is not None:
            file = read_problem_file(problem)
            if goal not in (None, file.goal.kind):
                raise InputError(f"{problem} says {file.goal.kind}, not {goal}.")
            if ending := sorted(file.options.keys() & {"target", "time_limit"}):
                raise InputError(
                    f"{problem} sets {ending[0]}, but only its budget ends a campaign."
                )
            wanted = file.goal if weights is None else wanted
            algorithm = file.options.get("algorithm") if algorithm is None else algorithm
            seed = file.options.get("seed") if seed is None else seed
            options = {
                k: v for k, v in file.options.items() if k in _FOR_PROBLEM + _FOR_RUN
            } | options
        described: dict[str, Any] = {"bounds": None}
        described |= {name: options.pop(name) for name in _FOR_PROBLEM if name in options}
        function = FunctionProblem(_elsewhere, **described, goal=wanted)
        self._path, self._seed = Path(journal).expanduser(), whole_seed(seed)
        self._options = RunOptions.checked(options)
        self._function, self._objective = function, Objective(function, x0=self._options.x0)
        self._hybrid = as_hybrid(algorithm)
        self._asker = Asker(self._hybrid, self._objective, self._options)
        self._lock = threading.Lock()

    def ask(self, count: int = 1) -> list[Trial]:
        """New points, chosen in the knowledge of all that are told and all that are still out.

        There are fewer than `count` only at the end of the budget, or if no new point is left.
        """
        if (
            isinstance(count, bool)
            or not isinstance(count, int | np.integer)
            or not 1 <= count <= MAX_ASK
        ):
            raise InputError(f"Ask for 1 to {MAX_ASK:,} points at a time, not {count!r}.")
        with self._opened() as (contents, recorder):
            seed = self._begin(contents, recorder)
            asks = self._asker.ask(contents, recorder, int(count), seed)
            recorder.writer.add_asks(asks)
            return self._trials(asks, recorder)

    def tell(self, id: int, value: Any = None, *, failed: str | None = None) -> None:
        """Give the value or the outputs of an asked point, or say why it `failed`."""
        with self._opened(must_exist=True) as (contents, recorder):
            ask = next((ask for ask in contents.asks if ask.id == id), None)
            if ask is None or isinstance(id, bool):
                ids = f"from 1 to {len(contents.asks)}" if contents.asks else "not given out yet"
                raise InputError(f"No point has the id {id!r}. The ids of {self._path} are {ids}.")
            if told := next((row for row in contents.rows if row.ask == id), None):
                when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(told.finished))
                raise InputError(
                    f"The point {id} was already told, at {when}, and that stands. A further "
                    "measurement can be added by its variables' values, without an id."
                )
            self._record(recorder.points([ask])[0], value, failed, ask, contents, recorder)

    def add(self, x: Any, value: Any = None, *, failed: str | None = None) -> None:
        """Tell of a point that nobody asked for. It does not count against the budget."""
        X = self._objective.encode(x, "x")
        if len(X) != 1:
            raise InputError(f"add() takes one point, not {len(X)}.")
        with self._opened() as (contents, recorder):
            self._record(X[0], value, failed, None, contents, recorder)

    def pending(self) -> list[Trial]:
        """The points that were asked for and have not been told."""
        with self._opened() as (contents, recorder):
            told = {row.ask for row in contents.rows}
            return self._trials([ask for ask in contents.asks if ask.id not in told], recorder)

    def result(self) -> Result:
        """The result of all that has been told so far."""
        with self._opened(must_exist=True) as (contents, recorder):
            return result_of(contents, recorder, self._objective, self._options)

    @contextmanager
    def _opened(self, must_exist: bool = False) -> Iterator[tuple[Contents, Recorder]]:
        if must_exist and not self._path.exists():
            raise JournalError(f"There is no journal file at {self._path}. Ask for a point first.")
        with self._lock, closing(Writer(self._path, shared=True)) as writer:
            contents, current = writer.read(), identity.describe(self._objective)
            current |= settings_of(self._options)
            any_valid = any(row.status == "ok" for row in contents.rows)
            compare = identity.difference if any_valid else identity.variables_difference
            if contents.problem and (fault := compare(contents.problem, current)):
                raise JournalError(
                    f"The journal {self._path} belongs to a different problem: {fault}. It is "
                    "unchanged. Undo the change, or begin a new journal; where the old values "
                    "still hold, give them to it as `known`."
                )
            yield contents, Recorder(writer, contents, current)

    def _begin(self, contents: Contents, recorder: Recorder) -> int:
        """Note the problem, the pipeline and the seed if they are new, and return the seed."""
        last = contents.launches[-1] if contents.launches else None
        seed = self._seed if self._seed is not None else last.seed if last else secrets.randbits(32)
        launch = Launch(repr(self._hybrid), seed, "told", time.time())
        if not last or last[:3] != launch[:3] or contents.problem != recorder.description:
            recorder.writer.begin(recorder.description, launch, contents.rows)
        return seed

    def _record(
        self,
        x: Any,
        value: Any,
        failed: str | None,
        ask: Ask | None,
        contents: Contents,
        recorder: Recorder,
    ) -> None:
        if (value is None) == (failed is None):
            raise InputError(
                "Tell either the point's value, or why it failed: failed='the reason'."
            )
        layout = recorder.layout()
        stored = (own[RESIDUALS] for own in contents.vectors.values() if RESIDUALS in own)
        layout.n_residuals = next(map(len, stored), None)
        batch = Batch(x[None], layout)
        batch.phase = ask.phase if ask else "added"
        if failed is not None:
            batch.finish(0, Outcome(Failure("error", str(failed)), 0.0))
        else:
            try:
                row, details = self._function.read(x, value)
            except UnusableValue as error:
                raise InputError(f"{error} Nothing was recorded, so tell it again.") from None
            allowed, tolerance = self._objective.allowed, self._options.equality_tolerance
            if allowed and (row[1:] <= 0).all() and not allowed.holds(x, tolerance):
                raise InputError(
                    "This point breaks a keep_feasible equality, and was not recorded."
                )
            batch.finish(0, Outcome(row, 0.0, details))
            if batch.failures:
                raise InputError(f"{batch.failures[0].message} Nothing was recorded.")
        if not ask or contents.problem != recorder.description:
            self._begin(contents, recorder)
        seconds = max(0.0, time.time() - ask.asked) if ask else 0.0
        segment = contents.rows[-1].segment if contents.rows else 0
        recorder.record(segment, batch, [0], seconds, ask.id if ask else None)

    def _trials(self, asks: list[Ask], recorder: Recorder) -> list[Trial]:
        points = map(self._objective.domain.point, recorder.points(asks))
        return [Trial(ask.id, x) for ask, x in zip(asks, points, strict=True)]


def _elsewhere(x: Any) -> float:
    raise InputError("A campaign's objective is evaluated elsewhere, and cannot be called.")
