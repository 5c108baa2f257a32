"""The choice between the engines. numba is imported only when one is made."""

from __future__ import annotations

from hybridplug import InputError
from hybridplug_problems.fwi._engines.engine import Engine
from hybridplug_problems.fwi._model.checks import Array, choice
from hybridplug_problems.fwi._model.density import choose_density
from hybridplug_problems.fwi._model.layers import LayerBounds, Layers
from hybridplug_problems.fwi._model.survey import Survey

ENGINES = ("layered", "fd", "fd-paper")


def make_engine(
    name: str,
    survey: Survey,
    bounds: LayerBounds,
    *,
    spacing: float | None = None,
    courant: float | None = None,
    threads: int | None = None,
) -> Engine:
    if choice("engine", name, ENGINES) != "layered":
        from hybridplug_problems.fwi._engines.finite_differences import FiniteDifferences

        return FiniteDifferences(
            survey, bounds, threads, paper=name == "fd-paper", spacing=spacing, courant=courant
        )
    if spacing is not None or courant is not None:
        raise InputError(
            "The layered engine has no grid. Leave out spacing and courant, "
            "or choose the engine fd or fd-paper."
        )
    from hybridplug_problems.fwi._engines.layered import Layered

    return Layered(survey, bounds, threads)


def simulate(
    layers: Layers,
    survey: Survey,
    *,
    engine: str = "layered",
    spacing: float | None = None,
    courant: float | None = None,
    density: str | None = None,
) -> Array:
    """The traces (receivers, samples) that the survey records over these layers.

    `density` is "constant", "gardner" or "given". By default the layers' own densities count.
    """
    if not isinstance(layers, Layers) or not isinstance(survey, Survey):
        raise InputError("simulate takes a Layers, then a Survey.")
    bounds = LayerBounds(list(layers.velocities), list(layers.interfaces), bottom=layers.bottom)
    solver = make_engine(engine, survey, bounds, spacing=spacing, courant=courant)
    rule = choose_density(density, layers.densities, layers.velocities)
    velocities = layers.velocities[None]
    return solver.traces(velocities, layers.interfaces[None], rule.of(velocities))[0]
