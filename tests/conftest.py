import gc
import os
import signal

# Before NumPy loads: test processes run side by side, and the matrices are tiny.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

import hybridplug

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

# A shell's background job ignores Ctrl-C, and the tests that send it would wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk through all that has been imported


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    """Text wraps to the terminal, whose width must not decide a test."""
    monkeypatch.setenv("COLUMNS", "200")


@pytest.fixture(params=hybridplug.names("preset"))
def preset(request):
    """Runs the test once for every registered preset."""
    return request.param


@pytest.fixture
def register():
    """hybridplug.register, undone after the test."""
    added = []

    def add(plugin, name=None):
        hybridplug.register(plugin, name)
        added.append(plugin)

    yield add
    for plugin in added:
        hybridplug.unregister(plugin)
