"""Registers the built-in parts and the papers' presets, as any other package would."""

from collections.abc import Callable

from hybridplug import Component, GlobalPhase, Hybrid, Refiner, Sampler, Switch, hookimpl
from hybridplug_plugins import global_phases, presets, refiners, samplers, switches


@hookimpl
def hybridplug_samplers() -> dict[str, type[Sampler]]:
    return {
        "hilbert": samplers.Hilbert,
        "lhs": samplers.LatinHypercube,
        "sobol": samplers.Sobol,
        "uniform": samplers.Uniform,
    }


@hookimpl
def hybridplug_global_phases() -> dict[str, type[GlobalPhase]]:
    return {
        "binary-ga": global_phases.BinaryGA,
        "classic-pso": global_phases.ClassicPSO,
        "rebel-pso": global_phases.RebelPSO,
        "pymoo": global_phases.Pymoo,
        "pymoo-ga": global_phases.PymooGA,
        "pymoo-pso": global_phases.PymooPSO,
        "moead": global_phases.MOEAD,
        "nsga2": global_phases.NSGA2,
        "nsga3": global_phases.NSGA3,
        "sms-emoa": global_phases.SMSEMOA,
    }


@hookimpl
def hybridplug_components() -> dict[str, type[Component]]:
    return {
        "adaptive-rate": global_phases.AdaptiveRate,
        "linear-rate": global_phases.LinearRate,
        "pso-rescue": global_phases.PSORescue,
        "pymoo-pso-rescue": global_phases.PymooPSORescue,
    }


@hookimpl
def hybridplug_switches() -> dict[str, type[Switch]]:
    return {
        "kmeans": switches.KMeansDominance,
        "share": switches.BudgetShare,
        "spread": switches.FitnessSpread,
        "stagnation": switches.Stagnation,
    }


@hookimpl
def hybridplug_refiners() -> dict[str, type[Refiner]]:
    return {
        "anms": refiners.ANMS,
        "cobyqa": refiners.COBYQA,
        "constrained-models": refiners.ConstrainedModels,
        "gauss-newton": refiners.GaussNewton,
        "l-bfgs-b": refiners.LBFGSB,
        "powell": refiners.Powell,
        "quadratic-models": refiners.QuadraticModels,
        "slsqp": refiners.SLSQP,
    }


@hookimpl
def hybridplug_presets() -> dict[str, Callable[..., Hybrid]]:
    return {
        "anms": presets.anms,
        "ga": presets.ga,
        "gapso": presets.gapso,
        "pso-classic": presets.pso_classic,
        "pso-kmeans-anms": presets.pso_kmeans_anms,
        "pso-modified": presets.pso_modified,
        "tsa-gapso": presets.tsa_gapso,
    }
