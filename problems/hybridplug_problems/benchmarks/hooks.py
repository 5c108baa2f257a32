"""Registers the benchmark functions."""

from collections.abc import Callable
from typing import Annotated

from annotated_types import Ge
from pymoo.core.problem import Problem

from hybridplug import hookimpl
from hybridplug_problems.benchmarks._functions import FUNCTIONS, Benchmark


@hookimpl
def hybridplug_problems() -> dict[str, Callable[..., Problem]]:
    return {name: _factory(name) for name in FUNCTIONS}


def _factory(name: str) -> Callable[..., Problem]:
    def build(*, n_var: int = 2, shift: Annotated[int, Ge(0)] | None = None) -> Problem:
        return Benchmark(name, n_var, shift)

    build.__doc__ = FUNCTIONS[name].summary
    return build
