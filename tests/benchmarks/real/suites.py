"""The suites: three kinds of problem, each with exact outputs and with five digits.

A kind of problem has two modules: `KIND.py` with PROBLEMS, and `KIND_peers.py` with PEERS
({name: (label, solver)}) and `own(algorithm)`, which makes a solver of a preset or a Hybrid.
"""

from dataclasses import dataclass
from importlib import import_module


@dataclass(frozen=True)
class Suite:
    title: str
    kind: str
    digits: int | None = None

    def problems(self, half):
        listed = import_module(f"{__package__}.{self.kind}").PROBLEMS
        return [problem for problem in listed if half in (problem.half, "both")]

    @property
    def solvers(self):
        return import_module(f"{__package__}.{self.kind}_peers")


SUITES = {
    "bounds": Suite("Bounds only", "bounds"),
    "bounds-digits": Suite("Bounds only, five digits", "bounds", 5),
    "constrained": Suite("Constrained designs", "constrained"),
    "constrained-digits": Suite("Constrained designs, five digits", "constrained", 5),
    "fitting": Suite("Fitting data", "fitting"),
    "fitting-digits": Suite("Fitting data, five digits", "fitting", 5),
}
