"""Fits to data: NIST's and others from CUTEst, CEC 2011's sound wave, and our FWI.

CUTEst's fits have no bounds. Each parameter gets the range that someone might give who knows its
sign and its order of magnitude. The best values are NIST's certified ones, or else the published.
"""

from functools import partial

import numpy as np

from .cutest import cutest as from_cutest
from .measure import Case, Problem


def cutest(name, *ranges):
    """A range is a pair, or one number for the range from zero to it."""
    case = from_cutest(name)
    box = np.sort([one if np.ndim(one) else (0.0, one) for one in ranges]).astype(float)
    lower, upper = box.T if ranges else (case.lower, case.upper)
    return Case(lambda x: case.call(x)[2], lower, upper)


def fm_sound():
    """The first problem of CEC 2011. minionpy gives only its sum of squares."""
    angle = np.arange(101) * 2 * np.pi / 100

    def wave(x):
        return x[0] * np.sin(
            x[1] * angle + x[2] * np.sin(x[3] * angle + x[4] * np.sin(x[5] * angle))
        )

    heard = wave([1.0, 5.0, -1.5, 4.8, 2.0, 4.9])
    return Case(lambda x: wave(x) - heard, np.full(6, -6.4), np.full(6, 6.35))


def fwi(layers=0):
    """The paper's case with wide bounds, or made-up layers of equal thickness."""
    import hybridplug
    from hybridplug_problems.fwi import LayerBounds, Layers

    options = {"variant": "wide"}
    if layers:
        velocities = np.linspace(2, 4, layers) + 0.35 * (-1) ** np.arange(layers)
        depths, gap = np.linspace(0.2, 1, layers + 1)[1:-1], 0.8 / layers
        speeds = [(0.85 * v, 1.2 * v) for v in velocities]
        ranges = LayerBounds(speeds, [(z - 0.3 * gap, z + 0.2 * gap) for z in depths], bottom=1.0)
        options = {"truth": Layers(velocities, depths, bottom=1.0), "bounds": ranges}
    problem = hybridplug.get_problem("fwi", threads=1, **options)
    return Case(lambda x: np.ravel(problem.traces(x) - problem.observed), problem.xl, problem.xu)


fit = partial(partial, cutest)

PROBLEMS = [
    Problem("misra1a", "tune", 0.12455138894, fit("MISRA1A", 1000, 0.01)),
    Problem("boxbod", "report", 1168.0088766, fit("BOXBOD", 1000, 10)),
    Problem("mgh10", "tune", 87.945855171, fit("MGH10", 0.1, 1e4, (100, 1000))),
    Problem("chwirut2", "report", 513.04802941, fit("CHWIRUT2", 1, 0.1, 0.1)),
    Problem("eckerle4", "tune", 1.4635887487e-3, fit("ECKERLE4", 10, (1, 20), (400, 500))),
    Problem("rat42", "report", 8.0565229338, fit("RAT42", 200, 10, 1)),
    Problem("fwi-2-layers", "tune", 0.0, fwi),
    Problem("gulf", "report", 0.0, fit("GULFNE", (1, 100), 100, 5)),
    Problem("mgh09", "tune", 3.0750560385e-4, fit("MGH09", 1, 1, 1, 1)),
    Problem("rat43", "report", 8786.4049080, fit("RAT43", 1000, 10, 2, (0.1, 5))),
    Problem("palmer2b", "tune", 0.623395, fit("PALMER2BNE", (-30, 30), (-30, 30), 30, 30)),
    Problem("osborne1", "report", 5.4648946975e-5, fit("OSBORNE1", 1, 5, -5, 0.1, 0.1)),
    Problem("lanczos3", "tune", 1.6117193594e-8, fit("LANCZOS3", 2, 10, 2, 10, 2, 10)),
    Problem("fm-sound", "report", 0.0, fm_sound),
    Problem("thurber", "tune", 5642.7082397, fit("THURBER", 3e3, 3e3, 1e3, 200, 2, 1, 0.1)),
    Problem("fwi-4-layers", "report", 0.0, partial(fwi, 4)),
    Problem("palmer3e", "tune", 5.074084e-5, fit("PALMER3ENE", *[(-50, 50)] * 6, 30, 30)),
    Problem("palmer6a", "report", 0.0559489, fit("PALMER6ANE", *[(-200, 200)] * 4, 200, 10)),
    Problem("fwi-6-layers", "tune", 0.0, partial(fwi, 6)),
    Problem("osborne2", "report", 4.0137736294e-2, fit("OSBORNE2", 2, 2, 2, 2, 2, *[10] * 6)),
    Problem("santa", "tune", 1.22435827e-5, fit("SANTA")),
    Problem("fwi-12-layers", "report", 0.0, partial(fwi, 12)),
]
