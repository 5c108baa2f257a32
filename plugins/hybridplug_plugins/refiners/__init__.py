"""Local refiners."""

from hybridplug_plugins.refiners.anms import ANMS
from hybridplug_plugins.refiners.brent_step import BrentStep
from hybridplug_plugins.refiners.model_based import ConstrainedModels, GaussNewton, QuadraticModels
from hybridplug_plugins.refiners.quasi_newton import QuasiNewton
from hybridplug_plugins.refiners.scipy_solvers import COBYQA, LBFGSB, SLSQP, Powell

__all__ = [
    "ANMS",
    "COBYQA",
    "LBFGSB",
    "SLSQP",
    "BrentStep",
    "ConstrainedModels",
    "GaussNewton",
    "Powell",
    "QuadraticModels",
    "QuasiNewton",
]
