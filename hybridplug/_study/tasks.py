"""Turns the problems given to `compare` into tasks, and tasks into their part of the plan."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import Problem

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.options import check_names, checked_values
from hybridplug._base.run_options import RunOptions, options_for
from hybridplug._base.runners import copy_with_runner
from hybridplug._problem import identity
from hybridplug._problem.fingerprint import fingerprint
from hybridplug._problem.function import DESCRIPTION
from hybridplug._problem.goal import Goal
from hybridplug._problem.objective import Objective
from hybridplug._program.problem_file import is_problem_file, read_problem_file
from hybridplug._run.minimize import as_problem
from hybridplug._study.contestants import by_name
from hybridplug._study.records import ProblemPlan
from hybridplug._workers.backend import Backend, choose_backend

MAX_SOLUTIONS, DEFAULT_TOLERANCE = 100, 1e-4
FOR_ALL = ("x0", "goal", "weights", "noisy")
SETTINGS = (*DESCRIPTION, *FOR_ALL)
# What a problem file's [run] may set for its calls, and for the study where that is silent.
FOR_CALLS, FOR_STUDY = options_for("study"), ("budget", "on_error", "target")
_FIELDS = ("variables", "lower", "upper", "integer", "n_ieq", "n_eq")


@dataclass(frozen=True, eq=False)
class Task:
    """A problem, and what every algorithm is told about it."""

    problem: Problem
    goal: Goal
    options: RunOptions
    """With x0, noisy and those of FOR_CALLS."""
    wishes: dict[str, Any]
    """The other settings of a problem file's [run]."""

    def objective(self) -> Objective:
        return Objective(self.problem, self.goal, self.options)

    def backend(self, objective: Objective) -> Backend:
        """Makes single calls, in a process of their own if they have a timeout."""
        return choose_backend(objective, replace(self.options, on_error="skip"), Evaluator())

    def fresh(self) -> Self:
        """A copy, so that no run depends on which runs its worker did before."""
        try:
            return replace(self, problem=copy_with_runner(self.problem))
        except Exception:  # noqa: BLE001 - it holds a lock or a connection, and is shared
            return self


def read_tasks(given: Any, shared: Mapping[str, Any]) -> dict[str, Task]:
    """An entry that is a dict holds its `problem`, and settings that go before the shared ones."""
    shared = {key: value for key, value in shared.items() if value is not None}
    tasks, unused = {}, shared.keys() & set(DESCRIPTION)
    for name, entry in by_name("problem", given, _name).items():
        own = dict(entry) if isinstance(entry, Mapping) else {"problem": entry}
        check_names(f"the problem {name!r}", own, ("problem", *SETTINGS, *FOR_CALLS))
        problem = own.pop("problem", None)
        settings = {key: value for key, value in shared.items() if key in FOR_ALL} | own
        if is_problem_file(problem):
            problem, settings = _from_file(problem, settings)
        elif callable(problem) and not isinstance(problem, type | Problem):
            settings, unused = shared | own, set()
        elif not isinstance(problem, str | Problem):
            raise InputError(
                "A problem is a name, a file, a function, a pymoo Problem's instance, or a dict "
                f"that holds one as 'problem' with its settings; not {entry!r:.80}."
            )
        try:
            tasks[name] = _task(problem, settings)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    if unused:
        raise InputError(
            f"{', '.join(DESCRIPTION)} go with a plain function; a pymoo Problem or a problem "
            "file carries its own."
        )
    return tasks


def plan_problems(
    tasks: Mapping[str, Task], target: Any, tolerance: float | None, by_place: bool
) -> list[ProblemPlan]:
    targets = dict(target) if isinstance(target, Mapping) else dict.fromkeys(tasks, target)
    for name, value in targets.items():
        if name not in tasks:
            raise unknown_name("problem in target", name, tasks)
        if value is not None and not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"A target must be a finite number, not {value!r}.")
    fronts = [name for name, task in tasks.items() if task.goal.parts]
    named = target if isinstance(target, Mapping) else {}
    judged = by_place or tolerance is not None or any(v is not None for v in targets.values())
    for name in fronts:
        own = named.get(name, tasks[name].wishes.get("target"))
        if own is not None or (judged and len(fronts) == len(tasks)):
            raise InputError(
                f"target, tolerance and x_tolerance need one objective, and {name!r} has several. "
                "Its runs are compared by hypervolume, so leave these out for it."
            )
    plans = []
    for name, task in tasks.items():
        plan, value = _plan(name, task), targets.get(name)
        if name in fronts:
            plans.append(plan)
            continue
        if value is None and tolerance is None and not by_place:
            value = task.wishes.get("target")
        if by_place and not plan.solutions:
            raise InputError(
                f"x_tolerance needs the place of the optimum, and the problem {name!r} gives "
                "none as pareto_set(). Judge by value instead, with target or tolerance."
            )
        # The default lies far below any noise, where success would be the toss of a coin.
        allowed = DEFAULT_TOLERANCE if tolerance is None and not task.options.noisy else tolerance
        if value is None and plan.optimum is not None and allowed is not None and not by_place:
            value = plan.optimum + allowed * max(1.0, abs(plan.optimum))
        plans.append(replace(plan, target=None if value is None else float(value)))
    return plans


def wished(tasks: Mapping[str, Task], setting: str) -> Any:
    """What the problem files say of a setting that holds for the whole study; None if nothing."""
    values = {task.wishes[setting] for task in tasks.values() if setting in task.wishes}
    if len(values) > 1:
        raise InputError(f"The problem files differ in {setting}. Give one for the whole study.")
    return values.pop() if values else None


def _from_file(path: Any, settings: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    file = read_problem_file(path)
    if (kind := settings.get("goal", file.goal.kind)) != file.goal.kind:
        raise InputError(f"{path} says {file.goal.kind}, not {kind}.")
    return file.runnable(), file.options | {"goal": kind, "weights": file.goal.weights} | settings


def _task(problem: Any, settings: Mapping[str, Any]) -> Task:
    goal = Goal.named(settings.get("goal"), settings.get("weights"))
    described = {key: value for key, value in settings.items() if key in DESCRIPTION}
    built = as_problem(problem, goal, settings.get("x0"), **described)
    run = {key: settings[key] for key in (*FOR_CALLS, "noisy", "x0") if key in settings}
    options = RunOptions(**checked_values("compare", RunOptions, run))
    objective = Objective(built, goal, options)
    wishes = {key: value for key, value in settings.items() if key not in (*SETTINGS, *FOR_CALLS)}
    return Task(built, objective.goal, replace(options, x0=objective.question.guesses), wishes)


def _plan(name: str, task: Task) -> ProblemPlan:
    objective, problem = task.objective(), task.problem
    about = identity.describe(objective.question)
    del about["name"]
    optimum, solutions = None, []
    # What a pymoo problem knows is the minimum of its F. A whole front it may have to download.
    if task.goal.kind == "minimize" and not task.goal.parts:
        optimum = min((value for (value,) in _known(problem.pareto_front, 1)), default=None)
    if task.goal.kind != "maximize" and not (task.goal.parts or getattr(problem, "vars", None)):
        solutions = _known(problem.pareto_set, objective.space.n_var)[:MAX_SOLUTIONS]
    facts = {key: about.pop(key) for key in _FIELDS}
    calls = {key: getattr(task.options, key) for key in FOR_CALLS}
    return ProblemPlan(
        name=name,
        **facts,
        fingerprint=fingerprint(problem),
        optimum=optimum,
        solutions=solutions,
        target=None,
        about=about,
        noisy=task.options.noisy,
        x0=[] if task.options.x0 is None else task.options.x0.tolist(),
        calls={key: value for key, value in calls.items() if value != getattr(RunOptions, key)},
        unused=[setting for setting in task.wishes if setting not in FOR_STUDY],
    )


def _known(ask: Callable[[], Any], width: int) -> list[list[float]]:
    try:
        rows = np.array(ask(), dtype=float).reshape(-1, width)
    except Exception:  # noqa: BLE001 - problems say "unknown" by None and by any exception
        return []
    return rows[np.isfinite(rows).all(axis=1)].tolist()


def _name(one: Any) -> str:
    if isinstance(one, Mapping):
        return _name(one.get("problem"))
    if isinstance(one, str | os.PathLike):
        return os.fspath(one)
    return str(one.name() if isinstance(one, Problem) else getattr(one, "__name__", "objective"))
