"""Layered velocity models, and the ranges in which one is sought."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hybridplug import InputError
from hybridplug_problems.fwi._model.checks import Array, count, positive, vector

MAX_LAYERS = 100_000

Range: TypeAlias = float | Sequence[float]


class Layers:
    """Velocities from the top down, and the depths of the interfaces between them.

    The last layer goes on for ever. `bottom`, if given, is as deep as the model is known:
    a source or receiver below it is refused. `densities` holds one for each layer, in any unit.
    """

    def __init__(
        self,
        velocities: ArrayLike,
        interfaces: ArrayLike = (),
        *,
        bottom: float | None = None,
        densities: ArrayLike | None = None,
    ) -> None:
        self.velocities = vector("Velocities", velocities)
        self.interfaces = vector("Interface depths", interfaces)
        self.bottom = bottom
        _check_stack(self.velocities, self.interfaces, self.interfaces, bottom)
        self.densities = _densities(densities, self.velocities.size)
        crossed = np.flatnonzero(np.diff(self.interfaces) < 0)
        if crossed.size:
            upper, lower = self.interfaces[crossed[0] : crossed[0] + 2]
            raise InputError(
                f"Interfaces cannot cross, but depth {lower:g} follows {upper:g}. "
                "List them from the top down."
            )

    @property
    def impedances(self) -> Array:
        """Velocity times density. Without densities, the density is 1."""
        return self.velocities if self.densities is None else self.velocities * self.densities

    @property
    def twt(self) -> Array:
        """The two-way time from depth 0 to each interface, in seconds."""
        return 2 * np.cumsum(np.diff(self.interfaces, prepend=0) / self.velocities[:-1])

    def __repr__(self) -> str:
        return _text(self)


class LayerBounds:
    """For each velocity and interface depth, a (low, high) range or one fixed value.

    Ranges of interfaces may overlap. `bottom` and `densities` are as in `Layers`: a trace cannot
    tell density from velocity, so densities are fixed.
    """

    def __init__(
        self,
        velocities: Sequence[Range],
        interfaces: Sequence[Range] = (),
        *,
        bottom: float | None = None,
        densities: ArrayLike | None = None,
    ) -> None:
        self.velocities = _ranges("the velocity of layer", velocities)
        self.interfaces = _ranges("the depth of interface", interfaces)
        self.bottom = bottom
        low, high = self.interfaces.T
        _check_stack(self.velocities[:, 0], low, high, bottom)
        self.densities = _densities(densities, len(self.velocities))
        # With both limits in order, sorting any depths inside them keeps each inside its own.
        low[:] = np.maximum.accumulate(low)
        high[:] = np.minimum.accumulate(high[::-1])[::-1]
        crossed = np.flatnonzero(low > high)
        if crossed.size:
            n = crossed[0]
            raise InputError(
                f"Interfaces cannot cross, but interface {n + 1} would have to lie below "
                f"{low[n]:g} and above {high[n]:g}. List them from the top down."
            )

    def __repr__(self) -> str:
        return _text(self)


def one_way_times(velocities: Array, interfaces: Array, depths: ArrayLike) -> Array:
    """From depth 0 down to each of `depths`."""
    edges = np.r_[0, interfaces, np.inf]
    reached = np.clip(np.asarray(depths, dtype=float)[..., None], edges[:-1], edges[1:])
    return (reached - edges[:-1]) @ (1 / velocities)


def limits_of(bounds: LayerBounds) -> Array:
    """The lowest and the highest point: velocities, then depths."""
    return np.vstack([bounds.velocities, bounds.interfaces]).T.copy()


def point_of(layers: Layers) -> Array:
    return np.r_[layers.velocities, layers.interfaces]


def variable_names(layers: int) -> list[str]:
    velocities = [f"velocity {n}" for n in range(1, layers + 1)]
    return velocities + [f"interface {n}" for n in range(1, layers)]


def _text(stack: Layers | LayerBounds) -> str:
    densities = "" if stack.densities is None else f", densities={stack.densities.tolist()}"
    lists = f"{stack.velocities.tolist()}, {stack.interfaces.tolist()}"
    return f"{type(stack).__name__}({lists}{densities})"


def _densities(values: ArrayLike | None, layers: int) -> Array | None:
    if values is None:
        return None
    densities = vector("Densities", values)
    if densities.size != layers:
        raise InputError(f"{layers} layers need {layers} densities, not {densities.size}.")
    positive(f"The density of layer {densities.argmin() + 1}", densities.min())
    return densities


def _ranges(what: str, entries: Any) -> Array:
    if isinstance(entries, str) or not hasattr(entries, "__len__"):
        raise InputError(f"Give a list, with a range or a value for {what} 1, 2 and so on.")
    ranges = np.empty((len(entries), 2))
    for n, entry in enumerate(entries):
        name = f"The range for {what} {n + 1}"
        limits = vector(name, entry)
        if limits.size not in (1, 2) or limits[0] > limits[-1]:
            raise InputError(f"{name} must be one value or (low, high), not {limits.tolist()}.")
        ranges[n] = limits
    return ranges


def _check_stack(slowest: Array, shallowest: Array, deepest: Array, bottom: float | None) -> None:
    count("The number of layers", slowest.size, 1, MAX_LAYERS)
    if shallowest.size != slowest.size - 1:
        raise InputError(
            f"{slowest.size} layers have {slowest.size - 1} interfaces between them, "
            f"but {shallowest.size} were given."
        )
    positive(f"The velocity of layer {slowest.argmin() + 1}", slowest.min())
    if shallowest.min(initial=0) < 0:
        raise InputError(
            f"An interface at depth {shallowest.min():g} is above the model, which begins at "
            "depth 0. Depth is positive downward."
        )
    if bottom is not None and deepest.max(initial=0) > positive("The model's bottom", bottom):
        raise InputError(
            f"An interface at depth {deepest.max():g} is below the model's bottom at {bottom:g}."
        )
