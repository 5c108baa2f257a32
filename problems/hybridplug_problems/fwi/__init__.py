"""1D full waveform inversion. `hybridplug.get_problem("fwi", ...)` builds the problem."""

from hybridplug_problems.fwi._engines.modelling import simulate
from hybridplug_problems.fwi._model.layers import LayerBounds, Layers
from hybridplug_problems.fwi._model.survey import Survey
from hybridplug_problems.fwi._model.wavelets import Ricker, SampledWavelet
from hybridplug_problems.fwi._shot.inversion import Inversion, invert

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
