"""A global search that chooses each point by models of all the points that are known."""

from hybridplug_plugins.models.parts import ModelPhase, ModelSearch

__all__ = ["ModelPhase", "ModelSearch"]
