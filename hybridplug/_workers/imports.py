"""Acts on a module once a worker has imported it, so that nothing is imported just to be set."""

import importlib.util
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from hybridplug._base.global_random import seeded_globals
from hybridplug._workers.namespaces import is_users_file
from hybridplug._workers.noise import reseed_members


class ImportWatcher:
    """A finder for `sys.meta_path`, where it takes the place of an earlier run's."""

    def __init__(self, files: dict[str, str | None], nearby: bool, alone: bool) -> None:
        """`files` says where the caller found the user's modules."""
        self._files, self._nearby, self._alone = files, nearby, alone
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
        is_known = name in self._actions or name in self._files
        if name in self._finding or (self._alone and not is_known):
            return None
        self._finding.add(name)
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._finding.remove(name)
        if not is_known:
            # The caller has never imported it, so each worker would start from the seeds in it.
            if not (spec and spec.has_location and is_users_file(Path(spec.origin or ""))):
                return None
            self.after_import(name, lambda: reseed_members(sys.modules[name]))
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
        # A seed that it sets would be the same in every worker.
        with self._watcher.importing(), seeded_globals(None):
            self._loader.exec_module(module)
