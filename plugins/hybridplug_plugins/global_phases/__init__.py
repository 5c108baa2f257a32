"""Global phases, and the components of the binary GA."""

from hybridplug import Pymoo
from hybridplug_plugins.global_phases.binary_ga import BinaryGA
from hybridplug_plugins.global_phases.cma_es import CMAES
from hybridplug_plugins.global_phases.differential_evolution import DifferentialEvolution
from hybridplug_plugins.global_phases.pso import ClassicPSO, RebelPSO
from hybridplug_plugins.global_phases.pymoo_fronts import MOEAD, NSGA2, NSGA3, SMSEMOA
from hybridplug_plugins.global_phases.pymoo_phases import PymooGA, PymooPSO, PymooPSORescue
from hybridplug_plugins.global_phases.rates import AdaptiveRate, LinearRate, Rate
from hybridplug_plugins.global_phases.rescue import PSORescue, Rescue

__all__ = [
    "CMAES",
    "MOEAD",
    "NSGA2",
    "NSGA3",
    "SMSEMOA",
    "AdaptiveRate",
    "BinaryGA",
    "ClassicPSO",
    "DifferentialEvolution",
    "LinearRate",
    "PSORescue",
    "Pymoo",
    "PymooGA",
    "PymooPSO",
    "PymooPSORescue",
    "Rate",
    "RebelPSO",
    "Rescue",
]
