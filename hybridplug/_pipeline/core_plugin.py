"""Registers the parts that the core itself defines, so that data can name them."""

from hybridplug._pipeline.along_front import AlongFront
from hybridplug._pipeline.hookspecs import hookimpl
from hybridplug._pipeline.parts import AllOf, AnyOf, Stage, Switch
from hybridplug._pipeline.stages import (
    Chain,
    Explore,
    Memetic,
    NamedChain,
    Propose,
    Refine,
    Repeat,
    Sample,
)


@hookimpl
def hybridplug_stages() -> dict[str, type[Stage]]:
    return {
        "sample": Sample,
        "explore": Explore,
        "refine": Refine,
        "propose": Propose,
        "memetic": Memetic,
        "chain": Chain,
        "named-chain": NamedChain,
        "repeat": Repeat,
        "along-front": AlongFront,
    }


@hookimpl
def hybridplug_switches() -> dict[str, type[Switch]]:
    return {"any": AnyOf, "all": AllOf}
