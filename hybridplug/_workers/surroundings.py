"""What the caller's process has around it: environment, folder, import path and script."""

import functools
import multiprocessing
import multiprocessing.process
import os
import re
import socket
import sys
from contextlib import suppress
from importlib.machinery import ModuleSpec

import psutil

from hybridplug._base.processes import set_environment
from hybridplug._workers import prints

_HOST_SPECIFIC = re.compile(
    r".*PATH|.*HOME|.*_VISIBLE_DEVICES|.*_NUM_THREADS|TMPDIR|TE?MP|PWD|HOSTNAME|USER|DISPLAY"
    r"|(SLURM|PBS|LSB|SGE|OMPI|PMI|DASK|SSH|CONDA)_.*"
)
# Once the caller has changed a variable or its folder, it decides them in later runs too.
# Until then they are left to the worker, whose owner may have given it its own.
_changed_variables: set[str] = set()
_folders = {vars(multiprocessing.process)["ORIGINAL_DIR"]}


def _machine() -> tuple[str, str]:
    return socket.gethostname(), sys.prefix


@functools.cache
def _first_folder() -> str:
    return os.getcwd()


@functools.cache
def _first_environment() -> dict[str, str]:
    if sys.platform == "win32":
        return {name.upper(): value for name, value in sys.modules["nt"].environ.items()}
    try:
        return psutil.Process().environ()
    except psutil.Error:
        return {}


class Surroundings:
    def __init__(self) -> None:
        self._machine, self._pid = _machine(), os.getpid()
        differences = _first_environment().items() ^ dict(os.environ).items()
        _changed_variables.update(name for name, _ in differences)
        self._environment = {name: os.environ.get(name) for name in _changed_variables if name}
        self._folder, self._path = None, list(sys.path)
        with suppress(FileNotFoundError):  # the folder has been deleted
            _folders.add(os.getcwd())
            self._folder = os.getcwd() if len(_folders) > 1 else None
            self._path = [os.path.abspath(entry) for entry in sys.path]
        main = sys.modules["__main__"]
        self._script, self._arguments = getattr(main, "__file__", None), sys.argv
        self._script_module = getattr(getattr(main, "__spec__", None), "name", None)
        self._start_method = multiprocessing.get_start_method(allow_none=True)
        self._relayed = prints.replaced_streams()

    @property
    def nearby(self) -> bool:
        """Whether this process runs on the caller's machine, in the same installation."""
        return _machine() == self._machine

    @property
    def at_home(self) -> bool:
        return self.nearby and os.getpid() == self._pid

    def adopt_environment(self) -> None:
        nearby, changed = self.nearby, self._environment.items()
        set_environment({k: v for k, v in changed if nearby or not _HOST_SPECIFIC.fullmatch(k)})
        if nearby:
            with suppress(FileNotFoundError):
                os.chdir(self._folder or _first_folder())

    def adopt(self) -> None:
        self.adopt_environment()
        prints.direct_prints(self._relayed if self.nearby else {})
        # A simulator may have a pool of its own, which a daemon may not.
        multiprocessing.current_process().daemon = False
        if not self.nearby:
            return
        sys.path[:] = dict.fromkeys([*self._path, *sys.path])
        sys.argv = self._arguments
        with suppress(ValueError):  # a method that only the caller has registered
            multiprocessing.set_start_method(self._start_method, force=True)
        # The processes of such a pool find the script by these, unless they are forked.
        spec = self._script_module and ModuleSpec(self._script_module, None)
        vars(sys.modules["__main__"]).update(__file__=self._script, __spec__=spec)
