"""1D full waveform inversion. `hybridplug.get_problem("fwi", ...)` builds the problem."""

from hybridplug_problems.fwi._engine import simulate
from hybridplug_problems.fwi._inversion import Inversion, invert
from hybridplug_problems.fwi._layers import LayerBounds, Layers
from hybridplug_problems.fwi._survey import Survey
from hybridplug_problems.fwi._wavelets import Ricker, SampledWavelet

__all__ = [
    "Inversion",
    "LayerBounds",
    "Layers",
    "Ricker",
    "SampledWavelet",
    "Survey",
    "invert",
    "simulate",
]
