"""The search for a front, on models of every objective and constraint."""

from hybridplug_plugins.fronts.search import FrontSearch

__all__ = ["FrontSearch"]
