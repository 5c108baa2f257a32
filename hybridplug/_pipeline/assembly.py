"""A pipeline as plain data, put together from slots or stages."""

import dataclasses
import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from hybridplug._base.errors import InputError
from hybridplug._pipeline.parts import Stage
from hybridplug._pipeline.stages import Chain, Explore, Refine, Sample

# The slots of a Hybrid, each with the stage whose option of that name it fills.
SLOTS: dict[str, type[Stage]] = {
    **dict.fromkeys(("sampler", "global_phase", "switch", "pop_size", "iterations"), Explore),
    "refiner": Refine,
}


class Pipeline(NamedTuple):
    chain: Chain
    penalty: float | None
    name: str | None


def assemble(stages: Any = None, penalty: Any = None, name: Any = None, **slots: Any) -> Pipeline:
    filled = {slot: value for slot, value in slots.items() if value is not None}
    if stages is not None and filled:
        raise InputError(f"Give stages or slots, not both: move {', '.join(filled)} into a stage.")
    if penalty is not None and not (isinstance(penalty, int | float) and 0 < penalty < math.inf):
        raise InputError(f"penalty must be a positive number, not {penalty!r}.")
    if stages is not None and not isinstance(stages, list | tuple | Iterator):
        stages = [stages]
    return Pipeline(Chain(_stages_from(filled) if stages is None else stages), penalty, name)  # type: ignore[arg-type]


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


def outline(stages: Sequence[Stage]) -> str:
    """Numbered stages, each with the options that differ from its defaults."""
    lines = []
    for number, stage in enumerate(stages, start=1):
        lines.append(f"{number}. {stage.label}")
        for field in dataclasses.fields(stage):  # type: ignore[arg-type]
            value = getattr(stage, field.name)
            if isinstance(value, tuple) and value and isinstance(value[0], Stage):
                lines.append(f"     {field.name}:\n{textwrap.indent(outline(value), ' ' * 5)}")
            elif repr(value) != repr(field.default):
                lines.append(f"     {field.name}: {value!r}")
    return textwrap.indent("\n".join(lines), "  ")
