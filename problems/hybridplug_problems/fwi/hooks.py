"""Registers the FWI problems and the command. numba is imported only when one is used."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import hybridplug

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from hybridplug_problems.fwi._model.background import Background
    from hybridplug_problems.fwi._model.layers import LayerBounds, Layers
    from hybridplug_problems.fwi._model.survey import Survey
    from hybridplug_problems.fwi._shot.problem import FwiProblem


def fwi(
    *,
    variant: str = "paper",
    observed: ArrayLike | None = None,
    survey: Survey | None = None,
    bounds: LayerBounds | None = None,
    truth: Layers | None = None,
    engine: str = "layered",
    spacing: float | None = None,
    courant: float | None = None,
    threads: int | None = None,
    misfit: str = "l2",
    fit_gain: bool = False,
    window: Sequence[float] | None = None,
    gain: float | None = None,
    polarity: str | None = None,
    density: str | None = None,
    background: Background | None = None,
    background_error: float | None = None,
) -> FwiProblem:
    """1D full waveform inversion: the paper's two layers, or your own traces."""
    options = dict(locals())
    from hybridplug_problems.fwi._shot.problem import build_problem

    return build_problem(**options)


fwi_wide = partial(fwi, variant="wide")
fwi_wide.__doc__ = "The paper's two-layer waveform inversion, with wide bounds."


@hybridplug.hookimpl
def hybridplug_problems() -> dict[str, Callable[..., Any]]:
    return {"fwi": fwi, "fwi-wide": fwi_wide}


@hybridplug.hookimpl
def hybridplug_commands() -> dict[str, Callable[..., Any]]:
    from hybridplug_problems.fwi._cli.command import fwi_command

    return {"fwi": fwi_command}
