"""Hybrid black-box optimisation as pipelines of plugins."""

from importlib.metadata import version as _version

from hybridplug import plot
from hybridplug._base.errors import (
    EvaluationError,
    HybridplugError,
    InputError,
    Interrupted,
    JournalError,
    PluginError,
    PluginWarning,
    RunWarning,
)
from hybridplug._base.evaluations import Evaluations
from hybridplug._base.front_result import Design
from hybridplug._base.options import publish as _publish
from hybridplug._base.result import Phase, Result, StopReason
from hybridplug._campaign.campaign import Campaign, Trial
from hybridplug._compare.compare import compare
from hybridplug._compare.study import Study, read_study
from hybridplug._explain.explanation import explain
from hybridplug._explain.findings import Explanation
from hybridplug._journal.reading import Journal, read_journal
from hybridplug._pipeline import core_plugin as _core_plugin
from hybridplug._pipeline.along_front import AlongFront
from hybridplug._pipeline.hookspecs import hookimpl
from hybridplug._pipeline.parts import (
    Acquisition,
    Component,
    GlobalPhase,
    Part,
    Progress,
    Proposer,
    Refiner,
    Sampler,
    Stage,
    Surrogate,
    Switch,
    get_part,
)
from hybridplug._pipeline.registry import CORE_PLUGINS as _CORE_PLUGINS
from hybridplug._pipeline.registry import names, register, unregister
from hybridplug._pipeline.stages import Chain, Explore, Memetic, Propose, Refine, Repeat, Sample
from hybridplug._problem.points import Point, Points
from hybridplug._problem.variables import Choice, Integer, Real
from hybridplug._program.in_folder import InFolder
from hybridplug._program.program import Program
from hybridplug._pymoo.driver import PymooDriver
from hybridplug._pymoo.phase import Pymoo
from hybridplug._run.hybrid import Hybrid, preset
from hybridplug._run.minimize import get_problem, least_squares, maximize, minimize
from hybridplug._search.search import Search
from hybridplug._search.status import RunStatus
from hybridplug._search.task import Task
from hybridplug._search.ticket import Ticket

__version__ = _version("hybridplug")
_CORE_PLUGINS.append(_core_plugin)

__all__ = [
    "Acquisition",
    "AlongFront",
    "Campaign",
    "Chain",
    "Choice",
    "Component",
    "Design",
    "EvaluationError",
    "Evaluations",
    "Explanation",
    "Explore",
    "GlobalPhase",
    "Hybrid",
    "HybridplugError",
    "InFolder",
    "InputError",
    "Integer",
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
    "Propose",
    "Proposer",
    "Pymoo",
    "PymooDriver",
    "Real",
    "Refine",
    "Refiner",
    "Repeat",
    "Result",
    "RunStatus",
    "RunWarning",
    "Sample",
    "Sampler",
    "Search",
    "Stage",
    "StopReason",
    "Study",
    "Surrogate",
    "Switch",
    "Task",
    "Ticket",
    "Trial",
    "compare",
    "explain",
    "get_part",
    "get_problem",
    "hookimpl",
    "least_squares",
    "maximize",
    "minimize",
    "names",
    "plot",
    "preset",
    "read_journal",
    "read_study",
    "register",
    "unregister",
]
_publish(globals())
