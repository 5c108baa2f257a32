"""Size a beam with an external program, on two workers, with a journal. The beam is made up.

python docs/examples/external_program.py
hybridplug run docs/examples/external_program.py:beam --budget 60 --on-error skip
"""

import sys
from pathlib import Path

import hybridplug

here = Path(__file__).parent / "beam"
beam = hybridplug.Program(
    [sys.executable, here / "solver.py"],
    names=["width", "height"],
    templates={"beam.in": here / "beam.template"},
    output="beam.out",
    pattern=r"^cost (\S+)",
)
bounds = [(0.01, 0.1), (0.02, 0.3)]

if __name__ == "__main__":
    result = hybridplug.minimize(
        beam,
        bounds=bounds,
        budget=60,
        seed=1,
        workers=2,
        timeout=30,
        on_error="skip",
        journal="beam.db",
    )
    print(result)
    print(f"{result.n_failed} calls failed; their folders are in hybridplug-calls/")
