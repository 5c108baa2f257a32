"""Calls a problem again where a stored study has called it, to see whether the record holds."""

from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hybridplug._calls.recheck import difference, recheck, rounding_floor
from hybridplug._problem.batch import Batch
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure
from hybridplug._problem.points import CV, Array, F
from hybridplug._study.records import ProblemPlan, RunRecord
from hybridplug._study.tasks import Task
from hybridplug._workers.backend import Backend


class StoredCall(NamedTuple):
    x: list[float]
    f: float | list[float]
    cv: float
    constraints: list[float] | None
    """None in format 1, which kept only the violation."""

    def row(self, signs: Array) -> Array:
        return np.r_[signs * self.f, self.cv if self.constraints is None else self.constraints]


class Finding(NamedTuple):
    difference: str | None = None
    mended: bool = False
    """Whether a point that failed has a value."""


@dataclass(frozen=True)
class Check:
    problem: str
    places: dict[str, tuple[StoredCall, Array]]
    """Recorded calls, each with the differences that rounding explains."""
    edited: bool
    failed_x: list[float] | None

    def run(self, task: Task) -> Finding:
        objective = task.objective()
        with closing(task.backend(objective)) as backend:
            return self._finding(objective, backend)

    def _finding(self, objective: Objective, backend: Backend) -> Finding:
        question = objective.question
        for place, (call, floor) in self.places.items():

            def again(call: StoredCall = call) -> Array | Failure:
                return _values(objective, backend, call.x, summed=call.constraints is None)

            held = call.row(question.goal.signs)
            now = recheck(again, held, floor, edited=self.edited, noisy=question.noisy).now
            if now is not None:
                return Finding(f"at {place}, {difference(question, np.array(call.x), held, now)}")
        if self.failed_x is None:
            return Finding()
        now = _values(objective, backend, self.failed_x, summed=False)
        return Finding(mended=not isinstance(now, Failure) and bool(np.isfinite(now).all()))


def check_of(problem: ProblemPlan, task: Task, records: list[RunRecord], edited: bool) -> Check:
    """The best point of the settled `records`; after an edit also a far one, and a failed one."""
    ends = [StoredCall(r.x, r.f, r.cv, r.constraints) for r in records]  # type: ignore[arg-type]
    n, signs = len(problem.variables), problem.signs
    probes = [
        StoredCall(p[:n], p[n:-1], p[-1], r.probe_constraints) for r in records if (p := r.probe)
    ]
    best = min(ends, key=lambda call: (call.cv, call.row(signs)[0]))
    places = {"its best point": best}
    if edited and probes:
        unit = task.objective().space.to_unit(np.array([call.x for call in (best, *probes)]))
        far = probes[int(np.abs(unit[1:] - unit[0]).sum(axis=1).argmax())]
        places["another of its points"] = far

    def floor(call: StoredCall) -> Array:
        alike = (one for one in probes if (one.constraints is None) == (call.constraints is None))
        return rounding_floor(np.array([one.row(signs) for one in alike] or [call.row(signs)]))

    failed = next((r.failed_x for r in records if r.failed_x), None) if edited else None
    return Check(
        problem.name, {k: (call, floor(call)) for k, call in places.items()}, edited, failed
    )


def _values(
    objective: Objective, backend: Backend, x: list[float], summed: bool
) -> Array | Failure:
    """[f..., g..., h...]; or `summed`, [f, cv]."""
    batch = Batch(objective.domain.rested(np.array([x])), layout := objective.question.layout())
    backend.fill(batch)
    if batch.failures or not summed:
        return batch.failures.get(0) or batch.raw[0]
    return layout.ranking().values_of(batch.raw)[0, [F, CV]]
