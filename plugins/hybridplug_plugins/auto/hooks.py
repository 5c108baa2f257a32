"""Registers `auto` and its parts."""

from hybridplug import hookimpl
from hybridplug_plugins import auto, fronts, models, refiners
from hybridplug_plugins.auto import preset
from hybridplug_plugins.global_phases import CMAES, DifferentialEvolution


@hookimpl
def hybridplug_presets() -> dict[str, object]:
    return {"auto": preset.auto}


@hookimpl
def hybridplug_global_phases() -> dict[str, type]:
    return {"cma-es": CMAES, "de": DifferentialEvolution, "model-phase": models.ModelPhase}


@hookimpl
def hybridplug_proposers() -> dict[str, type]:
    return {
        "coordinate-moves": models.CoordinateMoves,
        "front-search": fronts.FrontSearch,
        "model-search": models.ModelSearch,
    }


@hookimpl
def hybridplug_refiners() -> dict[str, type]:
    return {"brent-step": refiners.BrentStep, "quasi-newton": refiners.QuasiNewton}


@hookimpl
def hybridplug_stages() -> dict[str, type]:
    return {
        "by-problem": auto.ByProblem,
        "constrained-search": auto.ConstrainedSearch,
        "fit-search": auto.FitSearch,
        "local-first": auto.LocalFirst,
        "multi-start": auto.Multistart,
        "opening": auto.Opening,
        "portfolio": auto.Portfolio,
    }


@hookimpl
def hybridplug_components() -> dict[str, type]:
    return {
        "evolution": auto.Evolution,
        "hops": auto.Hops,
        "models": auto.Models,
        "rambles": auto.Rambles,
        "restarts": auto.Restarts,
    }


@hookimpl
def hybridplug_surrogates() -> dict[str, type]:
    return {
        "gaussian-process": models.GaussianProcess,
        "radial-basis": models.RadialBasis,
        "scikit-learn": models.ScikitLearn,
    }


@hookimpl
def hybridplug_acquisitions() -> dict[str, type]:
    return {
        "expected-improvement": models.ExpectedImprovement,
        "lower-confidence-bound": models.LowerConfidenceBound,
    }
