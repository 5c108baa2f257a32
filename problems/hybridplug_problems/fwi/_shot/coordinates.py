"""Models in the coordinates that a trace measures: log impedances and travel times.

A velocity and the depths below it are tightly coupled: change one and every later arrival moves.
Each reflector's time and contrast are nearly independent of the others'.
"""

from __future__ import annotations

import numpy as np

from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.density import WATER, WATER_DENSITY, Density, gardner
from hybridplug_problems.fwi._model.layers import LayerBounds

# Under Gardner's rule, slow dry ground has the impedance of mud. Stacks that begin with it are
# scaled by this, so that the top's coordinate rises with its velocity.
_DRY = WATER_DENSITY / float(gardner(np.array(WATER)))


def _impedances(velocities: Array, density: Density) -> Array:
    dry = density.rule == "gardner" and velocities[0] < WATER
    return density.impedances(velocities) * (_DRY if dry else 1)


def _velocities(impedances: Array, density: Density) -> Array:
    if density.rule == "gardner" and impedances[0] < WATER * WATER_DENSITY:
        return (impedances / _DRY / gardner(np.ones(1))) ** 0.8
    return density.velocities(impedances)


def measured(velocities: Array, depths: Array, density: Density) -> tuple[Array, Array]:
    """Log impedances, and one-way times from depth 0 to the interfaces."""
    times = np.cumsum(np.diff(depths, prepend=0) / velocities[:-1])
    return np.log(_impedances(velocities, density)), times


def inside(logs: Array, times: Array, bounds: LayerBounds, density: Density) -> Array:
    """Rows of velocities and depths, each moved inside its bounds from the top down.

    Layers that the rows lack are copies of the last one, without thickness.
    """
    lacking = len(bounds.velocities) - logs.shape[1]
    impedances = np.exp(np.pad(logs, ((0, 0), (0, lacking)), "edge"))
    velocities = np.clip([_velocities(row, density) for row in impedances], *bounds.velocities.T)
    depths = np.empty((len(logs), len(bounds.interfaces)))
    depth = time = np.zeros(len(logs))
    for n, (low, high) in enumerate(bounds.interfaces):
        wanted = times[:, n] if n < times.shape[1] else time
        below = depth + velocities[:, n] * np.maximum(wanted - time, 0)
        depths[:, n] = np.minimum(np.maximum(below, low), high)
        depth, time = depths[:, n], time + (depths[:, n] - depth) / velocities[:, n]
    return np.hstack([velocities, depths])


def log_limits(bounds: LayerBounds, density: Density) -> Array:
    """The lowest and highest log impedance of each layer."""
    low, high = (_impedances(side, density) for side in bounds.velocities.T)
    if density.rule == "gardner":  # whether a slow layer is water depends on those above it
        low[1:] = np.minimum(low, WATER_DENSITY * bounds.velocities[:, 0])[1:]
    return np.log(np.column_stack([np.minimum(low, high), np.maximum(low, high)]))


def is_open(bounds: LayerBounds, density: Density) -> bool:
    """Whether every reflector may lie where any other may, so that they can be added freely."""
    alike = (bounds.velocities[1:] == bounds.velocities[-1:]).all()
    return (
        bool(alike and (bounds.interfaces == bounds.interfaces[:1]).all()) and density.given is None
    )


def opened(bounds: LayerBounds, density: Density) -> LayerBounds:
    """The narrowest bounds around these in which all layers but the first have one range."""
    spread = 1.0 if density.given is None else density.given.max() / density.given.min()
    low, high = bounds.velocities.min() / spread, bounds.velocities.max() * spread
    depths = bounds.interfaces.min() / spread, bounds.interfaces.max() * spread
    reflectors = len(bounds.interfaces)
    return LayerBounds([bounds.velocities[0], *[(low, high)] * reflectors], [depths] * reflectors)
