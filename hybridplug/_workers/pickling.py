"""Pickles one value of a module, to the same bytes in each process where it is the same."""

import ctypes
import functools
import hashlib
import importlib
import io
import marshal
import mmap
import os
import queue
import random
import sys
import threading
from collections.abc import Callable, Container
from operator import methodcaller, mul
from types import CellType, FunctionType
from typing import Any

import cloudpickle
import numpy as np

from hybridplug._workers.namespaces import Place, kind_of, look_up, members
from hybridplug._workers.noise import GLOBAL_GENERATORS

ATOMS = frozenset({type(None), bool, int, float, complex, str, bytes})
# Every process has its own of these, and a copy would be cut off from it.
_SINGLETONS = [
    *GLOBAL_GENERATORS,
    *[("sys", name) for name in ("stdin", "stdout", "stderr")],
    ("os", "environ"),
    ("mpmath", "mp"),
    ("matplotlib", "rcParams"),
]
_MADE_AFRESH = {
    type(threading.Lock()): threading.Lock,
    type(threading.RLock()): threading.RLock,
    random.SystemRandom: random.SystemRandom,
}
C_DATA = (ctypes.Array, ctypes.Structure, ctypes.Union)
_CACHED = type(functools.cache(int))
_FUNCTION_STATE = ("__defaults__", "__kwdefaults__", "__dict__", "__name__", "__qualname__")


def singletons() -> dict[int, Place]:
    return {id(look_up(place)): place for place in _SINGLETONS if place[0] in sys.modules}


def place_by_name(value: Any) -> Place | None:
    """Where a class or a function says that it is, if it is there."""
    if not callable(value):
        return None
    try:
        place = (value.__module__, *value.__qualname__.split("."))
        return place if look_up(place) is value else None
    except Exception:  # noqa: BLE001 - a __getattr__ may raise anything
        return None


def base_of(value: Any) -> Any:
    """The array whose memory this one is a view of, or None."""
    if type(value) is not np.ndarray or value.dtype.hasobject or not value.size:
        return None
    base = None
    holder: Any = value
    while (holder := getattr(holder, "base", None)) is not None:  # as_strided puts one between
        base = holder if type(holder) is np.ndarray else base
    return base if base is not None and base.flags.forc else None


class Digest:
    """A file that keeps the hash of what is written, and if asked the pieces, without a copy."""

    def __init__(self, keep: bool = False) -> None:
        self.hash, self._keep = hashlib.sha256(), keep
        self.pieces: list[memoryview] = []

    def write(self, data: Any) -> None:
        piece = data.raw() if hasattr(data, "raw") else memoryview(data)
        self.hash.update(piece)
        if self._keep:
            self.pieces.append(piece)


class Id(int):
    """A number that may be the id of an object."""


def identity_of(value: Any) -> int:
    return int(value) if type(value) is Id else id(value)


class Pickler(cloudpickle.Pickler):
    def __init__(
        self, file: Any, refer: Callable[[Any], Any], own: Container[str], in_module: bool
    ) -> None:
        """`refer` gives a reference for what is not to be copied, and `own` names modules."""
        super().__init__(file)
        self._refer, self._own, self._in_module = refer, own, in_module
        self._singletons = singletons()
        self._cells: set[int] = set()
        self._columns: set[int] = set()
        self.known: Container[int] = ()
        """The ids of the objects that travel too."""
        self.latest: Any = None
        """After a failure, the object that was at fault."""
        self.is_too_deep = False

    def persistent_id(self, value: Any) -> Any:
        if type(value) in ATOMS or id(value) in self._singletons:
            return self._refer_to_id(value) if type(value) is int and value > 1 << 24 else None
        self.latest = value
        return self._refer(value)

    def _refer_to_id(self, number: int) -> Any:
        """A number that is an object's id, as a key for instance, is to be its id there too."""
        reference = self._refer(Id(number))
        return None if reference is None else ~reference

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if place := self._singletons.get(id(value)):
            return _imported, place
        if kind is FunctionType:
            if self._is_own(value):
                return self._reduce_function(value)
        elif kind is CellType and id(value) in self._cells and value != CellType():
            return _empty_cell, (), {"cell_contents": value.cell_contents}, None, None, _fill
        elif (base := base_of(value)) is not None and id(value) not in self._columns:
            # A script's slice does not take along a large array that nothing else needs.
            if self._in_module or id(base) in self.known:
                layout = value.shape, value.dtype, value.ctypes.data - base.ctypes.data
                return _view, (base, *layout, value.strides, value.flags.writeable)
        elif kind.__name__.endswith("BlockManager"):
            # pandas shares memory until it is written to, and a copy would not know that.
            self._columns.update(id(block.values) for block in getattr(value, "blocks", ()))
        elif kind is type(ctypes.Array) and value.__base__ is ctypes.Array:
            if value is value._type_ * value._length_:
                return mul, (value._type_, value._length_)
        elif self._in_module and _belongs_to_process(value):
            raise TypeError(f"cannot pickle {kind.__name__}")
        elif kind is _CACHED and kind_of(str(value.__module__)) == "by value":
            return _cached, (value.__wrapped__, value.cache_parameters())
        elif kind is np.memmap and isinstance(value.base, mmap.mmap) and value.mode != "c":
            mode, order = value.mode.replace("w", "r"), "F" if np.isfortran(value) else "C"
            return kind, (value.filename, value.dtype, mode, value.offset, value.shape, order)
        elif kind in _MADE_AFRESH and self._is_global(value):
            return _MADE_AFRESH[kind], ()
        elif is_log_file(value) and self._is_global(value):
            value.flush()
            return open, (os.path.abspath(value.name), "a", 1, value.encoding)
        elif (place := place_by_name(value)) and place[0] in self._own:
            # A class, or a cached or compiled function.
            return NotImplemented if issubclass(kind, type) else (_imported, place)
        elif kind.__module__ == "pint" and kind.__name__ == "Quantity":
            # pint would load it into its default registry, which does not mix with the user's.
            if self._refer(registry := vars(kind).get("_REGISTRY")) is not None:
                return methodcaller("Quantity", value.magnitude, str(value.units)), (registry,)
        elif kind.__module__ in self._own and _forwards_attributes(kind):
            return object.__new__, (kind,), vars(value), None, None, _fill_dict
        return super().reducer_override(value)

    def _is_global(self, value: Any) -> bool:
        scripts = ["__main__", *cloudpickle.list_registry_pickle_by_value()]
        of_scripts = (one for name in scripts for one in members(sys.modules.get(name)).values())
        return self._in_module or any(one is value for one in of_scripts)

    def _is_own(self, function: FunctionType) -> bool:
        home = function.__globals__.get("__name__", "")
        if getattr(sys.modules.get(home), "__dict__", None) is not function.__globals__:
            return False
        return home in self._own or (function.__module__ in self._own and home != "__main__")

    def _reduce_function(self, function: FunctionType) -> Any:
        """By value, since it may have been changed, and yet with its module's real globals."""
        self._cells.update(map(id, function.__closure__ or ()))
        code = marshal.dumps(function.__code__, 2)  # later versions depend on reference counts
        state = {name: getattr(function, name) for name in (*_FUNCTION_STATE, "__module__")}
        parts = (code, function.__globals__["__name__"], function.__closure__)
        return _function, parts, state, None, None, _fill


def is_log_file(value: Any) -> bool:
    """A text file that is only written to, and that its name still leads to."""
    try:
        is_written = type(value) is io.TextIOWrapper and not value.readable()
        return is_written and os.path.samestat(os.stat(str(value.name)), os.fstat(value.fileno()))
    except (AttributeError, OSError, ValueError):
        return False


def _belongs_to_process(value: Any) -> bool:
    """A copy of a queue has no thread at its other end, and a made-up C type does not load."""
    if issubclass(type(value), type):
        return type(value).__module__ == "_ctypes" and not place_by_name(value)
    is_awaited = type(value) is threading.Condition and vars(value)["_waiters"]
    return bool(is_awaited) or issubclass(type(value), queue.Queue)


def _forwards_attributes(kind: type) -> bool:
    """Such a class of settings would be asked for __setstate__ before it has its data."""
    defined = {name for base in kind.__mro__[:-1] for name in vars(base)}
    says_how = {"__new__", "__slots__", "__reduce__", "__getstate__", "__setstate__"}
    return "__getattr__" in defined and not defined & says_how


def _imported(*place: str) -> Any:
    importlib.import_module(place[0])
    return look_up(place)


def _function(code: bytes, module: str, closure: tuple[CellType, ...] | None) -> FunctionType:
    return FunctionType(marshal.loads(code), vars(_imported(module)), closure=closure)


def _view(base: Any, shape: Any, dtype: Any, offset: int, strides: Any, writeable: bool) -> Any:
    view = np.ndarray(shape, dtype, base.ravel("A"), offset, strides)
    view.flags.writeable &= writeable
    return view


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _empty_cell() -> CellType:
    return CellType()


def _fill_dict(target: Any, state: dict[str, Any]) -> None:
    vars(target).update(state)


def _fill(target: Any, state: dict[str, Any]) -> None:
    for name, value in state.items():
        setattr(target, name, value)
