"""Finds what an import makes for each process, such as a scratch folder, so that none is shared."""

import os
import re
import sys
import tempfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path, PurePath
from types import FunctionType
from typing import Any

import psutil

from hybridplug._workers.assignments import assignments
from hybridplug._workers.namespaces import is_record, members, module_of_type

# Calls that give a name, or a descriptor or an address, which holds in one process only.
SCRATCH_NAME = r"(mk[ds]?temp|TemporaryDirectory|uuid[14]|getpid)\("
_NUMBER_OF_PROCESS = r"(os\.(open|pipe|dup)|\.fileno|addressof|mkstemp)\("
_UUID = re.compile(r"[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}")
_MOST_PARTS = 1000  # a larger container holds data
# An object may remove its folder as it is collected.
_replaced: list[Any] = []


def looks_made(value: Any, source: str) -> bool:
    """Whether it is a name that this code has made up for this process."""
    if not issubclass(type(value), str | PurePath):
        return type(value) is tempfile.TemporaryDirectory
    starts = [re.escape(one) + ".*?" for one in re.findall(r"""prefix=f?['"]([^'"{]*)""", source)]
    made = re.match(rf"(.*[/\\])?({'|'.join(['tmp', *starts])})\w{{8}}(\.\w+)?\b", str(value))
    with suppress(OSError, ValueError):
        if made and "temp(" in source and _is_private(made[0]):
            return not (str(value) in _texts_of_script() and os.listdir(value))
    has_uuid = "uuid" in source and _UUID.search(str(value))
    return bool(has_uuid) or ("getpid" in source and str(os.getpid()) in str(value))


def _is_private(path: str | Path) -> bool:
    """As tempfile makes them."""
    return not os.stat(path).st_mode & 0o77 or os.name == "nt"


def _texts_of_script() -> set[str]:
    values = members(sys.modules["__main__"]).values()
    texts = (str(value) for value in values if issubclass(type(value), str | PurePath))
    return {text for text in texts if len(text) < 1000}


class Scratch:
    """Tells a worker which parts of its own values to keep. It is made in the caller."""

    def __init__(self, modules: Collection[str]) -> None:
        found = assignments(modules, _NUMBER_OF_PROCESS)
        self._numbers = {(a.module, a.name) for a in found if a.is_call_of(_NUMBER_OF_PROCESS)}
        """The module and the name of each descriptor or address."""
        self._uses_uuid, self._pid = bool(assignments(modules, r"uuid[14]\(")), os.getpid()
        self._of_script = _texts_of_script()
        self._renamed: dict[str, str] = {}

    def merged(self, own: Any, callers: Any, name: tuple[str, Any], nearby: bool) -> Any:
        """The caller's value, with those parts of the worker's that belong to its process."""
        seen: set[int] = set()

        def merge(mine: Any, theirs: Any, name: tuple[str, Any], depth: int) -> Any:
            if mine is theirs or type(mine) is not type(theirs) or id(theirs) in seen:
                return theirs
            if self._keeps(mine, theirs, name, nearby):
                _replaced.append(own)
                return mine
            if not depth or (type(mine) in (tuple, list, dict) and len(theirs) > _MOST_PARTS):
                return theirs
            if type(mine) is tuple and len(mine) == len(theirs):
                pairs = zip(mine, theirs, strict=True)
                parts = tuple(merge(*pair, name, depth - 1) for pair in pairs)
                return theirs if list(map(id, parts)) == list(map(id, theirs)) else parts
            if type(mine) is FunctionType:
                theirs.__defaults__ = merge(mine.__defaults__, theirs.__defaults__, name, 1)
            elif is_record(mine):
                seen.add(id(theirs))
                is_container, my_parts = isinstance(mine, dict | list), members(mine)
                module = name[0] if is_container else module_of_type(mine)
                for key, part in members(theirs).items():
                    kept = merge(my_parts.get(key, part), part, (module, key), depth - 1)
                    if kept is not part:
                        (theirs if is_container else vars(theirs))[key] = kept
            return theirs

        return merge(own, callers, name, depth=5)

    def _keeps(self, own: Any, callers: Any, name: tuple[str, Any], nearby: bool) -> bool:
        if type(own) is int:
            return name in self._numbers or (own, callers) == (os.getpid(), self._pid)
        if not isinstance(own, str | PurePath) or own == callers:
            return type(own) is tempfile.TemporaryDirectory
        if not nearby and os.path.isabs(callers) and not os.path.exists(callers):
            return os.path.isabs(own) and os.path.exists(own)
        mine, theirs = str(own).replace(str(os.getpid()), str(self._pid)), str(callers)
        for my_part, their_part in self._renamed.items():
            mine = mine.replace(my_part, their_part)
        if self._uses_uuid and _UUID.sub("*", mine) == _UUID.sub("*", theirs):
            return True
        return mine == theirs or self._are_twins(Path(own), Path(callers))

    def _are_twins(self, mine: Path, theirs: Path) -> bool:
        """Whether they differ only by the random letters in something that this process made."""
        pairs = zip([mine, *mine.parents], [theirs, *theirs.parents], strict=False)
        differing = [(one, other) for one, other in pairs if one.name != other.name]
        if len(differing) != 1 or len(str(mine)) != len(str(theirs)):
            return False
        ((made, other),) = differing
        letters = [a + b for a, b in zip(made.name, other.name, strict=False) if a != b]
        try:
            about = made.stat()
            is_named = str(other) in self._of_script and other.is_dir()
            if is_named and set(os.listdir(other)) - set(os.listdir(made)):
                return False  # the script has filled it
        except (OSError, ValueError):
            return False
        is_private = len(letters) <= 8 and _is_private(made)
        is_random = is_private or re.fullmatch("[0-9a-f]+", "".join(letters))
        if is_random and len(letters) > 3 and about.st_ctime >= psutil.Process().create_time():
            self._renamed[made.name] = other.name
        return made.name in self._renamed
