"""The stages and strategies that the `auto` preset is made of."""

from hybridplug_plugins.auto.by_problem import ByProblem
from hybridplug_plugins.auto.constrained import ConstrainedSearch
from hybridplug_plugins.auto.evolution import Evolution
from hybridplug_plugins.auto.fitting import FitSearch
from hybridplug_plugins.auto.local_first import LocalFirst
from hybridplug_plugins.auto.modelling import Models
from hybridplug_plugins.auto.multistart import Multistart
from hybridplug_plugins.auto.opening import Opening
from hybridplug_plugins.auto.portfolio import Portfolio
from hybridplug_plugins.auto.strategies import Hops, Rambles, Restarts, Strategy

__all__ = [
    "ByProblem",
    "ConstrainedSearch",
    "Evolution",
    "FitSearch",
    "Hops",
    "LocalFirst",
    "Models",
    "Multistart",
    "Opening",
    "Portfolio",
    "Rambles",
    "Restarts",
    "Strategy",
]
