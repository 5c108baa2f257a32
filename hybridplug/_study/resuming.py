"""Decides whether a stored study is the one at hand: by its plan, and by calling it again."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._calls.recheck import difference, recheck, rounding_floor
from hybridplug._problem import identity
from hybridplug._problem.batch import Batch
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure
from hybridplug._problem.points import CV, Array, F
from hybridplug._run.as_hybrid import DEFAULT_PRESET
from hybridplug._run.hybrid import preset
from hybridplug._study.records import AlgorithmPlan, Key, ProblemPlan, RunRecord, StudyPlan
from hybridplug._study.store import StoredStudy, read_contents
from hybridplug._study.tasks import Task
from hybridplug._workers.backend import Backend


def read_stored(path: Path, plan: StudyPlan) -> StoredStudy:
    """What the file holds, unless its plan shows that it belongs to a different study."""
    stored = read_contents(path) if path.exists() else StoredStudy(None, {}, 0)
    if stored.plan:
        for fault in _differences(stored.plan, stored.records.values(), plan):
            raise _refusal(path, fault)
    return stored


def _differences(stored: StudyPlan, records: Iterable[RunRecord], plan: StudyPlan) -> Iterator[str]:
    """Why the stored runs are not runs of `plan`. It may have grown, and may judge otherwise."""
    for setting in ("budget", "on_error"):
        if (was := getattr(stored, setting)) != (now := getattr(plan, setting)):
            yield f"its {setting} is {was!r}, not {now!r}"
    if seeds := sorted(set(stored.seeds) - set(plan.seeds)):
        yield f"it also has the seed {seeds[0]}"

    # Whatever has only ever failed may be mended, as those runs are done again.
    kept = [record for record in records if record.settled]
    settled = {(record.algorithm, record.pop_size) for record in kept}
    algorithms = {(one.name, one.pop_size): one for one in plan.algorithms}
    for old in stored.algorithms:
        which = repr(old.name) + (f" with pop_size {old.pop_size}" if old.pop_size else "")
        if (new := algorithms.get((old.name, old.pop_size))) is None:
            yield f"it also has the algorithm {which}"
        elif new.fingerprint != old.fingerprint and (old.name, old.pop_size) in settled:
            excused = stored.release != plan.release and _is_remade_default(old, new)
            if not excused:
                yield f"its algorithm {which} has other settings or other code"

    planned, solved = plan.problem_named, {record.problem for record in kept}
    for problem in stored.problems:
        if (name := problem.name) not in planned:
            yield f"it also has the problem {name!r}"
        elif name in solved:
            for fault in filter(None, _problem_differences(problem, planned[name])):
                yield f"its problem {name!r} is another: {fault}"


def _is_remade_default(old: AlgorithmPlan, new: AlgorithmPlan) -> bool:
    """A release may give the default preset other stages. The user's option must stay."""
    # Releases 0.1 and 0.2 had two stages, and no option but this one.
    if not re.match(rf"(?s)Hybrid '{DEFAULT_PRESET}'\n.*\n  2\. portfolio", old.description):
        return False
    (batch_size, *_) = re.findall(r"batch_size(?:: |=)(\d+)", old.description) or ["1"]
    return new.description == repr(preset(DEFAULT_PRESET, batch_size=int(batch_size)))


def _problem_differences(old: ProblemPlan, new: ProblemPlan) -> Iterator[str | None]:
    yield identity.other_variables(old.description, new.description)
    # A journal's calls can be judged afresh, but each run was a search for this very question.
    yield from identity.changes(old.description, new.description)
    for name, was, now in zip(new.variables, old.log, new.log, strict=True):
        if was != now:
            yield f"its variable {name!r} has log={was}"
    if old.calls != new.calls:
        yield f"its calls have the settings {old.calls}, not {new.calls}"
    if [new.row_from(old, x) for x in old.x0] != new.x0:
        yield f"its x0 is {[old.point(x) for x in old.x0] or None!s:.300}"
    here, there = np.array(old.solutions), np.array(new.solutions)
    if here.shape != there.shape or not np.allclose(here, there, rtol=1e-9, atol=0.0):
        yield "its optimum lies elsewhere"


class StoredCall(NamedTuple):
    x: list[float]
    f: float | list[float]
    cv: float
    constraints: list[float] | None
    """None in format 1, which kept only the violation."""

    def row(self, signs: Array) -> Array:
        return np.r_[signs * self.f, self.cv if self.constraints is None else self.constraints]


class Checked(NamedTuple):
    """What a check has found."""

    difference: str | None = None
    mended: bool = False
    """Whether a point that failed has a value."""


@dataclass(frozen=True)
class Check:
    """Calls a problem again where the study has called it, to see whether the record holds."""

    problem: str
    places: dict[str, tuple[StoredCall, Array]]
    """Recorded calls, each with the differences that rounding explains."""
    edited: bool
    failed_x: list[float] | None

    def run(self, task: Task) -> Checked:
        objective = task.objective()
        question = objective.question
        with closing(task.backend(objective)) as backend:
            for place, (call, floor) in self.places.items():
                again = partial(_values, objective, backend, call.x, call.constraints is None)
                held = call.row(question.goal.signs)
                now = recheck(again, held, floor, edited=self.edited, noisy=question.noisy).now
                if now is not None:
                    how = difference(question, np.array(call.x), held, now)
                    return Checked(f"at {place}, {how}")
            if self.failed_x is None:
                return Checked()
            now = _values(objective, backend, self.failed_x, summed=False)
            return Checked(mended=not isinstance(now, Failure) and bool(np.isfinite(now).all()))


def checks(
    stored: StudyPlan, records: Mapping[Key, RunRecord], plan: StudyPlan, tasks: Mapping[str, Task]
) -> Iterator[Check]:
    """One for each problem that has a value on record."""
    settled: dict[str, list[RunRecord]] = {}
    for record in records.values():
        if record.settled:
            settled.setdefault(record.problem, []).append(record)
    for name, problem in plan.problem_named.items():
        if name in settled:
            edited = problem.fingerprint != stored.problem_named[name].fingerprint
            yield _check_of(problem, tasks[name], settled[name], edited)


def mended_problems(
    checked: Iterable[tuple[Check, Checked | Failure]], path: Path
) -> Iterator[str]:
    """Those whose failures have been mended. A problem that has changed is refused."""
    for check, found in checked:
        if isinstance(found, Failure):
            raise InputError(
                f"{path} cannot be resumed, since the call that checks its problem "
                f"{check.problem!r} failed: {found.message}. It is unchanged. Mend that and run "
                f"again, or read the stored runs with hybridplug.read_study({str(path)!r})."
            )
        if found.difference:
            raise _refusal(path, f"its problem {check.problem!r} is another: {found.difference}")
        if found.mended:
            yield check.problem


def _check_of(problem: ProblemPlan, task: Task, records: list[RunRecord], edited: bool) -> Check:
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
    floored = {place: (call, floor(call)) for place, call in places.items()}
    return Check(problem.name, floored, edited, failed)


def _values(
    objective: Objective, backend: Backend, x: list[float], summed: bool
) -> Array | Failure:
    """[f..., g..., h...]; or `summed`, [f, cv]."""
    batch = Batch(objective.domain.rested(np.array([x])), layout := objective.question.layout())
    backend.fill(batch)
    if batch.failures or not summed:
        return batch.failures.get(0) or batch.raw[0]
    return layout.ranking().values_of(batch.raw)[0, [F, CV]]


def _refusal(path: Path, fault: str) -> InputError:
    return InputError(
        f"{path} belongs to a different study: {fault}. It is unchanged.\n"
        "A study may gain algorithms, problems and seeds. Undo any other change to resume it, or "
        f"choose another file. hybridplug.read_study({str(path)!r}) and `hybridplug report` show "
        "the stored runs; a new study can start from one's 'point', as x0."
    )
