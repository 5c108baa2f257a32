"""CUTEst's models of plants, structures and grids, with 17 to 100 variables and constraints.

Where a variable has no bound, it gets one that leaves the published solution well inside.
"""

from functools import partial

from .cutest import cutest
from .measure import Problem

model = partial(partial, cutest)

PROBLEMS = [
    Problem("synthesis-17", "tune", 15.082190, model("SYNTHES3")),
    Problem("ten-bars-18", "report", 2295.3735, model("TENBARS1", open_sides=(-100, 400))),
    Problem("cracker-19", "tune", 11.149109, model("FCCU", open_sides=(0, 50))),
    Problem("mri-24", "report", 18.2179, model("MRIBASIS")),
    Problem("launcher-25", "tune", 9.0049031, model("LAUNCH")),
    Problem("control-29", "report", 549.987, model("OPTCNTRL", open_sides=(-5, 20))),
    Problem("cam-30", "tune", -4.3099793, model("CAMSHAPE", 30)),
    Problem("product-30", "report", -16.419774, model("OPTPRLOC")),
    Problem("water-31", "tune", 10549.379, model("WATER")),
    Problem("load-balance-31", "report", 0.45285104, model("LOADBAL", open_sides=(0, 100))),
    Problem("batch-plant-48", "tune", 259180.35, model("BATCH")),
    Problem("dnieper-57", "report", 18744.015, model("DNIEPER", open_sides=(-10, 20))),
    Problem("svanberg-70", "tune", 116.02662, model("SVANBERG", 70)),
    Problem("hanging-net-78", "report", -78.802373, model("HANGING", 5, 6, open_sides=(-8, 8))),
]
