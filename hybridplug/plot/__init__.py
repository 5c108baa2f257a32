"""Pictures of runs and studies. Each draws on `ax`, or on a new figure, and returns the Axes."""

from hybridplug.plot._convergence import convergence
from hybridplug.plot._front import front
from hybridplug.plot._studies import histogram, median_convergence, run_lengths, success_by_size
from hybridplug.plot._swarm import swarm

__all__ = [
    "convergence",
    "front",
    "histogram",
    "median_convergence",
    "run_lengths",
    "success_by_size",
    "swarm",
]
