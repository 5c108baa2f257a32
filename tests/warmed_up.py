"""Imported once by the server that tests/killing.py forks from, so that no fork imports much."""

import gc
from contextlib import suppress

import filelock  # noqa: F401
import matplotlib.backends.backend_svg
import matplotlib.figure  # noqa: F401
import numba  # noqa: F401
import openpyxl  # noqa: F401
import pytest  # noqa: F401 - a fork imports the test file that holds its target
from loky.backend import resource_tracker

import hybridplug
import hybridplug._cli.app
import hybridplug._workers.pool
from tests.helpers import BOX, ripples

with suppress(ImportError):
    import hybridplug._workers.cluster

for preset in hybridplug.names("preset"):
    hybridplug.minimize(ripples, preset, bounds=BOX, budget=60, seed=0)

resource_tracker.ensure_running()
gc.freeze()  # or each fork's first collection would copy the whole heap
