"""The hooks a plugin can implement: some offer named things, the others watch a run."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from pluggy import HookimplMarker, HookspecMarker
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

from hybridplug._base.result import Phase, Result
from hybridplug._search.status import RunStatus

hookspec = HookspecMarker("hybridplug")
hookimpl = HookimplMarker("hybridplug")


class Hooks(Protocol):
    @hookspec
    def hybridplug_samplers(self) -> Mapping[str, type]:
        """Samplers by name."""

    @hookspec
    def hybridplug_global_phases(self) -> Mapping[str, type]:
        """Global phases by name."""

    @hookspec
    def hybridplug_switches(self) -> Mapping[str, type]:
        """Switch criteria by name."""

    @hookspec
    def hybridplug_refiners(self) -> Mapping[str, type]:
        """Local refiners by name."""

    @hookspec
    def hybridplug_proposers(self) -> Mapping[str, type]:
        """Parts that suggest one point at a time, by name."""

    @hookspec
    def hybridplug_stages(self) -> Mapping[str, type]:
        """Pipeline stages by name."""

    @hookspec
    def hybridplug_surrogates(self) -> Mapping[str, type]:
        """Cheap models of an output, by name."""

    @hookspec
    def hybridplug_acquisitions(self) -> Mapping[str, type]:
        """Ways to rate points by a surrogate's predictions, by name."""

    @hookspec
    def hybridplug_components(self) -> Mapping[str, type]:
        """Parts that serve as options of other parts, by name."""

    @hookspec
    def hybridplug_presets(self) -> Mapping[str, Callable[..., Algorithm]]:
        """Functions that take keyword options and assemble a hybrid, by name."""

    @hookspec
    def hybridplug_problems(self) -> Mapping[str, Callable[..., Problem]]:
        """Functions that take keyword options and build a pymoo problem, by name."""

    @hookspec
    def hybridplug_commands(self) -> Mapping[str, Callable[..., Any]]:
        """Typer command functions, by the name they get under `hybridplug`."""

    @hookspec
    def hybridplug_run_started(self, run: RunStatus) -> None:
        """A run is about to make its first evaluation."""

    @hookspec
    def hybridplug_phase_started(self, run: RunStatus, name: str) -> None:
        """A phase begins."""

    @hookspec
    def hybridplug_iteration_ended(self, run: RunStatus) -> None:
        """A generation is complete."""

    @hookspec
    def hybridplug_phase_ended(self, run: RunStatus, phase: Phase) -> None:
        """A phase is over."""

    @hookspec
    def hybridplug_run_ended(self, run: RunStatus, result: Result) -> None:
        """The run is over, also after an error or Ctrl-C."""
