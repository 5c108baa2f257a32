"""The `auto` preset, and the stages and strategies that it is made of."""

from hybridplug_plugins.auto.local_first import LocalFirst
from hybridplug_plugins.auto.portfolio import Portfolio
from hybridplug_plugins.auto.strategies import Evolution, Hops, Restarts, Strategy, Sweeps

__all__ = ["Evolution", "Hops", "LocalFirst", "Portfolio", "Restarts", "Strategy", "Sweeps"]
