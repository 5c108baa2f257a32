"""Steps for a quasi-Newton method: a direction that respects the box, and a length along it."""

from collections.abc import Callable

import numpy as np

from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import Newton

Line = Callable[[Array], Array]
"""The values at some multiples of the step."""


def newton_step(hessian: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """The least point of a convex quadratic between bounds, by an active-set method."""
    step = np.zeros(len(gradient))
    free = ~(((lower >= 0) & (gradient > 0)) | ((upper <= 0) & (gradient < 0)))
    for _ in range(3 * len(step)):
        move = np.zeros(len(step))
        pull = gradient + hessian @ step
        move[free] = np.linalg.solve(hessian[free][:, free], -pull[free])
        wall = np.where(move > 0, upper, lower)
        room = np.divide(wall - step, move, out=np.full(len(step), np.inf), where=move != 0)
        if room[first := room.argmin()] < 1:
            step += room[first] * move
            step[first], free[first] = wall[first], False
            continue
        step += move
        pull = gradient + hessian @ step
        inwards = np.where(free, 0.0, np.where(step <= lower, -pull, pull))
        if inwards.max() <= 0:
            break
        free[inwards.argmax()] = True
    return step


def parabolic_search(
    line: Line, f: float, slope: float, noise: float, *, exact: bool
) -> tuple[float, float]:
    """The best length and its value, or (0, f). One trial at a time, placed by parabolas.

    With `exact` the parabola's vertex is always tried, however far away it is.
    """
    best, least, length = 0.0, f, 1.0
    for trial in range(Newton.TRIALS):
        value = float(line(np.array([length]))[0])
        bend = (value - f - slope * length) / length**2
        vertex = -slope / (2 * bend) if bend * length > -1e-6 * slope else 1e6 * length
        if value < least:
            overshot, best, least = length < max(best, 1.0), length, value
            if overshot:
                break
            if vertex > Newton.EXTEND * length:
                length = vertex if exact else min(vertex, Newton.GROW * length)
            elif trial == 0 and (exact or vertex < Newton.SHORTEN * length):
                length = vertex
            else:
                break
        elif best:
            break
        else:
            shortest = 0.3 if value == np.inf else 0.1 if trial else 0.02
            length = min(max(vertex, shortest * length), 0.5 * length)
            if -slope * length < noise:
                break
    return best, least


def ladder_search(
    line: Line, f: float, slope: float, noise: float, size: int
) -> tuple[float, float]:
    """The same, with `size` trials at once on a geometric ladder around the full step."""
    ratio = 1 + 4 / size
    lengths = ratio ** (size // 3 - np.arange(size, dtype=float))
    best, least = 0.0, f
    for _ in range(Newton.TRIALS // 2):
        values = line(lengths)
        i = int(values.argmin())
        if values[i] < least:
            best, least = float(lengths[i]), float(values[i])
            if i > 0 or best < 1 or size == 2:
                break
            lengths = best * 2.0 ** np.arange(size, 0, -1).clip(max=30)
        elif best or -slope * lengths[-1] < noise:
            break
        else:
            lengths = lengths[-1] * (1 + 12 / size) ** -np.arange(1.0, size + 1)
    return best, least
