"""Describes a problem, so that a journal can tell its own from another."""

import dataclasses
import functools
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from hybridplug._problem.objective import Objective

DEPTH = 5


def describe(objective: Objective) -> dict[str, Any]:
    problem, space = objective.problem, objective.space
    return {
        "name": str(problem.name()),
        "variables": [str(name) for name in objective.names],
        "lower": space.lower.tolist(),
        "upper": space.upper.tolist(),
        "integer": space.integer.tolist(),
        "n_ieq": int(problem.n_ieq_constr),
        "n_eq": int(problem.n_eq_constr),
    }


def difference(recorded: Mapping[str, Any], current: Mapping[str, Any]) -> str | None:
    """How two descriptions differ in anything but names."""
    if len(recorded["lower"]) != len(current["lower"]):
        return f"it has {len(recorded['lower'])} variables, and this one {len(current['lower'])}"
    aspects = {
        "lower": "lower bounds are",
        "upper": "upper bounds are",
        "integer": "integer variables are",
        "n_ieq": "number of inequality constraints is",
        "n_eq": "number of equality constraints is",
    }
    for key, aspect in aspects.items():
        if recorded[key] != current[key]:
            return f"its {aspect} {recorded[key]!s:.100}, not {current[key]!s:.100}"
    return None


def fingerprint(objective: Objective) -> str:
    """A hash of the objective's code and of the values that it carries.

    A change is only a suspicion, which one call of the objective then settles.
    """
    digest = hashlib.sha256()
    for piece in _pieces(objective.problem, DEPTH):
        digest.update(piece)
    return f"fingerprint:{digest.hexdigest()[:32]}"


def _pieces(value: Any, depth: int) -> Iterator[bytes]:
    if isinstance(value, float | int | str | np.number):
        yield repr(value).encode(errors="replace")
    elif isinstance(value, np.ndarray):
        if value.dtype.kind in "biufc":
            yield value.tobytes()
    elif depth:
        for inner in _inside(value):
            yield from _pieces(inner, depth - 1)


def _inside(value: Any) -> list[Any]:
    if isinstance(value, CodeType):
        return [value.co_code.hex(), *value.co_names, *value.co_consts]
    if isinstance(value, FunctionType):
        code = value.__code__
        carried = [value.__globals__.get(name) for name in code.co_names]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                carried.append(cell.cell_contents)
        return [*_inside(code), value.__defaults__, value.__kwdefaults__, *_settings(carried)]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, functools.partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, tuple | list):
        return list(value[:1000])
    if isinstance(value, dict):
        return list(value.values())[:1000]
    if isinstance(value, type | ModuleType):
        return []
    body = getattr(type(value), "_evaluate", None) or (callable(value) and type(value).__call__)
    if not body and not dataclasses.is_dataclass(value):
        return []
    attributes = list(getattr(value, "__dict__", {}).values())
    frozen = dataclasses.is_dataclass(value) and value.__dataclass_params__.frozen  # type: ignore[union-attr]
    return [
        getattr(value, "__name__", None),
        body,
        *(attributes if frozen else _settings(attributes)),
    ]


def _settings(values: list[Any]) -> list[Any]:
    """Without what is more often a counter, a path or a log than a part of the problem."""
    return [value for value in values if not isinstance(value, int | str | list | dict)]
