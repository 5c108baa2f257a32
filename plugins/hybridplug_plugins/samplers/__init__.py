"""Samplers."""

from hybridplug_plugins.samplers.designs import LatinHypercube, Sobol, Uniform
from hybridplug_plugins.samplers.hilbert import Hilbert

__all__ = ["Hilbert", "LatinHypercube", "Sobol", "Uniform"]
