"""Problems with bounds only: CEC 2011's real-world set, CUTEst, a gear train, and our FWI.

The best values are the published ones, or the best that long searches found where those are lower.
"""

from functools import partial

import numpy as np

from .cutest import cutest as from_cutest
from .measure import Case, Problem


def cec2011(number):
    from minionpy import CEC2011Functions

    function = CEC2011Functions(number)
    return Case(lambda x: function([list(x)])[0], np.array(function.lb), np.array(function.ub))


def cutest(name, *sizes, reach=10):
    """An open side ends at plus or minus `reach`."""
    return from_cutest(name, *sizes, open_sides=(np.negative(reach), reach))


def gear_train():
    from enoppy.paper_based.pdo_2022 import GearTrainProblem

    problem = GearTrainProblem()
    return Case(lambda x: problem.get_objs(np.floor(x))[0], problem.lb, problem.ub)


def fwi(velocities=(), depths=()):
    """The paper's case with wide bounds, or made-up layers within 30% and 0.08 of the truth."""
    import hybridplug
    from hybridplug_problems.fwi import LayerBounds, Layers

    options = {"variant": "wide"}
    if velocities:
        ranges = [(0.8 * v, 1.3 * v) for v in velocities], [(z - 0.08, z + 0.05) for z in depths]
        truth = Layers(velocities, depths, bottom=1.0)
        options = {"truth": truth, "bounds": LayerBounds(*ranges, bottom=1.0)}
    problem = hybridplug.get_problem("fwi", threads=1, **options)
    return Case(lambda x: float(problem.evaluate(x)[0]), problem.xl, problem.xu)


PROBLEMS = [
    Problem("fwi-2-layers", "tune", 0.0, fwi),
    Problem("hs25", "report", 0.0, partial(cutest, "HS25")),
    Problem("yfit", "tune", 0.0, partial(cutest, "YFIT", reach=(1, 1, 200))),
    Problem("weeds", "report", 2.587277, partial(cutest, "WEEDS", reach=(500, 200, 3))),
    Problem("gear-train", "tune", 2.700857e-12, gear_train),
    Problem("palmer2b", "report", 0.623267, partial(cutest, "PALMER2B", reach=30)),
    Problem("palmer3", "tune", 2265.958, partial(cutest, "PALMER3", reach=30)),
    Problem("fwi-3-layers", "report", 0.0, partial(fwi, (2.0, 3.0, 4.2), (0.4, 0.7))),
    Problem("devgla2b", "tune", 0.0, partial(cutest, "DEVGLA2B")),
    Problem("hart6", "report", -3.322887, partial(cutest, "HART6")),
    Problem("dispatch-6", "tune", 15444.19, partial(cec2011, 13)),
    Problem("fm-sound", "report", 0.0, partial(cec2011, 1)),
    Problem("fwi-4-layers", "tune", 0.0, partial(fwi, (2.2, 3.4, 2.6, 4.0), (0.3, 0.55, 0.8))),
    Problem("transmission", "report", 220.0, partial(cec2011, 8)),
    Problem("chebyqad", "tune", 0.004772714, partial(cutest, "CHEBYQAD")),
    Problem("antenna", "report", -21.8425, partial(cec2011, 10)),
    Problem("explin", "tune", -6849.953, partial(cutest, "EXPLIN")),
    Problem("dispatch-13", "report", 17963.83, partial(cec2011, 14)),
    Problem("dispatch-15", "tune", 32692.4, partial(cec2011, 15)),
    Problem("torsion", "report", -0.52, partial(cutest, "TORSION1", 3)),
    Problem("radar", "tune", 0.5, partial(cec2011, 7)),
    Problem("cassini", "report", 8.383, partial(cec2011, 22)),
    Problem("tersoff", "tune", -36.929, partial(cec2011, 5)),
]
