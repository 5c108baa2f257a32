"""A pipeline of parts, as a pymoo algorithm."""

from __future__ import annotations

import dataclasses
import math
import os
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from pymoo.core.algorithm import Algorithm
from pymoo.util.display.column import Column
from pymoo.util.display.single import SingleObjectiveOutput

from hybridplug._errors import InputError, PluginError
from hybridplug._options import call_with_options, check_names
from hybridplug._parts import GlobalPhase, Refiner, Sampler, Stage, Switch
from hybridplug._registry import registry
from hybridplug._stages import Chain, Explore, Refine, Sample
from hybridplug._stepping import PYMOO_OPTIONS, SteppedAlgorithm

Named = str | Mapping[str, Any]


class Hybrid(SteppedAlgorithm):
    """A hybrid optimiser: four slots, or any list of `stages`.

    Each slot takes a registered name or a configured part, and may stay empty; a pymoo algorithm
    serves as a global phase. With `penalty`, parts rank by f + penalty * (squared violations)
    instead of feasibility first. Other keywords are those of pymoo's Algorithm.
    """

    def __init__(
        self,
        sampler: Sampler | Named | None = None,
        global_phase: GlobalPhase | Algorithm | Named | None = None,
        switch: Switch | Named | None = None,
        refiner: Refiner | Named | None = None,
        *,
        pop_size: int | None = None,
        iterations: int | None = None,
        stages: Sequence[Stage | GlobalPhase | Refiner | Algorithm | Named] | None = None,
        penalty: float | None = None,
        name: str | None = None,
        **pymoo_options: Any,
    ) -> None:
        slots: dict[str, Any] = {
            "sampler": sampler,
            "global_phase": global_phase,
            "switch": switch,
            "refiner": refiner,
            "pop_size": pop_size,
            "iterations": iterations,
        }
        check_names("Hybrid", pymoo_options, (*slots, "stages", "penalty", "name", *PYMOO_OPTIONS))
        filled = {slot: value for slot, value in slots.items() if value is not None}
        if stages is not None and filled:
            raise InputError(
                f"Give stages or slots, not both: move {', '.join(filled)} into a stage."
            )
        if penalty is not None and not (
            isinstance(penalty, int | float) and 0 < penalty < math.inf
        ):
            raise InputError(f"penalty must be a positive number, not {penalty!r}.")
        self.name = name
        pipeline = Chain(_stages_from(filled) if stages is None else stages)  # type: ignore[arg-type]
        super().__init__(pipeline, penalty, **({"output": _PhaseOutput()} | pymoo_options))

    @property
    def stages(self) -> tuple[Stage, ...]:
        return self._pipeline.stages  # type: ignore[attr-defined]

    @property
    def penalty(self) -> float | None:
        return self._penalty

    def to_toml(self, path: str | os.PathLike[str]) -> None:
        """Write the name, the penalty and the stages, with every option, as a pipeline file."""
        from hybridplug._pipeline_file import write

        write(self, path)

    @staticmethod
    def from_toml(path: str | os.PathLike[str]) -> Hybrid:
        """Build the hybrid that a pipeline file describes."""
        from hybridplug._pipeline_file import read

        return read(path)

    def __repr__(self) -> str:
        title = f"Hybrid {self.name!r}" if self.name else "Hybrid"
        penalty = f" with penalty {self.penalty:g}" if self.penalty else ""
        return f"{title}{penalty}\n{_outline(self.stages)}"


def _stages_from(slots: dict[str, Any]) -> list[Stage]:
    refiner = slots.pop("refiner", None)
    stages: list[Stage] = []
    if "global_phase" in slots:
        stages.append(Explore(**slots))
    elif needless := sorted(slots.keys() & {"switch", "iterations"}):
        raise InputError(f"{needless[0]} needs a global_phase.")
    elif slots:
        stages.append(Sample(slots.get("sampler"), count=slots.get("pop_size")))
    if refiner is not None:
        stages.append(Refine(refiner))
    if not stages:
        raise InputError("A Hybrid needs a global_phase, a refiner, a sampler or stages.")
    return stages


def _outline(stages: Sequence[Stage]) -> str:
    """Numbered stages, each with the options that differ from its defaults."""
    lines = []
    for number, stage in enumerate(stages, start=1):
        lines.append(f"{number}. {stage.label}")
        for field in dataclasses.fields(stage):  # type: ignore[arg-type]
            value = getattr(stage, field.name)
            if isinstance(value, tuple) and value and isinstance(value[0], Stage):
                lines.append(f"     {field.name}:\n{textwrap.indent(_outline(value), ' ' * 5)}")
            elif repr(value) != repr(field.default):
                lines.append(f"     {field.name}: {value!r}")
    return textwrap.indent("\n".join(lines), "  ")


class _PhaseOutput(SingleObjectiveOutput):
    """pymoo's table for verbose=True, with a column for the phase."""

    def initialize(self, algorithm: Hybrid) -> None:
        super().initialize(algorithm)
        self.phase = Column("phase", width=14)
        self.columns.append(self.phase)

    def update(self, algorithm: Hybrid) -> None:
        super().update(algorithm)
        run = algorithm._live_run()
        self.phase.set(run.status.phase or run.ledger.phases.all[-1].name)


def preset(name: str, /, **options: Any) -> Hybrid:
    """Build a registered hybrid. Takes the preset's own options and those of pymoo's Algorithm."""
    for_pymoo = {key: options.pop(key) for key in PYMOO_OPTIONS if key in options}
    hybrid = call_with_options(f"the preset {name!r}", registry().lookup("preset", name), options)
    if not isinstance(hybrid, Hybrid):
        raise PluginError(f"The preset {name!r} returned {hybrid!r}, not a Hybrid.")
    hybrid.name = name
    for key, value in for_pymoo.items():
        if value is not None:
            setattr(hybrid, key, value)
    return hybrid
