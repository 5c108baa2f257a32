"""Ends a process together with everything that it started."""

import os
import signal
from contextlib import suppress


def kill_tree(pid: int) -> None:
    import psutil

    with suppress(psutil.Error):
        root = psutil.Process(pid)
        family = root.children(recursive=True)
        # A process that ends itself must come last.
        for process in [*family, root] if pid == os.getpid() else [root, *family]:
            with suppress(psutil.Error):
                if process.pid == os.getpid():
                    _kill_group(pid)
                process.kill()
    _kill_group(pid)


def _kill_group(pid: int) -> None:
    """Reaches orphans too, if `pid` leads a process group."""
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)
