"""Runs DEAP's operators without its `creator` classes or the global state of `random`."""

import functools
import random
from collections.abc import Callable
from types import FunctionType
from typing import Any

from hybridplug import InputError

Operator = Callable[..., Any]


class Fitness(float):
    """What DEAP's selections read of a fitness, at a fraction of the cost. Higher is better."""

    __slots__ = ("values",)
    values: tuple[float]
    weights = (1.0,)

    @property
    def wvalues(self) -> tuple[float]:
        return self.values


class Chromosome(bytearray):
    """One bit in each byte."""

    __slots__ = ("fitness", "row")
    fitness: Fitness
    row: int


def find_operator(operator: str | Operator, prefix: str) -> Operator:
    if callable(operator):
        return operator
    from deap import tools

    choices = [
        name for name in dir(tools) if name.startswith(prefix) and name[len(prefix)].isupper()
    ]
    if operator not in choices:
        raise InputError(f"DEAP has no operator {operator!r}. Choices: {', '.join(choices)}.")
    return getattr(tools, operator)


def with_own_random(operator: Operator, source: random.Random) -> Operator:
    """A copy of `operator` for which the module `random` is `source`.

    Swapping the global state in and out would disturb other threads, so the functions of the
    operator's module are rebuilt on a private copy of its globals instead.
    """
    if isinstance(operator, functools.partial):
        inner = with_own_random(operator.func, source)
        return functools.partial(inner, *operator.args, **operator.keywords)
    if not isinstance(operator, FunctionType):
        return operator
    namespace = dict(operator.__globals__)

    def rebuilt(function: FunctionType) -> FunctionType:
        copy = FunctionType(
            function.__code__, namespace, None, function.__defaults__, function.__closure__
        )
        copy.__kwdefaults__ = function.__kwdefaults__
        return copy

    for name, value in operator.__globals__.items():
        if value is random:
            namespace[name] = source
        elif isinstance(value, FunctionType) and value.__globals__ is operator.__globals__:
            namespace[name] = rebuilt(value)
    return rebuilt(operator)
