"""Constrained designs: enoppy's engineering problems, and CUTEst's models of real plants.

The best values are the published ones, or the best that many starts of SLSQP found where the
package's statement of a problem differs. Every variable is real.
"""

from functools import partial
from importlib import import_module

import numpy as np

from .cutest import cutest
from .measure import Case, Problem


def _case(call, lower, upper):
    _, g, h = call((lower + upper) / 2)
    return Case(call, lower, upper, len(g), len(h))


def enoppy(paper, name):
    """Of several objectives, the first is kept."""
    problem = getattr(import_module(f"enoppy.paper_based.{paper}"), f"{name}Problem")()

    def call(x):
        h = problem.get_eq_cons(x)
        g = problem.get_cons(x) if h is None else problem.get_ineq_cons(x)
        g, h = (np.ravel(() if part is None else part).astype(float) for part in (g, h))
        return float(np.ravel(problem.get_objs(x))[0]), g, h

    return _case(call, problem.lb.astype(float), problem.ub.astype(float))


rwco, pdo = partial(partial, enoppy, "rwco_2020"), partial(partial, enoppy, "pdo_2022")
moeosma = partial(partial, enoppy, "moeosma_2023")

PROBLEMS = [
    Problem("three-bar-truss", "tune", 263.89584, pdo("ThreeBarTruss")),
    Problem("tubular-column", "report", 30.149738, pdo("TubularColumn")),
    Problem("spring", "tune", 0.0060761419, pdo("CompressionSpring")),
    Problem("welded-beam", "report", 1.6702177, rwco("WeldedBeamDesign")),
    Problem("pressure-vessel", "tune", 2892.4229, pdo("PressureVessel")),
    Problem("i-beam", "report", 1.7458205e-4, pdo("IBeam")),
    Problem("bulkhead", "tune", 6.842958, pdo("CorrugatedBulkhead")),
    Problem("piston-lever", "report", 1.0573939, pdo("PistonLever")),
    Problem("hs74-power-flow", "tune", 5126.4981, partial(cutest, "HS74")),
    Problem("hs80", "report", 0.05394985, partial(cutest, "HS80")),
    Problem("cantilever", "tune", 1.3399564, pdo("CantileverBeam")),
    Problem("hs84", "report", -5280335.1, partial(cutest, "HS84")),
    Problem("reactor-network", "tune", -0.38881144, rwco("ReactorNetworkDesign")),
    Problem("speed-reducer", "report", 2994.4245, rwco("WeightMinimizationSpeedReducer")),
    Problem("alkylation", "tune", -142.71933, rwco("OptimalOperationAlkylationUnit")),
    Problem("car-side-impact", "report", 23.585658, moeosma("CarSideImpact")),
    Problem("hs101", "tune", 1809.7648, partial(cutest, "HS101")),
    Problem("hs104-reactor", "report", 3.9511634, partial(cutest, "HS104")),
    Problem("hs106-exchanger", "tune", 7049.248, partial(cutest, "HS106")),
    Problem("haverly-pooling", "report", -400.0, rwco("HaverlyPooling")),
    Problem("hs111-equilibrium", "tune", -47.76109, partial(cutest, "HS111")),
    Problem("hs114-alkylation", "report", -1768.807, partial(cutest, "HS114")),
    Problem("refrigeration", "tune", 0.032213, rwco("OptimalDesignIndustrialRefrigerationSystem")),
    Problem("hs116-membranes", "report", 97.58751, partial(cutest, "HS116")),
    Problem("svanberg-20", "tune", 32.427932, partial(cutest, "SVANBERG", 20)),
    Problem("reading-tides", "report", -0.15545844, partial(cutest, "READING1")),
]
