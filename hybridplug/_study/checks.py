"""Calls a problem again where a stored study has called it, to see whether the record holds."""

from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hybridplug._base.text import value_text
from hybridplug._calls.recheck import recheck, rounding_floor
from hybridplug._problem.batch import Batch
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure
from hybridplug._problem.points import CV, Array, F, Ranking
from hybridplug._study.records import ProblemPlan, RunRecord
from hybridplug._study.tasks import Task
from hybridplug._workers.backend import Backend


class Call(NamedTuple):
    x: list[float]
    f: float
    cv: float
    constraints: list[float] | None
    """None in format 1, which kept only the violation."""

    @property
    def values(self) -> Array:
        return np.array([self.f, *([self.cv] if self.constraints is None else self.constraints)])


class Finding(NamedTuple):
    difference: str | None = None
    mended: bool = False
    """Whether a point that failed has a value."""


@dataclass(frozen=True)
class Check:
    problem: str
    places: dict[str, tuple[Call, Array]]
    """Recorded calls, each with the differences that rounding explains."""
    edited: bool
    failed_x: list[float] | None

    def run(self, task: Task) -> Finding:
        objective = task.objective()
        with closing(task.backend(objective)) as backend:
            return self._finding(objective, backend, task.noisy)

    def _finding(self, objective: Objective, backend: Backend, noisy: bool) -> Finding:
        for place, (call, floor) in self.places.items():

            def again(call: Call = call) -> Array | Failure:
                return _values(objective, backend, call.x, summed=call.constraints is None)

            now = recheck(again, call.values, floor, edited=self.edited, noisy=noisy).now
            if now is not None:
                said = (
                    f"fails ({now.message})"
                    if isinstance(now, Failure)
                    else f"gives {_in_words(objective, now, call)}"
                )
                return Finding(
                    f"at {place}, {value_text(objective.domain.point(np.array(call.x)))}, it holds "
                    f"{_in_words(objective, call.values, call)}, and the objective now {said}"
                )
        if self.failed_x is None:
            return Finding()
        now = _values(objective, backend, self.failed_x, summed=False)
        return Finding(mended=not isinstance(now, Failure) and bool(np.isfinite(now).all()))


def check_of(problem: ProblemPlan, task: Task, records: list[RunRecord], edited: bool) -> Check:
    """The best point of the settled `records`; after an edit also a far one, and a failed one."""
    ends = [Call(r.x, r.f, r.cv, r.constraints) for r in records]  # type: ignore[arg-type]
    probes = [Call(p[:-2], p[-2], p[-1], r.probe_constraints) for r in records if (p := r.probe)]
    best = min(ends, key=lambda call: (call.cv, problem.sign * call.f))
    places = {"its best point": best}
    if edited and probes:
        unit = task.objective().space.to_unit(np.array([call.x for call in (best, *probes)]))
        far = probes[int(np.abs(unit[1:] - unit[0]).sum(axis=1).argmax())]
        places["another of its points"] = far

    def floor(call: Call) -> Array:
        alike = (one for one in probes if (one.constraints is None) == (call.constraints is None))
        return rounding_floor(np.array([one.values for one in alike] or [call.values]))

    failed = next((r.failed_x for r in records if r.failed_x), None) if edited else None
    return Check(
        problem.name, {k: (call, floor(call)) for k, call in places.items()}, edited, failed
    )


def _values(
    objective: Objective, backend: Backend, x: list[float], summed: bool
) -> Array | Failure:
    """[f, g..., h...] with f in the user's sign; or `summed`, [f, cv]."""
    batch = Batch(np.array([x]), objective.layout())
    backend.fill(batch)
    if batch.failures:
        return batch.failures[0]
    row = batch.raw[0]
    if summed:
        row = Ranking(batch.layout.n_ieq, batch.layout.n_eq).values_of(batch.raw)[0, [F, CV]]
    row[0] *= objective.goal.sign
    return row


def _in_words(objective: Objective, values: Array, like: Call) -> str:
    name = objective.function and objective.function.objective
    value = f"{name or 'f'} = {values[0]:.12g}"
    if like.constraints is None:
        return f"{value} with the violation {values[1]:.6g}"
    return value + f" with the constraint values {value_text(values[1:])}" * (len(values) > 1)
