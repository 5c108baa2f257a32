"""Decides whether a stored study is the one at hand."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from pymoo.core.problem import Problem

from hybridplug._problem import identity
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure
from hybridplug._problem.points import CV, Array, F, Ranking
from hybridplug._study.records import Plan, ProblemPlan, Record
from hybridplug._study.runner import fresh


def differences(
    stored: Plan, records: Iterable[Record], plan: Plan, problems: Mapping[str, Problem]
) -> Iterator[str]:
    """Why the stored runs are not runs of `plan`. It may have grown, and may judge otherwise."""
    for setting in ("budget", "on_error"):
        if (was := getattr(stored, setting)) != (now := getattr(plan, setting)):
            yield f"its {setting} is {was!r}, not {now!r}"
    if seeds := sorted(set(stored.seeds) - set(plan.seeds)):
        yield f"it also has the seed {seeds[0]}"

    # Whatever has only ever failed may be mended, as those runs are done again.
    kept = [record for record in records if record.error is None]
    settled = {(record.algorithm, record.pop_size) for record in kept}
    algorithms = {(one.name, one.pop_size): one for one in plan.algorithms}
    for old in stored.algorithms:
        which = repr(old.name) + (f" with pop_size {old.pop_size}" if old.pop_size else "")
        if (new := algorithms.get((old.name, old.pop_size))) is None:
            yield f"it also has the algorithm {which}"
        elif new.fingerprint != old.fingerprint and (old.name, old.pop_size) in settled:
            yield f"its algorithm {which} has other settings or other code"

    planned = {problem.name: problem for problem in plan.problems}
    probes = {record.problem: record.probe for record in kept if record.probe}
    for problem in stored.problems:
        if (name := problem.name) not in planned:
            yield f"it also has the problem {name!r}"
        elif any(record.problem == name for record in kept) and (
            fault := _other_problem(problem, planned[name], probes.get(name), problems[name])
        ):
            yield f"its problem {name!r} is another: {fault}"


def _other_problem(
    old: ProblemPlan, new: ProblemPlan, probe: list[float] | None, problem: Problem
) -> str | None:
    if fault := identity.difference(dataclasses.asdict(old), dataclasses.asdict(new)):
        return fault
    if not _agree(np.array(old.solutions), np.array(new.solutions)):
        return "its optimum lies elsewhere"
    changed = "its code or data have changed" if old.fingerprint != new.fingerprint else None
    if probe is None:
        return changed
    problem = fresh(problem)
    x, recorded = np.array(probe[:-2]), np.array(probe[-2:])
    now = _value(problem, x)
    if _agree(now, recorded):
        return None
    # An objective that is noisy, or that runs only on the workers, is known by its fingerprint.
    if not np.isfinite(now).all() or not _agree(now, _value(problem, x)):
        return changed
    return (
        f"at x = {x.tolist()!s:.200} it had f = {recorded[0]:.10g} and violation "
        f"{recorded[1]:.6g}, and now has {now[0]:.10g} and {now[1]:.6g}"
    )


def _value(problem: Problem, x: Array) -> Array:
    value = Objective(problem).call(x).value
    if isinstance(value, Failure):
        return np.full(2, np.inf)
    ranking = Ranking(problem.n_ieq_constr, problem.n_eq_constr)
    return ranking.values_of(value[None])[0, [F, CV]]


def _agree(a: Array, b: Array) -> bool:
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=0.0)
