"""1,000 kills at random moments: every preset, on five kinds of workers, by three kinds of signal.

python -m tests.benchmarks.kills [KIND ...]

The signals take turns: SIGKILL, SIGTERM, and SIGTERM with a handler that calls sys.exit. The
objective sleeps for 15 ms and keeps its own log of the calls. To save time, worker processes are
forked, and one Dask cluster serves many runs. Run it on an idle machine: on a busy one, more calls
are still on their way to the journal when the signal comes.
"""

import os
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path

import numpy as np

import hybridplug
from tests.clusters import local_client
from tests.killing import ENDINGS, WORKERS, Setup, killed_run

KINDS = ("serial", "processes", "processes-asynchronous", "dask", "dask-asynchronous")
KILLS_A_KIND, KILLS_A_RUN = 200, 20


def kills_of(place, asynchronous, count):
    """Goes round the presets until there are enough."""
    hits, runs, presets = [], 0, hybridplug.names("preset")
    while len(hits) < count:
        setup = Setup(presets[runs % len(presets)], place, asynchronous)
        with tempfile.TemporaryDirectory() as folder:
            hits += killed_run(Path(folder), setup, runs, min(KILLS_A_RUN, count - len(hits)))
        runs += 1
        print(f"{len(hits)} kills", end="\r", file=sys.stderr, flush=True)
    return hits, runs


def report(label, hits, runs):
    print(f"{label}: {len(hits)} kills in {runs} runs")
    for ending in ENDINGS:
        own = [hit for hit in hits if hit.ending == ending]
        ages = np.array([age for hit in own for age in hit.unrecorded if age > 0])
        ago = f", at most {1e3 * ages.max():.1f} ms before it" if len(ages) else ""
        print(
            f"  {ending:23}{len(own):4} kills; {len(ages)} calls that had returned before the "
            f"signal were still on their way to the journal{ago}",
            flush=True,
        )


if __name__ == "__main__":
    # The pool's tracker would report the semaphores that it frees after each kill.
    os.environ["PYTHONWARNINGS"] = "ignore:resource_tracker"
    for kind in sys.argv[1:] or KINDS:
        place, _, asynchronous = kind.partition("-")
        with local_client(WORKERS) if place == "dask" else nullcontext() as client:
            address = client.scheduler.address if client else place
            report(kind, *kills_of(address, bool(asynchronous), KILLS_A_KIND))
