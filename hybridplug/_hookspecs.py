"""The hooks a plugin can implement: some offer named things, the others watch a run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Protocol

from pluggy import HookimplMarker, HookspecMarker

if TYPE_CHECKING:
    from pymoo.core.problem import Problem

    from hybridplug._hybrid import Hybrid
    from hybridplug._observers import RunStatus
    from hybridplug._parts import Component, GlobalPhase, Refiner, Sampler, Stage, Switch
    from hybridplug._result import Phase, Result

hookspec = HookspecMarker("hybridplug")
hookimpl = HookimplMarker("hybridplug")


class Hooks(Protocol):
    @hookspec
    def hybridplug_samplers(self) -> Mapping[str, type[Sampler]]:
        """Samplers by name."""

    @hookspec
    def hybridplug_global_phases(self) -> Mapping[str, type[GlobalPhase]]:
        """Global phases by name."""

    @hookspec
    def hybridplug_switches(self) -> Mapping[str, type[Switch]]:
        """Switch criteria by name."""

    @hookspec
    def hybridplug_refiners(self) -> Mapping[str, type[Refiner]]:
        """Local refiners by name."""

    @hookspec
    def hybridplug_stages(self) -> Mapping[str, type[Stage]]:
        """Pipeline stages by name."""

    @hookspec
    def hybridplug_components(self) -> Mapping[str, type[Component]]:
        """Parts that serve as options of other parts, by name."""

    @hookspec
    def hybridplug_presets(self) -> Mapping[str, Callable[..., Hybrid]]:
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
