"""Ask and tell in any order, across processes, through a journal."""

import dataclasses
import math
import os
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, Literal

import numpy as np

from hybridplug._base.errors import InputError, JournalError
from hybridplug._base.files import fixed_path
from hybridplug._base.options import check_names
from hybridplug._base.result import Result, StopReason
from hybridplug._base.run_options import RunOptions, options_for, whole_seed
from hybridplug._calls.record import standing
from hybridplug._calls.summary import summarise
from hybridplug._campaign.campaign_run import Asker
from hybridplug._journal.recalled import Recalled
from hybridplug._journal.recorder import Recorder
from hybridplug._journal.store import EMPTY, Ask, Contents, Launch, read_contents
from hybridplug._journal.writer import Writer
from hybridplug._problem.batch import Batch
from hybridplug._problem.facts import UnusableValue
from hybridplug._problem.function import DESCRIPTION, FunctionProblem
from hybridplug._problem.goal import Goal
from hybridplug._problem.keep_feasible import Grid
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure, Outcome
from hybridplug._problem.points import best_first
from hybridplug._program.problem_file import read_problem_file
from hybridplug._run.as_hybrid import as_hybrid
from hybridplug._run.run import known_calls
from hybridplug._search.phases import OpenPhase, closed, credit

MAX_ASK = 10_000
_OPTIONS = (*(name for name in DESCRIPTION if name != "args"), *options_for("campaign"))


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
        check_names("Campaign", options, _OPTIONS)
        wanted, formulas = Goal.named(goal, weights), None
        if problem is not None:
            file = read_problem_file(problem)
            if goal not in (None, file.goal.kind):
                raise InputError(f"{problem} says {file.goal.kind}, not {goal}.")
            if ending := sorted(file.options.keys() & {"target", "time_limit"}):
                raise InputError(
                    f"{problem} sets {ending[0]}, but only its budget ends a campaign."
                )
            wanted, formulas = file.goal if weights is None else wanted, file.formulas
            algorithm = file.options.get("algorithm") if algorithm is None else algorithm
            seed = file.options.get("seed") if seed is None else seed
            options = {k: v for k, v in file.options.items() if k in _OPTIONS} | options
        described = {name: options.pop(name) for name in DESCRIPTION if name in options}
        self._function = FunctionProblem(
            _elsewhere, **described, goal=wanted, x0=options.get("x0"), formulas=formulas
        )
        self._path, self._seed = fixed_path(journal), whole_seed(seed)
        self._hybrid = as_hybrid(algorithm)
        checked = RunOptions.checked(options)
        self._objective, self._options = self._hybrid.prepare(self._function, None, checked)
        self._known = known_calls(self._options.known, self._objective)
        self._asker = Asker(self._hybrid, self._objective, self._options)
        self._lock = threading.Lock()

    def ask(self, count: int = 1) -> list[Trial]:
        """New points, chosen in the knowledge of all that are told and all that are still out.

        There are fewer than `count` only at the end of the budget, or if no new point is left.
        """
        is_whole = isinstance(count, int | np.integer) and not isinstance(count, bool)
        if not (is_whole and 1 <= count <= MAX_ASK):
            raise InputError(f"Ask for 1 to {MAX_ASK:,} points at a time, not {count!r}.")
        with self._writing() as recorder:
            asks = self._asker.ask(recorder.recalled, int(count), self._begin(recorder))
            recorder.writer.add_asks(asks)
            return self._trials(asks, recorder.recalled)

    def tell(self, id: int, value: Any = None, *, failed: str | None = None) -> None:
        """Give the value or the outputs of an asked point, or say why it `failed`."""
        self._check_begun()
        with self._writing() as recorder:
            recalled, asks = recorder.recalled, recorder.recalled.contents.asks
            ask = next((ask for ask in asks if ask.id == id), None)
            if ask is None or isinstance(id, bool):
                ids = f"from 1 to {len(asks)}" if asks else "not given out yet"
                raise InputError(f"No point has the id {id!r}. The ids of {self._path} are {ids}.")
            if told := next((row for row in recalled.rows if row.ask == id), None):
                when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(told.finished))
                raise InputError(
                    f"The point {id} was already told, at {when}, and that stands. A further "
                    "measurement can be added by its variables' values, without an id."
                )
            self._record(recalled.points([ask])[0], value, failed, ask, recorder)

    def add(self, x: Any, value: Any = None, *, failed: str | None = None) -> None:
        """Tell of a point that nobody asked for. It does not count against the budget."""
        X = self._objective.domain.encode(x, "x")
        if len(X) != 1:
            raise InputError(f"add() takes one point, not {len(X)}.")
        with self._writing() as recorder:
            self._record(X[0], value, failed, None, recorder)

    def pending(self) -> list[Trial]:
        """The points that were asked for and have not been told."""
        recalled = self._recalled(read_contents(self._path) if self._path.exists() else EMPTY)
        told = {row.ask for row in recalled.rows}
        return self._trials([ask for ask in recalled.contents.asks if ask.id not in told], recalled)

    def result(self) -> Result:
        """The result of all that has been told so far."""
        self._check_begun()
        recalled = self._recalled(read_contents(self._path))
        return _result_so_far(recalled, self._objective, self._options.budget)

    def _check_begun(self) -> None:
        if not self._path.exists():
            raise JournalError(f"There is no journal file at {self._path}. Ask for a point first.")

    def _recalled(self, contents: Contents) -> Recalled:
        return Recalled(self._path, contents, self._objective.question, self._known, unchecked=True)

    @contextmanager
    def _writing(self) -> Iterator[Recorder]:
        with self._lock, closing(Writer(self._path, shared=True)) as writer:
            yield Recorder(writer, self._recalled(writer.read()))

    def _begin(self, recorder: Recorder, searches: bool = True) -> int:
        """Note the problem, the pipeline and the seed if they are new, and return the seed."""
        last = next(reversed(recorder.recalled.contents.launches), None)
        seed = self._seed if self._seed is not None else last.seed if last else secrets.randbits(32)
        launch = Launch(repr(self._hybrid), seed, "told", time.time())
        recorder.begin(launch if not last or (searches and last[:3] != launch[:3]) else None)
        return seed

    def _record(
        self, x: Any, value: Any, failed: str | None, ask: Ask | None, recorder: Recorder
    ) -> None:
        if (value is None) == (failed is None):
            raise InputError(
                "Tell either the point's value, or why it failed: failed='the reason'."
            )
        recalled = recorder.recalled
        batch = Batch(x[None], recalled.batch.layout)
        batch.phases = [ask.phase if ask else "added"]
        if failed is not None:
            batch.finish(0, Outcome(Failure("error", str(failed)), 0.0))
        else:
            try:
                row, facts = self._function.read(x, value, self._objective.question)
            except UnusableValue as error:
                raise InputError(f"{error} Nothing was recorded, so tell it again.") from None
            if not ask and self._objective.question.misses_kept_equality(x, facts):
                raise InputError(
                    "This point breaks a keep_feasible equality, and was not recorded."
                )
            batch.finish(0, Outcome(row, 0.0, facts))
            if batch.failures:
                raise InputError(f"{batch.failures[0].message} Nothing was recorded.")
        self._begin(recorder, searches=False)
        seconds = max(0.0, time.time() - ask.asked) if ask else 0.0
        segment = recalled.rows[-1].segment if recalled.rows else 0
        recorder.record(segment, batch, [0], seconds, ask.id if ask else None)

    def _trials(self, asks: list[Ask], recalled: Recalled) -> list[Trial]:
        points = map(self._objective.question.point, recalled.points(asks))
        return [Trial(ask.id, x) for ask, x in zip(asks, points, strict=True)]


def _result_so_far(recalled: Recalled, objective: Objective, budget: int | None) -> Result:
    contents, rows = recalled.contents, recalled.charged
    record, names = recalled.record(rows)
    ended = StopReason.BUDGET if len(contents.asks) >= (budget or math.inf) else None
    grid = Grid(objective.space, objective.allowed)
    if not record.question.noisy and grid.is_used_up(record.row_of, patience=100_000):
        ended = StopReason.EXHAUSTED
    result = summarise(record, names, ended, recalled.changes)
    result.n_eval, result.n_replayed = len(rows), 0
    result.n_failed = sum(recalled.index_of(row) in recalled.batch.failures for row in rows)
    result.seed = contents.launches[-1].seed if contents.launches else 0
    result.problem, result.exec_time = objective.problem, sum(row.seconds for row in rows)
    phases = [OpenPhase(name, "told", index=i) for i, name in enumerate(names)]
    given, values = record.n_given, record.values[: record.size]
    before = standing(record.points(best_first(values[:given])[:1])[0] if given else None)
    credit((phases[i] for i in record.phase[given : record.size]), values[given:], before)
    result.phases = closed(phases, record)
    if n_out := len(contents.asks) - sum(row.ask is not None for row in recalled.rows):
        result.message = f"{result.message} {n_out:,} of the asked points have not been told."
    return result


def _elsewhere(x: Any) -> float:
    raise InputError("A campaign's objective is evaluated elsewhere, and cannot be called.")
