"""A hash of a problem or an algorithm with its author's own code, the same in every process.

For a problem it is only an early warning: no hash sees every file, or everything in a module.
"""

import dataclasses
import functools
import hashlib
import itertools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

# Code from these packages is known by its name, so that an upgrade does not orphan a study.
LIBRARIES = frozenset(
    {"hybridplug", "hybridplug_plugins", "pymoo", "deap", "numpy", "scipy", "builtins", "abc"}
)
ONLOOKERS = frozenset({"callback", "display", "output", "verbose", "save_history", "seed"})
# Where a problem runs is no part of it, and neither are the caches that pymoo keeps in it.
MACHINERY = frozenset({"callback", "elementwise_runner", "cache"})
PLUMBING = (
    "threading",
    "_thread",
    "concurrent",
    "multiprocessing",
    "logging",
    "distributed",
    "queue",
)
DEPTH, MOST_PIECES = 40, 200_000


def fingerprint(subject: Algorithm | Problem) -> str:
    """Stored studies hold the hashes of their algorithms, so those must not change."""
    digest, walk = hashlib.sha256(), _Walk(of_problem=isinstance(subject, Problem))
    for piece in itertools.islice(walk.pieces(subject, {}, DEPTH), MOST_PIECES):
        digest.update(piece.encode(errors="replace") + b"\0")
    return digest.hexdigest()[:32]


@dataclasses.dataclass(frozen=True)
class _Walk:
    of_problem: bool
    """A problem's data counts too, wherever its code finds it."""

    def pieces(self, value: Any, seen: dict[int, Any], depth: int) -> Iterator[str]:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, float | int | str | bytes):
            yield repr(value)
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield hashlib.sha256(value.tobytes()).hexdigest()
        elif isinstance(value, set | frozenset):
            yield from sorted(item for one in value for item in self.pieces(one, {}, depth - 1))
        elif id(value) in seen:
            yield f"as number {seen[id(value)][0]}"
        elif depth > 0:
            if not isinstance(value, tuple):  # equal tuples may or may not be one object
                seen[id(value)] = len(seen), value
            try:
                inside = self._inside(value)
            except Exception:  # noqa: BLE001 - an object that cannot be looked into is left out
                inside = []
            for inner in inside:
                yield from self.pieces(inner, seen, depth - 1)

    def _inside(self, value: Any) -> list[Any]:
        if _descends_from(value, "Hybrid"):
            extras = [one for one in (value.sampling, value.repair) if one is not None]
            return [value.stages, value.penalty, value.termination, *extras]
        if _descends_from(value, "Part"):
            # Without defaults, so that a new option leaves the fingerprint as it was.
            fields = dataclasses.fields(value)
            changed = (f.name for f in fields if repr(getattr(value, f.name)) != repr(f.default))
            return [type(value), *[(name, getattr(value, name)) for name in changed]]
        if isinstance(value, list | tuple | np.ndarray):
            return [len(value), *value]
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, type | FunctionType):
            code = [] if _package(value) in LIBRARIES else self._own_code(value)
            return [value.__name__, *code]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, ModuleType):
            return [value.__name__]
        if self.of_problem:
            return self._data(value)
        return [type(value), _attributes(value, ONLOOKERS)]

    def _data(self, value: Any) -> list[Any]:
        if hasattr(type(value), "__fingerprint__"):
            return value.__fingerprint__()
        if isinstance(value, PurePath):
            return [str(value)]
        if hasattr(type(value), "to_numpy"):
            return [value.to_numpy()]
        if _package(type(value)) in PLUMBING or isinstance(value, np.random.Generator):
            return []
        attributes = _attributes(value, MACHINERY)
        if _package(type(value)) not in LIBRARIES:
            attributes = {name: one for name, one in attributes.items() if _is_setting(one)}
        return [type(value), attributes]

    def _own_code(self, value: type | FunctionType) -> list[Any]:
        if isinstance(value, type):
            members = [getattr(m, "__func__", m) for k, m in vars(value).items() if k != "__doc__"]
            methods = [m for m in members if _written_in(m, value.__module__)]
            constants = [v for k, v in vars(value).items() if k[0] != "_" and _is_number(v)]
            return [*value.__bases__, *methods, *constants]
        code, carried = value.__code__, []
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                carried.append(cell.cell_contents)
        names = _names_in(code) if self.of_problem else code.co_names
        carried += [value.__globals__.get(name) for name in names]
        if self.of_problem:
            modules = [one for one in carried if isinstance(one, ModuleType)]
            carried += [vars(module).get(name) for module in modules for name in names]
            kept = [one for one in carried if _is_setting(one) and not _is_installed(one)]
        else:
            kept = [one for one in carried if _is_number(one) or _written_in(one, value.__module__)]
        return [code, value.__defaults__, value.__kwdefaults__, *kept]


def _attributes(value: Any, left_out: frozenset[str]) -> dict[str, Any]:
    return {k: v for k, v in getattr(value, "__dict__", {}).items() if k not in left_out}


def _names_in(code: CodeType) -> tuple[str, ...]:
    inner = (_names_in(one) for one in code.co_consts if isinstance(one, CodeType))
    return (*code.co_names, *itertools.chain(*inner))


def _is_setting(value: Any) -> bool:
    """Whole numbers, lists and sets that code reaches for are more often counters and logs."""
    return value is not None and not isinstance(value, int | list | set)


def _is_installed(value: Any) -> bool:
    return isinstance(value, FunctionType) and any(
        place in value.__code__.co_filename for place in ("site-packages", "lib/python", "<frozen")
    )


def _descends_from(value: Any, name: str) -> bool:
    return any((_package(c), c.__name__) == ("hybridplug", name) for c in type(value).__mro__)


def _package(value: type | FunctionType) -> str:
    return str(value.__module__).partition(".")[0]


def _written_in(value: Any, module: str) -> bool:
    return isinstance(value, FunctionType) and value.__module__ == module


def _is_number(value: Any) -> bool:
    return isinstance(value, float | int | np.number)
