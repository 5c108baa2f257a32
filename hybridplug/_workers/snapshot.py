"""An objective, with the state of the modules that it reaches, as pickles that refer to each other.

Each value is pickled alone. A worker can then keep those of its own that are the same, so a value
that nobody has changed need not survive pickling, and a large one need not travel.
"""

import pickle
import sys
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from hybridplug._workers import noise
from hybridplug._workers.namespaces import Place, look_up
from hybridplug._workers.pickling import Digest, Id, Pickler, identity_of, is_log_file
from hybridplug._workers.scratch import Scratch
from hybridplug._workers.survey import Survey

# A module's value with more bytes than this is sent only to workers that ask for it.
BULKY = 1 << 20


@dataclass
class Item:
    key: Place | int
    """A number for an object that no module or class names."""
    data: bytes | slice | None = None
    """Its pickle, or where that lies in the bulk. With None, a worker keeps what it has."""
    digest: bytes = b""
    refers_to: set[int] = field(default_factory=set)
    is_noise: bool = False
    was_sent_before: bool = False

    @property
    def place(self) -> Place:
        return self.key if isinstance(self.key, tuple) else ()


@dataclass
class Snapshot:
    items: list[Item]
    objective: Item
    """Its pickle also holds the values that the worker's __main__ must offer."""
    generators: list[Item]
    """Copies of the global ones."""
    holders: dict[Place, set[Any]]
    files: dict[str, str | None]
    """The file of each of the user's modules. The next three fields are those of `Survey`."""
    needed_first: list[str]
    expected: dict[Place, str]
    scratch: Scratch


def bare_snapshot(objective: Any) -> Snapshot:
    """Without any state of modules."""
    item = Item((), cloudpickle.dumps((objective, {})) + pickle.dumps({}))
    return Snapshot([], item, [], {}, {}, [], {}, Scratch(()))


class Packer:
    def __init__(self, objective: Any, survey: Survey) -> None:
        self._survey, self._objective = survey, objective
        self.bulk: list[memoryview] = []
        self._items: list[Item] = []
        self._numbers: dict[Place | int, int] = {}
        self._begun: set[Place | int] = set()
        self._generators: list[tuple[Any, Item]] = []
        copied = [*getattr(objective, "copied_for_each_call", list)(), *survey.templates()]
        self._copied = noise.ids_copied_with(copied)

    def snapshot(self) -> Snapshot:
        survey = self._survey
        for place, value in survey.values.items():
            self._number(place, value)
        objective = self._pickled(Item(()), (self._objective, survey.of_script), in_module=False)
        generators = []
        for place in noise.GLOBAL_GENERATORS:
            if place[0] in sys.modules:
                generators.append(self._pickled(Item(place), noise.state_of(look_up(place))))
                self._generators.append((look_up(place), generators[-1]))
        repeated = noise.sent_before([(one, item.digest) for one, item in self._generators])
        for generator, item in self._generators:
            item.was_sent_before = id(generator) in repeated
        files = {name: vars(sys.modules[name]).get("__file__") for name in survey.own}
        return Snapshot(
            self._items,
            objective,
            generators,
            survey.holders,
            files,
            survey.needed_first,
            survey.expected,
            Scratch(survey.own),
        )

    def _number(self, key: Place | int, value: Any) -> int | None:
        """None inside the value's own pickle, where a reference would lead in a circle."""
        if key in self._begun:
            return self._numbers.get(key)
        self._begun.add(key)
        item = Item(key)
        if key not in self._survey.unpicklable:
            self._pickled(item, value)
        is_home = self._survey.homes.get(id(value), key) == key
        if is_home and noise.is_generator(value) and id(value) not in self._copied:
            item.is_noise = True
            self._generators.append((value, item))
        if is_log_file(value):
            item.digest = b""  # the worker's own has a buffer, which its end would lose
        self._numbers[key] = len(self._items)
        self._items.append(item)
        return self._numbers[key]

    def _pickled(self, item: Item, root: Any, in_module: bool = True) -> Item:
        survey, file = self._survey, Digest(keep=True)
        in_circle: dict[Place | int, Any] = {}

        def refer(value: Any) -> int | None:
            identity = identity_of(value)
            key = survey.homes.get(identity) or (identity in survey.shared and identity)
            if key and type(value) is Id:
                value = survey.at(key)
            if key and (number := self._number(key, value)) is not None:
                item.refers_to.add(number)
                return number
            if key and value is not root:
                in_circle[key] = value
            return None

        pickler = Pickler(file, refer, survey.own, in_module)
        pickler.globals_ref, pickler.known = survey.namespaces, survey.met
        pickler.dump(root)
        item.digest = file.hash.digest()
        # Values that refer to each other must be loaded together, so this pickle brings them all.
        pickler.dump(dict(in_circle))
        size = sum(map(len, file.pieces))
        if item.place and size > BULKY:
            start = sum(map(len, self.bulk))
            item.data = slice(start, start + size)
            self.bulk += file.pieces
        else:
            item.data = b"".join(file.pieces)
        return item
