"""The stages and strategies that the `auto` preset is made of."""

from hybridplug_plugins.auto.constrained import ConstrainedSearch
from hybridplug_plugins.auto.evolution import Evolution
from hybridplug_plugins.auto.fitting import FitSearch
from hybridplug_plugins.auto.local_first import LocalFirst
from hybridplug_plugins.auto.modelling import Models
from hybridplug_plugins.auto.opening import Opening
from hybridplug_plugins.auto.portfolio import Portfolio
from hybridplug_plugins.auto.strategies import Hops, Restarts, Strategy

__all__ = [
    "ConstrainedSearch",
    "Evolution",
    "FitSearch",
    "Hops",
    "LocalFirst",
    "Models",
    "Opening",
    "Portfolio",
    "Restarts",
    "Strategy",
]
