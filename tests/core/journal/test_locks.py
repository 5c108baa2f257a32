import errno
import os
import sys

import pytest

import hybridplug


@pytest.mark.skipif(sys.platform == "win32", reason="mocks flock")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_is_named(code, tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", flock)
    with pytest.raises(hybridplug.JournalError, match="no locks"):
        hybridplug.minimize(sum, bounds=[(0, 1)], budget=1, journal=tmp_path / "run.db")
