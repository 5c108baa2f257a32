"""The made-up wing of wing.toml in Python, on two workers and with a journal.

python docs/examples/external_program.py
hybridplug run docs/examples/external_program.py:wing --budget 40
"""

import sys
from pathlib import Path

import hybridplug
from hybridplug import Choice, Integer

wing = hybridplug.Program(
    [sys.executable, "solver.py"],
    folder=Path(__file__).parent / "wing",
    templates={"wing.in": "wing.template"},
    outputs={"mass": {"after": "total mass"}, "stress": r"peak stress = (\S+)"},
)
bounds = {
    "height": (60, 240),
    "width": (30, 150),
    "wall": (1.0, 8.0),
    "ribs": Integer(2, 20),
    "alloy": Choice(["aluminium", "titanium", "steel"]),
}
objective = "mass"
constraints = {"stress": (None, 250)}

if __name__ == "__main__":
    result = hybridplug.minimize(
        wing,
        bounds=bounds,
        objective=objective,
        constraints=constraints,
        budget=40,
        seed=1,
        workers=2,
        timeout=30,
        on_error="skip",
        journal="wing.db",
    )
    print(result)
