"""Turns the arguments of `compare` into named algorithms and seeds."""

import itertools
import os
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any

from pymoo.core.algorithm import Algorithm

from hybridplug._base.errors import InputError
from hybridplug._base.options import call_with_options
from hybridplug._pipeline.parts import Part
from hybridplug._problem.fingerprint import fingerprint
from hybridplug._run.as_hybrid import as_hybrid
from hybridplug._run.hybrid import Hybrid
from hybridplug._study.records import AlgorithmPlan

MAX_RUNS, MAX_ALGORITHMS = 1_000_000, 200

Algorithms = dict[tuple[str, int | None], Algorithm]


def read_algorithms(given: Any, pop_sizes: Iterable[int] | None) -> Algorithms:
    named = by_name("algorithm", given, _algorithm_name)
    if len(named) > MAX_ALGORITHMS:
        raise InputError(f"A study takes up to {MAX_ALGORITHMS} algorithms, not {len(named)}.")
    sizes = [None] if pop_sizes is None else sorted(whole_numbers("pop_sizes", pop_sizes, 1))
    return {(name, size): _build(name, one, size) for size in sizes for name, one in named.items()}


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


def by_name(what: str, given: Any, name_of: Callable[[Any], str]) -> dict[str, Any]:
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
    if isinstance(one, str | os.PathLike):
        return os.fspath(one)
    own = one.name if isinstance(one, Hybrid) else getattr(one, "__name__", None)
    return own or type(one).__name__


def _build(name: str, given: Any, size: int | None) -> Algorithm:
    options = {} if size is None else {"pop_size": size}
    if isinstance(given, str | os.PathLike | Part) or (
        isinstance(given, type) and issubclass(given, Part)
    ):
        return as_hybrid(given, size)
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
            f"The algorithm {name!r} must be a name, a pipeline file, a part, a Hybrid, a pymoo "
            f"algorithm or a function that builds one, not {given!r:.80}. "
            "Algorithms come first, then problems."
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
