"""A hash of an algorithm's settings and of its author's own code, the same in every process."""

import dataclasses
import functools
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm

# Code from these packages is known by its name, so that an upgrade does not orphan a study.
LIBRARIES = frozenset(
    {"hybridplug", "hybridplug_plugins", "pymoo", "deap", "numpy", "scipy", "builtins", "abc"}
)
ONLOOKERS = frozenset({"callback", "display", "output", "verbose", "save_history", "seed"})
DEPTH = 40


def fingerprint(algorithm: Algorithm) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(algorithm, {}, DEPTH):
        digest.update(piece.encode(errors="replace") + b"\0")
    return digest.hexdigest()[:32]


def _pieces(value: Any, seen: dict[int, Any], depth: int) -> Iterator[str]:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, float | int | str | bytes):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, set | frozenset):
        yield from sorted(item for one in value for item in _pieces(one, {}, depth - 1))
    elif id(value) in seen:
        yield f"as number {seen[id(value)][0]}"
    elif depth > 0:
        if not isinstance(value, tuple):  # equal tuples may or may not be one object
            seen[id(value)] = len(seen), value
        for inner in _inside(value):
            yield from _pieces(inner, seen, depth - 1)


def _inside(value: Any) -> list[Any]:
    if isinstance(value, Algorithm) and _descends_from(value, "Hybrid"):
        return [value.stages, value.penalty, value.termination]
    if _descends_from(value, "Part"):
        # Without defaults, so that a new option leaves the fingerprint as it was.
        options = [(f.name, getattr(value, f.name), f.default) for f in dataclasses.fields(value)]  # type: ignore[arg-type]
        return [type(value), *[(k, v) for k, v, default in options if repr(v) != repr(default)]]
    if isinstance(value, list | tuple | np.ndarray):
        return [len(value), *value]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, type | FunctionType):
        return [value.__name__, *([] if _is_library(value) else _own_code(value))]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, ModuleType):
        return [value.__name__]
    settings = {k: v for k, v in getattr(value, "__dict__", {}).items() if k not in ONLOOKERS}
    return [type(value), settings]


def _descends_from(value: Any, name: str) -> bool:
    return any((c.__module__, c.__name__) == ("hybridplug", name) for c in type(value).__mro__)


def _is_library(value: type | FunctionType) -> bool:
    return str(value.__module__).partition(".")[0] in LIBRARIES


def _own_code(value: type | FunctionType) -> list[Any]:
    if isinstance(value, type):
        members = [getattr(m, "__func__", m) for k, m in vars(value).items() if k != "__doc__"]
        methods = [m for m in members if _written_in(m, value.__module__)]
        constants = [v for k, v in vars(value).items() if k[0] != "_" and _is_number(v)]
        return [*value.__bases__, *methods, *constants]
    code, carried = value.__code__, []
    for cell in value.__closure__ or ():
        with suppress(ValueError):  # an empty cell
            carried.append(cell.cell_contents)
    # Of its module, helper functions and constants count; lists and dicts are more often logs.
    carried += [value.__globals__.get(name) for name in code.co_names]
    kept = [one for one in carried if _is_number(one) or _written_in(one, value.__module__)]
    return [code, value.__defaults__, value.__kwdefaults__, *kept]


def _written_in(value: Any, module: str) -> bool:
    return isinstance(value, FunctionType) and value.__module__ == module


def _is_number(value: Any) -> bool:
    return isinstance(value, float | int | np.number)
