"""A pipeline of parts, as a pymoo algorithm."""

from __future__ import annotations

import inspect
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.util.display.column import Column
from pymoo.util.display.single import SingleObjectiveOutput

from hybridplug._base.errors import InputError, PluginError
from hybridplug._base.options import call_with_options
from hybridplug._pipeline import file
from hybridplug._pipeline.assembly import Pipeline, assemble, outline
from hybridplug._pipeline.parts import GlobalPhase, Refiner, Sampler, Stage, Switch
from hybridplug._pipeline.registry import registry
from hybridplug._pipeline.stages import Chain
from hybridplug._run.ask_tell import AskTellAlgorithm
from hybridplug._run.option_hints import check_hybrid_options
from hybridplug._run.pymoo_options import PYMOO_OPTIONS

Named = str | Mapping[str, Any]


class Hybrid(AskTellAlgorithm):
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
        check_hybrid_options(
            "Hybrid", pymoo_options, (*slots, "stages", "penalty", "name", *PYMOO_OPTIONS)
        )
        pipeline = assemble(stages=stages, penalty=penalty, name=name, **slots)
        self.name = name
        super().__init__(pipeline.chain, penalty, **({"output": _PhaseOutput()} | pymoo_options))

    @property
    def stages(self) -> tuple[Stage, ...]:
        return self._pipeline.stages  # type: ignore[attr-defined]

    @property
    def penalty(self) -> float | None:
        return self._penalty

    def to_toml(self, path: str | os.PathLike[str]) -> None:
        """Write the name, the penalty and the stages, with every option, as a pipeline file."""
        if self.repair is not None:
            raise InputError(
                f"Cannot write {path}: a file cannot hold the hybrid's repair. Leave it out, and "
                "give it to minimize as repair=."
            )
        file.write(Pipeline(Chain(self.stages), self.penalty, self.name), path)

    @staticmethod
    def from_toml(path: str | os.PathLike[str]) -> Hybrid:
        """Build the hybrid that a pipeline file describes."""
        return hybrid_from_file(path)

    def __repr__(self) -> str:
        title = f"Hybrid {self.name!r}" if self.name else "Hybrid"
        penalty = f" with penalty {self.penalty:g}" if self.penalty else ""
        return f"{title}{penalty}\n{outline(self.stages)}"


class _PhaseOutput(SingleObjectiveOutput):
    """pymoo's table for verbose=True, with a column for the phase."""

    best: float | None

    def initialize(self, algorithm: Hybrid) -> None:
        super().initialize(algorithm)
        if algorithm.pf is not None and not isinstance(algorithm.pf, bool):
            self.columns += [self.f_gap] * (self.best is None)
            self.best = float(np.min(algorithm.pf))
        self.phase = Column("phase", width=14)
        self.columns.append(self.phase)

    def update(self, algorithm: Hybrid) -> None:
        super().update(algorithm)
        self.phase.set(algorithm.phase_name)


def hybrid_from_file(path: str | os.PathLike[str], pop_size: int | None = None) -> Hybrid:
    chain, penalty, name = file.read(path, pop_size)
    return Hybrid(stages=chain.stages, penalty=penalty, name=name)


def preset(name: str, /, **options: Any) -> Hybrid:
    """Build a registered hybrid. Takes the preset's own options and those of pymoo's Algorithm."""
    build, owner = registry().lookup("preset", name), f"the preset {name!r}"
    own = inspect.signature(build).parameters
    for_pymoo = {k: options.pop(k) for k in PYMOO_OPTIONS if k in options and k not in own}
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in own.values()):
        check_hybrid_options(owner, options, own)
    hybrid = call_with_options(owner, build, options)
    if not isinstance(hybrid, Hybrid):
        raise PluginError(f"The preset {name!r} returned {hybrid!r}, not a Hybrid.")
    hybrid.name = name
    for key, value in for_pymoo.items():
        if value is not None:
            setattr(hybrid, key, value)
    return hybrid
