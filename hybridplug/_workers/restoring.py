"""Brings a worker's modules to the state that a snapshot describes, and loads its objective."""

import ctypes
import functools
import importlib
import io
import pickle
import sys
from contextlib import suppress
from types import ModuleType
from typing import Any

from hybridplug._base.errors import InputError, warn
from hybridplug._workers import noise
from hybridplug._workers.imports import ImportWatcher
from hybridplug._workers.namespaces import MISSING, Place, assign, dotted, look_up, members
from hybridplug._workers.pickling import C_DATA, Digest, Pickler, identity_of
from hybridplug._workers.snapshot import Item, Snapshot


class BulkNeeded(Exception):
    """A large value differs from the worker's own, and was not sent along."""


def warn_of_loss(names: list[str]) -> None:
    warn(
        f"Worker processes cannot be given {', '.join(names)}. They have what a fresh "
        "import gives, so anything that you have set up there since is lost. Do that set-up "
        "inside the objective or at import, or run the objective in threads, without a "
        "timeout: workers=ThreadPoolExecutor(n)."
    )


class Restorer:
    def __init__(self, snapshot: Snapshot, bulk: memoryview, nearby: bool, alone: bool) -> None:
        """A worker that is `alone` goes on with the caller's random numbers."""
        self._snapshot, self._bulk = snapshot, bulk
        self._nearby, self._alone = nearby, alone
        self._values: dict[int, Any] = {}
        self._brought_along: dict[Place | int, Any] = {}
        self._at_home = False

    def objective_at_home(self) -> Any:
        """In the caller's own process, where the modules are as they should be."""
        self._at_home = True
        return self._load(self._snapshot.objective)[0]

    def objective(self, watcher: ImportWatcher) -> Any:
        snapshot = self._snapshot
        with watcher.importing():
            for item in snapshot.generators:
                watcher.after_import(item.place[0], functools.partial(self._seed_global, item))
            for number, item in enumerate(snapshot.items):
                if item.place:
                    watcher.after_import(item.place[0], functools.partial(self._value, number))
            for place, names in snapshot.holders.items():
                watcher.after_import(place[0], functools.partial(_delete_others, place, names))
            for place, kind in snapshot.expected.items():
                watcher.after_import(place[0], functools.partial(_expect, place, kind))
            for name in snapshot.needed_first:
                importlib.import_module(name)
        objective, of_script = self._load(snapshot.objective)
        for (module, name), value in of_script.items():
            setattr(sys.modules.setdefault(module, ModuleType(module)), name, value)
        for item in snapshot.generators:  # again, since a module may seed them as it is imported
            if item.place[0] in sys.modules:
                self._seed_global(item)
        unread = (item for n, item in enumerate(snapshot.items) if n not in self._values)
        if not self._bulk and any(isinstance(item.data, slice) for item in unread):
            raise BulkNeeded
        return objective

    def _seed_global(self, item: Item) -> None:
        if self._alone and not item.was_sent_before:
            noise.set_state(look_up(item.place), self._load(item))
        else:
            noise.reseed(look_up(item.place))

    def _value(self, number: int) -> Any:
        item = self._snapshot.items[number]
        if item.place and item.place[0] not in sys.modules:
            importlib.import_module(item.place[0])
        if item.place and (self._at_home or item.data is None):
            return None if (own := look_up(item.place)) is MISSING else own
        if number not in self._values:
            value = self._restored(item) if item.place else self._load(item)
            # Loading it may have imported a module that needed it too.
            value = self._values.setdefault(number, value)
            if item.is_noise and (not self._alone or item.was_sent_before):
                noise.reseed(value)
        return self._values[number]

    def _restored(self, item: Item) -> Any:
        own = look_up(item.place)
        try:
            if self._is_same(own, item):
                return own
            value = self._load(item)
            if isinstance(own, C_DATA) and type(own) is type(value):
                # Compiled code may hold its address.
                ctypes.memmove(ctypes.byref(own), ctypes.byref(value), ctypes.sizeof(own))
                return own
            name = item.place[0], item.place[-1]
            value = self._snapshot.scratch.merged(own, value, name, self._nearby)
            if value is not own:
                assign(item.place, value)
        except (BulkNeeded, InputError):
            raise
        except Exception as error:  # noqa: BLE001 - any cause is reported
            warn_of_loss([f"{dotted(item.place)} ({type(error).__name__}: {error})"])
            return None if own is MISSING else own
        return value

    def _is_same(self, own: Any, item: Item) -> bool:
        numbers = {id(self._value(number)): number for number in item.refers_to}
        file, modules = Digest(), self._snapshot.files
        with suppress(Exception):  # what cannot be pickled is not the same
            Pickler(file, lambda one: numbers.get(identity_of(one)), modules, True).dump(own)
            return file.hash.digest() == item.digest and own is not MISSING
        return False

    def _load(self, item: Item) -> Any:
        for number in item.refers_to:
            self._value(number)
        if item.key in self._brought_along:
            return self._brought_along[item.key]
        data = self._bulk[item.data] if isinstance(item.data, slice) else item.data
        if not data:
            raise BulkNeeded
        unpickler = _Unpickler(io.BytesIO(data))
        unpickler.value_of = self._value
        value = unpickler.load()
        self._brought_along = unpickler.load() | self._brought_along
        return value


class _Unpickler(pickle.Unpickler):
    value_of: Any

    def persistent_load(self, number: int) -> Any:
        return self.value_of(number) if number >= 0 else id(self.value_of(~number))


def _expect(place: Place, kind: str) -> None:
    if type(look_up(place)).__name__ != kind:
        warn_of_loss([f"{dotted(place)} ({kind})"])


def _delete_others(place: Place, names: set[Any]) -> None:
    for name, value in reversed(members(look_up(place)).items()):
        if name not in names and not isinstance(value, ModuleType):
            assign((*place, name), MISSING)
