"""1D full waveform inversion. `hybridplug.get_problem("fwi", ...)` builds the problem."""

from hybridplug_problems.fwi._engines.modelling import simulate
from hybridplug_problems.fwi._files.layers import read_background
from hybridplug_problems.fwi._model.background import Background
from hybridplug_problems.fwi._model.layers import LayerBounds, Layers
from hybridplug_problems.fwi._model.survey import Survey
from hybridplug_problems.fwi._model.wavelets import Ricker, SampledWavelet
from hybridplug_problems.fwi._shot.inversion import Inversion, invert
from hybridplug_problems.fwi._stack.inversion import invert_stack
from hybridplug_problems.fwi._stack.result import StackInversion, WellTie

__all__ = [
    "Background",
    "Inversion",
    "LayerBounds",
    "Layers",
    "Ricker",
    "SampledWavelet",
    "StackInversion",
    "Survey",
    "WellTie",
    "invert",
    "invert_stack",
    "read_background",
    "simulate",
]
