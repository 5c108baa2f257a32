"""Nested allowances of evaluations, generations and time, and what happens when one is spent."""

import itertools
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NoReturn

from hybridplug._base.result import StopReason

# The resources, as places in a list. CUSTOM is the progress of a user's own pymoo termination.
EVALUATIONS, GENERATIONS, SECONDS, CUSTOM = range(4)

# A stage without a share leaves this much for the stages after it.
RESERVE = 0.2

_RUN_ENDS = (StopReason.BUDGET, StopReason.GENERATIONS, StopReason.TIME, StopReason.TERMINATION)
_STAGE_ENDS = (
    "used its share of the evaluations",
    "reached its last iteration",
    "used its share of the time",
    "used its share of the termination",
)


@dataclass(eq=False)
class Allowance:
    start: list[float]
    horizon: list[float]
    """Where schedules end."""
    end: list[float]
    """Where work ends: at the horizon, or before it to leave room for later stages."""
    leaves_room: bool = False


class Unwind(BaseException):
    """Ends every part up to the owner of `allowance`. `except Exception` does not catch it."""

    def __init__(self, allowance: Allowance, reason: str) -> None:
        self.allowance, self.reason = allowance, reason


class Budget:
    def __init__(self, evaluations: float, generations: float, seconds: float) -> None:
        self.n_eval = 0
        self.n_gen = 0
        self.generation_size = 20
        self.generation_began = 0
        self.custom = 0.0
        self.stop_reason: StopReason | None = None
        self.raised: BaseException | None = None
        """What is ending the running parts, even if a solver has wrapped or swallowed it."""
        self.starting_over = False
        self.started = time.monotonic()
        limits = [evaluations, generations, seconds, 1.0]
        self.root = Allowance([0.0] * 4, limits, limits)
        self.allowances = [self.root]

    def used(self) -> list[float]:
        return [self.n_eval, self.n_gen, time.monotonic() - self.started, self.custom]

    def left(self, resource: int) -> float:
        return max(0, self.allowances[-1].end[resource] - self.used()[resource])

    @property
    def limited(self) -> bool:
        return min(self.left(r) for r in (EVALUATIONS, GENERATIONS, SECONDS)) < math.inf

    @property
    def progress(self) -> float:
        # The clock is left out: a seed must give the same points on a faster machine.
        start, horizon = self.allowances[-1].start, self.allowances[-1].horizon
        evaluations = (self.n_eval - start[0]) / max(1, horizon[0] - start[0])
        generations = (self.n_gen - start[1]) / max(1, horizon[1] - start[1])
        return min(1.0, max(evaluations, generations))

    @property
    def in_generation(self) -> int:
        """The evaluations since the last generation ended."""
        return self.n_eval - self.generation_began

    def stop(self, reason: StopReason) -> None:
        """End the run at the next check. The first reason stands."""
        self.stop_reason = self.stop_reason or reason

    def check(self) -> None:
        """Unwind to the outermost allowance that is spent, if any is."""
        used = self.used()
        if not self.stop_reason and _spent(self.allowances[-1], used) is None:
            return
        self.note_spent_run()
        if self.stop_reason:
            raise Unwind(self.root, self.stop_reason.summary)
        for allowance in self.allowances[1:]:
            if (resource := _spent(allowance, used)) is not None:
                raise Unwind(allowance, _STAGE_ENDS[resource])

    def has_room(self, depth: int | None = None) -> bool:
        """Whether the innermost of the first `depth` allowances, or of all, can pay for a call."""
        return not self.stop_reason and _spent(self.allowances[:depth][-1], self.used()) is None

    def exempt(self, depth: int) -> None:
        """Let the latest evaluation count only for the first `depth` allowances."""
        for outer, inner in itertools.pairwise(self.allowances[depth - 1 :]):
            inner.start[EVALUATIONS] += 1
            for own, outers in ((inner.horizon, outer.horizon), (inner.end, outer.end)):
                own[EVALUATIONS] = min(own[EVALUATIONS] + 1, outers[EVALUATIONS])

    def move_limits(self, limits: list[float]) -> None:
        """Change the run's limits, and with them those of the stages that reach as far."""
        old = list(self.root.end)
        for allowance in self.allowances:
            for ends in (allowance.end, allowance.horizon):
                for resource, limit in enumerate(limits):
                    reaches = ends[resource] == old[resource]
                    ends[resource] = limit if reaches else min(ends[resource], limit)

    def start_over(self, reason: str) -> NoReturn:
        """Unwind the whole pipeline, which then begins again from the known points."""
        self.starting_over = True
        raise Unwind(self.allowances[1], reason)

    def note_spent_run(self) -> None:
        if (resource := _spent(self.root, self.used())) is not None:
            self.stop(_RUN_ENDS[resource])

    @contextmanager
    def allow(
        self,
        share: float | None = None,
        evaluations: float = math.inf,
        generations: float = math.inf,
        leave_room: bool = False,
        seconds: float = math.inf,
    ) -> Iterator[None]:
        """A block that ends, silently, when its allowance is spent."""
        outer, used = self.allowances[-1], self.used()
        sizes = [evaluations, generations, seconds, math.inf]
        if share is not None:
            sizes = [
                min(sizes[r], _amount(r, share * (outer.end[r] - outer.start[r]))) for r in range(4)
            ]
        horizon = [min(outer.horizon[r], used[r] + sizes[r]) for r in range(4)]
        end = [min(outer.end[r], horizon[r]) for r in range(4)]
        if leave_room and share is None:
            kept = [_amount(r, (1 - RESERVE) * (end[r] - used[r])) for r in range(4)]
            end = [min(end[r], used[r] + kept[r]) for r in range(4)]
        allowance = Allowance(used, horizon, end, leave_room)
        self.allowances.append(allowance)
        try:
            try:
                yield
            except Exception as error:
                # A C library wraps a Ctrl-C that arrives in its callback.
                if isinstance(error.__cause__, KeyboardInterrupt):
                    raise error.__cause__ from None
                if self.raised is None:
                    raise
            if self.raised is not None:
                raise self.raised
        except Unwind as unwind:
            if unwind.allowance is not allowance:
                raise
            self.raised = None
        finally:
            self.allowances.remove(allowance)


class TaskBudget(Budget):
    """Counts a task's own calls and generations, for limits that are given as numbers.

    Its shares and schedules follow the stage that spawned it, since it cannot know how many of
    that stage's calls will be its own. CUSTOM is how far that stage has come since then.
    """

    def __init__(self, parent: Budget) -> None:
        super().__init__(math.inf, math.inf, parent.left(SECONDS))
        self._parent, self._start, self._stage = parent, parent.used(), parent.allowances[-1]
        self._spans = [parent.left(EVALUATIONS), parent.left(GENERATIONS)]
        self._limited = parent.limited

    def follow_parent(self) -> None:
        used, start, end = self._parent.used(), self._start, self._stage.end
        shares = [
            (used[r] - start[r]) / max(end[r] - start[r], 1e-9)
            for r in (EVALUATIONS, GENERATIONS, CUSTOM)
        ]
        self.custom = min(max(shares), 1 - 1e-9)

    def room(self, wanted: int) -> int:
        """How many of these calls its own limits allow."""
        return int(min(wanted, super().left(EVALUATIONS)))

    def left(self, resource: int) -> float:
        own = super().left(resource)
        if resource in (EVALUATIONS, GENERATIONS) and (span := self._spans[resource]) < math.inf:
            return min(own, max(1, round(span * super().left(CUSTOM))))
        return own

    @property
    def limited(self) -> bool:
        return self._limited or super().limited

    @property
    def progress(self) -> float:
        start, horizon = self.allowances[-1].start[CUSTOM], self.allowances[-1].horizon[CUSTOM]
        return max(super().progress, min(1.0, (self.custom - start) / max(horizon - start, 1e-9)))


def _spent(allowance: Allowance, used: list[float]) -> int | None:
    for resource, end in enumerate(allowance.end):
        if used[resource] >= end:
            return resource
    return None


def why_ended(error: BaseException) -> str:
    return error.reason if isinstance(error, Unwind) else "cut short"


def _amount(resource: int, amount: float) -> float:
    counted = resource in (EVALUATIONS, GENERATIONS) and math.isfinite(amount)
    return max(1, round(amount)) if counted else amount
