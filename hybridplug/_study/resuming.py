"""Decides whether a stored study is the one at hand, as far as descriptions can tell."""

import re
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from hybridplug._problem import identity
from hybridplug._run.as_hybrid import DEFAULT_PRESET
from hybridplug._run.hybrid import preset
from hybridplug._study.checks import Check, check_of
from hybridplug._study.records import AlgorithmPlan, Key, ProblemPlan, RunRecord, StudyPlan
from hybridplug._study.tasks import Task


def differences(stored: StudyPlan, records: Iterable[RunRecord], plan: StudyPlan) -> Iterator[str]:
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

    planned, solved = {p.name: p for p in plan.problems}, {record.problem for record in kept}
    for problem in stored.problems:
        if (name := problem.name) not in planned:
            yield f"it also has the problem {name!r}"
        elif name in solved:
            for fault in filter(None, _problem_differences(problem, planned[name])):
                yield f"its problem {name!r} is another: {fault}"


def checks(
    stored: StudyPlan, records: Mapping[Key, RunRecord], plan: StudyPlan, tasks: Mapping[str, Task]
) -> list[Check]:
    """One for each problem that has a value on record."""
    settled: dict[str, list[RunRecord]] = {}
    for record in records.values():
        if record.settled:
            settled.setdefault(record.problem, []).append(record)
    before = {problem.name: problem.fingerprint for problem in stored.problems}
    return [
        check_of(p, tasks[p.name], settled[p.name], edited=p.fingerprint != before[p.name])
        for p in plan.problems
        if p.name in settled
    ]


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
