"""Tells the user's modules from libraries, and reads and writes the names that hold state."""

import contextvars
import enum
import functools
import os
import re
import sys
import threading
from contextlib import suppress
from inspect import isroutine
from pathlib import Path
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, Literal

import cloudpickle
import numpy as np

Kind = Literal["own", "large package", "library", "by value"]
Place = tuple[Any, ...]
"""A module's name, and then the attributes or keys that lead to a value."""

MISSING: Any = object()
# An installed package with more modules in use is taken for a library, and not for a model.
LARGEST_MODEL = 60
_LIBRARIES = re.compile(
    r"hybridplug(_plugins|_problems)?|numpy|scipy|pymoo|pandas|matplotlib|sklearn|numba|llvmlite"
    r"|torch|jax|jaxlib|mpmath|sympy|pint|h5py|joblib|loky|cloudpickle|threadpoolctl|psutil|tqdm"
    r"|dask|distributed|rich|pydantic(_core)?|cffi|_?pytest|typing_extensions|six"
    r"|filelock|greenlet|pluggy|deap|cobyqa|moocore|jinja2|openpyxl|typer|click|tornado|zmq"
)
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}
_STANDARD_LIBRARY = Path(os.__file__).parent


def kind_of(name: str) -> Kind:
    package = name.partition(".")[0]
    if {name, package} & {"__main__", "__mp_main__", *cloudpickle.list_registry_pickle_by_value()}:
        return "by value"
    if not isinstance(sys.modules.get(name), ModuleType) or _LIBRARIES.fullmatch(package):
        return "library"
    if is_installed(name):
        return "own" if len(modules_of(package)) <= LARGEST_MODEL else "large package"
    file = _file_of(name)
    if not file.name and (name.startswith(("_", "cython")) or name != package):
        return "library"  # made by compiled code
    # A user's wave.py is not Python's.
    is_pythons = file.is_relative_to(_STANDARD_LIBRARY) or file.suffix != ".py"
    return "library" if package in sys.stdlib_module_names and is_pythons else "own"


def is_installed(name: str) -> bool:
    return not _PACKAGE_FOLDERS.isdisjoint(_file_of(name).parts)


def is_users_file(file: Path) -> bool:
    installed = file.is_relative_to(_STANDARD_LIBRARY) or _PACKAGE_FOLDERS.intersection(file.parts)
    return file.suffix == ".py" and not installed


def hides_settings(name: str) -> bool:
    """Whether it is compiled, and has a function that by its name sets data which none can read."""
    functions = [key for key, value in members(sys.modules[name]).items() if isroutine(value)]
    is_compiled = _file_of(name).suffix in (".so", ".pyd")
    return is_compiled and any(re.match("set|init|config|load_", key) for key in functions)


def _file_of(name: str) -> Path:
    about = vars(sys.modules[name])
    return Path(about.get("__file__") or next(iter(about.get("__path__", "")), ""))


def modules_of(package: str) -> list[str]:
    return [name for name in list(sys.modules) if name.partition(".")[0] == package]


def module_of_type(value: Any) -> str:
    return str(type(value).__module__)  # Cython's is not always a string


def is_plain(value: Any, depth: int = 3) -> bool:
    """Numbers and text, alone or in containers."""
    if type(value) in (dict, list, tuple) and depth:
        parts = [*value, *value.values()] if type(value) is dict else value
        return all(is_plain(part, depth - 1) for part in parts)
    return type(value) in (bool, int, float, complex, str, np.float64, np.ndarray)


def is_fortran(value: Any) -> bool:
    return type(value).__name__ == "fortran"


def is_record(value: Any) -> bool:
    """Whether its parts can be carried one by one, if it cannot be pickled whole."""
    kinds = (dict, list, SimpleNamespace, threading.local, contextvars.ContextVar)
    return issubclass(type(value), kinds) or kind_of(module_of_type(value)) in ("own", "by value")


def members(holder: Any) -> dict[Any, Any]:
    if isinstance(holder, dict):
        return {name: value for name, value in holder.items() if type(name) in (str, int)}
    if isinstance(holder, list):
        return dict(enumerate(holder))
    if isinstance(holder, contextvars.ContextVar):
        return {"value": holder.get()} if holder in contextvars.copy_context() else {}
    if is_fortran(holder):  # only its docstring lists the allocatable arrays
        names = re.findall(r"^(\w+) : '", holder.__doc__, re.MULTILINE)
        return {name: getattr(holder, name) for name in names}
    found = dict(getattr(holder, "__dict__", {}))
    if isinstance(holder, type):
        return {name: value for name, value in found.items() if _is_state(holder, name, value)}
    return {name: value for name, value in found.items() if not str(name).startswith("__")}


def _is_state(cls: type, name: str, value: Any) -> bool:
    """Whether a class's attribute is the user's, and no machinery of Python or a framework."""
    if type(value) in (FunctionType, staticmethod, classmethod, property, functools.partial):
        return not name.startswith("__annotate")
    prefixes = ("__", "_abc_", "_sa_", "_fields_")
    is_machinery = name.startswith(prefixes) or isinstance(cls, enum.EnumMeta)
    return not is_machinery and not hasattr(type(value), "__get__")


def dotted(place: Place) -> str:
    return ".".join(map(str, place))


def look_up(place: Place) -> Any:
    value = sys.modules.get(place[0], MISSING)
    for name in place[1:]:
        if isinstance(value, contextvars.ContextVar):
            value = value.get(MISSING)
        elif isinstance(value, dict | list):
            value = members(value).get(name, MISSING)
        elif is_fortran(value):
            value = getattr(value, name, MISSING)
        else:
            value = getattr(value, "__dict__", {}).get(name, MISSING)
    return value


def assign(place: Place, value: Any) -> None:
    """Bind the name, or remove it if the value is MISSING."""
    holder, name = look_up(place[:-1]), place[-1]
    if holder is MISSING or holder is None:
        return
    if name == "__wrapped__":  # a cache or a compiler holds on to the function itself
        for part in ("__code__", "__defaults__", "__kwdefaults__"):
            with suppress(AttributeError):
                setattr(holder.__wrapped__, part, getattr(value, part))
    elif isinstance(holder, contextvars.ContextVar):
        if value is not MISSING:
            holder.set(value)
    elif isinstance(holder, list):
        holder[name : name + 1] = [] if value is MISSING else [value]
    elif is_fortran(holder) and np.ndim(value) == 0 and name in vars(holder):
        vars(holder)[name][...] = value  # setattr would cut a string short
    elif isinstance(holder, type) or is_fortran(holder):
        delattr(holder, name) if value is MISSING else setattr(holder, name, value)
    else:
        namespace = holder if isinstance(holder, dict) else vars(holder)
        namespace.pop(name) if value is MISSING else namespace.update({name: value})
