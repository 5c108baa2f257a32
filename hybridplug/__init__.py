"""Hybrid black-box optimisation as pipelines of plugins."""

from importlib.metadata import version as _version

from hybridplug import plot
from hybridplug._engine.points import Point, Points
from hybridplug._engine.search import Search
from hybridplug._errors import (
    EvaluationError,
    HybridplugError,
    InputError,
    Interrupted,
    JournalError,
    PluginError,
    PluginWarning,
)
from hybridplug._evaluation.program import Program
from hybridplug._hookspecs import hookimpl
from hybridplug._hybrid import Hybrid, preset
from hybridplug._journal.reading import Journal, read_journal
from hybridplug._minimize import get_problem, minimize
from hybridplug._observers import RunStatus
from hybridplug._parts import (
    Component,
    GlobalPhase,
    Part,
    Progress,
    Refiner,
    Sampler,
    Stage,
    Switch,
    get_part,
)
from hybridplug._registry import names, register, unregister
from hybridplug._result import Evaluations, Phase, Result, StopReason
from hybridplug._stages import Chain, Explore, Memetic, Refine, Repeat, Sample
from hybridplug._study.compare import compare
from hybridplug._study.study import Study, read_study

__version__ = _version("hybridplug")

__all__ = [
    "Chain",
    "Component",
    "EvaluationError",
    "Evaluations",
    "Explore",
    "GlobalPhase",
    "Hybrid",
    "HybridplugError",
    "InputError",
    "Interrupted",
    "Journal",
    "JournalError",
    "Memetic",
    "Part",
    "Phase",
    "PluginError",
    "PluginWarning",
    "Point",
    "Points",
    "Program",
    "Progress",
    "Refine",
    "Refiner",
    "Repeat",
    "Result",
    "RunStatus",
    "Sample",
    "Sampler",
    "Search",
    "Stage",
    "StopReason",
    "Study",
    "Switch",
    "compare",
    "get_part",
    "get_problem",
    "hookimpl",
    "minimize",
    "names",
    "plot",
    "preset",
    "read_journal",
    "read_study",
    "register",
    "unregister",
]
