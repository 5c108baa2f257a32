"""Opens a journal for a run, and makes sure that its record still holds for the simulator."""

import functools
import math
import secrets
import time
from collections import Counter
from collections.abc import Callable

import numpy as np

from hybridplug._base.run_options import RunOptions
from hybridplug._calls.judging import Calls, contenders, valid_in
from hybridplug._calls.recheck import difference, recheck, rounding_floor
from hybridplug._journal.recalled import Recalled
from hybridplug._journal.recorder import Recorder
from hybridplug._journal.replay import Replay
from hybridplug._journal.store import Launch, Row
from hybridplug._journal.writer import Writer
from hybridplug._problem.batch import OUTSIDE, Batch
from hybridplug._problem.fingerprint import fingerprint
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure
from hybridplug._problem.points import Array

Caller = Callable[[Array], Batch]
"""Evaluates one point outside the budget."""

_ANOTHER = "belongs to a different problem"


class Resumption:
    """Holds the lock until `close`. Nothing is written before `begin` has made its checks."""

    def __init__(
        self, objective: Objective, options: RunOptions, seed: int | None, known: Calls
    ) -> None:
        assert options.journal is not None
        self._objective, self._options, tag = objective, options, options.journal_tag
        self.n_checks = 0
        self.saw_noise = self.unchecked = False
        self.to_retry = np.empty((0, objective.space.n_var))
        """The points that failed and are to be tried again."""
        self._writer = writer = Writer(options.journal.expanduser())
        try:
            self.recalled = Recalled(writer.path, writer.read(), objective.question, known)
            self._identity = (
                f"fingerprint:{fingerprint(objective.problem)}" if tag is None else f"tag:{tag}"
            )
            launches = self.recalled.contents.launches
            self._edited = all(launch.identity != self._identity for launch in launches)
            tags = [one.identity[4:] for one in launches if one.identity.startswith("tag:")]
            if tag is not None and self._edited and tags:
                raise self.recalled.refusal(f"{_ANOTHER}: its tag is {tags[-1]!r}")
        except BaseException:
            writer.close()
            raise
        recorded = launches[-1].seed if launches else secrets.randbits(32)
        self.seed = recorded if seed is None else seed

    @property
    def not_replayed(self) -> float:
        """The id up to which the run cannot ask for the recorded points again, in their order."""
        recalled, goal = self.recalled, self._objective.goal
        since = recalled.problems[-1].since
        rows = (recalled.rows[i] for i in valid_in(recalled.batch)) if goal.fits else ()
        dropped = any(goal.residuals(recalled.facts(row)) is None for row in rows if row.id > since)
        return math.inf if dropped or self._options.asynchronous or len(self.to_retry) else since

    def begin(self, algorithm: str, call: Caller) -> Replay:
        recalled = self.recalled
        failures = (i for i in recalled.batch.failures if not recalled.rows[i].stopped_run)
        failed = [recalled.rows[i] for i in failures if self._may_call(i)]
        forgiven: list[Row] = []
        mended = None
        if recalled.has_values and self._options.journal_tag is None:
            self._check_values(call)
            if self._edited and not self._options.retry_failed:
                forgiven, mended = self._check_failures(failed, call)
        if not recalled.has_values:
            forgiven = recalled.charged
        elif self._options.retry_failed:
            forgiven, self.to_retry = failed, recalled.points(failed)
        recorder = Recorder(self._writer, recalled)
        recorder.begin(Launch(algorithm, self.seed, self._identity, time.time()))
        if forgiven:
            self._writer.forgive(row.id for row in forgiven)
        if mended:
            mended.phases = ["mended"] * len(mended.X)
            recorder.record(recalled.charged[-1].segment, mended, [0], mended.seconds)
        if forgiven:
            self.recalled = Recalled(recalled.path, self._writer.read(), recalled.question)
            recorder = Recorder(self._writer, self.recalled)
        return Replay(recorder)

    def close(self) -> None:
        self._writer.close()

    def _may_call(self, index: int) -> bool:
        """A check keeps to today's bounds and rules, as every call does."""
        batch, allowed = self.recalled.batch, self._objective.allowed
        return batch.aside.get(index) != OUTSIDE and (not allowed or allowed.holds(batch.X[index]))

    def _check_values(self, call: Caller) -> None:
        batch, question = self.recalled.batch, self.recalled.question
        rows = list(filter(self._may_call, contenders(batch, question)))
        self.unchecked = not rows
        places = dict.fromkeys(rows[:1], "its best point")
        if question.noisy and (typical := self._typical(rows)) is not None:
            places = {typical: "the point that it called most often"}
        if rows and self._edited:
            places.setdefault(self._distant(rows), "another of its points")
        for i, place in places.items():
            again = functools.partial(self._call_again, call, batch.X[i])
            floor = rounding_floor(batch.raw[sorted(rows)])
            verdict = recheck(again, batch.raw[i], floor, edited=self._edited, noisy=question.noisy)
            self.saw_noise |= verdict.noisy
            if verdict.now is not None:
                raise self.recalled.refusal(
                    f"{_ANOTHER}: at {place}, "
                    + difference(question, batch.X[i], batch.raw[i], verdict.now),
                    " If you know that the problem is the same, name it with journal_tag, which "
                    "spares this check.",
                )

    def _call_again(self, call: Caller, x: Array) -> Array | Failure:
        self.n_checks += 1
        made = call(x)
        return made.failures.get(0) or made.raw[0]

    def _typical(self, rows: list[int]) -> int | None:
        """The middle one of the most repeats. A lucky draw of rounded values may never recur."""
        groups: dict[bytes, list[int]] = {}
        for row in rows:
            groups.setdefault(self.recalled.rows[row].x, []).append(row)
        most = max(groups.values(), key=len, default=[])
        return most[len(most) // 2] if len(most) > 2 else None

    def _distant(self, rows: list[int]) -> int:
        """Where another function is unlikely to agree: off plateaus, and far from the best."""
        batch = self.recalled.batch
        values = [row.tobytes() for row in batch.raw[rows]]
        unit, seen = self._objective.space.to_unit(batch.X[rows]), Counter(values)
        distance = np.abs(unit - unit[0]).sum(axis=1)
        distinct = np.array([seen[value] == 1 for value in values]) & (distance > 0)
        return rows[np.lexsort((distance, distinct))[-1]]

    def _check_failures(self, failed: list[Row], call: Caller) -> tuple[list[Row], Batch | None]:
        """If a point of the commonest error now has a value, that error has been mended."""
        recalled = self.recalled
        succeeded = {recalled.rows[i].x for i in valid_in(recalled.batch)}
        kinds: dict[str, list[Row]] = {}
        for row in failed:
            if row.status != "timeout" and row.x not in succeeded:
                kinds.setdefault(row.message.partition(":")[0], []).append(row)
        if not kinds:
            return [], None
        alike = max(kinds.values(), key=len)
        if (batch := call(recalled.points(alike[-1:])[0])).is_valid(0):
            return alike, batch
        self.n_checks += 1
        return [], None
