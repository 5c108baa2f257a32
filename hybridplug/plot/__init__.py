"""Pictures of runs and studies. Each draws on `ax`, or on a new figure, and returns the Axes."""

from hybridplug.plot._convergence import convergence

__all__ = ["convergence"]
