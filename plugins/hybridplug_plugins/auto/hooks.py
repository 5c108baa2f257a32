"""Registers `auto` and its parts."""

from collections.abc import Callable

from hybridplug import Component, GlobalPhase, Hybrid, Proposer, Refiner, Stage, hookimpl
from hybridplug_plugins.auto import (
    ConstrainedSearch,
    Evolution,
    FitSearch,
    Hops,
    LocalFirst,
    Models,
    Opening,
    Portfolio,
    Restarts,
)
from hybridplug_plugins.auto.preset import auto
from hybridplug_plugins.global_phases.cma_es import CMAES
from hybridplug_plugins.global_phases.differential_evolution import DifferentialEvolution
from hybridplug_plugins.models import ModelPhase, ModelSearch
from hybridplug_plugins.refiners.brent_step import BrentStep
from hybridplug_plugins.refiners.quasi_newton import QuasiNewton


@hookimpl
def hybridplug_presets() -> dict[str, Callable[..., Hybrid]]:
    return {"auto": auto}


@hookimpl
def hybridplug_global_phases() -> dict[str, type[GlobalPhase]]:
    return {"cma-es": CMAES, "de": DifferentialEvolution, "model-phase": ModelPhase}


@hookimpl
def hybridplug_proposers() -> dict[str, type[Proposer]]:
    return {"model-search": ModelSearch}


@hookimpl
def hybridplug_refiners() -> dict[str, type[Refiner]]:
    return {"brent-step": BrentStep, "quasi-newton": QuasiNewton}


@hookimpl
def hybridplug_stages() -> dict[str, type[Stage]]:
    return {
        "constrained-search": ConstrainedSearch,
        "fit-search": FitSearch,
        "local-first": LocalFirst,
        "opening": Opening,
        "portfolio": Portfolio,
    }


@hookimpl
def hybridplug_components() -> dict[str, type[Component]]:
    return {"evolution": Evolution, "hops": Hops, "models": Models, "restarts": Restarts}
