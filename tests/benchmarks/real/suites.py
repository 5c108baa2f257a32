"""The suites: a list of problems, the solvers that take them, and how the runs are measured.

A module of solvers has PEERS ({name: (label, solver)}) and `own(algorithm)`, which makes a solver
of a preset or a Hybrid.
"""

from dataclasses import dataclass
from importlib import import_module

from .measure import FAR_TARGETS, NEAR_TARGETS, Measure


@dataclass(frozen=True)
class Suite:
    title: str
    listed: str
    """The module that holds the problems, and their list if that is not PROBLEMS."""
    kind: str
    peers: tuple[str, ...]
    measure: Measure

    def problems(self, half):
        module, _, name = self.listed.partition(".")
        listed = getattr(import_module(f"{__package__}.{module}"), name or "PROBLEMS")
        return [problem for problem in listed if half in (problem.half, "both")]

    @property
    def solvers(self):
        return import_module(f"{__package__}.{self.kind}_peers")


SMALL, LARGE = Measure(50, FAR_TARGETS, 5), Measure(20, NEAR_TARGETS, 6)
MIXED = Measure(50, NEAR_TARGETS, 6)
EXACT = Measure(50, FAR_TARGETS, None)
BOUNDS = "pybads", "dycors", "cobyqa", "bobyqa", "bobyqa-middle"
ROUGH = "pybads", "dycors", "annealing"
CONSTRAINED = "cobyla", "slsqp", "cobyqa"
FITTING = "dfols", "dfols-middle", "least-squares"

SUITES = {
    "bounds": Suite("Bounds only", "bounds", "bounds", BOUNDS, EXACT),
    "bounds-digits": Suite("Bounds only, five digits", "bounds", "bounds", BOUNDS, SMALL),
    "constrained": Suite("Constrained", "constrained", "constrained", CONSTRAINED, EXACT),
    "constrained-digits": Suite(
        "Constrained, five digits", "constrained", "constrained", CONSTRAINED, SMALL
    ),
    "fitting": Suite("Fitting data", "fitting", "fitting", FITTING, EXACT),
    "fitting-digits": Suite("Fitting data, five digits", "fitting", "fitting", FITTING, SMALL),
    "steps": Suite("Flat steps", "rough.STEPS", "bounds", ROUGH, SMALL),
    "kinks": Suite("Kinks", "rough.KINKS", "bounds", ROUGH, SMALL),
    "large": Suite(
        "Many variables", "large", "bounds", ("bobyqa", "bobyqa-middle", "cobyqa"), LARGE
    ),
    "large-constrained": Suite(
        "Many variables, constrained",
        "large_constrained",
        "constrained",
        ("slsqp", "nlopt-cobyla"),
        Measure(20, NEAR_TARGETS, None),
    ),
    "mixed": Suite("Choices and integers", "mixed", "mixed", ("dycors", "tpe"), MIXED),
}
