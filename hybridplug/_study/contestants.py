"""Turns the arguments of `compare` into named algorithms, problems and a plan."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.options import call_with_options
from hybridplug._problem import identity
from hybridplug._problem.fingerprint import fingerprint
from hybridplug._problem.function import FunctionProblem
from hybridplug._problem.objective import Objective
from hybridplug._run.hybrid import Hybrid, preset
from hybridplug._run.minimize import get_problem
from hybridplug._study.records import AlgorithmPlan, ProblemPlan

MAX_RUNS, MAX_ALGORITHMS, MAX_SOLUTIONS = 1_000_000, 200, 100

FACTS = ("variables", "lower", "upper", "integer", "n_ieq", "n_eq")

Algorithms = dict[tuple[str, int | None], Algorithm]


def read_algorithms(given: Any, pop_sizes: Iterable[int] | None) -> Algorithms:
    named = _named("algorithm", given, _algorithm_name)
    if len(named) > MAX_ALGORITHMS:
        raise InputError(f"A study takes up to {MAX_ALGORITHMS} algorithms, not {len(named)}.")
    sizes = [None] if pop_sizes is None else sorted(whole_numbers("pop_sizes", pop_sizes, 1))
    return {(name, size): _build(name, one, size) for size in sizes for name, one in named.items()}


def read_problems(given: Any, for_functions: Mapping[str, Any]) -> dict[str, Problem]:
    named = _named("problem", given, _problem_name)
    problems, needed = {}, False
    for name, one in named.items():
        if isinstance(one, str | Problem):
            problems[name] = get_problem(one) if isinstance(one, str) else one
        elif callable(one) and not isinstance(one, type):
            options = {key: value for key, value in for_functions.items() if value is not None}
            problems[name], needed = (
                FunctionProblem(one, options.pop("bounds", None), **options),
                True,
            )
        else:
            raise InputError(
                f"A problem is a name, a function or a pymoo Problem's instance, not {one!r:.80}."
            )
    if not needed and any(value is not None for value in for_functions.values()):
        raise InputError(
            "bounds, constraints and integrality go with a plain function; a pymoo Problem "
            "carries its own."
        )
    return problems


def read_seeds(seeds: int | Iterable[int]) -> list[int]:
    if isinstance(seeds, Integral) and not isinstance(seeds, bool):
        if not 1 <= int(seeds) <= MAX_RUNS:
            raise InputError(f"seeds must be a count from 1 to {MAX_RUNS:,}, not {seeds}.")
        return list(range(int(seeds)))
    return sorted(whole_numbers("seeds", seeds, 0))


def whole_numbers(what: str, given: Any, least: int) -> list[int]:
    values = list(itertools.islice(given, MAX_RUNS + 1)) if _is_list(given) else []
    fit = all(
        isinstance(v, Integral) and not isinstance(v, bool) and int(v) >= least for v in values
    )
    if not values or not fit or len(set(values)) < len(values):
        raise InputError(
            f"{what} must list different whole numbers from {least} up, not {given!r:.80}."
        )
    return [int(value) for value in values]


def plan_algorithms(algorithms: Algorithms) -> list[AlgorithmPlan]:
    return [
        AlgorithmPlan(name, size, _description(algorithm), fingerprint(algorithm))
        for (name, size), algorithm in algorithms.items()
    ]


def plan_problems(
    problems: Mapping[str, Problem], target: Any, tolerance: float, by_place: bool
) -> list[ProblemPlan]:
    targets = dict(target) if isinstance(target, Mapping) else dict.fromkeys(problems, target)
    for name, value in targets.items():
        if name not in problems:
            raise unknown_name("problem in target", name, problems)
        if value is not None and not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"A target must be a finite number, not {value!r}.")
    plans = []
    for name, problem in problems.items():
        try:
            objective = Objective(problem)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        described = identity.describe(objective)
        facts: dict[str, Any] = {key: described[key] for key in FACTS} | {
            "name": name,
            "fingerprint": fingerprint(problem),
        }
        values, solutions = _known(problem.pareto_front, 1), []
        if not getattr(problem, "vars", None):
            solutions = _known(problem.pareto_set, objective.space.n_var)[:MAX_SOLUTIONS]
        if by_place and not solutions:
            raise InputError(
                f"x_tolerance needs the place of the optimum, and the problem {name!r} gives "
                "none as pareto_set(). Judge by value instead, with target or tolerance."
            )
        optimum, goal = min(values)[0] if values else None, targets.get(name)
        if goal is None and optimum is not None and not by_place:
            goal = optimum + tolerance * max(1.0, abs(optimum))
        goal = None if goal is None else float(goal)
        plans.append(ProblemPlan(**facts, optimum=optimum, solutions=solutions, target=goal))
    return plans


def _known(ask: Callable[[], Any], width: int) -> list[list[float]]:
    try:
        rows = np.array(ask(), dtype=float).reshape(-1, width)
    except Exception:  # noqa: BLE001 - problems say "unknown" by None and by any exception
        return []
    return rows[np.isfinite(rows).all(axis=1)].tolist()


def _named(what: str, given: Any, name_of: Callable[[Any], str]) -> dict[str, Any]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        pairs = [(name_of(one), one) for one in (given if _is_list(given) else [given])]
    if not pairs:
        raise InputError(f"A study needs at least one {what}.")
    named: dict[str, Any] = {}
    for name, one in pairs:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"The name of each {what} must be text, not {name!r}.")
        if name in named:
            raise InputError(
                f"Two {what}s are called {name!r}. Give each a name of its own, as a dict's keys."
            )
        named[name] = one
    return named


def _is_list(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes)


def _algorithm_name(one: Any) -> str:
    if isinstance(one, str):
        return one
    own = one.name if isinstance(one, Hybrid) else getattr(one, "__name__", None)
    return own or type(one).__name__


def _problem_name(one: Any) -> str:
    if isinstance(one, str):
        return one
    return str(one.name() if isinstance(one, Problem) else getattr(one, "__name__", "objective"))


def _build(name: str, given: Any, size: int | None) -> Algorithm:
    options = {} if size is None else {"pop_size": size}
    if isinstance(given, str):
        return preset(given, **options)
    if isinstance(given, Algorithm):
        if options:
            raise InputError(
                f"The algorithm {name!r} is already built, so pop_sizes cannot apply. Give a "
                "preset's name, or a class or function that takes pop_size."
            )
    elif callable(given):
        given = call_with_options(f"the algorithm {name!r}", given, options)
    if not isinstance(given, Algorithm):
        raise InputError(
            f"The algorithm {name!r} must be a preset's name, a Hybrid, a pymoo algorithm or a "
            f"function that builds one, not {given!r:.80}. Algorithms come first, then problems."
        )
    if given.problem is not None:
        raise InputError(f"The algorithm {name!r} is already set up on a problem. Give a new one.")
    return given


def _description(algorithm: Algorithm) -> str:
    if isinstance(algorithm, Hybrid):
        return repr(algorithm)
    kind = type(algorithm)
    size = getattr(algorithm, "pop_size", None)
    return f"{kind.__name__}, run by pymoo" + (f" with pop_size={size}" if size else "")
