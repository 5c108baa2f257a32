"""Sets this process's environment, and ends a process with everything that it started."""

import os
import signal
import struct
import sys
from collections.abc import Mapping
from contextlib import suppress

# Limits of a Windows job: it ends with its last handle, and a process may ask to start outside it.
_KILL_ON_JOB_CLOSE, _BREAKAWAY_OK = 0x2000, 0x800
_EXTENDED_LIMITS = 9


def set_environment(variables: Mapping[str, str | None]) -> None:
    """None removes a variable."""
    for name, value in variables.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


def lead_group() -> None:
    """From now on Ctrl-C spares this process and its children, and `kill_tree` ends its orphans."""
    if sys.platform != "win32":
        os.setsid()
    else:
        import ctypes
        from ctypes.wintypes import HANDLE

        signal.signal(signal.SIGINT, signal.SIG_IGN)
        kernel = ctypes.WinDLL("kernel32")
        kernel.SetConsoleCtrlHandler(None, True)  # unlike the line above, children inherit this
        kernel.CreateJobObjectW.restype = kernel.GetCurrentProcess.restype = HANDLE
        # The handle stays open until this process ends. If Windows refuses, only orphans escape.
        job = HANDLE(kernel.CreateJobObjectW(None, None))
        size = 144 if ctypes.sizeof(HANDLE) == 8 else 112  # JOBOBJECT_EXTENDED_LIMIT_INFORMATION
        limits = struct.pack("16xI", _KILL_ON_JOB_CLOSE | _BREAKAWAY_OK).ljust(size, b"\0")
        if kernel.SetInformationJobObject(job, _EXTENDED_LIMITS, limits, size):
            kernel.AssignProcessToJobObject(job, HANDLE(kernel.GetCurrentProcess()))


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
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)
