from collections.abc import Callable

from hybridplug import GlobalPhase, Hybrid, Switch, hookimpl
from hybridplug_igwo import IGWO, Huddle


def igwo_anms(*, pop_size: int | None = None, radius: float = 0.02) -> Hybrid:
    """I-GWO until the pack huddles, then adaptive Nelder-Mead."""
    return Hybrid("hilbert", IGWO(), Huddle(radius=radius), "anms", pop_size=pop_size)


@hookimpl
def hybridplug_global_phases() -> dict[str, type[GlobalPhase]]:
    return {"igwo": IGWO}


@hookimpl
def hybridplug_switches() -> dict[str, type[Switch]]:
    return {"huddle": Huddle}


@hookimpl
def hybridplug_presets() -> dict[str, Callable[..., Hybrid]]:
    return {"igwo-anms": igwo_anms}
