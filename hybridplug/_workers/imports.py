"""Acts on a module once a worker has imported it, so that nothing is imported just to be set."""

import importlib.util
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from hybridplug._base.global_random import seeded_globals


class ImportWatcher:
    """A finder for `sys.meta_path`, where it takes the place of an earlier run's."""

    def __init__(self, files: dict[str, str | None], nearby: bool) -> None:
        """`files` says where the caller found the user's modules."""
        self._files, self._nearby = files, nearby
        self._actions: dict[str, list[Callable[[], None]]] = {}
        self._finding: set[str] = set()
        self._depth = 0
        sys.meta_path[:] = [self, *(f for f in sys.meta_path if type(f) is not ImportWatcher)]

    def after_import(self, name: str, action: Callable[[], None]) -> None:
        self._actions.setdefault(name, []).append(action)

    @contextmanager
    def importing(self) -> Iterator[None]:
        """Actions wait for the outermost import, before whose end modules may be half made."""
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1
        while not self._depth and (due := [n for n in self._actions if n in sys.modules]):
            for action in self._actions.pop(due[0]):
                action()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name in self._finding or not (name in self._actions or name in self._files):
            return None
        self._finding.add(name)
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._finding.remove(name)
        file = self._files.get(name)
        if file and os.path.isfile(file) and (not spec or (self._nearby and spec.origin != file)):
            spec = importlib.util.spec_from_file_location(name, file)
        elif not spec and name in self._files and not file:  # it was made by hand
            spec = ModuleSpec(name, None, is_package=True)
        if spec and spec.loader:
            spec.loader = _Loader(spec.loader, self)  # type: ignore[assignment]
        return spec


class _Loader:
    def __init__(self, loader: Any, watcher: ImportWatcher) -> None:
        self._loader, self._watcher = loader, watcher

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        module.__loader__ = module.__spec__.loader = self._loader
        # The caller has imported it already, so a seed that it sets is a thing of the past.
        with self._watcher.importing(), seeded_globals(None):
            self._loader.exec_module(module)
