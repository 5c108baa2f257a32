"""200 kills at random moments, half of them with two workers.

python -m tests.benchmarks.kills
"""

import itertools
import os
import tempfile
from collections import Counter
from pathlib import Path

from tests.killing import killed_run

if __name__ == "__main__":
    # The pool's tracker would report the semaphores that it frees after each kill.
    os.environ["PYTHONWARNINGS"] = "ignore:resource_tracker"
    for workers in (1, 2):
        phases, repeats = Counter(), 0
        for seed in itertools.count():
            if phases.total() >= 100:
                break
            with tempfile.TemporaryDirectory() as folder:
                hit, again = killed_run(Path(folder), seed, workers, kills=10)
            phases, repeats = phases + hit, repeats + again
        print(
            f"{workers} worker(s): {phases.total()} kills {dict(phases)} in {seed} runs, each "
            f"identical to its unbroken run; {repeats} calls in flight were paid again"
        )
