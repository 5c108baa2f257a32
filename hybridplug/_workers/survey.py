"""Finds the modules that an objective can reach, and the values in them that a worker needs."""

import ast
import ctypes
import dis
import inspect
import re
import sys
from collections import deque
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from importlib.util import resolve_name
from itertools import takewhile
from types import CellType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from hybridplug._workers import namespaces
from hybridplug._workers.assignments import assignments, source_with_callees
from hybridplug._workers.namespaces import Place, dotted, is_plain, members, module_of_type
from hybridplug._workers.noise import is_generator
from hybridplug._workers.pickling import ATOMS, Id, Pickler, base_of, place_by_name, singletons
from hybridplug._workers.scratch import SCRATCH_NAME, looks_made

_MUTABLE = (dict, list, set, deque, np.ndarray, np.random.Generator, SimpleNamespace, CellType)
# Objects of these packages say how work is done and not what it gives, so a worker's own will do.
_PLUMBING = {"_thread", "threading", "_queue", "multiprocessing", "_multiprocessing", "concurrent"}
_PLUMBING |= {"weakref", "logging", "asyncio", "select", "_struct", "loky", "joblib", "pint"}
_NOWHERE = SimpleNamespace(write=lambda data: None)


class Survey:
    def __init__(self, objective: Any) -> None:
        self.values: dict[Place, Any] = {}
        """What is to be carried, by the place that holds it."""
        self.unpicklable: dict[Place, Any] = {}
        self.homes: dict[int, Place] = {}
        """For each such object, the first of its places."""
        self.shared: dict[int, Any] = {}
        """Objects without a place that must stay one, and generators."""
        self.holders: dict[Place, set[Any]] = {}
        """All the names in each module or class of the user's, to tell which were deleted."""
        self.of_script: dict[Place, Any] = {}
        """What a worker's __main__ must offer, to a simulator's own pool for instance."""
        self.own: set[str] = set()
        self.namespaces: dict[int, Any] = {}
        """Lets all functions of the script share their globals, across pickles."""
        self.met: dict[int, Any] = {}
        """The mutable objects that travel."""
        self.expected: dict[Place, str] = {}
        """The type of each value that stays behind, and that an import seems to make anew."""
        self.lost: list[str] = []
        """What the code may use, and a worker will have only as a fresh import leaves it."""
        self._suspects: list[Place] = []
        """Unpicklable values whose loss may matter."""
        self._pointed_at: set[int] = set()
        self._libraries: dict[Place, Any] = {}
        self._reached: set[str] = set()
        self._names = {"__call__"}
        """Every name and text that the reached code mentions."""
        self._copied_names: set[str] = set()
        self._imports_by_name = False
        self._waiting: deque[Place] = deque()
        self._kind, self._singletons = cache(namespaces.kind_of), singletons()

        self._reach("builtins")
        failed = self._walk(objective, in_module=False)
        self.needed_first = [place[0] for place in self.holders]
        self._explore()
        if failed:  # perhaps at something that has now been found in a module
            self._walk(objective, in_module=False)
            self._explore()
        self._leave_set_up_behind()
        self._judge_losses()
        self.shared |= {one: self.met[one] for one in self._pointed_at & self.met.keys()}

    def at(self, key: Place | int) -> Any:
        if isinstance(key, int):
            return self.shared[key]
        return self.values[key] if key in self.values else self.unpicklable[key]

    def _leave_set_up_behind(self) -> None:
        """What a first call has set up, a worker must set up again, so no flag may say "done"."""
        words = [rf"\b{re.escape(str(place[-1]))}\b" for place in self.unpicklable]
        if makes_scratch := bool(assignments(self.own, SCRATCH_NAME)):
            words += [SCRATCH_NAME, "global "]
        set_ups: dict[tuple[str, ast.FunctionDef], set[str]] = {}
        for one in assignments(self.own, "|".join(words)) if words else []:
            if one.function and one.function.name in self._names:
                set_ups.setdefault((one.module, one.function), set()).add(one.name)
        for (module, function), names in set_ups.items():
            handles = [place for place in self.unpicklable if place[-1] in names]
            source = source_with_callees(module, function) if makes_scratch else ""
            if re.search(SCRATCH_NAME, source):
                handles += self._scratch_among(names, source)
            holders = {place[:-1] for place in handles}
            for holder in holders and holders | {(module,)}:
                for place in sorted(self.values.keys() & {(*holder, name) for name in names}):
                    if not looks_made(self.values[place], source):
                        self.lost.append(dotted(place))
                    self._withdraw(place)

    def _scratch_among(self, names: set[str], source: str) -> list[Place]:
        found = []
        for place, value in list(self.values.items()):
            parts = members(value) if namespaces.is_record(value) else {}
            made = [name for name in names if looks_made(parts.get(name), source)]
            if place[-1] in names:
                if any(looks_made(one, source) for one in [value, *parts.values()]):
                    found.append(place)
            elif made and self.homes.get(id(value)) == place:
                found += [(*place, name) for name in made]
                self.unpicklable[place] = self.values.pop(place)
                self._suspects.append(place)
                self._add_members(place, value)
        self._explore()
        return found

    def _withdraw(self, place: Place) -> None:
        value = self.values.pop(place)
        if self.homes.get(id(value)) == place:
            del self.homes[id(value)]
            for other in (other for other, one in self.values.items() if one is value):
                self.homes.setdefault(id(value), other)

    def _judge_losses(self) -> None:
        for place in (place for place in self._suspects if self._names.intersection(place[1:])):
            kind = type(self.unpicklable[place])
            # What an object's parts have lost is told of them.
            if place in self.holders or (self._is_made_at_import(place) and not _is_c(kind)):
                self.expected[place] = kind.__name__
            else:
                self.lost.append(f"{dotted(place)} ({kind.__name__})")
        compiled = filter(namespaces.hides_settings, sorted(self.own))
        self.lost += [f"the data inside the compiled module {name}" for name in compiled]

    def _is_made_at_import(self, place: Place) -> bool:
        for name in {place[1], place[-1]}:
            word = re.escape(str(name))
            if assignments(["__main__"], rf"\.{word} *=[^=]"):  # the script replaces it
                return False
            found = assignments(self.own, rf"\b{word}\b")
            found = [one for one in found if one.name == name]
            is_empty = all(type(one.value) is ast.Constant for one in found)
            if any(one.function for one in found) or (is_empty and (found or name == place[1])):
                return False
        return True

    def templates(self) -> list[Any]:
        """What the code seems to pass to deepcopy, so that each call starts from the same state."""
        if not self._copied_names:
            return []
        scopes: list[Any] = [vars(sys.modules[name]) for name in self.own]
        for value in self.met.values():
            if type(value) is FunctionType:
                with suppress(ValueError):  # an empty cell
                    scopes += [value.__globals__, inspect.getclosurevars(value).nonlocals]
            else:
                scopes.append(getattr(value, "__dict__", {}))
        found = (scope.get(name) for scope in scopes for name in self._copied_names)
        return list({id(value): value for value in found}.values())

    def _explore(self) -> None:
        while True:
            while self._waiting:
                self._examine(self._waiting.popleft())
            reached = len(self._reached)
            self._follow_names()
            if not self._waiting and len(self._reached) == reached:
                return

    def _reach(self, name: Any) -> None:
        if name in self._reached or not isinstance(module := sys.modules.get(name), ModuleType):
            return
        self._reached.add(name)
        if self._kind(name) == "own":
            self.own.add(name)
            self._add_members((name,), module)
        elif not name.startswith(("hybridplug.", "pymoo.")):
            self._libraries[name,] = module
        if self._kind(name) == "large package":
            for other in namespaces.modules_of(name.partition(".")[0]):
                for key, value in members(sys.modules[other]).items():
                    if key[0] != "_" and is_plain(value):
                        self._add((other, key), value)

    def _follow_names(self) -> None:
        """Of a library, only what the user's code names or has patched is looked at."""
        if self._imports_by_name:
            for name in list(sys.modules):
                if self._kind(name) == "own" and not namespaces.is_installed(name):
                    self._reach(name)
        for package in list(self._reached):
            for name in self._names.intersection(vars(sys.modules[package])):
                if isinstance(value := vars(sys.modules[package])[name], ModuleType):
                    self._reach(value.__name__)
        for place, holder in list(self._libraries.items()):
            for name, value in members(holder).items():
                if self._kind(place[0]) == "by value":
                    if name in self._names and place == ("__main__",):
                        self._offer((*place, name), value)
                elif self._is_patch(value) or (name in self._names and _is_constant(place, value)):
                    self._add((*place, name), value)
                elif name in self._names and isinstance(value, type) and len(place) == 1:
                    self._meet(value)

    def _is_patch(self, value: Any) -> bool:
        home = value.__globals__.get("__name__", "") if type(value) is FunctionType else ""
        # A script's test runner or debugger patches things too, and is no part of the model.
        return home in self.own or home == "__main__"

    def _offer(self, place: Place, value: Any) -> None:
        if place not in self.of_script and not self._walk(value, in_module=False):
            self.of_script[place] = value

    def _add_members(self, place: Place, holder: Any) -> None:
        found = members(holder)
        self.holders[place] = set(found)
        for name, value in found.items():
            # A package's submodule is followed only if code names it.
            if sys.modules.get(f"{place[0]}.{name}", self) is not value:
                self._add((*place, name), value)

    def _add(self, place: Place, value: Any) -> None:
        if place in self.values or place in self.unpicklable:
            return
        self.values[place] = value
        self._waiting.append(place)
        if type(value) is FunctionType:
            has_identity = value.__globals__.get("__name__") in self.own
        else:
            has_identity = not (type(value) in ATOMS or issubclass(type(value), tuple | ModuleType))
            has_identity &= not (place_by_name(value) or id(value) in self._singletons)
        if has_identity:
            self.homes.setdefault(id(value), place)

    def _examine(self, place: Place) -> None:
        value = self.values[place]
        if type(value) in ATOMS or self.homes.get(id(value), place) != place:
            return
        if place_by_name(value) == place and type(value) is not FunctionType:
            if isinstance(value, type):
                self._add_members(place, value)
            elif wrapped := getattr(value, "__dict__", {}).get("__wrapped__"):
                self._add((*place, "__wrapped__"), wrapped)
        if id(value) in self.met or not (failed := self._walk(value, in_module=True)):
            return
        self.unpicklable[place] = self.values.pop(place)
        parts = members(value) if namespaces.is_record(value) else {}
        # Taking a linked mesh apart would never come to an end.
        is_mesh = failed.is_too_deep and (len(place) > 3 or len(parts) > 100)
        if namespaces.is_fortran(value) or (parts and not is_mesh):
            self._add_members(place, value)
        if (parts and not is_mesh) or not (
            place in self.holders or _is_harmless(value, failed.latest)
        ):
            self._suspects.append(place)

    def _walk(self, root: Any, in_module: bool) -> Pickler | None:
        """Pickle it for nothing, to see what it holds. Returns the pickler if that fails."""
        met: dict[int, Any] = {}
        of_script: dict[Place, Any] = {}

        def refer(value: Any) -> int | None:
            identity = id(value)
            if type(value) in (list, dict) and not (identity in self.homes or identity in self.met):
                met[identity] = value  # the short way, for the many parts of a large table
            elif type(value) is Id:
                self._pointed_at.add(int(value))
            if identity in met or type(value) in (Id, tuple):
                return None
            if not in_module and type(value) is FunctionType:
                self._names.add(value.__name__)
            elif not in_module and (base := base_of(value)) is not None:
                self._pointed_at.add(id(base))
            self._meet(value)
            if (place := place_by_name(value)) and self._kind(place[0]) == "by value":
                of_script[place[:2]] = namespaces.look_up(place[:2])
            if identity in self.homes and not (in_module and value is root):
                if not in_module:  # the objective holds it, as an argument for instance
                    self._names.add(self.homes[identity][-1])
                return 0
            if identity in self.met:
                self.shared[identity] = value
                return 0
            if is_generator(value):
                self.shared[identity] = value
            if self._is_mutable(value):
                met[identity] = value
            return None

        pickler = Pickler(_NOWHERE, refer, self.own, in_module)
        pickler.globals_ref = self.namespaces
        try:
            pickler.dump(root)
        except Exception as error:  # noqa: BLE001 - any cause means that it cannot travel
            pickler.is_too_deep = RecursionError in (type(error), type(error.__cause__))
            return pickler
        self.met |= met
        self.of_script |= of_script
        if in_module:  # the objective's pickle lists them too
            self.shared |= {id(one): one for one in of_script.values()}
        return None

    def _is_mutable(self, value: Any) -> bool:
        kind = type(value)
        if kind is FunctionType:
            return self._kind(value.__globals__.get("__name__", "")) in ("own", "by value")
        is_users = self._kind(module_of_type(value)) in ("own", "by value")
        return issubclass(kind, _MUTABLE) or (is_users and not issubclass(kind, type))

    def _meet(self, value: Any) -> None:
        if issubclass(type(value), ModuleType):
            self._reach(value.__name__)
        elif (place := place_by_name(value)) and self._kind(place[0]) != "by value":
            self._reach(place[0])
            if isinstance(value, type) and place[:1] in self._libraries:
                self._libraries[place] = value
        if type(value) is FunctionType:
            home = value.__globals__.get("__name__", "")
            if value.__module__ in self.own and self._kind(home) == "own":
                self._reach(home)
            if self._kind(home) in ("own", "by value") or home not in sys.modules:
                self._read(value.__code__, value.__globals__.get("__package__") or "")

    def _read(self, code: CodeType, package: str) -> None:
        self._names.update(code.co_names)
        if {"import_module", "__import__"}.intersection(code.co_names):
            self._imports_by_name |= "-packages" not in code.co_filename
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                self._read(constant, package)
            elif isinstance(constant, str):  # as in getattr(config, "LOAD")
                self._names.add(constant)
                if "modules" in code.co_names:
                    self._reach(constant)
        if "deepcopy" in code.co_names:
            loaded = [step.argval for step in dis.get_instructions(code) if _loads_or_calls(step)]
            for start in (i for i, name in enumerate(loaded) if name == "deepcopy"):
                argument = list(takewhile(lambda name: isinstance(name, str), loaded[start:]))
                self._copied_names.add(argument[-1])
        if dis.opmap["IMPORT_NAME"] in code.co_code[::2]:
            steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
            for level, step in zip(steps, steps[2:], strict=False):
                if step.opname == "IMPORT_NAME":
                    with suppress(ImportError):
                        name = resolve_name("." * level.argval + step.argval, package)
                        self._names.update(name.split("."))
                        self._reach(name.partition(".")[0])
                        self._reach(name)


def _loads_or_calls(step: dis.Instruction) -> bool:
    return step.opname.startswith(("LOAD_", "CALL"))


def _is_constant(holder: Place, value: Any) -> bool:
    # Python's other values, such as os.sep and sys.path, describe the machine.
    if holder[0].partition(".")[0] in sys.stdlib_module_names and holder != ("builtins",):
        return type(value) is float
    return is_plain(value)


def _is_c(kind: type) -> bool:
    """A call can have changed the data inside such a library."""
    return issubclass(kind, ctypes.CDLL) or kind.__name__ in ("FFILibrary", "Lib", "_FuncPtr")


def _is_harmless(value: Any, culprit: Any) -> bool:
    packages = {module_of_type(one).partition(".")[0] for one in (value, culprit)}
    return bool(packages & _PLUMBING) or inspect.isroutine(value) or isinstance(value, ContextVar)
