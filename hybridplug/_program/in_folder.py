"""A Python function that gets a folder for each call, as a program does."""

import contextlib
import inspect
import os
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._base.processes import set_environment
from hybridplug._problem.facts import UnusableValue
from hybridplug._program.call_folder import Copier, PathLike, files_to_copy, is_finite, remove

# A process has one current folder, whatever its threads.
_current_folder = threading.RLock()


class InFolder:
    """An objective that calls `function` in a fresh folder, so that calls share no files.

    Args:
        function: The objective. The call's folder is its current folder; or, if it has a parameter
            called `folder`, it gets the folder's Path as that, which also works in threads.
        files: Files and folders to copy into the folder.
        workdir: Where the folders are made. That of a call that went well is removed.
        keep: Keep every call's folder.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        files: Sequence[PathLike] = (),
        workdir: PathLike = "hybridplug-calls",
        keep: bool = False,
    ) -> None:
        if not callable(function) or isinstance(function, type):
            raise InputError(f"InFolder takes a function of one point, not {function!r:.80}.")
        self.function, self.keep = function, keep
        self.workdir = Path(os.path.abspath(Path(workdir).expanduser()))
        self.__name__ = getattr(function, "__name__", type(function).__name__)
        self._copier = Copier(Path.cwd(), self.workdir, files_to_copy(files, Path.cwd()))
        self._takes_folder = False
        with contextlib.suppress(TypeError, ValueError):  # a compiled function has no signature
            self._takes_folder = "folder" in inspect.signature(function).parameters

    def __fingerprint__(self) -> list[Any]:
        return [self.function, self._copier.hashes()]

    def __call__(self, x: Any, *args: Any) -> Any:
        point = x if isinstance(x, Mapping) else {"x": np.asarray(x).tolist()}
        with contextlib.nullcontext() if self._takes_folder else _only_call():
            with self._copier.new_folder(point) as folder:
                self._copier.fill(folder)
            before = self._copier.stamps()
            try:
                if self._takes_folder:
                    value = self.function(x, *args, folder=folder)
                else:
                    with _inside(folder, self._copier.environment(folder)):
                        value = self.function(x, *args)
            except (Exception, SystemExit) as error:
                error.add_note(f"Its folder is kept: {folder}")
                raise
        self._copier.check_untouched(before)
        if not self.keep and is_finite(value):
            remove(folder)
        return value


@contextlib.contextmanager
def _only_call() -> Iterator[None]:
    if not _current_folder.acquire(blocking=False):
        raise UnusableValue(
            "Calls in threads cannot each have a current folder. Give workers= a number, or give "
            "the function a parameter called folder, and name its files from that."
        )
    try:
        yield
    finally:
        _current_folder.release()


@contextlib.contextmanager
def _inside(folder: Path, environment: Mapping[str, str]) -> Iterator[None]:
    # In a notebook, modules are looked for in the current folder.
    if "" in sys.path and os.getcwd() not in sys.path:
        sys.path.insert(sys.path.index(""), os.getcwd())
    changed = {name: value for name, value in environment.items() if os.environ.get(name) != value}
    before = {name: os.environ.get(name) for name in changed}
    with contextlib.chdir(folder):
        set_environment(changed)
        try:
            yield
        finally:
            set_environment(before)
