"""Problems of 20 to 100 variables with bounds only: CUTEst, CEC 2011 and Nevergrad's optics.

The best values are the published ones, or the best that long searches found where none is.
"""

from functools import partial

import numpy as np

from .bounds import cec2011, fwi
from .cutest import cutest
from .measure import Case, Problem


def bragg_mirror(layers):
    """The permittivity and the thickness of each layer."""
    from nevergrad.functions.photonics.photonics import bragg

    return Case(bragg, np.repeat([2.0, 30.0], layers), np.repeat([3.0, 180.0], layers))


def chirped_mirror(layers):
    from nevergrad.functions.photonics.photonics import chirped

    return Case(chirped, np.full(layers, 30.0), np.full(layers, 180.0))


def graded_coating(layers):
    from nevergrad.functions.arcoating import ARCoating

    return Case(ARCoating(layers).function, np.ones(layers), np.full(layers, 9.0))


def fishing(days):
    from nevergrad.functions.fishing import OptimizeFish

    return Case(OptimizeFish(days).function, np.zeros(days), np.ones(days))


def few_matter(build, dim):
    """A small problem among many variables that have no effect."""
    case = build()
    places = np.random.default_rng(0).permutation(dim)[: len(case.lower)]
    lower, upper = np.zeros(dim), np.ones(dim)
    lower[places], upper[places] = case.lower, case.upper
    return Case(lambda x: case.call(x[places]), lower, upper)


def _near_start(below, above):
    return lambda x0: (x0 - below, x0 + above)


_layers = (2.2, 3.4, 2.6, 4.0), (0.3, 0.55, 0.8)
model = partial(partial, cutest)

PROBLEMS = [
    Problem("cyclooctane-20", "tune", 0.0, model("CYCLOOCFLS", open_sides=(-2, 3))),
    Problem("chebyshev-20", "tune", 4.5729552e-3, model("CHEBYQAD", 20)),
    Problem("chirped-20", "report", 0.38679699, partial(chirped_mirror, 20)),
    Problem("bragg-24", "tune", 0.18365618, partial(bragg_mirror, 12)),
    Problem("messenger-26", "report", 1.9579, partial(cec2011, 21)),
    Problem("coating-30", "tune", 0.0138, partial(graded_coating, 30)),
    Problem("lennard-jones-30", "report", -28.422532, partial(cec2011, 2)),
    Problem("tersoff-30", "tune", -29.1661, partial(cec2011, 6)),
    Problem("fwi-7-of-30", "report", 0.0, partial(few_matter, partial(fwi, *_layers), 30)),
    Problem("hart-6-of-40", "tune", -3.322887, partial(few_matter, model("HART6"), 40)),
    Problem("surface-36", "report", 1.0, model("MINSURF", open_sides=(-2, 2))),
    Problem("bearing-36", "tune", -0.17748494, model("JNLBRNG1", 8, 8, open_sides=(0, 1))),
    Problem("dispatch-40", "report", 121412.5, partial(cec2011, 16)),
    Problem("ray-42", "tune", 96.317271, model("RAYBENDL", 22, open_sides=_near_start(5, 8))),
    Problem("plate-42", "report", -6.9193556e-3, model("CLPLATEB", 7, open_sides=(-0.1, 0.5))),
    Problem("network-50", "tune", 1373.90546, model("TOINTGOR", open_sides=(-15, 25))),
    Problem("pipes-50", "tune", 225.56041, model("TOINTPSP", open_sides=(-5, 12))),
    Problem("deconvolution-51", "report", 0.0, model("DECONVB", open_sides=(0, 5))),
    Problem("torsion-64", "tune", -0.49234185, model("TORSION1", 5)),
    Problem("fishing-70", "report", -6.5808429, partial(fishing, 70)),
    Problem("bragg-80", "report", 6.9426e-4, partial(bragg_mirror, 40)),
    Problem("hydrothermal-96", "tune", 9.2e5, partial(cec2011, 18)),
]
