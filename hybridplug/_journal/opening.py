"""Opens a journal for a run, and makes sure that its record still holds for the problem."""

import secrets
import time
from collections import Counter
from collections.abc import Callable

import numpy as np

from hybridplug._base.errors import JournalError
from hybridplug._base.run_options import RunOptions
from hybridplug._base.text import value_text
from hybridplug._calls.recheck import recheck, rounding_floor
from hybridplug._journal.recorder import Recorder
from hybridplug._journal.replay import Replay
from hybridplug._journal.store import FAILED, Launch, Row
from hybridplug._journal.writer import Writer
from hybridplug._problem import identity
from hybridplug._problem.batch import Batch
from hybridplug._problem.fingerprint import fingerprint
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure
from hybridplug._problem.points import CV, Array, F, Ranking
from hybridplug._problem.values import RESIDUALS


def settings_of(options: RunOptions) -> identity.Description:
    """What a report must know of the latest run. Resuming does not compare it."""
    return {"noisy": options.noisy, "equality_tolerance": options.equality_tolerance}


class Opening:
    """Holds the lock until `close`. Nothing is written before `begin` has made its checks."""

    def __init__(self, objective: Objective, options: RunOptions, seed: int | None) -> None:
        assert options.journal is not None
        self._objective, self._options = objective, options
        self.n_checks = 0
        self.saw_noise = False
        self.to_retry = np.empty((0, objective.space.n_var))
        """The points that failed and are to be tried again."""
        self._writer = writer = Writer(options.journal.expanduser())
        try:
            self._contents = contents = writer.read()
            self._rows = [row for row in contents.rows if not row.stopped_run]
            self._valid = [row for row in self._rows if row.status == "ok"]
            tag, current = options.journal_tag, identity.describe(objective) | settings_of(options)
            self._who = (
                f"fingerprint:{fingerprint(objective.problem)}" if tag is None else f"tag:{tag}"
            )
            if contents.problem is not None:
                # Where nothing has succeeded, the outputs may have been described wrongly.
                compare = identity.difference if self._valid else identity.variables_difference
                if fault := compare(contents.problem, current) or self._other_tag():
                    raise self._refusal(fault)
            self._recorder = Recorder(writer, contents, current)
        except BaseException:
            writer.close()
            raise
        recorded = contents.launches[-1].seed if contents.launches else secrets.randbits(32)
        self.seed = recorded if seed is None else seed

    @property
    def has_valid_call(self) -> bool:
        return bool(self._valid)

    @property
    def replayable(self) -> bool:
        """False if the run cannot ask for the recorded points again, in their order."""
        vectors = self._contents.vectors
        dropped = self._objective.goal.fits and any(
            RESIDUALS not in vectors.get(row.id, ()) for row in self._valid
        )
        return not (dropped or self._options.asynchronous or len(self.to_retry))

    def begin(self, algorithm: str, call: Callable[[Array], Batch]) -> Replay:
        """Check the record through `call`, which evaluates one point outside the budget."""
        failed = [row for row in self._rows if row.status in FAILED]
        forgiven: list[Row] = []
        mended = None
        if self._valid and self._options.journal_tag is None:
            edited = all(launch.identity != self._who for launch in self._contents.launches)
            self._check_values(call, edited)
            if edited and not self._options.retry_failed:
                forgiven, mended = self._check_failures(failed, call)
        if not self._valid:
            forgiven = self._rows
        elif self._options.retry_failed:
            forgiven = failed
            self.to_retry = self._recorder.points(failed)
        launch = Launch(algorithm, self.seed, self._who, time.time())
        self._writer.begin(self._recorder.description, launch, self._contents.rows)
        numbers = {row.id for row in forgiven}
        if numbers:
            self._writer.forgive(numbers)
        rows = [row for row in self._rows if row.id not in numbers]
        if mended:
            mended.phase = "mended"
            rows += self._recorder.record(rows[-1].segment, mended, [0], mended.seconds)
        return Replay(self._recorder, rows)

    def close(self) -> None:
        self._writer.close()

    def _other_tag(self) -> str | None:
        known = [launch.identity for launch in self._contents.launches]
        tags = [name.removeprefix("tag:") for name in known if name.startswith("tag:")]
        if self._who.startswith("tag:") and self._who not in known and tags:
            return f"its tag is {tags[-1]!r}"
        return None

    def _check_values(self, call: Callable[[Array], Batch], edited: bool) -> None:
        description = self._recorder.description
        X, raw = self._recorder.points(self._valid), self._recorder.values(self._valid)
        ranking = Ranking(
            description["n_ieq"], description["n_eq"], self._options.equality_tolerance
        )
        values = ranking.values_of(raw)
        best = int(np.lexsort((values[:, F], values[:, CV]))[0])
        places = {best: "its best point"}
        if edited:
            places.setdefault(self._distant(X, best), "another of its points")
        for i, place in places.items():

            def again(x: Array = X[i]) -> Array | Failure:
                self.n_checks += 1
                batch = call(x)
                return batch.failures.get(0) or batch.raw[0]

            noisy = self._options.noisy
            verdict = recheck(again, raw[i], rounding_floor(raw), edited=edited, noisy=noisy)
            self.saw_noise |= verdict.noisy
            if verdict.now is not None:
                point = self._objective.domain.point(X[i])
                now = verdict.now
                raise self._refusal(
                    f"at {place}, {value_text(point)}, it holds {self._in_words(raw[i])}, and the "
                    "objective now "
                    + (
                        f"fails ({now.message})"
                        if isinstance(now, Failure)
                        else f"gives {self._in_words(now)}"
                    ),
                    " If you know that the problem is the same, name it with journal_tag, which "
                    "spares this check.",
                )

    def _distant(self, X: Array, best: int) -> int:
        """Where another function is unlikely to agree: off plateaus, and far from the best."""
        seen = Counter(row.outputs for row in self._valid)
        unit = self._objective.space.to_unit(X)
        distance = np.abs(unit - unit[best]).sum(axis=1)
        distinct = np.array([seen[row.outputs] == 1 for row in self._valid]) & (distance > 0)
        return int(np.lexsort((distance, distinct))[-1])

    def _check_failures(
        self, failed: list[Row], call: Callable[[Array], Batch]
    ) -> tuple[list[Row], Batch | None]:
        """If a point of the commonest error now has a value, that error has been mended."""
        succeeded = {row.x for row in self._valid}
        kinds: dict[str, list[Row]] = {}
        for row in failed:
            if row.status != "timeout" and row.x not in succeeded:
                kinds.setdefault(row.message.partition(":")[0], []).append(row)
        if not kinds:
            return [], None
        alike = max(kinds.values(), key=len)
        batch = call(self._recorder.points(alike[-1:])[0])
        if np.isfinite(batch.raw).all():
            return alike, batch
        self.n_checks += 1
        return [], None

    def _in_words(self, row: Array) -> str:
        name = self._recorder.description["objective"] or "f"
        constraints = f" with the constraint values {value_text(row[1:])}" if len(row) > 1 else ""
        return f"{name} = {self._objective.goal.sign * row[0]:.12g}{constraints}"

    def _refusal(self, fault: str, further: str = "") -> JournalError:
        path = str(self._writer.path)
        return JournalError(
            f"The journal {path} belongs to a different problem: {fault}. It is unchanged.\n"
            "Undo the change to resume it, or give this run a journal of its own. That run can "
            f"start from the old best points: x0=hybridplug.read_journal({path!r}).best_points(5), "
            f"or --start-from {path} on the command line.{further}"
        )
