"""Switch criteria."""

from hybridplug_plugins.switches.kmeans import KMeansDominance
from hybridplug_plugins.switches.progress import BudgetShare, FitnessSpread, Stagnation

__all__ = ["BudgetShare", "FitnessSpread", "KMeansDominance", "Stagnation"]
