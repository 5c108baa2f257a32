"""A global search that chooses each point by models of all the points that are known."""

from hybridplug_plugins.models.acquisitions import ExpectedImprovement, LowerConfidenceBound
from hybridplug_plugins.models.parts import CoordinateMoves, ModelPhase, ModelSearch
from hybridplug_plugins.models.surrogates import GaussianProcess, RadialBasis, ScikitLearn

__all__ = [
    "CoordinateMoves",
    "ExpectedImprovement",
    "GaussianProcess",
    "LowerConfidenceBound",
    "ModelPhase",
    "ModelSearch",
    "RadialBasis",
    "ScikitLearn",
]
